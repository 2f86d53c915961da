"""Which of a formulation's whole numbers `build` can take as integer Vars."""

from dataclasses import replace
from functools import cache

import numpy as np

from formulations.parts.declarations import WholeDecision
from perishopt.common.arrays import Array
from perishopt.common.errors import InputError
from perishopt.models.catalog import ModelRef, locate_errors_in
from perishopt.models.model import Model, Structure, model_for

# The two forms are compared at these values. Code that treats a value apart most often picks 1.
_VALUES_CHECKED = (1, 3)


@cache
def integer_variables_of(ref: ModelRef, choices: tuple[tuple[str, str], ...]) -> tuple[str, ...]:
    """Return the names of the whole numbers that give the same model as Vars and as plain ints.

    A number that `build` counts to, or compares in an `if`, is not among them.
    """
    formulation = model_for(ref).formulation
    has_list = any(decision.each for decision in formulation.decisions)
    counts = formulation.counts[has_list:]  # The first is the length of the list.
    names = tuple(count.name for count in counts if isinstance(count, WholeDecision))
    if not names or _builds_alike(ref, choices, names):
        return names
    found: tuple[str, ...] = ()
    for name in names if len(names) > 1 else ():
        if _builds_alike(ref, choices, (*found, name)):
            found += (name,)
    return found


def _builds_alike(
    ref: ModelRef, choices: tuple[tuple[str, str], ...], names: tuple[str, ...]
) -> bool:
    plain = model_for(ref)
    try:
        mixed = model_for(replace(ref, integer_variables=names))
        for value in _VALUES_CHECKED:
            for structure in (s for s in plain.structures((value,)) if s.choices == choices):
                others = tuple((name, n) for name, n in structure.counts if name not in names)
                expected = _values_at_typical(plain, structure, structure)
                found = _values_at_typical(mixed, replace(structure, counts=others), structure)
                if not np.allclose(found, expected, rtol=1e-9, atol=0, equal_nan=True):
                    return False
    except InputError:
        return False
    return True


def _values_at_typical(model: Model, structure: Structure, counted: Structure) -> Array:
    """Return the objective in the example, at the typical policy and the numbers in `counted`."""
    program = model.compiled(structure).program
    values = model.completed({name: np.array([value]) for name, value in _numbers(model).items()})
    with locate_errors_in(model.ref), np.errstate(all="ignore"):
        for decision in model.formulation.decisions:
            if decision.idle:  # It may ask for a whole number, which a Var's row does not have.
                decision.idle(model.scenario(structure, values))
        parameters = model.parameters(structure, values, 1)
        sizes = program.evaluate(parameters)
        x = [counted.settings.get(v.name, sizes[v.typical]) + 0.0 for v in program.variables]
        return np.ravel(program.evaluate(parameters, np.broadcast_arrays(*x))[program.objective])


def _numbers(model: Model) -> dict[str, float]:
    return {p.name: float(model.example[p.name]) for p in model.formulation.parameters}
