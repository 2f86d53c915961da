"""From declared decisions to Vars."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import Component
from pyomo.core.expr import is_potentially_variable

from formulations.parts.declarations import Decision, Expr, FormulationError, value_of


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
        index = [range(1, (list_length or 0) + 1)] if d.each else []
        m.add_component(d.name, pyo.Var(*index, doc=d.meaning))
    for d in made.values():
        low, high = _bounds(m, d)
        m.component(d.name).setlb(low)
        m.component(d.name).setub(high)

    with _giving_way(m, made):
        yield

    for d in decisions:
        if d.typical is not None:
            size = _of_parameters(value_of(d.typical, m), "typical size", d)
            if m.component(f"typical_{d.name}") is None:
                m.add_component(f"typical_{d.name}", pyo.Expression())
            m.component(f"typical_{d.name}").set_value(size)


def _bounds(m: pyo.Block, d: Decision) -> Iterator[Expr]:
    for side, bound in (("minimum", d.minimum), ("maximum", d.maximum)):
        value = _of_parameters(value_of(bound, m), side, d)
        yield None if isinstance(value, float) and math.isinf(value) else value


def _of_parameters(value: Expr, what: str, d: Decision) -> Expr:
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
            if d.maximum != math.inf or d.floor != d.minimum:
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
