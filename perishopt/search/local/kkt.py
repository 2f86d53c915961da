"""An active-set Newton polish, and then the KKT and second-order check of a local optimum.

Solvers stop near limits, not on them, and to differing tolerances. So Newton steps on the KKT
system, with the active limits held exactly, first polish the point. It must then be stationary,
with multipliers of the right sign, and its reduced Hessian must be semidefinite. See Nocedal and
Wright, Numerical Optimization, 2nd edition, 2006: chapter 12 for the conditions, and 16 for
active-set methods. Whether it is feasible is for `feasibility.py` to say.
"""

from dataclasses import dataclass

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.problem import Scaled
from perishopt.search.tuning import (
    DEPENDENT,
    EPS,
    FLAT,
    LONGEST_STEP,
    NEAR_ACTIVE,
    NEWTON_STEPS,
    NO_GAIN,
    NOISE,
    ROUNDED,
    STATIONARY,
    TOTAL_TRAVEL,
)


@dataclass
class KktCheck:
    """The polished points, and what was measured there. The first axis runs over rows."""

    z: Array
    feasible: Array  # The polish tests only that the model has values. The caller adds the rest.
    residual: Array  # How far the first-order conditions are from holding.
    curvature: Array  # The loss's least curvature along the free directions, or inf if none.
    settled: Array  # Whether the Newton steps came to rest.

    @property
    def stationary(self) -> Array:
        return self.settled & (self.residual <= STATIONARY)

    @property
    def passed(self) -> Array:
        return self.feasible & self.stationary & (self.curvature >= -STATIONARY)

    @property
    def flat(self) -> Array:
        return self.curvature < 10 * FLAT

    def adopt(self, rows: Array, other: "KktCheck", its_rows: Array) -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)[its_rows]

    def fault(self, row: int) -> str:
        if not self.feasible[row]:
            return "its point is not feasible"
        order = "second" if self.stationary[row] else "first"
        return f"its point fails the {order}-order conditions"


def newton_polish(scaled: Scaled, z: Array, lower: Array, upper: Array) -> KktCheck:
    """Polish each row's point within its bounds, and measure the conditions where it ends."""
    count, size = z.shape
    active_set = _ActiveSet(scaled, z, lower, upper)
    live = np.arange(count)
    for _ in range(NEWTON_STEPS + 2 * size):
        if not len(live):
            break
        live = active_set.advance(live)
    return active_set.result


