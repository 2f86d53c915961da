"""From declared decisions to Vars."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import Component

from formulations.parts.declarations import Bound, Decision, Expr, FormulationError, value_of
from formulations.parts.expressions import decisions_in, require_expression, substitute
from formulations.parts.lists import element_bound


@contextmanager
def declared_variables(
    m: pyo.Block,
    decisions: Sequence[Decision],
    list_length: int | None,
    before_assigning: Callable[[str, Any], None],
) -> Iterator[None]:
    """Put a Var on `m` for each decision, and afterwards its typical size.

    Code that runs in between may make a Var of its own in place of one that has no bounds to
    lose. A list's Var is made only if its length is known. `before_assigning` is told of each
    name and value that such code puts on `m`.
    """
    made = {d.name: d for d in decisions if list_length is not None or not d.each}
    for d in made.values():
        index = [range(1, (list_length or 0) + 1)] if d.each else _sets_of(m, d)
        domain = pyo.Integers if d.whole else pyo.Reals
        m.add_component(d.name, pyo.Var(*index, within=domain, doc=d.meaning))
    for d in made.values():
        for member, variable in m.component(d.name).items():
            variable.bounds = tuple(_bounds(m, d, member))

    with _giving_way(m, made, before_assigning):
        yield

    for d in decisions:
        if d.typical is not None:
            if m.component(f"typical_{d.name}") is None:
                m.add_component(f"typical_{d.name}", pyo.Expression(*_sets_of(m, d)))
            for member in m.component(d.over) if d.over else [None]:
                size = _evaluate_bound(m, d, d.typical, "typical size", member)
                m.component(f"typical_{d.name}")[member] = size
    _free_sizes_of_decisions(m)


def _free_sizes_of_decisions(m: pyo.Block) -> None:
    """Take each decision within a typical size as 1, since sizes are needed before decisions."""
    for hint in m.component_data_objects(pyo.Expression):
        if hint.local_name.startswith("typical_") and (held := decisions_in(hint)):
            hint.set_value(substitute(hint.expr, dict.fromkeys(map(id, held), 1.0)))


def _sets_of(m: pyo.Block, d: Decision) -> list[pyo.RangeSet]:
    return [m.component(d.over)] if d.over else []


def _bounds(m: pyo.Block, d: Decision, member: Any) -> Iterator[Expr]:
    least = 1 if d.whole and d.positive and d.minimum == 0 else d.minimum
    for side, bound in (("minimum", least), ("maximum", d.maximum)):
        value = _evaluate_bound(m, d, bound, side, member)
        yield None if isinstance(value, float) and math.isinf(value) else value


def _evaluate_bound(m: pyo.Block, d: Decision, bound: Bound, what: str, member: Any) -> Expr:
    value = element_bound(bound, m, d.over, member) if d.over else value_of(bound, m)
    if value is not None:
        require_expression(value, f"The {what} of {d.name}", d.name)
    if decisions_in(value):
        raise FormulationError(
            f"The {what} of {d.name} may depend only on parameters. To tie two decisions "
            "together, add a Constraint in build().",
            d.name,
        )
    return value


@contextmanager
def _giving_way(
    m: pyo.Block, made: dict[str, Decision], before_assigning: Callable[[str, Any], None]
) -> Iterator[None]:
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
        before_assigning(name, component)
        make_way(name, component)
        original.add_component(self, name, component)

    def assign(self: pyo.Block, name: str, value: Any) -> None:
        before_assigning(name, value)
        make_way(name, value)
        original.__setattr__(self, name, value)

    methods = {"__slots__": (), "add_component": add_component, "__setattr__": assign}
    object.__setattr__(m, "__class__", type(original)(original.__name__, (original,), methods))
    try:
        yield
    finally:
        object.__setattr__(m, "__class__", original)
