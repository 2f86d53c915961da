"""A stretch of time with one set of rates: as its author states it, and as laid on a Block."""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from itertools import count
from numbers import Real
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.pyomoobject import PyomoObject

from formulations.parts.declarations import Expr, FormulationError
from formulations.parts.expressions import holds, is_number, parts, same, substituted

Rate = Expr | Callable[[Expr], Expr]

# What each stretch adds up. Each is an Expression of its Block.
QUANTITIES = (
    "stock_integral", "units_produced", "units_sold", "units_spoiled",
    "units_backlogged", "backlog_integral", "units_lost",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Stretch:
    """A stretch of time with one set of rates, for `add_stock`.

    It begins where the one before it ends, and the first at time 0. While there is stock,

        dI/dt = inflow - demand - stock_effect I - decay I

    Each rate is a number, a Pyomo expression, or a function of the time since the cycle began
    that returns one. Where a rate has a kink or a jump, begin a new stretch.

    Args:
        until: When it ends.
        demand: Units asked for per unit time.
        decay: The share of stock that spoils per unit time.
        stock_effect: Further demand per unit time for each unit in stock.
        inflow: Units made per unit time. Stock that begins with an inflow begins empty.
        waits: Makes this a shortage: the share of demand that waits to be served, while the rest
            is lost. A function here gets the wait, which lasts until the shortage ends.
        price: What a unit demanded now pays. With it comes the Expression `sales_value`.
        delivery: Whether stock runs out and is delivered anew as the stretch begins. A delivery
            at time 0 or after a shortage goes without saying.
        name: The name of the Block that holds the stretch's own totals.

    Example:
        >>> from formulations.parts import Stretch
        >>> ageing = Stretch(until=2, demand=100, decay=lambda t: 0.1 * t)
        >>> short = Stretch(until=3, demand=100, waits=lambda wait: 1 / (1 + 0.5 * wait))
    """

    until: Expr
    _: KW_ONLY
    demand: Rate = 0
    decay: Rate = 0
    stock_effect: Rate = 0
    inflow: Rate = 0
    waits: Rate | None = None
    price: Rate | None = None
    delivery: bool = False
    name: str = ""

    def __post_init__(self) -> None:
        _checked(self.until, "until")
        if self.waits is not None and not (
            is_number(self.decay, 0) and is_number(self.stock_effect, 0) and not self.delivery
        ):
            raise FormulationError(
                "A Stretch with waits is a shortage, so it takes no decay, stock_effect or "
                "delivery. Give the time in stock a Stretch of its own."
            )


class Weighted(NamedTuple):
    total: Any  # The Expression.
    quantity: str
    weight: Expr


@dataclass(eq=False)
class Span:
    """A Stretch on its Block. Its rates are expressions of `elapsed` and `remaining`."""

    block: pyo.Block
    start: Expr
    end: Expr
    elapsed: Any
    remaining: Any
    demand: Expr = 0
    decay: Expr = 0
    stock_effect: Expr = 0
    inflow: Expr = 0
    waits: Expr | None = None
    price: Expr | None = None
    # The stock is known at one end, and integrated to the other. A backlog is negative stock.
    forward: bool = False
    known: Expr = 0
    summed: bool = False  # Whether any of its totals rests on a quadrature.
    weighted: list[Weighted] = field(default_factory=list)
    sums: Any = None

    @classmethod
    def of(cls, stretch: Stretch, block: pyo.Block, start: Expr, served_at: Expr) -> "Span":
        block.elapsed = pyo.Param(initialize=1.0, mutable=True, doc="Stands for time in the rates")
        block.remaining = pyo.Param(initialize=1.0, mutable=True, doc="Stands for the time left")
        span = cls(block, start, stretch.until, block.elapsed, block.remaining)
        for name in ("demand", "decay", "stock_effect", "inflow", "price"):
            if (rate := getattr(stretch, name)) is not None:
                setattr(span, name, span.in_time(rate, name))
        if stretch.waits is not None:
            wait = span.remaining + (0 if same(served_at, span.end) else served_at - span.end)
            span.waits = _called(stretch.waits, wait, "waits")
        return span

    @property
    def length(self) -> Expr:
        return 0 if same(self.start, self.end) else self.end - self.start

    @property
    def far_end(self) -> Any:
        """The Expression for the stock at the end that is integrated to."""
        return self.block.closing_stock if self.forward else self.block.opening_stock

    def varies(self, *rates: Expr) -> bool:
        return any(holds(rate, self.elapsed, self.remaining) for rate in rates if rate is not None)

    def in_time(self, rate: Rate, name: str) -> Expr:
        """A function of the time since the cycle began, as an expression of `elapsed`."""
        t = pyo.Param(initialize=1.0, mutable=True, name="t")
        t.construct()
        expr, age = _called(rate, t, name), t - self.start
        # Written as start + elapsed - start, a Weibull rate would lose its first instants.
        ages = {id(part): self.elapsed for part in parts(expr) if same(part, age)}
        return substituted(expr, {id(t): self.start + self.elapsed, **ages})

    def at(self, rate: Expr, elapsed: Expr) -> Expr:
        return substituted(rate, {id(self.elapsed): elapsed})


def free_name(block: pyo.Block, stem: str) -> str:
    """The first of stem_1, stem_2, ... that the block does not have."""
    return next(name for k in count(1) if not hasattr(block, name := f"{stem}_{k}"))


def _called(rate: Rate, argument: Expr, name: str) -> Expr:
    if not callable(rate) or isinstance(rate, PyomoObject):  # An expression is callable too.
        return _checked(rate, name)
    try:
        inspect.signature(rate).bind(argument)
    except TypeError:
        takes = "the wait" if name == "waits" else "time"
        advice = " For demand that rises with stock, give stock_effect." * (name == "demand")
        raise FormulationError(f"The function for {name} takes {takes} alone.{advice}") from None
    return _checked(rate(argument), name)


def _checked(value: Any, name: str) -> Expr:
    if isinstance(value, Real):
        return float(value)
    if not (isinstance(value, PyomoObject) and value.is_numeric_type()):
        raise FormulationError(
            f"{name} must be a number or an expression such as m.cycle_time, not {value!r}."
        )
    return value
