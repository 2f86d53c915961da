"""Limits on results, and steps: which columns a model has, and what they add to its NLP."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr import DivisionExpression, NegationExpression, SumExpression

from formulations.parts import Choice, Formulation, Parameter, Runaway
from formulations.parts.accounts import account_sign
from formulations.parts.declarations import Expr
from formulations.parts.expressions import substitute
from formulations.parts.lists import list_name
from formulations.parts.measures import MEASURES, states
from formulations.parts.substitution import component_in_effect
from perishopt.common.column_names import (
    LIMITS,
    SURPLUS,
    UNITS_SURPLUS,
    Restriction,
    parse_restriction,
)
from perishopt.common.errors import InputError
from perishopt.models.aims import Aim, add_objective, result_expression

ORDER = "order_quantity"
SHARES = tuple(measure.name for measure in MEASURES if measure.unit == "share")
SURPLUS_OUTPUT = f"_{UNITS_SURPLUS}"  # The name of the Expression that reports the surplus Var.
# For each cost of a surplus: the totals that it may be reckoned on, and else its usual rate.
_SURPLUS_COSTS = {
    "cost_purchase": ((ORDER, "initial_stock"), "unit_cost"),
    "cost_holding": (("stock_integral",), "holding_cost"),
    "cost_spoilage": (("units_spoiled",), "spoilage_cost"),
}
_PROFITS = ("profit", "profit_corrected")
_STANDARD = (
    Parameter(ORDER, "Units ordered", "units"),
    Parameter("units_spoiled", "Units that spoil", "units"),
    *MEASURES,
)


class AddedTerms(NamedTuple):
    """The constraints, charges and surplus that a row adds to its formulation's NLP."""

    limits: tuple[str, ...] = ()  # As columns: max_order_quantity.
    charged: tuple[str, ...] = ()  # The results that a plan makes the row pay for.
    surplus: bool = False  # Whether the order may be more than the cycle needs.

    def may_stop(self, runaway: Runaway) -> bool:
        """Tell whether these terms may keep a declared runaway from being unbounded.

        Ever more stock meets any minimum size or service level, so those limits cannot.
        """
        harmless = (Restriction.MIN.on(name) for name in (ORDER, "peak_stock", "fill_rate"))
        ignored = set(harmless) if "stockout_time" in runaway.decisions else set()
        return bool(self.charged or set(self.limits) - ignored)


@cache
def limitable_results(formulation: Formulation) -> dict[str, Parameter]:
    """Return the results that a column may limit, each with the range that it can take."""
    found = {result.name: result for result in _STANDARD}
    found |= {name: Parameter(name, "", "", minimum=-math.inf) for name in formulation.reports}
    own = _own_names(formulation) | {d.each for d in formulation.decisions}
    return {name: result for name, result in found.items() if name not in own}


@cache
def steppable_subjects(formulation: Formulation) -> dict[str, str]:
    """Return what a column may put on steps, each with its symbol."""
    found = {d.each or d.name: d.symbol for d in formulation.decisions}
    found |= {count.name: count.symbol for count in formulation.counts}
    orders = (name for name in limitable_results(formulation) if list_name(name) == ORDER)
    return found | dict.fromkeys(orders, "Q")


@cache
def restriction_columns_of(formulation: Formulation) -> dict[str, Parameter]:
    """Return the columns of limits on results and of steps, with the values that each may hold."""
    columns = [
        replace(
            result,
            name=rule.on(name),
            positive=list_name(name) == ORDER and rule is not Restriction.MIN,
        )
        for name, result in limitable_results(formulation).items()
        for rule in LIMITS
    ]
    whole = {count.name for count in formulation.counts}
    whole |= {decision.name for decision in formulation.decisions if decision.whole}
    for name in steppable_subjects(formulation):
        unit = "count" if name in whole else ""
        columns.append(Parameter(Restriction.STEP.on(name), "", unit, positive=True))
        columns.append(Parameter(Restriction.OFFSET.on(name), "", unit, minimum=-math.inf))
    # A formulation's own max_order_quantity keeps the meaning that its author gave it.
    own = _own_names(formulation)
    return {column.name: column for column in columns if column.name not in own}


def surplus_choice(formulation: Formulation) -> Choice | None:
    """Return the column `surplus`, unless the model decides its order or uses the name itself.

    It is among a row's values, and not its choices: 1 for discard, 0 for none, NaN if empty.
    """
    if ORDER not in limitable_results(formulation) or SURPLUS in _own_names(formulation):
        return None
    return Choice(SURPLUS, "What becomes of an order that is too large", ("discard", "none"))


