"""Solves the stock equation over stretches of rates, and gives its totals as Pyomo Expressions."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as ex

from formulations.parts.declarations import Expr, FormulationError
from formulations.parts.expressions import (
    TINY,
    decisions_in,
    holds,
    is_call,
    is_monotone,
    is_number,
    line_of,
    operands,
    parts,
    same,
    substitute,
    times,
)
from formulations.parts.quadrature import checkpoints
from formulations.parts.special import where
from formulations.parts.stretch import (
    QUANTITIES,
    Rate,
    Stretch,
    StretchBlock,
    WeightedTotal,
    free_name,
)
from formulations.parts.totals import sums_of, totals_of_stretch

# Under these attributes a Block keeps what `is_kept_apart`, `pieces_of`, `stretches_of` and
# `weightings_of` return.
_APART = "_stocks_apart"
_PIECES = "_stock_pieces"
_STRETCHES = "_stock_stretches"
_WEIGHTINGS = "_stock_weightings"
DEMAND_RULE = "demand >= 0"


class Weighting(NamedTuple):
    """What a call of `weighted` returned, and what it stands for."""

    total: Expr
    quantity: str
    laws: list[tuple[StretchBlock, Expr]]  # Each stretch, with the weight in its symbols.


def add_stock(
    m: pyo.Block,
    stretches: Sequence[Stretch],
    *,
    name: str = "",
    left_over: Expr = 0,
    carried_over: Expr = 0,
    constraints: bool = True,
    totals: bool = True,
) -> pyo.Block:
    """Solve the stock equation over one cycle or season, and add its totals to `m`.

    The totals are the Expressions `order_quantity` (all that is delivered or made),
    `initial_stock`, `peak_stock`, `stock_integral`, `units_produced`, `units_sold` (backlogged
    units included), `units_spoiled`, `units_backlogged`, `backlog_integral`, `units_lost` and, if
    the stretches have prices, `sales_value`. Each stretch's Block has its share of the last eight,
    with `opening_stock` and `closing_stock`. If any stretch has `removed`, there is
    `units_removed` too.

    Stock runs out as a shortage begins, before a delivery, and at the end. A delivery brings just
    enough, and serves the backlog. Stock that is made instead gets a constraint that it lasts.

    Args:
        m: The Block that `build` was given.
        stretches: The stretches, in order of time.
        name: For each of several stocks, the name of a Block for its own totals. Those on `m`
            are then the sums over the stocks.
        left_over: The stock at the end, if it is not 0. It was ordered in this cycle.
        carried_over: Stock that each cycle begins and ends with, such as a reorder level. The
            order is what is needed on top of it.
        constraints: Whether to add that the stretches come in order, and that demand is not
            negative.
        totals: Whether this stock counts in the totals on `m`. Pass False for another firm's
            stock, or for one scenario of several: its totals are then on its own Block alone.

    Returns:
        The Block that holds this stock's totals: `m`, unless it has a name or `totals` is False.

    Raises:
        ValueError: If the stretches do not make a stock, or a name is taken.

    Example:
        >>> import pyomo.environ as pyo
        >>> from formulations.parts import Stretch, add_stock
        >>> m = pyo.ConcreteModel()
        >>> m.cycle_time = pyo.Var(initialize=2)
        >>> stock = add_stock(m, [Stretch(m.cycle_time, demand=100, decay=lambda t: 0.1 * t)])
        >>> round(pyo.value(m.order_quantity), 2)
        214.17
    """
    left_over = left_over + carried_over
    name = name or ("" if totals else free_name(m, "stock"))
    _check_call(m, stretches, name, left_over, totals)
    owner = _add_component(m, name, pyo.Block()) if name else m
    runs = list(_group_into_runs(owner, stretches))
    _check_backlogs(runs)
    if not is_number(carried_over, 0) and _is_short(runs[0][0]):
        raise FormulationError("Stock that begins with a shortage can have no carried_over.")
    solved: list[StretchBlock] = []
    for run in runs:
        first = carried_over if run is runs[0] else 0
        last = left_over if run is runs[-1] else 0
        for stretch in _solve_run(run, first, last):
            solved += pieces_of(stretch.block)
    for piece in solved:
        piece.owner = owner
    setattr(owner, _PIECES, solved)
    setattr(owner, _STRETCHES, [stretch for run in runs for stretch in run])
    for stretch in stretches_of(owner) if constraints else ():
        _add_constraints(m, stretch)

    found = _stock_totals(runs, carried_over)
    for total, expr in found.items():
        _add_component(owner, total, pyo.Expression(expr=expr))
    if not totals:
        setattr(owner, _APART, True)
    elif name:
        for total in found:
            if hasattr(m, _PIECES) and m.component(total) is not None:
                m.component(total).expr = m.component(total).expr + owner.component(total)
            else:
                _add_component(m, total, pyo.Expression(expr=owner.component(total)))
        setattr(m, _PIECES, [*pieces_of(m), *solved])
        setattr(m, _STRETCHES, [*stretches_of(m), *stretches_of(owner)])
    return owner


def weighted(total: Expr, weight: Rate) -> Expr:
    """A total of `add_stock`, with each instant's part of it multiplied by a weight.

    This states discounting, interest, and costs that change with time. A backlogged unit counts
    at the time when it is asked for.

    Args:
        total: One of the Expressions `stock_integral`, `backlog_integral` and `units_*`: of the
            model, of one stock, or of one stretch.
        weight: A function of the time since the cycle began, or of that time and the stock on
            hand. It may have kinks and jumps, as a rate may.

    Returns:
        A Pyomo expression.

    Raises:
        ValueError: If `total` is anything else.

    Example:
        >>> import pyomo.environ as pyo
        >>> from formulations.parts import Stretch, add_stock, weighted
        >>> m = pyo.ConcreteModel()
        >>> stock = add_stock(m, [Stretch(until=1, demand=100)])
        >>> round(pyo.value(weighted(m.units_sold, lambda t: pyo.exp(-0.1 * t))), 2)
        95.16
    """
    quantity = getattr(total, "local_name", "")
    if quantity not in QUANTITIES or not pieces_of(total.parent_block()):
        raise FormulationError(
            f"weighted takes one of the totals of add_stock by itself: {', '.join(QUANTITIES)}."
        )
    block = total.parent_block()
    laws = [(stretch, stretch.law(weight, "weight")) for stretch in stretches_of(block)]
    terms = (
        _weighted_total(piece, quantity, law)
        for stretch, law in laws
        for piece in pieces_of(stretch.block)
    )
    named = pyo.Expression(expr=sum(terms))
    block.add_component(free_name(block, f"weighted_{quantity}"), named)
    setattr(block, _WEIGHTINGS, [*weightings_of(block), Weighting(named, quantity, laws)])
    return named


def stretches_of(block: pyo.Block) -> list[StretchBlock]:
    """Return the stretches that a Block's totals cover, uncut and in order of time."""
    return getattr(block, _STRETCHES, [])


