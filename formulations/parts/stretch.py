"""A stretch of time with one set of rates.

`Stretch` is what an author states. `StretchBlock` is that stretch once `add_stock` has given it a
Pyomo Block. Where its rates have kinks it is cut into pieces, each a StretchBlock of its own.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from itertools import count
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.pyomoobject import PyomoObject

from formulations.parts.declarations import Expr, FormulationError
from formulations.parts.expressions import (
    exponent_of,
    holds,
    is_number,
    linear_part,
    require_expression,
    same,
    split_off_constant,
    substitute,
    symbol,
)
from formulations.parts.kinks import Piece, between_kinks
from formulations.parts.unsolvable import require_summable

Rate = Expr | Callable[..., Expr]

_RATES = ("demand", "decay", "stock_effect", "inflow", "price")
_MAY_TAKE_STOCK = ("demand", "inflow", "price", "weight")
_WORDS_FOR_STOCK = ("stock", "inventory", "on_hand", "I")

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
    that returns one. It may be infinite at first, if its integral is finite. It may have kinks
    and jumps, written with `minimum`, `maximum`, `abs` or `Expr_if`, at moments that may be
    decisions and may fall outside the stretch.

    Args:
        until: When it ends.
        demand: Units asked for per unit time. This, `inflow` and `price` may also be functions of
            time and stock, such as `lambda t, stock: a * stock**b`.
        decay: The share of stock that spoils per unit time.
        stock_effect: Further demand per unit time for each unit in stock.
        inflow: Units made per unit time. Stock that begins with an inflow begins empty.
        waits: Makes this a shortage: the share of demand that waits to be served, while the rest
            is lost. A function here gets the wait, which lasts until the shortage ends.
        price: What a unit demanded now pays. With it comes the Expression `sales_value`.
        delivery: Whether stock runs out and is delivered anew as the stretch begins. A delivery
            at time 0 or after a shortage goes without saying.
        name: The name of the Block that holds the stretch's own totals.
        removed: Units taken out of stock at the instant when it ends, as after screening. A
            function here gets the stock just before, as in `lambda stock: 0.05 * stock`.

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
    removed: Rate = 0

    def __post_init__(self) -> None:
        require_expression(self.until, "until")
        of_stock = (self.decay, self.stock_effect, self.removed, int(self.delivery))
        if self.waits is not None and not all(is_number(value, 0) for value in of_stock):
            raise FormulationError(
                "A Stretch with waits is a shortage, so it takes no decay, stock_effect, removed "
                "or delivery. Give the time in stock a Stretch of its own."
            )


class WeightedTotal(NamedTuple):
    """One stretch's share of a call of `weighted`, where that share is a quadrature."""

    total: Any  # The Expression.
    quantity: str
    weight: Expr