def add_terms(m: pyo.Block, terms: AddedTerms, formulation: Formulation, aim: Aim) -> None:
    """Add the Objective and the terms to a model, with Params for the rows' numbers."""
    if terms.surplus:
        add_surplus(m, formulation)
    objective = add_objective(m, aim)
    add_limits(m, dict.fromkeys(terms.limits, 1.0), profit_per_cycle=not aim.is_profit)
    add_charges(m, objective, terms.charged)


def add_surplus(m: pyo.Block, formulation: Formulation) -> None:
    """Add the Var `units_surplus`: units that are bought, held all cycle, and thrown away.

    They count in the totals, the costs, the reports and the inequalities. Sales and the course of
    the stock stay as they are, even where a paper bills the whole order.
    """
    if fault := why_no_surplus(m):
        raise InputError(f"{SURPLUS}=discard cannot be priced: {fault}.")
    m.add_component(UNITS_SURPLUS, units := pyo.Var(bounds=(0, None), initialize=0.0))
    m.add_component(SURPLUS_OUTPUT, pyo.Expression(expr=units))
    length = _cycle_length(m)
    extra = dict.fromkeys((ORDER, "initial_stock", "peak_stock", "units_spoiled"), units)
    totals = {
        name: m.component(name) + more
        for name, more in (extra | {"stock_integral": units * length}).items()
        if _is_expression(m, name)
    }
    done = {id(m.component(name)): expr for name, expr in totals.items()}
    done |= {id(e): e for name, e in _scalars(m).items() if account_sign(name) > 0}
    costs = {n: substitute(e, done) for n, e in _scalars(m).items() if account_sign(n) < 0}
    per = length if formulation.basis == "per unit time" else 1
    for name, rate in _untraced_costs(m).items():
        amount = units * length if name == "cost_holding" else units
        costs[name] = m.component(name) + component_in_effect(m, rate) * amount / per
    stated = [(c, c.expr) for c in m.component_data_objects(pyo.Constraint, active=True)]
    for constraint, expr in stated:
        if not constraint.equality and substitute(expr, done) is not expr:
            constraint.set_value(substitute(expr, done))

    accounts: dict[int, Expr] = {}
    for name, expr in costs.items():
        old = m.component(name)
        done[id(old)] = accounts[id(old)] = _replace(m, name, expr)
    sought = {formulation.maximize, formulation.minimize} - {*costs, *totals, *_PROFITS}
    others = (*formulation.reports, "spoiled_share", *sought)
    changed = {n: substitute(e, done) for n, e in _scalars(m).items() if n in others}
    changed |= {n: substitute(e, accounts) for n, e in _scalars(m).items() if n in _PROFITS}
    for name, expr in (changed | totals).items():
        _replace(m, name, expr)


def why_no_surplus(m: pyo.Block) -> str:
    """Say what keeps a surplus from being priced in this model, or return nothing."""
    if not _is_expression(m, ORDER) or m.component(UNITS_SURPLUS) is not None:
        return f"it needs an Expression {ORDER}, and the name {UNITS_SURPLUS} free"
    if _cycle_length(m) is None:
        return "the model has no cycle_time or horizon to hold it for"
    for name, rate in _untraced_costs(m).items():
        if m.component(rate) is None or m.component(name) is None:
            total = _SURPLUS_COSTS[name][0][0]
            return f"no cost is reckoned on {total}, and there is no {name} at a rate {rate}"
    costs = [e for name, e in _scalars(m).items() if account_sign(name) < 0]
    if not all(_depends(m.profit, [cost]) for cost in costs):
        return "profit is not made of the Expressions cost_*"
    return ""


def _untraced_costs(m: pyo.Block) -> dict[str, str]:
    """Return the costs of a surplus that the model's own totals do not give, with their rates."""
    costs, untraced = [e for name, e in _scalars(m).items() if account_sign(name) < 0], {}
    for name, (totals, rate) in _SURPLUS_COSTS.items():
        parts = [m.component(total) for total in totals if _is_expression(m, total)]
        own = [m.component(name)] if states(m, name) else costs
        is_free = name == "cost_spoilage" and not states(m, name)
        if not is_free and not any(_depends(cost, parts) for cost in own):
            untraced[name] = rate
    return untraced


def _depends(expr: Expr, parts: list[Any]) -> bool:
    return substitute(expr, {id(part): 1.0 for part in parts}) is not expr


