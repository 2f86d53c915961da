"""Gauss-Legendre rules on [0, 1], for integrals that have no closed form."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

_roots, _weights = legendre.leggauss(32)
NODES = (_roots + 1) / 2
WEIGHTS = _weights / 2

# The rules, from coarse to fine: the points in a panel, and the edges between panels in
# log(z / (1 - z)). Such panels follow what is steep at either end.
_START, _END = (-21, -17, -13.5, -10.5, -8, -6, -4.25), (4.25, 6, 8, 10.5, 13.5)
_LADDER: list[tuple[int, tuple[float, ...]]] = [
    (10, ()),
    (32, ()),
    (10, (-20, -16, -12, -8.5, -5.5, -3, -1, 1, 3, 5.5)),
    (12, (*_START, *np.linspace(-3, 3, 7), *_END)),
    (12, (*_START, *np.linspace(-3, 3, 25), *_END)),
]
_FOR_SWINGS = (1, 3, 3, 4, 4)  # The rungs that have enough points in the middle.
GRADED, FINEST = 2, 4  # Places on the ladder.
UNCHECKED = 1  # For a model that leaves our hands, and so may never be refined.

_fineness = ContextVar("fineness", default=UNCHECKED)


class Rule(NamedTuple):
    """Each array but `share` has a row for each panel, and a column for each of its points."""

    nodes: Any
    rest: Any  # 1 - nodes, without the rounding.
    weights: Any
    # share[i, j] of the weighted value at point j lies before point i of the same panel.
    share: Any


@contextmanager
def with_fineness(level: int) -> Iterator[None]:
    """Choose the rule of the sums that are built meanwhile."""
    token = _fineness.set(level)
    try:
        yield
    finally:
        _fineness.reset(token)


def current_rule(steep_start: bool, swings: bool) -> Rule:
    """For rates that may be infinitely steep at first, or may swing like a sine."""
    level = _fineness.get()
    points, edges = _LADDER[_FOR_SWINGS[level] if swings else level]
    if edges:
        return graded_rule(edges, points, 4 if steep_start else 1)
    return plain_rule(points, 2 if steep_start else 1)


@cache
def plain_rule(points: int, power: int) -> Rule:
    """One panel. With nodes at z^power, a fractional power of time is smooth enough to sum."""
    roots, weights = legendre.leggauss(points)
    interpolants = np.linalg.inv(legendre.legvander(roots, points - 1))
    running = legendre.legval(roots, legendre.legint(interpolants, lbnd=-1)).T
    z = (roots[None] + 1) / 2
    return Rule(z**power, 1 - z**power, power * z ** (power - 1) * weights / 2, running / weights)


@cache
def graded_rule(edges: Sequence[float], points: int, power: int) -> Rule:
    """Panels between `edges` in log(z / (1 - z)), and a plain one at each end."""
    even, steep = plain_rule(points, 1), plain_rule(points, power)
    first, last = _logistic(edges[0]), _logistic(-edges[-1])
    panels = [(first * steep.nodes, 1 - first * steep.nodes, first * steep.weights)]
    for low, high in pairwise(edges):
        u = low + (high - low) * even.nodes
        z, rest = _logistic(u), _logistic(-u)
        panels.append((z, rest, z * rest * (high - low) * even.weights))
    panels.append((1 - last * even.rest, last * even.rest, last * even.weights))
    nodes, rest, weights = map(np.vstack, zip(*panels, strict=True))
    return Rule(nodes, rest, weights, even.share)


def _logistic(u: Any) -> Any:
    return 1 / (1 + np.exp(-u))
