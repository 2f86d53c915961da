"""From quantities to money."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import native_types

from formulations.parts.declarations import Expr, FormulationError, needed
from formulations.parts.expressions import require_expression, substitute
from formulations.parts.lists import list_name
from formulations.parts.substitution import component_in_effect

PER_UNIT_TIME = "Per unit time"


def add_cycle_accounts(m: pyo.Block, **per_cycle: Expr) -> None:
    """Add amounts per cycle as Expressions per unit time, by dividing by `m.cycle_time`.

    Args:
        m: The Block that `build` was given.
        **per_cycle: The amounts. Those named `revenue`, `revenue_*` and `cost_*` make up profit.

    Raises:
        ValueError: If `m` has no `cycle_time`, or a name is taken.
    """
    advice = "Declare that Decision, or define an Expression of that name first."
    cycle_time = needed(m, "cycle_time", "add_cycle_accounts", advice)
    for name, amount in per_cycle.items():
        if hasattr(m, name):
            raise FormulationError(
                f"{name} is taken. Accounts are named revenue, revenue_... or cost_..., each once."
            )
        require_expression(amount, name, f"m.{name}")
        m.add_component(name, pyo.Expression(expr=amount / cycle_time, doc=PER_UNIT_TIME))


def account_sign(name: str) -> int:
    """How an Expression of this name enters profit: 1, -1, or 0 if it does not."""
    if list_name(name) == "revenue" or name.startswith("revenue_"):
        return 1
    return -1 if name.startswith("cost_") else 0


def total_accounts(results: Mapping[str, Any]) -> dict[str, float]:
    """Return the revenues and costs among some results. One that is a list is added up."""
    totals: dict[str, float] = {}
    for name, amount in results.items():
        if account_sign(name):
            totals[list_name(name)] = totals.get(list_name(name), 0.0) + amount
    return totals


def is_only_costs(profit: Expr) -> bool:
    """Whether a profit is made of `cost_*` Expressions alone, so that the aim is least cost."""
    pending, seen, costs = [profit], set(), False
    while pending:
        part = pending.pop()
        if type(part) in native_types or id(part) in seen:
            continue
        seen.add(id(part))
        named = part.is_named_expression_type() and hasattr(part, "local_name")
        sign = account_sign(part.local_name) if named else 0
        if sign < 0:
            costs = True
        elif sign > 0 or not part.is_expression_type():
            return False
        else:
            pending += part.args
    return costs


def add_profit(m: pyo.Block) -> None:
    """Add `profit`, and the results that follow from it where the model has what they need."""
    if m.component("profit") is None:
        named = m.component_map(pyo.Expression)
        accounts = (name for name in named if account_sign(name))
        terms = (account_sign(name) * part for name in accounts for part in named[name].values())
        m.profit = pyo.Expression(expr=sum(terms))

    if m.component("billed_for_spoiled") is not None:
        m.profit_corrected = pyo.Expression(expr=m.profit - m.billed_for_spoiled)

    noise = [m.component(name) for name in ("noise_mean", "noise_sd")]
    if not any(part is None or part.is_indexed() for part in noise):
        # Profit is linear in the noise, so one deviation of noise moves it by one of its own.
        mean, deviation = (component_in_effect(m, name) for name in ("noise_mean", "noise_sd"))
        shifted = substitute(m.profit, {id(mean): mean + deviation})
        m.profit_sd = pyo.Expression(expr=abs(shifted - m.profit))
