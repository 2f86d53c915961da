"""Made-up formulations with many peaks, of two to six decisions.

Each profit is written once, for `f` = NumPy or Pyomo. `d` holds the decisions and `s` a row's
parameters. No family gives a typical size, and most leave their decisions unlimited above.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.parts import Decision, Formulation, Parameter

Ranges = dict[str, tuple[float, float]]

NUMPY = SimpleNamespace(exp=np.exp, sin=np.sin, cos=np.cos, sqrt=np.sqrt, where=np.where)
PYOMO = SimpleNamespace(exp=pyo.exp, sin=pyo.sin, cos=pyo.cos, sqrt=pyo.sqrt, where=pyo.Expr_if)


class Family(NamedTuple):
    money: Callable[[Any, Any, Any], tuple[Any, Any]]  # Revenue and cost, per unit time.
    decisions: Ranges  # Where the independent search looks. An end of 1 is the model's own.
    parameters: Ranges  # Drawn between these, on a log scale.

    def profit(self, s: Any, x: np.ndarray) -> np.ndarray:
        revenue, cost = self.money(
            NUMPY, s, SimpleNamespace(**dict(zip(self.decisions, x, strict=True)))
        )
        return revenue - cost

    def formulation(self) -> Formulation:
        def build(m: pyo.Block, regime: str) -> None:
            revenue, cost = self.money(PYOMO, m, m)
            m.revenue, m.cost_all = pyo.Expression(expr=revenue), pyo.Expression(expr=cost)

        return Formulation(
            title=self.money.__name__,
            parameters=[Parameter(name, name, "number") for name in self.parameters],
            decisions=[
                Decision(name, name, "number", **({"maximum": 1} if high == 1 else {}))
                for name, (_, high) in self.decisions.items()
            ],
            build=build,
            example={name: low for name, (low, _) in self.parameters.items()},
        )


def _stock_cost(f: Any, s: Any, demand: Any, cycle: Any, decay: Any) -> Any:
    return s.order_cost / cycle + demand * (s.unit_cost * f.exp(decay * cycle / 2) + cycle / 2)


def _bump(f: Any, x: Any, centre: Any, width: Any) -> Any:
    return f.exp(-(((x / centre - 1) / width) ** 2))


def _buyers(f: Any, s: Any, price: Any, scale: float = 1.0) -> Any:
    """A crowd that thins with price, and two niches that each want a price of their own."""
    niches = _bump(f, price, scale * s.near, s.width) + _bump(f, price, scale * s.far, s.width) / 3
    return s.size * (f.exp(-price / (scale * 15)) + s.niche * niches)


def _dearer(f: Any, price: Any, rival: Any) -> Any:
    """It fades as either price grows, or an endless price would be the best decoy."""
    return (price - rival) / 50 * f.exp(-(price + rival) / 100)


def ripples(f: Any, s: Any, d: Any) -> tuple[Any, Any]:
    """Some price endings sell better, and some cycles fit the week better."""
    demand = s.size * f.exp(-d.price / 15) * (1 + s.ripple * f.sin(s.endings * d.price))
    demand = demand * (1 + s.ripple * f.cos(s.week * d.cycle) / (1 + d.cycle))
    return d.price * demand, _stock_cost(f, s, demand, d.cycle, s.decay)


def niches(f: Any, s: Any, d: Any) -> tuple[Any, Any]:
    """Narrow peaks in price, and advertising that works only past a threshold."""
    demand = _buyers(f, s, d.price) * (1 + d.advertising**3 / (s.threshold**3 + d.advertising**3))
    return d.price * demand, _stock_cost(f, s, demand, d.cycle, s.decay) + d.advertising


def breaks(f: Any, s: Any, d: Any) -> tuple[Any, Any]:
    """A kink at the usual price, a rebate from a size of order, and cooling that pays in full."""
    loss = (d.price - s.near + abs(d.price - s.near)) / 2
    demand = _buyers(f, s, d.price) * f.exp(-s.width * loss)
    rebate = f.where(demand * d.cycle >= s.threshold, s.ripple * s.unit_cost * demand, 0)
    cost = _stock_cost(f, s, demand, d.cycle, s.decay * (1 - d.cooling))
    return d.price * demand + rebate, cost + s.order_cost * f.sqrt(d.cooling)


def pair(f: Any, s: Any, d: Any) -> tuple[Any, Any]:
    """Two substitutes, whose deliveries cost less when they fall in step."""
    shift = _dearer(f, d.price, d.other_price)
    first = _buyers(f, s, d.price) * (1 - s.ripple * shift)
    second = _buyers(f, s, d.other_price, 1.3) * (1 + s.ripple * shift) / 2
    cost = _stock_cost(f, s, first, d.cycle, s.decay)
    cost = cost + _stock_cost(f, s, second, d.other_cycle, s.decay / 4)
    apart = (1 - f.cos(s.week * (d.cycle - d.other_cycle))) / (1 + d.cycle + d.other_cycle)
    return d.price * first + d.other_price * second, cost + s.order_cost * apart / 2


def range_of_three(f: Any, s: Any, d: Any, lift: Any = 1, decay: Any = 1) -> tuple[Any, Any]:
    """Three grades on one delivery, each with its niches, and advertising for all."""
    prices = d.price, d.other_price, d.third_price
    mean = sum(prices) / 3
    lift = lift * (1 + d.advertising**3 / (s.threshold**3 + d.advertising**3))
    demands = [
        lift * _buyers(f, s, p, 1 + k / 3) * (1 - s.ripple * _dearer(f, p, mean)) / 3
        for k, p in enumerate(prices)
    ]
    revenue = sum(p * demand for p, demand in zip(prices, demands, strict=True))
    return revenue, _stock_cost(f, s, sum(demands), d.cycle, s.decay * decay) + d.advertising


def cooled_range(f: Any, s: Any, d: Any) -> tuple[Any, Any]:
    """The same, with cooling and a weekly swing."""
    lift = 1 + s.ripple * f.cos(s.week * d.cycle) / (1 + d.cycle)
    revenue, cost = range_of_three(f, s, d, lift, 1 - d.cooling)
    return revenue, cost + s.order_cost * f.sqrt(d.cooling)


_SHOP = {"size": (100, 2000), "unit_cost": (3, 15), "order_cost": (20, 400), "decay": (0.02, 0.5)}
_NICHES = {"near": (18, 35), "far": (45, 90), "width": (0.02, 0.15), "niche": (0.02, 0.3)}
_WAVES = {"ripple": (0.05, 0.4), "week": (3, 15)}
_ALL = {**_SHOP, **_NICHES, **_WAVES, "threshold": (50, 1500)}
_PRICE, _CYCLE, _ADVERTISING = (0, 200), (0, 40), (0, 20_000)
_THREE = {
    "price": _PRICE, "other_price": _PRICE, "third_price": _PRICE, "cycle": _CYCLE,
    "advertising": _ADVERTISING,
}  # fmt: skip

FAMILIES = {
    family.money.__name__: family
    for family in (
        Family(ripples, {"price": _PRICE, "cycle": _CYCLE}, _SHOP | _WAVES | {"endings": (0.5, 6)}),
        Family(niches, {"advertising": _ADVERTISING, "cycle": _CYCLE, "price": _PRICE}, _ALL),
        Family(breaks, {"cycle": _CYCLE, "price": _PRICE, "cooling": (0, 1)}, _ALL),
        Family(
            pair,
            {"price": _PRICE, "cycle": _CYCLE, "other_price": _PRICE, "other_cycle": _CYCLE},
            _ALL,
        ),
        Family(range_of_three, _THREE, _ALL),
        Family(cooled_range, {"cooling": (0, 1), **_THREE}, _ALL),
    )
}