def is_kept_apart(block: pyo.Block) -> bool:
    """Return whether this is the Block of a stock that was added with `totals=False`."""
    return getattr(block, _APART, False)


def weightings_of(block: pyo.Block) -> list[Weighting]:
    """Return the calls of `weighted` that were made on a Block's totals."""
    return getattr(block, _WEIGHTINGS, [])


def pieces_of(block: pyo.Block) -> list[StretchBlock]:
    """Return a Block's stretches cut at their kinks, in the order in which they were solved."""
    return getattr(block, _PIECES, [])


def _weighted_total(stretch: StretchBlock, quantity: str, law: Expr) -> Expr:
    """Return one stretch's weighted total. `law` is the weight, in `clock` and `on_hand`."""
    plain = stretch.block.component(quantity)
    if pyo.is_constant(plain.expr) and pyo.value(plain) == 0:
        return 0
    # A weight with kinks needs the stock at other nodes, so the pieces are solved again.
    if pieces := stretch.split(weight=law):
        _solve_in_turn(pieces if stretch.forward else pieces[::-1], stretch.known, stretch.forward)
        return sum(_weighted_total(piece, quantity, piece.piece.laws["weight"]) for piece in pieces)
    weight = stretch.as_rate(law)
    if stretch.waits is not None and stretch.holds_stock(weight):
        weight = substitute(weight, {id(stretch.stock): TINY})
    if not (stretch.varies(weight) or stretch.holds_stock(weight)):
        return times(weight, plain)
    sums = sums_of(stretch, weight)
    total = pyo.Expression(expr=sums.total(sums.profile(quantity), weight))
    stretch.block.add_component(free_name(stretch.block, f"weighted_{quantity}"), total)
    stretch.weighted.append(WeightedTotal(total, quantity, weight))
    return total


