"""The totals of one stretch: closed forms where its rates allow, and sums elsewhere."""

import pyomo.environ as pyo

from formulations.parts.declarations import Expr
from formulations.parts.expressions import is_number, line_of, moments, times
from formulations.parts.nonlinear import Bernoulli, RungeKutta
from formulations.parts.special import exprel
from formulations.parts.stretch import Span
from formulations.parts.sums import Sums

_Line = tuple[Expr, Expr]  # A rate as the stretch begins, and its slope.


def totals(span: Span) -> dict[str, Expr]:
    """Those quantities that are not 0, and under `far_end` the stock at the unknown end."""
    if is_number(span.length, 0):
        return {"far_end": span.known}
    if span.waits is not None:
        return _shortage(span)
    flows, drains = (span.demand, span.inflow), (span.decay, span.stock_effect)
    demand, inflow = (line_of(flow, span.elapsed) for flow in flows)
    if demand and inflow and not (span.varies(*drains) or span.holds_stock(*flows, *drains)):
        return _linear_stock(span, demand, inflow)
    return sums_of(span).stock_totals()


def sums_of(span: Span, *weights: Expr) -> Sums:
    if span.sums is None:
        nonlinear = Bernoulli if span.stock_power else RungeKutta
        span.sums = (nonlinear if span.holds_stock(span.demand, span.inflow) else Sums)(
            span, weights
        )
    span.summed = True
    return span.sums


def _linear_stock(span: Span, demand: _Line, inflow: _Line) -> dict[str, Expr]:
    """Where the drain is steady, and demand and the inflow are steady or have a linear trend."""
    length, sign = span.length, -1 if span.forward else 1
    x = times(sign, span.decay + span.stock_effect, length)
    rise = times(demand[1] - inflow[1], length)
    # At the end whose stock is known.
    outflow = times(sign, demand[0] - inflow[0] + (0 if span.forward else rise))
    held = span.block.stock_integral

    def total(rate: _Line) -> Expr:
        return times(rate[0] + times(rate[1], length / 2), length)

    return {
        "far_end": times(span.known, pyo.exp(x))
        + times(outflow, length * exprel(x))
        - times(rise, length * exprel(x, 2)),
        "stock_integral": times(span.known, length * exprel(x))
        + times(outflow, length**2 * exprel(x, 2))
        - times(rise, length**2 * exprel(x, 3)),
        "units_produced": total(inflow),
        "units_sold": total(demand) + times(span.stock_effect, held),
        "units_spoiled": times(span.decay, held),
    }


def _shortage(span: Span) -> dict[str, Expr]:
    length, block = span.length, span.block
    patience = moments(span.waits, span.remaining, length)
    if patience and not span.varies(span.demand, span.inflow):
        backlogged, waited = (times(span.demand, moment) for moment in patience)
        lost = 0 if is_number(span.waits, 1) else times(span.demand, length - patience[0])
        produced, spared = times(span.inflow, length), times(span.inflow, length**2 / 2)
    else:
        sums = sums_of(span)
        backlogged, lost, produced = (
            sums.total(sums.profile(name))
            for name in ("units_backlogged", "units_lost", "units_produced")
        )
        waited, spared = (
            sums.total(sums.profile(name), span.remaining)
            for name in ("units_backlogged", "units_produced")
        )
    return {
        "far_end": span.known - block.units_backlogged + block.units_produced,
        "units_produced": produced,
        "units_sold": block.units_backlogged,
        "units_backlogged": backlogged,
        "backlog_integral": waited - spared - times(span.known, length),
        "units_lost": lost,
    }