def _cycle_length(m: pyo.Block) -> Expr | None:
    name = "cycle_time" if m.component("cycle_time") is not None else "horizon"
    length = component_in_effect(m, name)
    return None if length is None or length.is_indexed() else length


def _scalars(m: pyo.Block) -> dict[str, Any]:
    return {name: e for name, e in m.component_map(pyo.Expression).items() if not e.is_indexed()}


def _is_expression(m: pyo.Block, name: str) -> bool:
    return states(m, name) and m.component(name).ctype is pyo.Expression


def _replace(m: pyo.Block, name: str, expr: Expr) -> Expr:
    """Give the name to a new Expression. What was written in terms of the old one keeps that."""
    m.del_component(old := m.component(name))
    m.add_component(f"exact_{name}", old)
    m.add_component(name, new := pyo.Expression(expr=expr, doc=old.doc))
    return new


def add_limits(m: pyo.Block, limits: Mapping[str, float], profit_per_cycle: bool = False) -> None:
    """Add the Block `result_limits`, with a Constraint under the name of each column.

    With `profit_per_cycle`, a limit on profit is multiplied by the cycle time. An endless cycle of
    no trade loses next to nothing in a unit of time, and would otherwise pass for breaking even.
    """
    if not limits:
        return
    m.result_limits = block = pyo.Block()
    block.value = pyo.Param(list(limits), initialize=limits, mutable=True, within=pyo.Reals)
    for column in limits:
        rule, name = parse_restriction(column)
        level, value = result_expression(m, name), block.value[column]
        if name in SHARES and isinstance(quotient := level.expr, DivisionExpression):
            # Multiplied out, it stays smooth where nothing is traded.
            level, value = quotient.args[0], value * quotient.args[1]
        elif name == "profit" and profit_per_cycle and states(m, "cycle_time"):
            level, value = _times_cycle(level, m.cycle_time), value * m.cycle_time
        excess = level - value
        holds = {Restriction.MIN: excess >= 0, Restriction.MAX: excess <= 0}.get(
            rule or Restriction.FIX, excess == 0
        )
        block.add_component(column, pyo.Constraint(expr=holds, doc=column))


def _times_cycle(amount: Expr, cycle: Any) -> Expr:
    """Turn an amount per unit time into one per cycle.

    It goes term by term, so that a miss is judged against the turnover. A division by the cycle is
    undone, so that the amount has a value, and can be bounded, as the cycle shrinks to nothing.
    """
    if getattr(amount, "ctype", None) is pyo.Expression:
        return _times_cycle(amount.expr, cycle)
    if isinstance(amount, SumExpression):
        return sum(_times_cycle(part, cycle) for part in amount.args)
    if isinstance(amount, NegationExpression):
        return -_times_cycle(amount.args[0], cycle)
    if isinstance(amount, DivisionExpression) and amount.args[1] is cycle:
        return amount.args[0]
    return amount * cycle


def add_charges(m: pyo.Block, objective: pyo.Objective, charged: tuple[str, ...]) -> None:
    """Make the objective pay for each unit of these results."""
    if charged:
        m.result_charges = pyo.Param(charged, initialize=1.0, mutable=True, within=pyo.Reals)
        paid = sum(m.result_charges[name] * result_expression(m, name) for name in charged)
        is_maximised = objective.sense == pyo.maximize
        objective.expr = objective.expr - paid if is_maximised else objective.expr + paid


def add_step(m: pyo.Block, name: str, parts: list[Any], step: float, offset: float) -> None:
    """Hold each part to the steps, by an integer Var in the Block `NAME_steps`."""
    m.add_component(f"{name}_steps", block := pyo.Block())
    block.multiple = pyo.Var(range(len(parts)), within=pyo.Integers)
    block.on_step = pyo.Constraint(
        range(len(parts)), rule=lambda b, j: parts[j] == offset + step * b.multiple[j]
    )


def term_parameters(limits: Mapping[str, Any], charges: Mapping[str, Any]) -> dict[str, Any]:
    """Return the limits and charges under the names of the Params that hold them."""
    # Pyomo quotes an index that has brackets in it, as the name of a list's element has.
    named = {f"result_limits.value{index_repr(column)}": value for column, value in limits.items()}
    return named | {f"result_charges{index_repr(name)}": value for name, value in charges.items()}


def _own_names(formulation: Formulation) -> set[str]:
    f = formulation
    parts: tuple[Any, ...] = (*f.parameters, *f.choices, *f.decisions, *f.counts)
    return {part.name for part in parts}
