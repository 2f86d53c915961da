"""The stock equation where it is not linear, because demand or the inflow depends on the stock.

Demand a I^b makes it a Bernoulli equation, which is linear in I^(1 - b). Stepping would not do
there: followed back from I = 0, it could stay at 0. Any other gets Luther's explicit Runge-Kutta
formula of order six (Mathematics of Computation 22, 1968, 434-436), with the drain by decay taken
out as an integrating factor.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from formulations.parts.declarations import Expr
from formulations.parts.expressions import (
    TINY,
    StateVariable,
    add_tiny,
    antiderivative,
    is_number,
    substitute,
    times,
)
from formulations.parts.quadrature import QuadratureRule, Terrain, is_refinable, step_plan
from formulations.parts.special import exprel
from formulations.parts.stretch import free_name
from formulations.parts.sums import Profile, Sums, size_of

_Q = 21**0.5
# The Butcher tableau. Its weights are those of Lobatto's rule, so none is negative.
_ROWS: list[tuple[int, list[float]]] = [  # Each has a divisor.
    (1, []),
    (1, [1]),
    (8, [3, 1]),
    (27, [8, 2, 8]),
    (392, [9 * _Q - 21, 8 * _Q - 56, 336 - 48 * _Q, 3 * _Q - 63]),
    (1960, [-1155 - 255 * _Q, -280 - 40 * _Q, -320 * _Q, 63 + 363 * _Q, 2352 + 392 * _Q]),
    (180, [330 + 105 * _Q, 120, 280 * _Q - 200, 126 - 189 * _Q, -686 - 126 * _Q, 490 - 70 * _Q]),
]
_STAGES = [[k / divisor for k in row] for divisor, row in _ROWS]
_WEIGHTS = [k / 180 for k in (9, 0, 64, 0, 49, 49, 9)]
_FIRST_INSTANT = 1e-30  # A stage at time 0 has no weight if a rate is infinite there.


class _Nonlinear(Sums):
    """A method that first finds the stock at the nodes, and then the totals from that."""

    @cached_property
    def _stock(self) -> Profile:
        return [(1, self._on_hand)]


class Bernoulli(_Nonlinear):
    """Solves demand a I^b. With k = 1 - b and u = I^k, du/dt = -k a - k drain u is linear."""

    @cached_property
    def _on_hand(self) -> Sequence[Expr]:
        stretch = self.stretch
        scale, power = stretch.stock_power or (0, 0)
        k = 1 - power
        drain = stretch.decay + stretch.stock_effect
        closing = times(stretch.known, add_tiny(stretch.known) ** -power)
        if stretch.varies(scale, drain):
            growth, last = self._growth
            level, values = self._sample(scale)
            grown = self._name_values("growth", (g**k for g in growth))
            needed = self._apply_weights(
                [value * g for value, g in zip(values, grown, strict=True)]
            )
            u = [
                (times(closing, last**k) + k * level * self._length * later) / g
                for later, g in zip(self._running_sums(needed, to_end=True), grown, strict=True)
            ]
        else:
            left = [rest * self._length for rest in self._rule.rest.ravel().tolist()]
            u = [
                times(closing, pyo.exp(x := times(k, drain, t))) + k * scale * t * exprel(x)
                for t in left
            ]
        return self._name_values("on_hand", (size_of(each) ** (1 / k) + TINY for each in u))


class RungeKutta(_Nonlinear):
    """Steps through any other stock equation.

    The stages are the nodes of its rule, so each total is a further equation of the system.
    """

    def _rule_for(self, terrain: Terrain) -> QuadratureRule:
        """Return the stages as a rule. Steps shorten toward an end where anything is steep."""
        steps, power = step_plan(terrain)
        is_steep_far = terrain.steep_start and not self.stretch.forward
        x = np.linspace(0, 1, steps + 1)[:, None]
        near = x**power
        far = (1 - x) ** (power if is_steep_far else 1)
        before = near / (near + far)
        after = far / (near + far)
        share = np.tile(np.clip([sum(row) for row in _STAGES], 0, 1), (steps, 1))
        pace = np.ones_like(share)
        if terrain.steep_start:  # Time slows to a halt at 0, where a rate may be infinite.
            k, left = (-1, 1 - share[-1]) if is_steep_far else (0, share[0].copy())
            share[k] = 1 - left**2 if is_steep_far else left**2
            pace[k] = 2 * left
        width = np.where(x[1:] < 0.5, np.diff(before, axis=0), -np.diff(after, axis=0))
        gone = before[:-1] + width * share
        left = after[1:] + width * (1 - share)
        pace = width * pace
        self._paces = pace.ravel().tolist()
        nodes, rest = (gone, left) if self.stretch.forward else (left, gone)
        return QuadratureRule(np.maximum(nodes, _FIRST_INSTANT), rest, pace * _WEIGHTS, None)

    def _far_end(self) -> Expr:
        stretch = self.stretch
        block = stretch.block
        if stretch.forward:
            return self._stage_stocks[1]
        return stretch.known + block.units_sold + block.units_spoiled - block.units_produced

    def _units_spoiled(self) -> Expr:
        return (
            super()._units_spoiled()
            if self._has_factor
            else self.total(self._stock, self.stretch.decay)
        )

    @cached_property
    def _has_factor(self) -> bool:
        return antiderivative(self.stretch.decay, self.stretch.elapsed) is not None

    @cached_property
    def _on_hand(self) -> Sequence[Expr]:
        return self._stage_stocks[0]

    @cached_property
    def _stage_stocks(self) -> tuple[Sequence[Expr], Expr]:
        """The stock at each stage, and at the far end. The state is the stock times exp(G)."""
        stretch = self.stretch
        drain = stretch.stock_effect if self._has_factor else stretch.stock_effect + stretch.decay
        outflow = stretch.demand - stretch.inflow + times(drain, stretch.stock)
        growth, last = self._decay_growth if self._has_factor else ([1] * len(self._paces), 1)
        stages = zip(self._instants(), growth, self._paces, strict=True)
        length = -self._length if stretch.forward else self._length
        state = stretch.known if stretch.forward else times(stretch.known, last)
        on_hand: list[Expr] = []
        for _ in self._rule.nodes:
            slopes: list[Expr] = []
            for row, (at, grown, pace) in zip(_STAGES, stages, strict=False):
                guess = state + times(length, sum(map(times, row, slopes)))
                on_hand += self._name_values("on_hand", [size_of(guess / grown)])
                rate = substitute(outflow, at | {id(stretch.stock): on_hand[-1]})
                slopes.append(times(pace, self._state(rate * grown)))
            state = self._state(state + length * sum(map(times, _WEIGHTS, slopes)))
        return on_hand, state / last if stretch.forward else state

    def _state(self, value: Expr) -> Expr:
        """Give a slope or a state a name of its own, and return that.

        Pyomo evaluates a shared part anew at each use, which takes exponential time over the steps.
        So in a built or exported model, each slope and each state is a Var, as in pyomo.dae.
        """
        if is_refinable() or is_number(value):
            return self._name_values("state", [value])[0]
        self.stretch.block.add_component(free_name(self.stretch.block, "step"), step := pyo.Block())
        step.state = pyo.Var(initialize=pyo.value(value, exception=False) or 1.0)
        step.equation = pyo.Constraint(expr=step.state == value, doc="the stock equation")
        step.end = StateVariable(expr=step.state)
        return step.end