def _group_into_runs(
    owner: pyo.Block, stretches: Sequence[Stretch]
) -> Iterator[list[StretchBlock]]:
    """Yield the stretches in runs. A run lasts until stock runs out, or a shortage ends."""
    groups: list[list[Stretch]] = []
    for stretch in stretches:
        if not groups or stretch.delivery or _is_short(stretch) != _is_short(groups[-1][0]):
            groups.append([])
        groups[-1].append(stretch)
    start: Expr = 0
    for group in groups:
        run = []
        for stretch in group:
            block = _add_component(owner, stretch.name or free_name(owner, "stretch"), pyo.Block())
            run.append(StretchBlock.of(stretch, block, start, served_at=group[-1].until))
            setattr(block, _STRETCHES, run[-1:])
            start = stretch.until
        yield run


def _solve_run(run: list[StretchBlock], carried_over: Expr, left_over: Expr) -> list[StretchBlock]:
    """Solve a backlog or production forward from its start, and the rest back from the end."""
    leading = next((k for k, stretch in enumerate(run) if not _has_inflow(stretch)), len(run))
    ahead = len(run) if _is_short(run[0]) else leading
    built = _solve_in_turn(run[:ahead], carried_over, forward=True)
    needed = _solve_in_turn(run[ahead:][::-1], left_over, forward=False)
    if _is_short(run[0]) and _has_inflow(run[-1]):
        run[-1].block.balance = pyo.Constraint(expr=built == 0, doc="production clears the backlog")
    elif ahead and not _is_short(run[0]):
        run[ahead - 1].block.balance = pyo.Constraint(
            expr=built == needed, doc="what is made lasts until stock runs out"
        )
    return [*run[:ahead], *run[ahead:][::-1]]


def _solve_in_turn(stretches: Sequence[StretchBlock], stock: Expr, forward: bool) -> Expr:
    """Give each stretch its totals, from the stock at one end, and return that at the other."""
    for stretch in stretches:
        if not forward:
            stock = _before_removal(stretch, stock)
        block = stretch.block
        stretch.known = stock
        stretch.forward = forward
        for name in ("opening_stock", "closing_stock", *QUANTITIES):
            block.add_component(name, pyo.Expression(expr=stock if name.endswith("_stock") else 0))
        pieces = stretch.split()[:: 1 if forward else -1]
        setattr(block, _PIECES, pieces or [stretch])
        for name, expr in (
            _sum_over_pieces(stretch, pieces) if pieces else totals_of_stretch(stretch)
        ).items():
            (stretch.far_end if name == "far_end" else block.component(name)).expr = expr
        if stretch.price is not None:
            block.sales_value = pyo.Expression(expr=_sales_value(stretch, pieces))
        stock = stock if is_number(stretch.length, 0) else stretch.far_end
        if not is_number(stretch.removed, 0):
            removed = substitute(stretch.removed, {id(stretch.on_hand): block.closing_stock})
            block.units_removed = pyo.Expression(expr=removed)
            stock = stock - block.units_removed if forward else stock
    return stock


def _sum_over_pieces(stretch: StretchBlock, pieces: Sequence[StretchBlock]) -> dict[str, Expr]:
    far_end = _solve_in_turn(pieces, stretch.known, stretch.forward)
    sums = {name: sum(piece.block.component(name) for piece in pieces) for name in QUANTITIES}
    return {"far_end": far_end, **sums}


