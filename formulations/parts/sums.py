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
    add_tiny,
    antiderivative,
    exponent_of,
    holds,
    is_number,
    same,
    split_off_constant,
    substitute,
    times,
)
from formulations.parts.quadrature import QuadratureRule, Terrain, current_rule, terrain_of
from formulations.parts.special import exprel
from formulations.parts.stretch import StretchBlock, free_name

# A function of time at the nodes, as a sum of terms: each a constant factor, and values. A factor
# such as the price law stays outside the sums, which keeps them free of its variables.
Profile = list[tuple[Expr, Sequence[Expr]]]


class Sums:
    """One stretch's totals, as sums over the nodes of a quadrature rule.

    Values that are used twice get names on the stretch's Block.
    """

    def __init__(self, stretch: StretchBlock, weights: Sequence[Expr]) -> None:
        self.stretch = stretch
        self._length = stretch.length
        # Where a drain has an antiderivative, only that is summed, and it is finite.
        drains = [
            rate if (drained := antiderivative(rate, stretch.elapsed)) is None else drained
            for rate in (stretch.decay, stretch.stock_effect)
        ]
        summed = [stretch.demand, stretch.inflow, stretch.waits, *weights, *drains]
        terrain = terrain_of(summed, stretch.elapsed, stretch.ages, stretch.now)
        self._rule = self._rule_for(terrain._replace(steep_end=stretch.holds_stock(*summed)))
        self._weights = self._rule.weights.ravel().tolist()
        self._padded_length = add_tiny(self._length) if terrain.steep_start else self._length
        self._samples: list[tuple[Expr, Sequence[Expr]]] = []

    def stock_totals(self) -> dict[str, Expr]:
        """Return the totals of a stretch that holds stock, as `totals` does."""
        stretch = self.stretch
        held = stretch.block.stock_integral
        if stretch.varies(stretch.stock_effect):
            drawn = self.total(self._stock, stretch.stock_effect)
        else:
            drawn = times(stretch.stock_effect, held)
        return {
            "far_end": self._far_end(),
            "stock_integral": self._stock_integral(),
            "units_produced": self.total(self._profile_of(stretch.inflow)),
            "units_sold": self.total(self._profile_of(stretch.demand)) + drawn,
            "units_spoiled": self._units_spoiled(),
        }

    def total(self, profile: Profile, weight: Expr = 1) -> Expr:
        """Return the integral of the weighted profile over the stretch."""
        return sum(
            times(level, self._length * self._gauss_sum(values))
            for level, values in self._multiply_profile(profile, weight)
        )

    def profile(self, quantity: str) -> Profile:
        """Return the rate at which a quantity adds up."""
        stretch = self.stretch
        if quantity == "units_produced":
            return self._profile_of(stretch.inflow)
        if stretch.waits is None:
            if quantity == "units_sold":
                return self._profile_of(stretch.demand) + self._multiply_profile(
                    self._stock, stretch.stock_effect
                )
            factors = {"stock_integral": 1, "units_spoiled": stretch.decay}
            return self._multiply_profile(self._stock, factors.get(quantity, 0))
        if quantity == "backlog_integral":
            return self._backlog_profile()
        if quantity == "units_lost":
            return self._lost_profile()
        waiting = quantity in ("units_sold", "units_backlogged")
        return self._multiply_profile(
            self._profile_of(stretch.demand), stretch.waits if waiting else 0
        )

    def _rule_for(self, terrain: Terrain) -> QuadratureRule:
        return current_rule(terrain)

    def _stock_integral(self) -> Expr:
        """Return the integral of the stock.

        Under a steady drain, what each unit adds to it has a closed form.
        That leaves a single sum, where the stock at every node would need a double one.
        """
        stretch = self.stretch
        if stretch.varies(stretch.decay, stretch.stock_effect) or stretch.holds_stock(
            stretch.demand, stretch.inflow
        ):
            return self.total(self._stock)
        sign = -1 if stretch.forward else 1
        away = stretch.remaining if stretch.forward else stretch.elapsed
        drain = times(sign, stretch.decay + stretch.stock_effect)
        flowing = self._profile_of(times(sign, stretch.demand - stretch.inflow))
        kept = times(stretch.known, self._length * exprel(times(drain, self._length)))
        return kept + self.total(flowing, away * exprel(times(drain, away)))

    def _far_end(self) -> Expr:
        stretch = self.stretch
        _, last = self._growth
        if not stretch.forward and is_number(
            stretch.inflow, 0
        ):  # So that the units add up exactly.
            return stretch.known + stretch.block.units_sold + stretch.block.units_spoiled
        level, needed = self._opening_need
        needed = times(level, self._length * sum(needed))
        return (
            (stretch.known - needed) / last
            if stretch.forward
            else times(stretch.known, last) + needed
        )

    def _lost_profile(self) -> Profile:
        level, patience = self._sample(self.stretch.waits)
        leaving = [1 - level * share for share in patience]
        return [
            (k, _product(values, leaving)) for k, values in self._profile_of(self.stretch.demand)
        ]

    def _backlog_profile(self) -> Profile:
        gains = self.profile("units_backlogged") + self._multiply_profile(
            self._profile_of(self.stretch.inflow), -1
        )
        return self._profile_of(-self.stretch.known) + [
            (level * self._length, self._running_sums(self._apply_weights(values)))
            for level, values in gains
        ]

    def _units_spoiled(self) -> Expr:
        stretch = self.stretch
        if not stretch.varies(stretch.decay):
            return times(stretch.decay, stretch.block.stock_integral)
        if stretch.forward:
            return self.total(self._stock, stretch.decay)
        # Integration by parts avoids summing the rate itself, which may be infinite at first.
        inner, last = self._decay_growth
        leaving = self._profile_of(stretch.demand - stretch.inflow) + self._multiply_profile(
            self._stock, stretch.stock_effect
        )
        extra = [growth - 1 for growth in inner]
        spoiled = self.total([(level, _product(values, extra)) for level, values in leaving])
        return spoiled + times(stretch.known, last - 1)

    @cached_property
    def _stock(self) -> Profile:
        stretch = self.stretch
        growth, last = self._growth
        level, needed = self._opening_need
        running = self._running_sums(needed, to_end=not stretch.forward)
        stock = self._name_values(
            "stock", (total / g for total, g in zip(running, growth, strict=True))
        )
        terms: Profile = [
            (times(-1 if stretch.forward else 1, level, self._length), stock),
            (times(stretch.known, 1 if stretch.forward else last), [1 / g for g in growth]),
        ]
        return [term for term in terms if not is_number(term[0], 0)]

    @cached_property
    def _on_hand(self) -> Sequence[Expr]:
        """The stock at each node, for a rate or a weight that depends on it."""
        terms = ([level * value for value in values] for level, values in self._stock)
        return self._name_values(
            "on_hand", (size_of(sum(node)) for node in zip(*terms, strict=True))
        )

    @cached_property
    def _opening_need(self) -> tuple[Expr, Sequence[Expr]]:
        """What each node's outflow needs at the start: d exp(G), times the node's weight."""
        level, values = self._sample(self.stretch.demand - self.stretch.inflow)
        return level, self._apply_weights(_product(values, self._growth[0]))

    @cached_property
    def _growth(self) -> tuple[Sequence[Expr], Expr]:
        """exp(G) at the nodes, and at the end."""
        inner, last = self._decay_growth
        display = self._growth_under(self.stretch.stock_effect)
        return self._name_values("growth", _product(inner, display[0])), last * display[1]

    @cached_property
    def _decay_growth(self) -> tuple[Sequence[Expr], Expr]:
        return self._growth_under(self.stretch.decay)

    def _growth_under(self, rate: Expr) -> tuple[Sequence[Expr], Expr]:
        """Return the exponential of a rate's integral, at the nodes and at the end."""
        drained = antiderivative(rate, self.stretch.elapsed)
        if drained is None:
            level, values = self._sample(rate)
            weighed = self._apply_weights(values)
            level = level * self._length
            inner = self._running_sums(weighed)
            last = level * sum(weighed)
        else:
            level, inner = self._sample(drained)
            last = self.stretch.at(drained, self._padded_length)
        return self._name_values("growth", (pyo.exp(times(level, x)) for x in inner)), pyo.exp(last)

    def _profile_of(self, rate: Expr) -> Profile:
        return [] if is_number(rate, 0) else [self._sample(rate)]

    def _multiply_profile(self, profile: Profile, rate: Expr) -> Profile:
        return [
            (level * k, _product(values, shape))
            for k, shape in self._profile_of(rate)
            for level, values in profile
        ]

    def _sample(self, rate: Expr) -> tuple[Expr, Sequence[Expr]]:
        """Return the rate as a constant factor, and what that multiplies at each node."""
        stretch = self.stretch
        nodes = self._rule.nodes.ravel().tolist()
        level, shape = split_off_constant(rate, stretch.elapsed, stretch.remaining, stretch.stock)
        power = exponent_of(shape, stretch.elapsed)
        if power and not holds(shape, stretch.stock):  # One power serves every node.
            return level * (power[0] * self._padded_length) ** power[1], [
                z ** power[1] for z in nodes
            ]
        for earlier, values in self._samples:
            if same(earlier, shape):
                return level, values
        instants = self._instants()
        if stretch.holds_stock(shape):
            for at, stock in zip(instants, self._on_hand, strict=True):
                at[id(stretch.stock)] = stock
        values = self._name_values("rate", (substitute(shape, at) for at in instants))
        self._samples.append((shape, values))
        return level, values

    def _instants(self) -> list[dict[int, Expr]]:
        """Return, for each node, the values that replace the symbols for time."""
        stretch = self.stretch
        nodes = self._rule.nodes.ravel().tolist()
        rests = self._rule.rest.ravel().tolist()
        return [
            {
                id(stretch.elapsed): z * self._padded_length,
                id(stretch.remaining): rest * self._length,
            }
            for z, rest in zip(nodes, rests, strict=True)
        ]

    def _gauss_sum(self, values: Sequence[Expr]) -> Expr:
        is_flat = all(is_number(value, 1) for value in values)
        return 1 if is_flat else sum(map(times, self._weights, values))

    def _apply_weights(self, values: Sequence[Expr]) -> Sequence[Expr]:
        return self._name_values("term", _product(self._weights, values))

    def _running_sums(self, weighed: Sequence[Expr], to_end: bool = False) -> Sequence[Expr]:
        """Return, at each node, the sum from the start up to it, or from it to the end."""
        share = (1 - self._rule.share if to_end else self._rule.share).tolist()
        panels = [weighed[k : k + len(share)] for k in range(0, len(weighed), len(share))]
        whole = self._name_values("panel", map(sum, panels)) if len(panels) > 1 else [0]
        beyond = [sum(whole[k + 1 :] if to_end else whole[:k]) for k in range(len(panels))]
        return [
            sum(_product(row, panel)) + outside
            for panel, outside in zip(panels, self._name_values("beyond", beyond), strict=True)
            for row in share
        ]

    def _name_values(self, stem: str, values: Iterable[Expr]) -> Sequence[Expr]:
        """Make each value a named Expression, or Pyomo's writers would repeat it at each use."""
        values = list(values)
        block = self.stretch.block
        if all(is_number(v) or v.is_component_type() for v in values):
            return values
        named = pyo.Expression(range(len(values)), initialize=dict(enumerate(values)))
        block.add_component(free_name(block, stem), named)
        return list(named.values())


def size_of(stock: Expr) -> Expr:
    """Return |stock|, smoothed at 0. A sum may put stock a hair below 0, where it has no powers."""
    return pyo.sqrt(stock**2 + TINY)


def _product(first: Sequence[Expr], second: Sequence[Expr]) -> list[Expr]:
    return [a * b for a, b in zip(first, second, strict=True)]
