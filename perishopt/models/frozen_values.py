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
from perishopt.common.errors import InputError
from perishopt.nlp.translate import translate

_READS_A_VALUE = re.compile(r"\bvalue\(|\.value\b")
# Each is put in the parameters' place in turn. Between them, they flip any usual test of a size.
_PROBES = (lambda value: 1.37 * value + 0.11, lambda value: 0.0, lambda value: 1e3 * value + 1e3)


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
    usual = _sample_equations(build(example), example)

    def is_frozen(moved: Sequence[str], probe: Callable[[float], float]) -> bool:
        try:
            m = build({**example, **{name: probe(example[name]) for name in moved}})
        except InputError:  # A starting value, say, may have no meaning at such numbers.
            return False
        probed = _sample_equations(m, example)
        return probed.shape != usual.shape or not np.allclose(probed, usual, equal_nan=True)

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


def _sample_equations(m: pyo.Block, example: Mapping[str, Any]) -> Any:
    """Return the objective, the constraints and the bounds at one point, for the example."""
    translation = translate(m)
    program = translation.program
    parameters = np.array([example.get(p.name, p.value) for p in translation.parameters], float)
    nodes = [program.objective, *(condition.node for condition in program.conditions)]
    nodes += [end for variable in program.variables for end in (variable.lower, variable.upper)]
    with np.errstate(all="ignore"):
        point = program.evaluate(parameters, np.linspace(0.3, 0.9, len(program.variables)))
        return np.array([point[node] for node in nodes], dtype=float)