def _sales_value(stretch: StretchBlock, pieces: Sequence[StretchBlock]) -> Expr:
    if pieces:
        return sum(piece.block.sales_value for piece in pieces)
    return _weighted_total(stretch, "units_sold", stretch.piece.laws["price"])


def _before_removal(stretch: StretchBlock, after: Expr) -> Expr:
    line = line_of(stretch.removed, stretch.on_hand)
    if line is None:
        raise FormulationError("The function for removed must be linear, such as a share of stock.")
    return (after + line[0]) / (1 - line[1])


def _stock_totals(runs: list[list[StretchBlock]], carried_over: Expr) -> dict[str, Expr]:
    stretches = [stretch for run in runs for stretch in run]
    stocked = [run for run in runs if not _is_short(run[0])]
    deliveries = [run[0].block.opening_stock for run in stocked if not _has_inflow(run[0])]
    served = [
        -run[-1].block.closing_stock
        for run in runs
        if _is_short(run[0]) and not _has_inflow(run[-1])
    ]
    made = [
        stretch.block.closing_stock for run in stocked for stretch in run if _has_inflow(stretch)
    ]
    found = {
        name: sum(stretch.block.component(name) for stretch in stretches) for name in QUANTITIES
    }
    if priced := [stretch.block.sales_value for stretch in stretches if stretch.price is not None]:
        found["sales_value"] = sum(priced)
    if removed := [
        stretch.block.units_removed for stretch in stretches if not is_number(stretch.removed, 0)
    ]:
        found["units_removed"] = sum(removed)
    kept = 0 if _has_inflow(runs[0][0]) else carried_over
    return {
        "initial_stock": stocked[0][0].block.opening_stock,
        "peak_stock": reduce(lambda a, b: (a + b + abs(a - b)) / 2, [*deliveries, *made]),
        **found,
        "order_quantity": sum(deliveries) - kept + sum(served) + found["units_produced"],
    }


def _add_constraints(m: pyo.Block, stretch: StretchBlock) -> None:
    if is_number(stretch.length, 0):
        return
    _require_order(
        m,
        stretch,
        stretch.start,
        stretch.end,
        " <= ".join(map(_time_as_text, (stretch.start, stretch.end))),
    )
    _keep_demand_positive(m, stretch)
    if _has_inflow(stretch) and not _is_short(stretch):
        if stretch.forward and is_number(stretch.known, 0):
            demand, inflow = (
                stretch.at(_rate_at_no_stock(stretch, r), 0)
                for r in (stretch.demand, stretch.inflow)
            )
            _require_order(m, stretch, demand, inflow, "production keeps up with demand")
        else:
            _require_order(m, stretch, 0, stretch.far_end, "stock >= 0")


def _keep_demand_positive(m: pyo.Block, whole: StretchBlock) -> None:
    """Constrain demand to be 0 or more at the stretch's ends.

    Where decisions shape the demand, constrain it at each kink too, and wherever it may turn.
    """
    pieces = [piece for piece in pieces_of(whole.block) if piece is not whole]
    stated: list[Expr] = []
    for stretch in (whole, *pieces):
        for factor in _factors_to_constrain(
            _rate_at_no_stock(stretch, stretch.demand), stretch.elapsed
        ):
            is_decided = _is_shaped_by_decisions(factor, stretch)
            if stretch is not whole and (not is_decided or any(same(factor, f) for f in stated)):
                continue
            stated.append(factor)
            turns = is_decided and not is_monotone(factor, stretch.elapsed)
            inside = checkpoints() if turns and not (stretch is whole and pieces) else []
            stretch.has_checkpoints |= bool(inside)
            for elapsed in (0, stretch.length, *(share * stretch.length for share in inside)):
                rate = stretch.at(factor, elapsed)
                # The rates of a piece that never comes to pass may be anything.
                rate = rate if stretch is whole else where(stretch.length > 0, rate, 1)
                _require_order(m, whole, 0, rate, DEMAND_RULE)


def _is_shaped_by_decisions(rate: Expr, stretch: StretchBlock) -> bool:
    """Return whether the rate depends on a decision, other than through its starting time."""
    found = parts(rate, lambda part: () if part is stretch.now else operands(part))
    return any(not is_number(p) and p.is_component_type() and decisions_in(p) for p in found)


