"""The duals, reduced costs and slacks that a Pyomo model asks for in its import Suffixes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from perishopt.common.arrays import Array
from perishopt.engine.plugin.outcome import Suffixes
from perishopt.nlp.multipliers import Multipliers, multipliers
from perishopt.nlp.translate import Translation
from perishopt.search.mixed_integer.assignments import IntegerRegion
from perishopt.search.region import Region


def import_suffixes(
    m: pyo.Block, translation: Translation, x: Array, compute: Callable[[], Multipliers]
) -> Suffixes:
    """Return the values for each import Suffix that the model declares.

    A multiplier is the objective's change for a unit more on a right-hand side or a bound.
    """
    wanted = [
        name
        for name in ("dual", "rc", "slack", "ipopt_zL_out", "ipopt_zU_out")
        if isinstance(suffix := m.component(name), pyo.Suffix) and suffix.import_enabled()
    ]
    if not wanted:
        return {}
    conditions, bounds = compute()
    sense = translation.sense
    duals = dict.fromkeys(translation.constraints, 0.0)
    for condition, value in conditions.items():
        duals[condition.name] += sense * condition.rhs_slope * value
    gains = list(zip(translation.variables, bounds.tolist(), strict=True))
    known = {
        "dual": [(translation.constraints[name], value) for name, value in duals.items()],
        "rc": [(variable, sense * gain) for variable, gain in gains],
        "ipopt_zL_out": [(variable, sense * min(gain, 0.0)) for variable, gain in gains],
        "ipopt_zU_out": [(variable, sense * max(gain, 0.0)) for variable, gain in gains],
    }
    if "slack" in wanted:
        known["slack"] = _slacks(translation, x)
    return {name: known[name] for name in wanted}


def _slacks(translation: Translation, x: Array) -> list[tuple[Any, float]]:
    """Return each right-hand side less its body, as Pyomo's Gurobi and CPLEX interfaces do.

    A range constraint gets the slack of its nearer end.
    """
    program = translation.program
    point = program.evaluate(np.array([p.value for p in translation.parameters], dtype=float), x)
    found: dict[str, float] = {}
    for condition in program.conditions:
        slack = condition.rhs_slope * float(point[condition.node]) + 0.0
        found[condition.name] = min(slack, found.get(condition.name, slack), key=abs)
    return [(translation.constraints[name], slack) for name, slack in found.items()]


def held_multipliers(region: Region, x: Array) -> Multipliers:
    """Return the multipliers at an optimum, with any whole numbers held at their values."""
    if not region.program.is_mixed_integer:
        return multipliers(region.program, region.parameters, x, region.typical)
    mixed = IntegerRegion(region)
    only_row = np.zeros(1, dtype=int)
    x = mixed.round(only_row, x)
    held, _ = mixed.hold(only_row, x[mixed.integers])
    if not mixed.continuous or not len(held):
        return Multipliers({}, np.zeros(len(region.lower)))
    found = multipliers(held.program, held.parameters, x[mixed.continuous], held.typical)
    return mixed.restate(found)
