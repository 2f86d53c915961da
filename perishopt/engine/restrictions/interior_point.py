"""Thousands of tiny smooth NLPs at once, by a primal-dual interior-point method on arrays.

The barrier, the fraction-to-the-boundary rule and the convexified Newton step are those of
Wächter and Biegler (2006), On the implementation of an interior-point filter line-search algorithm
for large-scale nonlinear programming, Mathematical Programming 106, 25-57.

It ranks the policies of a row on steps, which have a decision or two left to choose. IPOPT suits
those badly: many are infeasible, and in a stack one such problem holds back all the others. Here
each takes steps of its own, and every constraint is elastic, so that an infeasible problem ends as
quickly as any other, at its least violation. There is no line search. A problem that does not
converge says so, and is left to the chosen solver. So is every policy that wins.

The first axis of every array runs over problems, whose numbers must be scaled to about 1.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from perishopt.common.arrays import Array

_PENALTY = 1e4  # For a unit of violation. A scaled multiplier is seldom over 10.
_FIRST_BARRIER = 1e-3  # Starts are good, and a greater one would push them off their peak.
_LAST_BARRIER = 1e-11  # Small enough to tell a bound that binds from one that does not.
_NEAR_PATH = 30.0  # Times the barrier: the error at which it is lowered. IPOPT waits for 10.
_STATIONARY = 1e-8  # A gradient this small leaves an error of its square in the objective.
_INSIDE = 1e-2  # How far a start is moved off its bounds: IPOPT's default.
_TO_BOUNDARY = 0.995  # The share of the way to a bound that one step may go.
_STIFF = 1e6  # A barrier's curvature counts as infinite from here, lest it drown the rest.
_LEAST_PIVOT = 1e-13  # Keeps redundant constraints, and flat directions, from being singular.
_MOST_STEPS = 40  # Most problems take about 10, and few that take 40 ever finish.
_POLISHES = 2  # Newton steps on the active set. Each squares an error that starts near 1e-6.
_SIGNS = np.array([-1.0, 1.0, -1.0])[:, None]  # Of slack, shortfall and excess, in each row.


class BatchFunctions(Protocol):
    """The functions of many problems. `which` picks the problems, and `z` has their points."""

    def first(self, which: Array, z: Array) -> tuple[Array, Array, Array]:
        """Return the objective's gradient, the constraints, and their Jacobian."""

    def second(self, which: Array, z: Array, multipliers: Array) -> Array:
        """Return the Hessian of the Lagrangian."""


class Minima(NamedTuple):
    z: Array
    converged: Array  # To a local minimum of the objective plus the penalty.
    violation: Array  # That of the constraint which is furthest from being met.


def minimise(functions: BatchFunctions, start: Array, box: Array, ranges: Array) -> Minima:
    """Minimise within `box`, with the constraints within `ranges`. Each is (least, greatest)."""
    state = _first_iterates(functions, start, box, ranges)
    ends, converged = state.take(np.arange(len(start))), np.zeros(len(start), dtype=bool)
    for _ in range(_MOST_STEPS):
        done, lost = state.step(functions)
        if (over := done | lost).any():
            ends.put(state.which[over], state.take(over))
            converged[state.which[done]] = True
            state = state.take(~over)
        if not len(state.which):
            break
    ends.put(state.which, state)

    inner = ends.z.copy()
    polished = ends.polish(functions)
    before, after = violation(functions, inner, ranges), violation(functions, polished, ranges)
    # A wrong guess at what binds shows as a new violation, or as a long step.
    better = (after <= np.maximum(before, 1e-14)) & (abs(polished - inner) < 1e-3).all(axis=1)
    z = np.where(better[:, None], polished, inner)
    return Minima(z, converged, np.where(better, after, before))


def violation(functions: BatchFunctions, z: Array, ranges: Array) -> Array:
    """Return, for each problem, how far its worst constraint is from being met."""
    c = functions.first(np.arange(len(z)), z)[1]
    return np.maximum(ranges[0] - c, c - ranges[1]).max(axis=1, initial=0)


