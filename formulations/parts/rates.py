"""A model told in rates rather than closed forms.

No solver sees any of this. Integrating it numerically draws the stock curve, and gives
`perishopt check` a second account of every term:

    dI/dt = -demand - decay I   while in stock, with I = 0 when stock runs out
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from formulations.parts.declarations import Scenario


@dataclass(frozen=True)
class Phase:
    """A stretch of time with one price and one kind of behaviour."""

    kind: str  # fresh, decaying or shortage
    start: float
    end: float
    price: float
    age: float = 0.0  # How long the stock has been decaying at the start.


@dataclass(frozen=True)
class Flows:
    """What numerical integration found over one cycle or season."""

    initial_stock: float
    stock_integral: float
    units_sold: float  # From stock, and backlogged.
    units_spoiled: float
    units_backlogged: float
    backlog_integral: float
    units_lost: float
    sales_value: float  # Units sold, each at its price.
    spoiled_value: float  # Units spoiled, each at the price of the day.
    stock: Callable[[float], float]  # At a time. A backlog is negative stock.
    sales_rate: Callable[[float], float]  # At a time: demand met or backlogged.
    integral: Callable[[Callable[[float], float], float, float], float]  # Of f(t), from, to.


def cycle_phases(s: Scenario) -> list[Phase]:
    decay_begins = min(s.fresh_time, s.stockout_time)
    return [
        Phase("fresh", 0.0, decay_begins, s.price),
        Phase("decaying", decay_begins, s.stockout_time, s.price),
        Phase("shortage", s.stockout_time, s.cycle_time, s.price),
    ]


def cycle_ledger(s: Scenario, flows: Flows) -> dict[str, float]:
    """The usual revenue and costs of a cycle, per unit time."""
    per_cycle = {
        "revenue": flows.sales_value,
        "cost_ordering": s.order_cost,
        "cost_purchase": s.unit_cost * (flows.initial_stock + flows.units_backlogged),
        "cost_holding": s.holding_cost * flows.stock_integral,
        "cost_shortage": getattr(s, "shortage_cost", 0) * flows.backlog_integral,
        "cost_lost_sales": getattr(s, "lost_sale_cost", 0) * flows.units_lost,
        "cost_spoilage": getattr(s, "spoilage_cost", 0) * flows.units_spoiled,
    }
    return {name: amount / s.cycle_time for name, amount in per_cycle.items()}


@dataclass(frozen=True)
class Rates:
    """Functions of a Scenario that holds plain numbers for parameters and decisions."""

    demand: Callable[[Scenario, float, float, float], float]  # (s, t, price, stock)
    decay: Callable[[Scenario, float], float]  # (s, time since decay began)
    waits: Callable[[Scenario, float], float] = lambda s, wait: 1.0
    phases: Callable[[Scenario], Sequence[Phase]] = cycle_phases
    ledger: Callable[[Scenario, Flows], dict[str, float]] = cycle_ledger
    tolerance: float = 1e-9  # How closely the model's expressions must agree, relatively.