class _ActiveSet:
    """Each row's Newton steps, and the limits that it holds. `live` names the rows in hand."""

    def __init__(self, scaled: Scaled, z: Array, lower: Array, upper: Array) -> None:
        count = len(z)
        self.scaled = scaled
        self.lower = lower
        self.upper = upper
        self.equalities = scaled.program.equalities
        self.z = z = np.clip(z, lower, upper)
        # `side` is -1 or 1 where a variable's lower or upper bound is active, and `active` is True
        # where a constraint is.
        at_lower = z - lower <= np.minimum(NEAR_ACTIVE, upper - z)
        self.side = np.where(at_lower, -1, (upper - z <= NEAR_ACTIVE) * 1)
        self.active = (scaled.values(z)[1] <= NEAR_ACTIVE) | self.equalities
        self.multipliers = self._estimate_multipliers()
        self.travel = np.zeros(count)
        self.last_decrement = np.full(count, np.inf)
        self.result = KktCheck(
            z,
            feasible=np.zeros(count, dtype=bool),
            residual=np.full(count, np.inf),
            curvature=np.full(count, np.inf),
            settled=np.zeros(count, dtype=bool),
        )

    def _estimate_multipliers(self) -> Array:
        """Return least-squares multipliers, by which the first step sees the constraints' curves.

        Without them, a step in a variable that the objective is linear in would have no end.
        """
        multipliers = np.zeros(self.active.shape)
        rows = np.flatnonzero(self.active.any(axis=1))
        if self.scaled.program.linear_rows or not len(rows):
            return multipliers
        gradient, jacobian = self.scaled.take(rows).first(self.z[rows])
        is_free = self.side[rows] == 0
        is_used = self.active[rows, :, None] & is_free[:, None, :] & np.isfinite(jacobian)
        normals = np.where(is_used, jacobian, 0).transpose(0, 2, 1)
        slope = np.where(is_free & np.isfinite(gradient), gradient, 0)
        found = _times(np.linalg.pinv(normals, DEPENDENT), slope)
        multipliers[rows] = np.where(self.equalities, found, np.maximum(found, 0))
        return multipliers

    def advance(self, live: Array) -> Array:
        """Let each row release a limit, come to rest, or step. Return the rows that go on."""
        side, active = self.side[live], self.active[live]
        bounds = self.lower[live], self.upper[live]
        model = _QuadraticModel(
            self.scaled.take(live), self.z[live], self.multipliers[live], *bounds
        )
        slope, curvature = model.measure_free_directions(side, active)
        step, self.multipliers[live], reduced_costs = model.newton(side, active, curvature)
        self.result.feasible[live] = model.finite

        steady = ~self._release(live, reduced_costs) & model.finite
        done = steady & self._is_at_rest(live, model, slope, step)
        self._record(live[done], slope[done], curvature[done])
        self._move(live, model, step, moving=steady & ~done)
        return live[~done & model.finite & (self.travel[live] <= TOTAL_TRAVEL)]

    def _release(self, live: Array, reduced_costs: Array) -> Array:
        """Release the limit whose multiplier is most wrong in sign. Return which rows had one."""
        is_free = self.lower[live] < self.upper[live]
        on_bounds = np.where(is_free, self.side[live] * reduced_costs, 0)
        on_constraints = np.where(self.equalities, 0, -self.multipliers[live])
        wrong = np.hstack([on_bounds, on_constraints])
        release = wrong.max(axis=1) > FLAT
        self._hold(live[release], wrong.argmax(axis=1)[release], 0)
        self.multipliers[live[release]] = 0
        return release

    def _is_at_rest(
        self, live: Array, model: "_QuadraticModel", slope: Array, step: Array
    ) -> Array:
        """Return whether each point is exactly on its limits, and no step would improve it."""
        side = self.side[live]
        on_limits = abs(model.c * self.active[live]).max(axis=1, initial=0) <= NOISE
        level = on_limits & (slope <= model.rounding(side))
        level |= self.last_decrement[live] <= NO_GAIN
        return level & ((side == 0) | (step == 0)).all(axis=1)

    def _record(self, rows: Array, slope: Array, curvature: Array) -> None:
        self.result.settled[rows] = True
        self.result.residual[rows] = slope
        self.result.curvature[rows] = curvature

    def _move(self, live: Array, model: "_QuadraticModel", step: Array, moving: Array) -> None:
        """Follow the step as far as the first limit in its way, which becomes active."""
        length = abs(step).max(axis=1)
        room, blocker = model.ratio_test(step, self.side[live], self.active[live])
        longest = np.minimum(1, LONGEST_STEP / length)
        blocked = moving & (room < longest)
        fraction = np.minimum(room, longest) * moving
        self.z[live] += np.where(moving[:, None], fraction[:, None] * step, 0)
        self._snap_to_bounds(live[fraction == 1])
        self._activate(live[blocked], blocker[blocked], step[blocked])

        self.travel[live] += np.where(moving, fraction * length, 0)
        decrement = abs((_times(model.hessian, step) * step).sum(axis=1))
        is_close = (fraction == 1) & (length < NEAR_ACTIVE)
        self.last_decrement[live] = np.where(is_close, decrement, np.inf)

    def _snap_to_bounds(self, rows: Array) -> None:
        """Put these rows exactly on their active bounds, which a full step misses by rounding."""
        side = self.side[rows]
        bounds = np.where(side < 0, self.lower[rows], self.upper[rows])
        self.z[rows] = np.where(side != 0, bounds, self.z[rows])

    def _activate(self, rows: Array, limits: Array, step: Array) -> None:
        """Hold the limit that each row's step has met. A bound is held on the side moved to."""
        size = step.shape[1]
        toward = np.sign(step[np.arange(len(rows)), limits % size]).astype(int)
        self._hold(rows, limits, np.where(limits < size, toward, 1))

    def _hold(self, rows: Array, limits: Array, value: Array | int) -> None:
        """Change one limit in each row. Limits are numbered variables first, then constraints."""
        size = self.side.shape[1]
        values = np.broadcast_to(value, rows.shape)
        bound = limits < size
        self.side[rows[bound], limits[bound]] = values[bound]
        self.active[rows[~bound], limits[~bound] - size] = values[~bound] != 0