@dataclass
class _Iterates:
    """The current point of each problem that is still going, with its multipliers.

    A constraint c(z) within its range is written c(z) - s + p - q = 0. The slack s has the range
    as its bounds. The shortfall p and the excess q are 0 or more, and each costs the penalty.
    """

    which: Array  # The problems.
    w: Array  # z, then every s, then every p, then every q.
    lower: Array  # The bounds on w.
    upper: Array
    below: Array  # The multipliers of the lower bounds.
    above: Array  # The multipliers of the upper bounds.
    y: Array  # The multipliers of the constraints.
    barrier: Array
    previous: Array  # The last z at which the functions were numbers.

    @property
    def z(self) -> Array:
        return self.w[:, : self.previous.shape[1]]

    def take(self, some: Array) -> "_Iterates":
        return _Iterates(*(values[some] for values in vars(self).values()))

    def put(self, some: Array, other: "_Iterates") -> None:
        for name, values in vars(self).items():
            values[some] = getattr(other, name)

    def step(self, functions: BatchFunctions) -> tuple[Array, Array]:
        """Take one Newton step in every problem.

        Returns:
            The problems that had converged before it, and those that never will.
        """
        free = self.lower < self.upper
        low = np.where(free, self.w - self.lower, np.inf)
        high = np.where(free, self.upper - self.w, np.inf)
        gradient, residual, jacobian, hessian = self._linearise(functions)
        undefined = ~np.isfinite(gradient.sum(1) + residual.sum(1) + hessian.sum((1, 2)))
        for part in (gradient, residual, jacobian, hessian):
            part[undefined] = 0.0

        # Lower the barrier of each problem that is near its central path.
        scale = 1 + abs(self.y).max(axis=1, initial=0)
        dual = abs(np.where(free, gradient - self.below + self.above, 0)).max(axis=1) / scale
        error = np.maximum(dual, abs(residual).max(axis=1, initial=0))
        products = np.fmax(np.fmax(self.below * low, self.above * high), 0).max(axis=1)
        near = _NEAR_PATH * self.barrier
        settled = (error <= near + _STATIONARY) & (products <= near) & ~undefined
        # Against great multipliers, a smaller barrier would leave no room between floats.
        last = _LAST_BARRIER * np.maximum(scale / 10, 1)
        done = settled & (self.barrier <= 2 * last)
        faster = np.maximum(np.minimum(0.1 * self.barrier, self.barrier**1.5), last)
        self.barrier = np.where(settled & ~done, faster, self.barrier)

        # Find the Newton step of the barrier problem.
        mu = self.barrier[:, None]
        curvature = self.below / low + self.above / high
        pull = gradient - mu / low + mu / high
        dw, dy, shift = _newton_step(hessian, jacobian, curvature, pull, residual, free)
        saddle = done & (shift > np.sqrt(_STATIONARY) * scale)
        d_below = (mu - self.below * dw) / low - self.below
        d_above = (mu + self.above * dw) / high - self.above

        # Shorten it, so that the point stays inside its bounds and the multipliers stay positive.
        n = self.z.shape[1]
        blocked = np.maximum(-dw / low, dw / high).max(axis=1) / _TO_BOUNDARY
        too_long = (abs(dw[:, :n]) / np.maximum(abs(self.z), 0.5)).max(axis=1)
        falls = np.fmax(np.fmax(-d_below / self.below, -d_above / self.above), 0).max(axis=1)
        moving = ~(done | undefined)
        primal_length = (moving / np.maximum(np.maximum(blocked, too_long), 1))[:, None]
        dual_length = (moving / np.maximum(falls / _TO_BOUNDARY, 1))[:, None]
        # Where the functions have no value, go half of the way back instead.
        stuck = undefined & (self.z == self.previous).all(axis=1)
        self.z[undefined] = (self.z[undefined] + self.previous[undefined]) / 2
        self.previous[~undefined] = self.z[~undefined]
        self.w += primal_length * dw
        self.y += dual_length * dy
        self.below += dual_length * d_below
        self.above += dual_length * d_above
        return done & ~saddle, stuck | saddle | ~np.isfinite(self.w.sum(axis=1))

    def polish(self, functions: BatchFunctions) -> Array:
        """Return z after Newton steps with each bound that binds held exactly, and no barrier."""
        on_lower = self.below > self.w - self.lower
        on_upper = ~on_lower & (self.above > self.upper - self.w)
        self.w = np.where(on_lower, self.lower, np.where(on_upper, self.upper, self.w))
        free = (self.lower < self.upper) & ~on_lower & ~on_upper
        for _ in range(_POLISHES):
            gradient, residual, jacobian, hessian = map(
                _zero_if_undefined, self._linearise(functions)
            )
            flat = np.full_like(self.w, _LEAST_PIVOT)
            dw, dy, _ = _newton_step(hessian, jacobian, flat, gradient, residual, free)
            self.w, self.y = self.w + dw, self.y + dy
        return np.clip(self.w, self.lower, self.upper)[:, : self.z.shape[1]]

    def _linearise(self, functions: BatchFunctions) -> tuple[Array, Array, Array, Array]:
        """Return the Lagrangian's gradient in w, the residuals, their Jacobian, and the Hessian."""
        y = self.y
        count, m = y.shape
        gradient, c, jacobian = functions.first(self.which, self.z)
        # A variable that cannot move may sit where its own derivatives are no numbers.
        moves = (self.lower < self.upper)[:, : self.z.shape[1]]
        jacobian = np.where(moves[:, None], jacobian, 0.0)
        gradient = np.where(moves, gradient, 0.0) + np.einsum("bm,bmn->bn", y, jacobian)
        hessian = functions.second(self.which, self.z, y)
        hessian = np.where(moves[:, None] & moves[:, :, None], hessian, 0.0)
        added = (_SIGNS * self.w[:, self.z.shape[1] :].reshape(count, 3, m)).sum(axis=1)
        return np.hstack([gradient, -y, _PENALTY + y, _PENALTY - y]), c + added, jacobian, hessian


