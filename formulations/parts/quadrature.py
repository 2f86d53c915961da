"""Gauss-Legendre rules on [0, 1], from coarse to fine, for integrals that have no closed form.

A rate that behaves like t^k at first is summed in z, where t = z^p. With p = 2/(k + 1) the
singularity is gone, whatever the parameter k turns out to be.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from formulations.parts.declarations import Expr
from formulations.parts.expressions import (
    holds,
    is_call,
    is_number,
    is_whole,
    leading_power,
    least,
    parts,
    power_of,
)
from formulations.parts.special import maximum

EXACT = 3e-7  # The relative error allowed in profit and in each total. It leaves room within 1e-6.


class _Rung(NamedTuple):
    points: int  # In a panel.
    edges: tuple[float, ...]  # Between panels, in log(z / (1 - z)), to follow what is steep.
    tail_panels: int  # Between e^-14 and e^14 times the scale, for an integral to infinity.
    steps: int  # Of a Runge-Kutta formula.
    crowding: int  # The power with which those steps crowd toward a steep end.
    checkpoints: int  # Equal parts of a stretch, at whose ends demand is kept from going negative.


_START, _END = (-21, -17, -13.5, -10.5, -8, -6, -4.25), (4.25, 6, 8, 10.5, 13.5)
# Every row starts on the first rung, which is cheap and suits smooth rates, and climbs only if its
# audit finds an error above EXACT. The ladder ends at 494 points, which take seconds a row.
_LADDER = [
    _Rung(10, (), 14, 12, 4, 6),
    _Rung(32, (), 28, 22, 4, 12),
    _Rung(10, (-20, -16, -12, -8.5, -5.5, -3, -1, 1, 3, 5.5), 28, 32, 5, 24),
    _Rung(12, (*_START, *np.linspace(-3, 3, 7), *_END), 56, 56, 6, 48),
    _Rung(13, (*_START, *np.linspace(-3, 3, 25), *_END), 168, 96, 8, 96),
]
_FOR_SWINGS = (1, 3, 3, 4, 4)  # The rungs that have enough points in the middle.
GRADED, FINEST = 2, 4  # Places on the ladder.
UNCHECKED = 1  # For a model that leaves our hands, and so may never be refined.

_STEEPEST = -0.96  # Of the powers t^k. Below it, the first nodes would underflow.
_END_POWER = 3  # Stock runs out like the time left, so any power of it is then smooth enough.
_FEWEST_FOR_STEEP_END = 20  # Points. Crowding them at the end thins them elsewhere.
_TAIL = 14.0  # A millionfold either way: the scale of an endless integrand is only guessed.

_fineness: ContextVar[int | None] = ContextVar("fineness", default=None)


class QuadratureRule(NamedTuple):
    """Each array but `share` has a row for each panel, and a column for each of its points."""

    nodes: Any
    rest: Any  # 1 - nodes, without the rounding.
    weights: Any
    # share[i, j] of the weighted value at point j lies before point i of the same panel.
    share: Any


class Terrain(NamedTuple):
    """What a rule must be ready for."""

    steep_start: bool  # Whether a rate has a fractional power of time.
    power: Expr  # The p of t = z^p.
    swings: bool  # Whether a rate has a sine or a cosine.
    steep_end: bool = False


@contextmanager
def with_fineness(level: int) -> Iterator[None]:
    """Choose the rule of the sums that are built meanwhile."""
    token = _fineness.set(level)
    try:
        yield
    finally:
        _fineness.reset(token)


def is_refinable() -> bool:
    """Whether the model that is being built stays in the hands of one who chose its fineness."""
    return _fineness.get() is not None


def terrain_of(rates: Sequence[Expr], elapsed: Expr, ages: Sequence[Expr], now: Expr) -> Terrain:
    """`ages` may begin at 0 as `elapsed` does, and so may `now`, if only by chance."""
    # Crowding a graded rule's first panel costs nothing. Crowding a plain rule costs accuracy.
    ages = [elapsed, *ages, *([now] if _rung().edges else [])]
    rates = [rate for rate in rates if rate is not None]
    found = [part for rate in rates for part in parts(rate)]
    roots = [power[0] for part in found if (power := power_of(part)) and not is_whole(power[1])]
    swings = any(is_call(part, "sin", "cos") and holds(part, elapsed) for part in found)
    if all(is_number(leading_power(root, ages), 0) for root in roots):
        return Terrain(False, 1, swings)
    k = least([0, *(leading_power(rate, ages) for rate in rates)])
    return Terrain(True, 2 / (1 + maximum(k, _STEEPEST)), swings)


def current_rule(terrain: Terrain) -> QuadratureRule:
    rung, end_power = _rung(terrain.swings), _END_POWER if terrain.steep_end else 1
    if rung.edges:
        return graded_rule(rung.edges, rung.points, 2 * terrain.power if terrain.steep_start else 1)
    points = max(rung.points, _FEWEST_FOR_STEEP_END * terrain.steep_end)
    return _crowded(plain_rule(points, end_power), terrain.power)


def endless_rule(terrain: Terrain) -> QuadratureRule:
    edges = tuple(np.linspace(-_TAIL, _TAIL, _rung(terrain.swings).tail_panels + 1))
    return to_infinity(graded_rule(edges, 8, terrain.power))


def to_infinity(rule: QuadratureRule) -> QuadratureRule:
    """The rule on [0, infinity), by x = z / (1 - z)."""
    return rule._replace(nodes=rule.nodes / rule.rest, weights=rule.weights / rule.rest**2)


def step_plan(terrain: Terrain) -> tuple[int, int]:
    """How many Runge-Kutta steps to take, and the power with which they crowd."""
    rung = _rung(terrain.swings)
    return rung.steps, rung.crowding


def checkpoints() -> list[float]:
    """Shares of a stretch, without its ends."""
    return np.linspace(0, 1, _rung().checkpoints + 1)[1:-1].tolist()


@cache
def plain_rule(points: int, end_power: int = 1) -> QuadratureRule:
    """One panel, whose nodes may crowd toward its end."""
    roots, weights = legendre.leggauss(points)
    interpolants = np.linalg.inv(legendre.legvander(roots, points - 1))
    running = legendre.legval(roots, legendre.legint(interpolants, lbnd=-1)).T
    left = (1 - roots[None]) / 2
    rest, slope = left**end_power, end_power * left ** (end_power - 1)
    return QuadratureRule(1 - rest, rest, slope * weights / 2, running / weights)


def graded_rule(edges: Sequence[float], points: int, power: Expr) -> QuadratureRule:
    """Panels between `edges` in log(z / (1 - z)), and a plain one at each end."""
    even = plain_rule(points)
    steep, first, last = _crowded(even, power), _logistic(edges[0]), _logistic(-edges[-1])
    panels = [(steep.nodes * first, 1 - steep.nodes * first, steep.weights * first)]
    for low, high in pairwise(edges):
        u = low + (high - low) * even.nodes
        z, rest = _logistic(u), _logistic(-u)
        panels.append((z, rest, z * rest * (high - low) * even.weights))
    panels.append((1 - last * even.rest, last * even.rest, last * even.weights))
    nodes, rest, weights = map(np.vstack, zip(*panels, strict=True))
    return QuadratureRule(nodes, rest, weights, even.share)


def _crowded(panel: QuadratureRule, power: Expr) -> QuadratureRule:
    """With its nodes at z^power. They are expressions if the power is one."""
    if is_number(power, 1):
        return panel
    kind = float if is_number(power) else object
    nodes, weights = np.empty((2, *panel.nodes.shape), dtype=kind)
    for j, (z, w) in enumerate(
        zip(panel.nodes[0].tolist(), panel.weights[0].tolist(), strict=True)
    ):
        nodes[0, j] = z**power
        weights[0, j] = w / z * power * nodes[0, j]
    return QuadratureRule(nodes, 1 - nodes, weights, panel.share)


def _rung(swings: bool = False) -> _Rung:
    level = UNCHECKED if (chosen := _fineness.get()) is None else chosen
    return _LADDER[_FOR_SWINGS[level] if swings else level]


def _logistic(u: Any) -> Any:
    return 1 / (1 + np.exp(-u))
