"""From declared decisions to Vars."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import Component
from pyomo.core.expr import is_potentially_variable

from formulations.parts.declarations import Bound, Decision, Expr, FormulationError, value_of
from formulations.parts.lists import element_bound


@contextmanager
def declared_variables(
    m: pyo.Block, decisions: Sequence[Decision], list_length: int | None
) -> Iterator[None]:
    """Put a Var on `m` for each decision, and afterwards its typical size.

    Code that runs in between may make a Var of its own in place of one that has no bounds to
    lose. A list's Var is made only if its length is known.
    """
    made = {d.name: d for d in decisions if list_length is not None or not d.each}
    for d in made.values():
        index = [range(1, (list_length or 0) + 1)] if d.each else _sets_of(m, d)
        domain = pyo.Integers if d.whole else pyo.Reals
        m.add_component(d.name, pyo.Var(*index, within=domain, doc=d.meaning))
    for d in made.values():
        for member, variable in m.component(d.name).items():
            variable.bounds = tuple(_bounds(m, d, member))

    with _giving_way(m, made):
        yield

    for d in decisions:
        if d.typical is not None:
            if m.component(f"typical_{d.name}") is None:
                m.add_component(f"typical_{d.name}", pyo.Expression(*_sets_of(m, d)))
            for member in m.component(d.over) if d.over else [None]:
                size = _evaluate_bound(m, d, d.typical, "typical size", member)
                m.component(f"typical_{d.name}")[member] = size


def _sets_of(m: pyo.Block, d: Decision) -> list[pyo.RangeSet]:
    return [m.component(d.over)] if d.over else []


def _bounds(m: pyo.Block, d: Decision, member: Any) -> Iterator[Expr]:
    least = 1 if d.whole and d.positive and d.minimum == 0 else d.minimum
    for side, bound in (("minimum", least), ("maximum", d.maximum)):
        value = _evaluate_bound(m, d, bound, side, member)
        yield None if isinstance(value, float) and math.isinf(value) else value


def _evaluate_bound(m: pyo.Block, d: Decision, bound: Bound, what: str, member: Any) -> Expr:
    value = element_bound(bound, m, d.over, member) if d.over else value_of(bound, m)
    if is_potentially_variable(value) and not value.is_fixed():
        raise FormulationError(
            f"The {what} of {d.name} may depend only on parameters. To tie two decisions "
            "together, add a Constraint in build().",
            d.name,
        )
    return value


@contextmanager
def _giving_way(m: pyo.Block, made: dict[str, Decision]) -> Iterator[None]:
    """Pyomo refuses a second component of a name, or warns. Here the first makes way once."""
    original: Any = type(m)

    def make_way(name: str, component: Any) -> None:
        if isinstance(component, Component) and (d := made.pop(name, None)):
            if not isinstance(component, pyo.Var):
                raise FormulationError(f"{name} is declared as a decision, so it must stay a Var.")
            if d.maximum != math.inf or d.floor != d.minimum or d.whole:
                raise FormulationError(
                    f"{name} is declared with bounds, and its Var is made for it. Remove this one."
                )
            m.del_component(name)

    def add_component(self: pyo.Block, name: str, component: Any) -> None:
        make_way(name, component)
        original.add_component(self, name, component)

    def assign(self: pyo.Block, name: str, value: Any) -> None:
        make_way(name, value)
        original.__setattr__(self, name, value)

    methods = {"__slots__": (), "add_component": add_component, "__setattr__": assign}
    object.__setattr__(m, "__class__", type(original)(original.__name__, (original,), methods))
    try:
        yield
    finally:
        object.__setattr__(m, "__class__", original)