def _first_iterates(
    functions: BatchFunctions, start: Array, box: Array, ranges: Array
) -> _Iterates:
    z = _move_inside(start, *box)
    which = np.arange(len(start))
    c = functions.first(which, z)[1]
    slack = _move_inside(_zero_if_undefined(c), *ranges)
    elastic = np.ones((len(z), 2 * c.shape[1]))
    w = np.hstack([z, slack, elastic * _FIRST_BARRIER / _PENALTY])
    lower = np.hstack([box[0], ranges[0], 0 * elastic])
    upper = np.hstack([box[1], ranges[1], np.inf * elastic])
    below, above = (
        np.where(lower < upper, _FIRST_BARRIER / room, 0.0) for room in (w - lower, upper - w)
    )
    barrier = np.full(len(z), _FIRST_BARRIER)
    return _Iterates(which, w, lower, upper, below, above, np.zeros_like(c), barrier, z)


def _newton_step(
    hessian: Array, jacobian: Array, curvature: Array, pull: Array, residual: Array, free: Array
) -> tuple[Array, Array, Array]:
    """Solve the primal-dual Newton system, with s, p and q eliminated.

    Args:
        hessian: The Lagrangian's Hessian in z.
        jacobian: The constraints' Jacobian in z.
        curvature: The barrier's second derivative in each element of w.
        pull: The gradient of the Lagrangian, with the barrier, in w.
        residual: The value of c - s + p - q.
        free: Which elements of w may move.

    Returns:
        The step in w, the step in the multipliers, and what was added to make the problem convex.
    """
    count, m, n = jacobian.shape
    moves = free[:, :n]
    every = np.arange(n + m)
    # How far s, p and q give way to a unit of their multiplier makes each constraint soft.
    give = np.where(free[:, n:], 1 / np.maximum(curvature[:, n:], _LEAST_PIVOT), 0.0)
    give, pulls = give.reshape(count, 3, m), pull[:, n:].reshape(count, 3, m)
    softness = give.sum(axis=1) + _LEAST_PIVOT
    hessian = hessian * (moves[:, None] & moves[:, :, None])
    jacobian = jacobian * moves[:, None]

    # Shift the Hessian until it is positive definite along the directions that are open.
    stiffness = np.minimum(1 / softness, _STIFF)
    reduced = hessian + jacobian.transpose(0, 2, 1) @ (stiffness[:, :, None] * jacobian)
    own = np.where(moves, curvature[:, :n], 1.0)
    reduced[:, every[:n], every[:n]] += np.minimum(own, _STIFF)
    shift = 2 * np.maximum(-np.linalg.eigvalsh(_zero_if_undefined(reduced))[:, 0], 0)

    system = np.zeros((count, n + m, n + m))
    system[:, :n, :n], system[:, n:, :n] = hessian, jacobian
    system[:, :n, n:] = jacobian.transpose(0, 2, 1)
    system[:, every, every] += np.hstack([own + shift[:, None] + _LEAST_PIVOT, -softness])
    wanted = np.hstack([-pull[:, :n] * moves, (_SIGNS * pulls * give).sum(axis=1) - residual])
    try:
        steps = np.linalg.solve(system, wanted[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:  # One singular system must not stop the others.
        steps = (np.linalg.pinv(_zero_if_undefined(system)) @ wanted[:, :, None])[:, :, 0]
    others = -(pulls + _SIGNS * steps[:, None, n:]) * give
    return np.hstack([steps[:, :n], others.reshape(count, 3 * m)]), steps[:, n:], shift


def _move_inside(x: Array, lower: Array, upper: Array) -> Array:
    margin = _INSIDE * np.minimum(upper - lower, 1)
    return np.clip(x, lower + margin, upper - margin)


def _zero_if_undefined(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
