"""The NLPs that a group of rows asks for, each with the ranges that their limits leave."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import LIMITS, UNITS_SURPLUS, Restriction
from perishopt.common.progress import report_progress
from perishopt.models.catalog import locate_errors_in
from perishopt.models.model import Structure, places_of
from perishopt.models.restriction_columns import term_parameters
from perishopt.models.rows import RowGroup
from perishopt.search.propagation import Box, Limit


class Case(NamedTuple):
    """One NLP, and the rows that it is a candidate for."""

    structure: Structure
    rows: Array
    box: Box


def cases(group: RowGroup) -> Iterator[Case]:
    """Yield an NLP for each regime and each combination of whole numbers that some row allows.

    Every row of the group must have limits on the same sides of the same results.
    """
    model, terms = group.model, group.terms()
    for counts, among in _whole_numbers(group):
        for regime in model.formulation.regimes:
            rows = among[_may_have_regime(group, regime)[among]]
            if not len(rows):
                continue
            structure = Structure(regime, group.choices, counts, terms)
            if counts:
                report_progress(f"Building the model for {structure.label}")
            some = group.take(rows)
            values = model.completed(some.values)
            added = term_parameters(some.constraints(), some.request.charges)
            parameters = model.parameters(structure, values | added, len(rows))
            limits = list(_limits(some, structure, values))
            yield Case(structure, rows, Box(model.compiled(structure).program, parameters, limits))


def _may_have_regime(group: RowGroup, regime: str) -> Array:
    wanted = group.request.regime
    if wanted is None:
        return np.ones(len(group), dtype=bool)
    return np.array([name is None or name == regime for name in wanted], dtype=bool)


def _whole_numbers(group: RowGroup) -> Iterator[tuple[tuple[tuple[str, int], ...], Array]]:
    """Yield each combination of whole numbers that some row allows, with those rows."""
    counts = group.model.formulation.counts
    ends = np.array([group.count_range(c) for c in counts]).reshape(len(counts), 2, len(group))
    wanted: set[tuple[int, ...]] = set()
    for ranges in np.unique(ends, axis=2).transpose(2, 0, 1).tolist() if counts else [[]]:
        wanted.update(product(*(range(low, high + 1) for low, high in ranges)))
    for values in sorted(wanted):
        n = np.array(values)[:, None]
        rows = np.flatnonzero(((ends[:, 0] <= n) & (n <= ends[:, 1])).all(axis=0))
        if len(rows):
            yield tuple(zip((count.name for count in counts), values, strict=True)), rows


def _limits(group: RowGroup, structure: Structure, values: dict[str, Array]) -> Iterator[Limit]:
    """Yield the limits on the variables of one NLP: the rows' own, and those requested."""
    model = group.model
    for i, variable in enumerate(model.compiled(structure).program.variables):
        if (held := group.request.held.get(variable.name)) is not None:
            yield Limit("", i, held, held)
        elif variable.name == UNITS_SURPLUS and structure.terms.surplus:
            yield Limit("", i, np.nan, np.where(group.may_want_surplus(), np.nan, 0.0))
    for decision in model.formulation.decisions:
        name = decision.each or decision.name
        places = places_of(decision, model.compiled(structure).program)
        fixed, low, high = (group.limit(rule.on(name)) for rule in LIMITS)
        for i in places:
            for limit in (
                Limit(Restriction.FIX.on(name), i, fixed, fixed),
                Limit(Restriction.MIN.on(name), i, low, np.nan),
                Limit(Restriction.MAX.on(name), i, np.nan, high),
            ):
                if limit.column in values:
                    yield limit
            may_rest = model.aim.is_profit and decision.name not in group.request.held
            if decision.idle and may_rest:  # It may still move another aim, or another row's.
                with locate_errors_in(model.ref):
                    idle = decision.idle(model.scenario(structure, values))
                least = np.fmax(np.fmax(fixed, low), decision.floor)
                yield Limit("", i, np.nan, np.where(idle, least, np.nan))
        for j, i in enumerate(places if decision.each else ()):
            if (ends := group.request.element_ranges.get((decision.name, j))) is not None:
                yield Limit(Restriction.STEP.on(name), i, ends[0], ends[1])
        if (lists := group.lists().get(Restriction.FIX.on(decision.name))) is not None:
            for j, i in enumerate(places):
                each = np.array([cell[j] if cell and j < len(cell) else np.nan for cell in lists])
                yield Limit(Restriction.FIX.on(decision.name), i, each, each)