class _QuadraticModel:
    """The quadratic model of some rows at their points."""

    def __init__(
        self, scaled: Scaled, z: Array, multipliers: Array, lower: Array, upper: Array
    ) -> None:
        self.z = z
        self.lower = lower
        self.upper = upper
        loss, self.c = scaled.values(z)
        self.gradient, self.jacobian = scaled.first(z)
        self.hessian = scaled.second(z, 1.0, -multipliers)
        # Slopes in a fixed variable may be infinite, and do not matter.
        fixed = lower == upper
        self.gradient[fixed] = 0
        self.hessian[fixed[:, :, None] | fixed[:, None, :]] = 0
        self.jacobian = np.where(fixed[:, None, :], 0, self.jacobian)
        parts = (self.c, self.gradient, self.jacobian, self.hessian)
        self.finite = np.isfinite(loss + sum(a.reshape(len(z), -1).sum(axis=1) for a in parts))
        for part in parts:
            part[~self.finite] = 0

    def rounding(self, side: Array) -> Array:
        """Return the slope that rounding z can leave on a free variable, which no step removes."""
        change = 4 * EPS * _times(abs(self.hessian), abs(self.z)) * (side == 0)
        return np.clip(change.max(axis=1), ROUNDED, FLAT)

    def newton(self, side: Array, active: Array, curvature: Array) -> tuple[Array, Array, Array]:
        """Return the step with these limits active, their multipliers, and the reduced costs."""
        count, size = self.z.shape
        held = side != 0
        to_bound = np.where(held, np.where(side < 0, self.lower, self.upper) - self.z, 0)
        rows = self.jacobian * active[:, :, None]
        free_rows = rows * ~held[:, None, :]

        total = size + active.shape[1]
        system = np.zeros((count, total, total))
        system[:, :size, :size] = self.hessian * (~held[:, :, None] & ~held[:, None, :])
        system[:, size:, :size] = -free_rows
        system[:, :size, size:] = -free_rows.transpose(0, 2, 1)
        # The small terms keep the system regular when profit is flat or limits coincide.
        # Mirroring any negative curvature makes the step go downhill.
        shift = FLAT - 2 * np.minimum(curvature, 0)[:, None]
        diagonal = np.hstack([np.where(held, 1, shift), np.where(active, -ROUNDED, 1)])
        system[:, np.arange(total), np.arange(total)] += diagonal
        slope = self.gradient + _times(self.hessian, to_bound)
        gap = self.c * active + _times(rows, to_bound)
        gap[abs(gap) < ROUNDED] = 0
        solution = solve_systems(system, np.hstack([-slope * ~held, gap]))

        step = np.where(held, to_bound, solution[:, :size])
        multipliers = solution[:, size:]
        reduced_costs = self.gradient + _times(self.hessian, step)
        reduced_costs -= _times(self.jacobian.transpose(0, 2, 1), multipliers)
        return step, multipliers, reduced_costs

    def ratio_test(self, step: Array, side: Array, active: Array) -> tuple[Array, Array]:
        """Return the fraction of the step at which it first meets a new limit, and that limit."""
        to_bound = (np.where(step < 0, self.lower, self.upper) - self.z) / step
        change = _times(self.jacobian, step)
        at_bounds = np.where((side == 0) & (step != 0), to_bound, np.inf)
        approaches = ~active & (change < -ROUNDED)
        at_constraints = np.where(approaches, np.maximum(self.c, 0) / -change, np.inf)
        fractions = np.hstack([at_bounds, at_constraints])
        return fractions.min(axis=1), fractions.argmin(axis=1)

    def measure_free_directions(self, side: Array, active: Array) -> tuple[Array, Array]:
        """Return the steepest slope and least curvature that the active limits leave open."""
        free = side == 0
        size = side.shape[1]
        jacobian = self.jacobian
        projector = np.eye(size) * free[:, None, :]
        # Gram-Schmidt: remove each active normal in turn.
        for k in np.flatnonzero(active.any(axis=0)):
            normal = _times(projector, jacobian[:, k] * active[:, k, None])
            length = np.linalg.norm(normal, axis=1, keepdims=True)
            normal = np.where(length > DEPENDENT, normal / length, 0)
            projector -= normal[:, :, None] * normal[:, None, :]
        reduced_hessian = projector @ self.hessian @ projector
        # The other directions get a curvature too high to be the least.
        high = 1 + abs(reduced_hessian).sum(axis=(1, 2))[:, None, None]
        curvature = np.linalg.eigvalsh(reduced_hessian + high * (np.eye(size) - projector))[:, 0]
        slope = abs(_times(projector, self.gradient)).max(axis=1)
        return slope, np.where(np.trace(projector, axis1=1, axis2=2) < 0.5, np.inf, curvature)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("bij,bj->bi", matrices, vectors)


def solve_systems(systems: Array, sides: Array) -> Array:
    """Solve one linear system for each row, by the pseudoinverse if it is singular."""
    try:
        return np.linalg.solve(systems, sides[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:  # One singular row must not change the others' arithmetic.
        if len(systems) == 1:
            return _times(np.linalg.pinv(systems), sides)
        return np.vstack(
            [solve_systems(a[None], b[None]) for a, b in zip(systems, sides, strict=True)]
        )
