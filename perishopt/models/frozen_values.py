"""Finds a `build` that reads a parameter's number, as with `pyo.value(m.decay_rate)`.

A model is built once, with its example's numbers, and then solved for every row. Such a number
would stay the example's in all of them, and no error would say so.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.parts.declarations import FormulationError
from formulations.parts.lists import list_name
from perishopt.common.arrays import Array
from perishopt.common.errors import InputError
from perishopt.nlp.translate import translate

_READS_A_VALUE = re.compile(r"\bvalue\(|\.value\b")
# Each is put in the parameters' place in turn. Between them, they flip any usual test of a size.
_PROBES = (
    lambda value: 1.37 * value + 0.11,
    lambda value: 0 * value,
    lambda value: 1e3 * value + 1e3,
)


def refuse_frozen_values(
    build: Callable[[Mapping[str, Any]], pyo.Block],
    example: Mapping[str, Any],
    names: Sequence[str],
    sources: Iterable[str],
) -> None:
    """Refuse a model whose equations change when it is built with other numbers.

    Args:
        build: It builds the model, with its Objective, from values by name.
        example: The usual values.
        names: The parameters.
        sources: The author's code. Only a model that reads some value in it is built again.
    """
    if not any(map(_READS_A_VALUE.search, sources)):
        return
    usual = build(example)
    declared = (data for name in names for data in usual.component(list_name(name)).values())
    given = {data.name: data.value for data in declared}
    expected = _sample_equations(usual, given)

    def is_frozen(moved: Sequence[str], probe: Callable[[Array], Array]) -> bool:
        probed = {name: probe(np.asarray(example[name], dtype=float)).tolist() for name in moved}
        try:
            found = _sample_equations(build({**example, **probed}), given)
        except InputError:  # A starting value, say, may have no meaning at such numbers.
            return False
        return found.shape != expected.shape or not np.allclose(found, expected, 1e-9, 0, True)

    for probe in _PROBES:
        # Two halves move apart, so that a comparison of two parameters is likely to flip too.
        for moved in (names[::2], names[1::2]):
            if is_frozen(moved, probe):
                name = next((name for name in moved if is_frozen([name], probe)), "a parameter")
                raise FormulationError(
                    f"build() reads the number in {name}, so every row would get the example's. "
                    "Use the parameter itself, and pyo.Expr_if or a Choice to branch.",
                    "value(",
                )


def _sample_equations(m: pyo.Block, given: Mapping[str, float]) -> Array:
    """Return the objective, the constraints and the bounds at one point, for given parameters."""
    translation = translate(m)
    program = translation.program
    parameters = np.array([given.get(p.name, p.value) for p in translation.parameters], float)
    nodes = [program.objective, *(condition.node for condition in program.conditions)]
    nodes += [end for variable in program.variables for end in (variable.lower, variable.upper)]
    with np.errstate(all="ignore"):
        point = program.evaluate(parameters, np.linspace(0.3, 0.9, len(program.variables)))
        return np.array([point[node] for node in nodes], dtype=float)
