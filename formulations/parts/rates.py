"""The rates behind a model that is written in closed forms.

No solver sees any of this. Integrating it numerically draws the stock curve, and gives
`perishopt check` a second account of every term:

    dI/dt = -demand - decay I   while in stock, with I = 0 when stock runs out
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from formulations.parts.declarations import Scenario


@dataclass(frozen=True)
class Phase:
    """A stretch of time with one price and one kind of behaviour, for `Rates.phases`.

    Args:
        kind: `fresh`, `decaying` or `shortage`.
        start: When it begins.
        end: When it ends.
        price: The price throughout it.
        age: How long the stock has been decaying at its start.
    """

    kind: str
    start: float
    end: float
    price: float
    age: float = 0.0


@dataclass(frozen=True)
class Flows:
    """What numerical integration found over one cycle or season, for `Rates.ledger`.

    Attributes:
        initial_stock: The stock at time 0.
        stock_integral: The integral of the stock on hand.
        units_sold: From stock, and backlogged.
        units_spoiled: Units that decay.
        units_backlogged: Demand that waits.
        backlog_integral: The integral of the backlog.
        units_lost: Demand that does not wait.
        sales_value: Units sold, each at its price.
        spoiled_value: Units spoiled, each at the price of the day.
        stock: The stock at a time. A backlog is negative stock.
        sales_rate: Demand met or backlogged per unit time, at a time.
        integral: `integral(f, start, end)` integrates a function of time.
    """

    initial_stock: float
    stock_integral: float
    units_sold: float
    units_spoiled: float
    units_backlogged: float
    backlog_integral: float
    units_lost: float
    sales_value: float
    spoiled_value: float
    stock: Callable[[float], float]
    sales_rate: Callable[[float], float]
    integral: Callable[[Callable[[float], float], float, float], float]


def everyone_waits(s: Scenario, wait: float) -> float:
    """The default for `Rates.waits`.

    Args:
        s: The parameters and the policy.
        wait: The time until the next delivery.

    Returns:
        1, whatever the wait.
    """
    return 1.0


def cycle_phases(s: Scenario) -> list[Phase]:
    """The default for `Rates.phases`.

    Args:
        s: It needs `price`, `stockout_time` and `cycle_time`, and may have `fresh_time`.

    Returns:
        A fresh, a decaying and a shortage phase.
    """
    decay_begins = min(getattr(s, "fresh_time", 0.0), s.stockout_time)
    return [
        Phase("fresh", 0.0, decay_begins, s.price),
        Phase("decaying", decay_begins, s.stockout_time, s.price),
        Phase("shortage", s.stockout_time, s.cycle_time, s.price),
    ]


def cycle_ledger(s: Scenario, flows: Flows) -> dict[str, float]:
    """The usual revenue and costs of a cycle: the default for `Rates.ledger`.

    Args:
        s: The parameters and the policy. It needs `order_cost`, `unit_cost`, `holding_cost` and
            `cycle_time`. The costs of shortage, lost sales and spoilage are 0 if it lacks them.
        flows: The integrated quantities.

    Returns:
        Each account's amount per unit time, by name.
    """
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
    """What a closed-form model's expressions should follow from, for `check` and stock curves.

    Each function gets a Scenario `s` that holds plain numbers for parameters and decisions.

    Args:
        demand: `demand(s, t, price, stock)`, per unit time.
        decay: `decay(s, age)`, where age is the time since decay began.
        waits: `waits(s, wait)` is the share of unmet demand that waits. By default, all of it.
        phases: `phases(s)` lists each `Phase`. By default: fresh, decaying, and then short.
        ledger: `ledger(s, flows)` gives each account by name. By default, `cycle_ledger`.
        tolerance: How closely the model's expressions must agree, relatively.
    """

    demand: Callable[[Scenario, float, float, float], float]
    decay: Callable[[Scenario, float], float]
    waits: Callable[[Scenario, float], float] = everyone_waits
    phases: Callable[[Scenario], Sequence[Phase]] = cycle_phases
    ledger: Callable[[Scenario, Flows], dict[str, float]] = cycle_ledger
    tolerance: float = 1e-9