@dataclass(eq=False)
class StretchBlock:
    """A Stretch, or a piece of one between kinks, on its Block.

    `piece` has the laws as their author wrote them: expressions of `clock`, `wait` and `on_hand`.
    The rates are the same laws, as expressions of the Block's `elapsed`, `remaining` and `stock`.
    """

    block: pyo.Block
    piece: Piece
    wait: Any
    on_hand: Any
    served_at: Expr  # When a backlog is served.
    removed: Expr = 0
    is_repeat: bool = False  # Whether it repeats part of another, cut at the kinks of a weight.
    demand: Expr = 0
    decay: Expr = 0
    stock_effect: Expr = 0
    inflow: Expr = 0
    waits: Expr | None = None
    price: Expr | None = None
    # The stock is known at one end, and integrated to the other. A backlog is negative stock.
    forward: bool = False
    known: Expr = 0
    has_quadrature: bool = False  # Whether any of its totals rests on a quadrature.
    has_checkpoints: bool = False  # Whether demand is held at 0 or more at moments inside it.
    weighted: list[WeightedTotal] = field(default_factory=list)
    sums: Any = None
    owner: Any = None  # The Block that holds the totals of its stock.

    def __post_init__(self) -> None:
        block = self.block
        laws = self.piece.laws
        block.elapsed = pyo.Param(initialize=1.0, mutable=True, doc="Stands for time in the rates")
        block.remaining = pyo.Param(initialize=1.0, mutable=True, doc="Stands for the time left")
        block.displayed = pyo.Param(initialize=1.0, mutable=True, doc="Stands for the stock")
        self.elapsed = block.elapsed
        self.remaining = block.remaining
        self.stock = block.displayed
        self.start, self.end = self.piece.start, self.piece.end
        self.now = self.start + self.elapsed
        # A rate may be a power of one of these ages, and so be infinite where that age is 0.
        self.ages: list[Expr] = []
        for name in (*_RATES, "waits"):
            if name in laws:
                setattr(self, name, self.as_rate(laws[name]))
        if self.holds_stock(self.demand):  # What is linear in stock needs no stepping.
            slope, self.demand = linear_part(self.demand, self.stock)
            self.stock_effect = self.stock_effect + slope

    @classmethod
    def of(cls, stretch: Stretch, block: pyo.Block, start: Expr, served_at: Expr) -> "StretchBlock":
        clock, wait, on_hand = symbol("t"), symbol("w"), symbol("I")
        given = ((name, getattr(stretch, name)) for name in _RATES)
        laws = {n: _law_from(rate, n, clock, on_hand) for n, rate in given if rate is not None}
        if stretch.waits is not None:
            laws["waits"] = _law_from(stretch.waits, "waits", wait)
            if any(holds(law, on_hand) for law in laws.values()):
                raise FormulationError(
                    "A Stretch with waits has no stock, so its rates take time alone."
                )
        removed = _law_from(stretch.removed, "removed", on_hand)
        piece = Piece(start, stretch.until, laws, clock, is_positive=True)
        for name, law in laws.items():
            own = Piece(0, math.inf, {}, wait) if name == "waits" else piece
            require_summable(name, getattr(stretch, name), own._replace(laws={name: law}), on_hand)
        return cls(block, piece, wait, on_hand, served_at, removed)

    def split(self, **more: Expr) -> list["StretchBlock"]:
        """Cut it at the kinks of its laws and of `more`. Without kinks, the list is empty."""
        laws = {
            name: law for name, law in self.piece.laws.items() if not (more and name == "price")
        }
        whole = self.piece._replace(laws=laws | more)
        waited = {id(self.wait): self.served_at - whole.clock}
        pieces = []
        for piece in between_kinks(whole, [self.on_hand], waited):
            if piece is whole:
                break
            self.block.add_component(free_name(self.block, "piece"), block := pyo.Block())
            is_repeat = self.is_repeat or bool(more)
            pieces.append(
                StretchBlock(block, piece, self.wait, self.on_hand, self.served_at, 0, is_repeat)
            )
        return pieces

    @property
    def length(self) -> Expr:
        return 0 if same(self.start, self.end) else self.end - self.start

    @property
    def far_end(self) -> Any:
        """The Expression for the stock at the end that is integrated to."""
        return self.block.closing_stock if self.forward else self.block.opening_stock

    @property
    def stock_power(self) -> tuple[Expr, Expr] | None:
        """The pair (a, b), if demand is a I^b and nothing flows in. Only a may vary with time."""
        level, shape = split_off_constant(self.demand, self.stock)
        power = exponent_of(shape, self.stock)
        if power is None or self.varies(power[1]) or not is_number(self.inflow, 0):
            return None
        return level * power[0] ** power[1], power[1]

    def holds_stock(self, *rates: Expr) -> bool:
        return any(holds(rate, self.stock) for rate in rates if rate is not None)

    def varies(self, *rates: Expr) -> bool:
        return any(holds(rate, self.elapsed, self.remaining) for rate in rates if rate is not None)

    def law(self, rate: Rate, name: str) -> Expr:
        """Return an author's rate as an expression of `clock` and `on_hand`."""
        law = _law_from(rate, name, self.piece.clock, self.on_hand)
        require_summable(name, rate, self.piece._replace(laws={name: law}), self.on_hand)
        return law

    def as_rate(self, law: Expr) -> Expr:
        """Rewrite a law in the Block's symbols: `elapsed`, `remaining` and `stock`."""
        later = 0 if same(self.served_at, self.end) else self.served_at - self.end
        others = {id(self.wait): self.remaining + later, id(self.on_hand): self.stock}
        rate, ages = self.piece.since_start(law, self.elapsed, self.now, others)
        self.ages += ages
        return rate

    def at(self, rate: Expr, elapsed: Expr) -> Expr:
        """Return a rate's value when this much of the stretch has elapsed."""
        return substitute(rate, {id(self.elapsed): elapsed})


def free_name(block: pyo.Block, stem: str) -> str:
    """Return the first of stem_1, stem_2, ... that the block does not have."""
    return next(name for k in count(1) if not hasattr(block, name := f"{stem}_{k}"))


def _law_from(rate: Rate, name: str, argument: Expr, stock: Expr = None) -> Expr:
    """Return the rate as an expression. If it is a function, call it with the symbols."""
    if not callable(rate) or isinstance(rate, PyomoObject):  # An expression is callable too.
        return require_expression(rate, name)
    signature = inspect.signature(rate)
    if name in _MAY_TAKE_STOCK and not _accepts(signature, 1) and _accepts(signature, 2):
        return require_expression(rate(argument, stock), name)
    # Such a function would be given the time, and its author would never know.
    misnamed = stock is not None and next(iter(signature.parameters), "") in _WORDS_FOR_STOCK
    if misnamed or not _accepts(signature, 1):
        takes = {"waits": "the wait alone", "removed": "the stock alone"}.get(name, "time alone")
        if name in _MAY_TAKE_STOCK:
            takes = "time, or time and stock, as in lambda t, stock: a * stock**b"
        raise FormulationError(f"The function for {name} takes {takes}.")
    return require_expression(rate(argument), name)


def _accepts(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
