"""The totals of one stretch: closed forms where its rates allow, and sums elsewhere."""

import pyomo.environ as pyo

from formulations.parts.declarations import Expr
from formulations.parts.expressions import is_number, line_of, moments, times
from formulations.parts.nonlinear import Bernoulli, RungeKutta
from formulations.parts.special import exprel
from formulations.parts.stretch import StretchBlock
from formulations.parts.sums import Sums

_Line = tuple[Expr, Expr]  # A rate as the stretch begins, and its slope.


def totals_of_stretch(stretch: StretchBlock) -> dict[str, Expr]:
    """Return the totals that are not 0, and under `far_end` the stock at the unknown end."""
    if is_number(stretch.length, 0):
        return {"far_end": stretch.known}
    if stretch.waits is not None:
        return _shortage(stretch)
    flows = (stretch.demand, stretch.inflow)
    drains = (stretch.decay, stretch.stock_effect)
    demand, inflow = (line_of(flow, stretch.elapsed) for flow in flows)
    if demand and inflow and not (stretch.varies(*drains) or stretch.holds_stock(*flows, *drains)):
        return _linear_stock(stretch, demand, inflow)
    return sums_of(stretch).stock_totals()


def sums_of(stretch: StretchBlock, *weights: Expr) -> Sums:
    """Return the stretch's quadrature, by the method that its stock equation needs."""
    if stretch.sums is None:
        if not stretch.holds_stock(stretch.demand, stretch.inflow):
            stretch.sums = Sums(stretch, weights)
        elif stretch.stock_power:
            stretch.sums = Bernoulli(stretch, weights)
        else:
            stretch.sums = RungeKutta(stretch, weights)
    stretch.has_quadrature = True
    return stretch.sums


def _linear_stock(stretch: StretchBlock, demand: _Line, inflow: _Line) -> dict[str, Expr]:
    """Return closed forms for a steady drain, with demand and inflow at most linear in time."""
    length = stretch.length
    sign = -1 if stretch.forward else 1
    x = times(sign, stretch.decay + stretch.stock_effect, length)
    rise = times(demand[1] - inflow[1], length)
    # This is the net outflow at the end whose stock is known.
    outflow = times(sign, demand[0] - inflow[0] + (0 if stretch.forward else rise))
    held = stretch.block.stock_integral

    def total(rate: _Line) -> Expr:
        return times(rate[0] + times(rate[1], length / 2), length)

    return {
        "far_end": times(stretch.known, pyo.exp(x))
        + times(outflow, length * exprel(x))
        - times(rise, length * exprel(x, 2)),
        "stock_integral": times(stretch.known, length * exprel(x))
        + times(outflow, length**2 * exprel(x, 2))
        - times(rise, length**2 * exprel(x, 3)),
        "units_produced": total(inflow),
        "units_sold": total(demand) + times(stretch.stock_effect, held),
        "units_spoiled": times(stretch.decay, held),
    }


def _shortage(stretch: StretchBlock) -> dict[str, Expr]:
    """Return the totals of a shortage, in closed form if only the wait makes its rates vary."""
    length = stretch.length
    block = stretch.block
    patience = moments(stretch.waits, stretch.remaining, length)
    if patience and not stretch.varies(stretch.demand, stretch.inflow):
        backlogged, waited = (times(stretch.demand, moment) for moment in patience)
        lost = 0 if is_number(stretch.waits, 1) else times(stretch.demand, length - patience[0])
        produced = times(stretch.inflow, length)
        spared = times(stretch.inflow, length**2 / 2)
    else:
        sums = sums_of(stretch)
        backlogged, lost, produced = (
            sums.total(sums.profile(name))
            for name in ("units_backlogged", "units_lost", "units_produced")
        )
        waited, spared = (
            sums.total(sums.profile(name), stretch.remaining)
            for name in ("units_backlogged", "units_produced")
        )
    return {
        "far_end": stretch.known - block.units_backlogged + block.units_produced,
        "units_produced": produced,
        "units_sold": block.units_backlogged,
        "units_backlogged": backlogged,
        "backlog_integral": waited - spared - times(stretch.known, length),
        "units_lost": lost,
    }
