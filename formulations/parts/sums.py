"""The linear stock equation over one stretch, by an integrating factor and Gauss sums.

With d the demand less the inflow, and G(s) the drain by decay and display over the first s of a
stretch of length L, the stock equation is solved from whichever end is known:

    I(s) = exp(-G(s)) (I(L) exp(G(L)) + integral from s to L of d exp(G))
         = exp(-G(s)) (I(0) - integral from 0 to s of d exp(G))
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import pyomo.environ as pyo

from formulations.parts.declarations import Expr
from formulations.parts.expressions import (
    TINY,
    antiderivative,
    exponent_of,
    factored,
    holds,
    is_number,
    padded,
    same,
    substituted,
    times,
)
from formulations.parts.quadrature import QuadratureRule, Terrain, current_rule, terrain_of
from formulations.parts.special import exprel
from formulations.parts.stretch import Span, free_name

# A function of time at the nodes, as a sum of terms: each a constant factor, and values. A factor
# such as the price law stays outside the sums, which keeps them free of its variables.
Profile = list[tuple[Expr, Sequence[Expr]]]


class Sums:
    """One stretch at the nodes of a rule. Values that are used twice get names on its Block."""

    def __init__(self, span: Span, weights: Sequence[Expr]) -> None:
        self.span, self._length = span, span.length
        # Where a drain has an antiderivative, only that is summed, and it is finite.
        drains = [
            rate if (drained := antiderivative(rate, span.elapsed)) is None else drained
            for rate in (span.decay, span.stock_effect)
        ]
        summed = [span.demand, span.inflow, span.waits, *weights, *drains]
        terrain = terrain_of(summed, span.elapsed, span.ages, span.now)
        self._rule = self._rule_for(terrain._replace(steep_end=span.holds_stock(*summed)))
        self._weights = self._rule.weights.ravel().tolist()
        self._padded = padded(self._length) if terrain.steep_start else self._length
        self._sampled: list[tuple[Expr, Sequence[Expr]]] = []

    def stock_totals(self) -> dict[str, Expr]:
        span, held = self.span, self.span.block.stock_integral
        if span.varies(span.stock_effect):
            drawn = self.total(self._stock, span.stock_effect)
        else:
            drawn = times(span.stock_effect, held)
        return {
            "far_end": self._far_end(),
            "stock_integral": self._held(),
            "units_produced": self.total(self._of(span.inflow)),
            "units_sold": self.total(self._of(span.demand)) + drawn,
            "units_spoiled": self._spoiled(),
        }

    def total(self, profile: Profile, weight: Expr = 1) -> Expr:
        """The integral over the stretch."""
        return sum(
            times(level, self._length * self._gauss(values))
            for level, values in self._scaled(profile, weight)
        )

    def profile(self, quantity: str) -> Profile:
        """The rate at which a quantity adds up."""
        span = self.span
        if quantity == "units_produced":
            return self._of(span.inflow)
        if span.waits is None:
            if quantity == "units_sold":
                return self._of(span.demand) + self._scaled(self._stock, span.stock_effect)
            factors = {"stock_integral": 1, "units_spoiled": span.decay}
            return self._scaled(self._stock, factors.get(quantity, 0))
        if quantity == "backlog_integral":
            return self._backlog()
        if quantity == "units_lost":
            return self._lost()
        waiting = quantity in ("units_sold", "units_backlogged")
        return self._scaled(self._of(span.demand), span.waits if waiting else 0)

    def _rule_for(self, terrain: Terrain) -> QuadratureRule:
        return current_rule(terrain)

    def _held(self) -> Expr:
        """Under a steady drain, what each unit adds to the stock's integral has a closed form.

        That leaves a single sum, where the stock at every node would need a double one.
        """
        span = self.span
        if span.varies(span.decay, span.stock_effect) or span.holds_stock(span.demand, span.inflow):
            return self.total(self._stock)
        sign, away = (-1, span.remaining) if span.forward else (1, span.elapsed)
        drain = times(sign, span.decay + span.stock_effect)
        flowing = self._of(times(sign, span.demand - span.inflow))
        kept = times(span.known, self._length * exprel(times(drain, self._length)))
        return kept + self.total(flowing, away * exprel(times(drain, away)))

    def _far_end(self) -> Expr:
        span, last = self.span, self._growth[1]
        if not span.forward and is_number(span.inflow, 0):  # So that the units add up exactly.
            return span.known + span.block.units_sold + span.block.units_spoiled
        level, needed = self._needed
        needed = times(level, self._length * sum(needed))
        return (span.known - needed) / last if span.forward else times(span.known, last) + needed

    def _lost(self) -> Profile:
        level, patience = self._sample(self.span.waits)
        leaving = [1 - level * share for share in patience]
        return [(k, _product(values, leaving)) for k, values in self._of(self.span.demand)]

    def _backlog(self) -> Profile:
        gains = self.profile("units_backlogged") + self._scaled(self._of(self.span.inflow), -1)
        return self._of(-self.span.known) + [
            (level * self._length, self._running(self._weighed(values))) for level, values in gains
        ]

    def _spoiled(self) -> Expr:
        span = self.span
        if not span.varies(span.decay):
            return times(span.decay, span.block.stock_integral)
        if span.forward:
            return self.total(self._stock, span.decay)
        # By parts, so that the rate, which may be infinite at first, is not summed itself.
        inner, last = self._decay_growth
        leaving = self._of(span.demand - span.inflow) + self._scaled(self._stock, span.stock_effect)
        extra = [growth - 1 for growth in inner]
        spoiled = self.total([(level, _product(values, extra)) for level, values in leaving])
        return spoiled + times(span.known, last - 1)

    @cached_property
    def _stock(self) -> Profile:
        span, (growth, last) = self.span, self._growth
        level, needed = self._needed
        running = self._running(needed, to_end=not span.forward)
        stock = self._named("stock", (total / g for total, g in zip(running, growth, strict=True)))
        terms: Profile = [
            (times(-1 if span.forward else 1, level, self._length), stock),
            (times(span.known, 1 if span.forward else last), [1 / g for g in growth]),
        ]
        return [term for term in terms if not is_number(term[0], 0)]

    @cached_property
    def _on_hand(self) -> Sequence[Expr]:
        """The stock at each node, for a rate or a weight that depends on it."""
        terms = ([level * value for value in values] for level, values in self._stock)
        return self._named("on_hand", (size_of(sum(node)) for node in zip(*terms, strict=True)))

    @cached_property
    def _needed(self) -> tuple[Expr, Sequence[Expr]]:
        """What each node's outflow needs at the start: d exp(G), times the node's weight."""
        level, values = self._sample(self.span.demand - self.span.inflow)
        return level, self._weighed(_product(values, self._growth[0]))

    @cached_property
    def _growth(self) -> tuple[Sequence[Expr], Expr]:
        """exp(G) at the nodes, and at the end."""
        (inner, last), display = self._decay_growth, self._grown(self.span.stock_effect)
        return self._named("growth", _product(inner, display[0])), last * display[1]

    @cached_property
    def _decay_growth(self) -> tuple[Sequence[Expr], Expr]:
        return self._grown(self.span.decay)

    def _grown(self, rate: Expr) -> tuple[Sequence[Expr], Expr]:
        """The exponential of a rate's integral, at the nodes and at the end."""
        drained = antiderivative(rate, self.span.elapsed)
        if drained is None:
            level, values = self._sample(rate)
            weighed, level = self._weighed(values), level * self._length
            inner, last = self._running(weighed), level * sum(weighed)
        else:
            (level, inner), last = self._sample(drained), self.span.at(drained, self._padded)
        return self._named("growth", (pyo.exp(times(level, x)) for x in inner)), pyo.exp(last)

    def _of(self, rate: Expr) -> Profile:
        return [] if is_number(rate, 0) else [self._sample(rate)]

    def _scaled(self, profile: Profile, rate: Expr) -> Profile:
        return [
            (level * k, _product(values, shape))
            for k, shape in self._of(rate)
            for level, values in profile
        ]

    def _sample(self, rate: Expr) -> tuple[Expr, Sequence[Expr]]:
        span, nodes = self.span, self._rule.nodes.ravel().tolist()
        level, shape = factored(rate, span.elapsed, span.remaining, span.stock)
        power = exponent_of(shape, span.elapsed)
        if power and not holds(shape, span.stock):  # One power serves every node.
            return level * (power[0] * self._padded) ** power[1], [z ** power[1] for z in nodes]
        for earlier, values in self._sampled:
            if same(earlier, shape):
                return level, values
        instants = self._instants()
        for at, stock in (
            zip(instants, self._on_hand, strict=True) if span.holds_stock(shape) else ()
        ):
            at[id(span.stock)] = stock
        values = self._named("rate", (substituted(shape, at) for at in instants))
        self._sampled.append((shape, values))
        return level, values

    def _instants(self) -> list[dict[int, Expr]]:
        """For each node, what takes the place of the symbols for time."""
        span, (nodes, rests) = self.span, (array.ravel().tolist() for array in self._rule[:2])
        return [
            {id(span.elapsed): z * self._padded, id(span.remaining): rest * self._length}
            for z, rest in zip(nodes, rests, strict=True)
        ]

    def _gauss(self, values: Sequence[Expr]) -> Expr:
        is_flat = all(is_number(value, 1) for value in values)
        return 1 if is_flat else sum(map(times, self._weights, values))

    def _weighed(self, values: Sequence[Expr]) -> Sequence[Expr]:
        return self._named("term", _product(self._weights, values))

    def _running(self, weighed: Sequence[Expr], to_end: bool = False) -> Sequence[Expr]:
        """At each node, the sum from the start up to it, or from it to the end."""
        share = (1 - self._rule.share if to_end else self._rule.share).tolist()
        panels = [weighed[k : k + len(share)] for k in range(0, len(weighed), len(share))]
        whole = self._named("panel", map(sum, panels)) if len(panels) > 1 else [0]
        beyond = [sum(whole[k + 1 :] if to_end else whole[:k]) for k in range(len(panels))]
        return [
            sum(_product(row, panel)) + outside
            for panel, outside in zip(panels, self._named("beyond", beyond), strict=True)
            for row in share
        ]

    def _named(self, stem: str, values: Iterable[Expr]) -> Sequence[Expr]:
        """Pyomo's writers repeat a shared part at each use, unless it has a name."""
        values, block = list(values), self.span.block
        if all(is_number(v) or v.is_component_type() for v in values):
            return values
        named = pyo.Expression(range(len(values)), initialize=dict(enumerate(values)))
        block.add_component(free_name(block, stem), named)
        return list(named.values())


def size_of(stock: Expr) -> Expr:
    """|stock|, smoothed at 0. Near its end, a sum may put stock a hair below 0, with no powers."""
    return pyo.sqrt(stock**2 + TINY)


def _product(first: Sequence[Expr], second: Sequence[Expr]) -> list[Expr]:
    return [a * b for a, b in zip(first, second, strict=True)]
