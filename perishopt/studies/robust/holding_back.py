"""Which limits, and whose, hold the shared policy where it is."""

from collections.abc import Iterator

import numpy as np

from formulations.parts.lists import list_name
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import BINDING, LIMITS, Restriction, parse_restriction
from perishopt.engine.results import Results
from perishopt.search.region import Region
from perishopt.studies.robust.extensive_form import ON_EDGE, relative_level
from perishopt.studies.robust.scenario_set import ScenarioSet
from perishopt.studies.robust.shared_space import SharedSpace
from perishopt.studies.robust.trials import Trial

_SEPARATOR = " "  # Between the columns that `binding` names.


def binding_limits(scenarios: ScenarioSet, space: SharedSpace, results: Results) -> list[list[str]]:
    """Return the user's columns that bind in each scenario, given its results at the shared policy.

    To get those results the search fixed the shared decisions, and dropped their steps.
    """
    found: list[list[str]] = [[] for _ in range(len(scenarios))]
    ours = {Restriction.FIX.on(name) for name in scenarios.shared}
    ours |= {Restriction.FIX.on(list_name(name)) for name in scenarios.shared}
    stepped = dict.fromkeys(d.each or d.name for d in np.array(space.decisions)[space.is_stepped])
    for group in scenarios.groups:
        for i, row in enumerate(group.rows.tolist()):
            named = (results.added[BINDING][row] or "").split(_SEPARATOR)
            for column in filter(None, [*named, *map(Restriction.STEP.on, stepped)]):
                is_given = column in group.values and _is_filled(group.values[column][i])
                if is_given or (column in named and column not in ours):
                    found[row].append(column)
    return found


def binding_cells(limits: list[list[str]]) -> Array:
    """Return the column `binding`."""
    return objects([_SEPARATOR.join(columns) for columns in limits])


def who_holds_back(
    scenarios: ScenarioSet, space: SharedSpace, trial: Trial, limits: list[list[str]]
) -> list[str]:
    """Return a sentence for each limit that the policy is on in some scenarios, and not in all."""
    holders: dict[str, Array] = {}

    def add(what: str, rows: Array | int) -> None:
        holders.setdefault(what, np.zeros(len(scenarios), dtype=bool))[rows] = True

    formulation = scenarios.model.formulation
    decided = {d.each or d.name: d.name for d in formulation.decisions}
    decided |= {count.name: count.name for count in formulation.counts}
    adapting = {subject for subject, name in decided.items() if name not in scenarios.shared}
    for row, columns in enumerate(limits):
        for column in columns:
            kind, subject = parse_restriction(column)
            if kind in (*LIMITS, None) and subject not in adapting:
                add(column, row)
    for structure, region in space.regimes:
        is_in = trial.regimes[region.rows] == structure.regime
        for name, value in structure.counts:
            is_in &= name in scenarios.shared or trial.own[name][region.rows] == value
        if len(part := region.take(is_in)):
            for what, is_on in _conditions_met(space, part, trial.variables(space, part)):
                add(what, part.rows[is_on])
    return [
        f"The policy is held back by {what} in {scenarios.name(which)}."
        for what, which in holders.items()
        if which.any() and not which.all()
    ]


def _conditions_met(space: SharedSpace, region: Region, x: Array) -> Iterator[tuple[str, Array]]:
    """Yield the model's own limits on the shared variables, and where each is met exactly."""
    program, shared = region.program, space.places_in(region)
    for condition in program.conditions:
        held = set(program.tape.variables(condition.node))
        is_a_column = condition.name.startswith("result_limits.")  # `binding` has those.
        if held and held <= set(shared) and not (condition.equality or is_a_column):
            yield f'"{condition.meaning}"', relative_level(region, x, condition.node) <= ON_EDGE
    values = program.evaluate(region.parameters)
    for i in shared:
        variable = program.variables[i]
        for side, end in (("least", variable.lower), ("greatest", variable.upper)):
            is_on = abs(x[i] - values[end]) <= ON_EDGE * abs(x[i])
            yield f"the {side} {variable.name} that the model allows", is_on


def _is_filled(cell: object) -> bool:
    return cell is not None and cell == cell