def _rate_at_no_stock(stretch: StretchBlock, rate: Expr) -> Expr:
    return substitute(rate, {id(stretch.stock): TINY})


def _factors_to_constrain(rate: Expr, elapsed: Expr) -> list[Expr]:
    """Return the factors that must be 0 or more, for the rate to be 0 or more.

    Solvers find a price law and a trend simpler to constrain one by one than as a product.
    """
    signed = list(_signed_factors(rate))
    level, shape = (
        times(1, *(factor for factor in signed if holds(factor, elapsed) == varies))
        for varies in (False, True)
    )
    return [level, shape] if ex.is_potentially_variable(level) else [level * shape]


def _signed_factors(expr: Expr) -> Iterator[Expr]:
    """Yield the factors of a product that may be negative where they are defined."""
    is_power = isinstance(expr, ex.PowExpression)
    is_odd = is_power and is_number(expr.args[1]) and expr.args[1] % 2 == 1
    if isinstance(expr, ex.ProductExpression | ex.DivisionExpression):
        for factor in expr.args:
            yield from _signed_factors(factor)
    elif is_odd or not (is_power or is_call(expr, "exp", "sqrt", "abs")):
        yield expr


def _require_order(
    m: pyo.Block, stretch: StretchBlock, low: Expr, high: Expr, meaning: str
) -> None:
    """Add low <= high, unless a bound implies it or the model has it already."""
    if is_number(low) and is_number(high):
        if low > high:
            raise FormulationError(f"The stretches can never meet {meaning}.")
        return
    is_bounded = is_number(low, 0) and is_number(getattr(high, "lower", None)) and high.lb >= 0
    relation = low <= high
    stated = (c.expr for c in m.component_data_objects(pyo.Constraint, active=True))
    if not is_bounded and not any(same(other, relation) for other in stated):
        constraint = pyo.Constraint(expr=relation, doc=meaning)
        stretch.block.add_component(free_name(stretch.block, "rule"), constraint)


def _time_as_text(time: Expr) -> str:
    return f"{time:g}" if is_number(time) else str(time)


def _is_short(stretch: Stretch | StretchBlock) -> bool:
    return stretch.waits is not None


def _has_inflow(stretch: StretchBlock) -> bool:
    return not is_number(stretch.inflow, 0)


def _add_component(block: pyo.Block, name: str, component: Expr) -> Expr:
    if hasattr(block, name):
        raise FormulationError(f"add_stock needs the name {name}, which is taken. Rename one.")
    block.add_component(name, component)
    return component


def _check_call(
    m: pyo.Block, stretches: Sequence[Stretch], name: str, left_over: Expr, totals: bool
) -> None:
    if not (isinstance(stretches, Sequence) and all(isinstance(s, Stretch) for s in stretches)):
        raise FormulationError("add_stock takes a list of Stretch(until, demand=..., ...).")
    if all(map(_is_short, stretches)):
        raise FormulationError("add_stock needs a Stretch with stock: one that has no waits.")
    if _is_short(stretches[-1]) and not is_number(left_over, 0):
        raise FormulationError("Stock that ends in a shortage can have no left_over.")
    earlier = stretches_of(m)
    if totals and earlier and (not name or earlier[0].block.parent_block() is m):
        raise FormulationError('With several stocks, name each: add_stock(m, [...], name="own").')
    if len({s.price is None for s in stretches if not is_number(s.demand, 0)}) > 1:
        raise FormulationError("Give a price to every Stretch that has demand, or to none.")


def _check_backlogs(runs: list[list[StretchBlock]]) -> None:
    for run, following in zip(runs, [*runs[1:], runs[0]], strict=True):
        waiting = _is_short(run[0]) and not all(is_number(stretch.waits, 0) for stretch in run)
        if waiting and not _has_inflow(run[-1]) and _has_inflow(following[0]):
            raise FormulationError(
                "No delivery serves this backlog, since the stock that follows is made. End the "
                "shortage with a Stretch that has both waits and inflow."
            )
