"""The efficient policies between two aims, by the epsilon-constraint method.

Haimes, Lasdon and Wismer (1971), On a bicriterion formulation of the problems of integrated system
identification and system optimization, IEEE Transactions on Systems, Man, and Cybernetics 1,
296-297.

Each end of the front is a lexicographic optimum. Each point between them is the best policy for
the first aim, with the second held to a level or better. Unlike a weighted sum, that also finds the
parts of a front that are not convex. All rows' points are solved together.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import BOUND_RANGE, OBJECTIVE, OBJECTIVE_BOUND, Restriction
from perishopt.engine.results import (
    Results,
    add_message,
    has_policy,
    level_of,
    merge_rows,
    replace_rows,
    results_without_policy,
    select_rows,
)
from perishopt.engine.solving import solve_group
from perishopt.engine.ties import no_worse_than
from perishopt.models.aims import Aim
from perishopt.models.rows import RowGroup
from perishopt.solvers.registry import SolverSpec
from perishopt.studies.study_columns import POINT, SECOND_VALUE, TRADE_OFF

# Of an aim's largest size on the front. Two solves of one policy agree far better than this.
_SAME = 1e-7
# Of the front's length. A step this short gives the slope to four digits, and is still far longer
# than a solver's error.
_NUDGE = 1e-5
_LEVEL = 1e-3  # Of the mean slope. At the first point, that step makes less of a smooth peak.
# Times the slope to the neighbouring point. At a jump or a vertical tangent, that step gives a
# steeper slope, which says only how short the step was.
_CLIFF = 20


def trace_fronts(
    groups: Sequence[RowGroup], spec: SolverSpec, second: Aim, points: int
) -> list[Results]:
    """Find the front of each scenario. This is the work that a batch sends to its workers.

    Args:
        groups: The rows, in which each scenario comes `points` times running.
        spec: The solver, and whether to prove.
        second: The second aim.
        points: How many points to seek on each front.

    Returns:
        Results for each group, in which a row with no status stands for no point.
    """
    with np.errstate(all="ignore"):
        return [
            _FrontSearch(group.take(np.arange(0, len(group), points)), spec, second, points).run()
            for group in groups
        ]


class _FrontSearch:
    """The fronts of some scenarios. Their results have `points` rows for each in turn."""

    def __init__(self, group: RowGroup, spec: SolverSpec, second: Aim, points: int) -> None:
        self.group, self.spec, self.points = group, spec, points
        self.first, self.second = group.model.aim, second
        self.places = np.arange(len(group) * points).reshape(-1, points)
        self.results = merge_rows(self.places.size, [])

    def run(self) -> Results:
        best = solve_group(self.group, self.spec, tie_breaker=self.second)
        self._put(self.places[:, 0], best)
        has_front = best["status"] == "optimal"
        if has_front.any():
            self._find_far_ends(np.flatnonzero(has_front))
            self._find_points_between()
        is_efficient = np.array(list(map(_efficient, *self._merits())))
        self._explain_missing_points(has_front, is_efficient)
        return self._finish(is_efficient, self._trade_offs(is_efficient))

    def _put(self, places: Array, found: Results) -> None:
        self.results = replace_rows(self.results, places, found)

    def _merits(self) -> tuple[Array, Array]:
        """Return each aim at each point, signed so that more is better, or NaN with no policy."""
        first, second = (
            _merit(self.results, aim)[self.places] for aim in (self.first, self.second)
        )
        return first, second

    def _find_far_ends(self, rows: Array) -> None:
        """Seek the second aim, among the policies that break even if the model has revenue."""
        some = self.group.take(rows).with_aim(self.second)
        if some.model.has_revenue:
            some = some.with_limit(Restriction.MIN, "profit", np.zeros(len(some)))
        found = solve_group(some, self.spec)
        for name in (OBJECTIVE_BOUND, BOUND_RANGE):  # That bound is not on the first aim.
            found.added.pop(name, None)
        for row in np.flatnonzero(~has_policy(found)):
            why = found["message"][row]
            found["message"][row] = (
                f"The front has no last point, so only its first is given. {why}"
            )
        self._put(self.places[rows, -1], found)

    def _find_points_between(self) -> None:
        second = self._merits()[1]
        start, end = second[:, 0], second[:, -1]
        rows = np.flatnonzero(end - start > _SAME * np.maximum(abs(start), abs(end)))
        levels = np.linspace(start[rows], end[rows], self.points, axis=1)[:, 1:-1].ravel()
        if not len(levels):
            return
        places = self.places[rows, 1:-1].ravel()
        found = self._solve_at(places, levels, self.spec)
        # The last point meets every level, and breaks even. So no other verdict can be true.
        is_even = (found["status"] == "unprofitable") & has_policy(found)
        found["status"][is_even], found["message"][is_even] = "optimal", ""
        missed = np.flatnonzero(~has_policy(found) & (found["status"] != "failed"))
        amounts = self.second.direction * levels[missed]
        name = self.second.unweighted_name
        words = [f"The search found no best policy with {name} at {x:.6g}." for x in amounts]
        self._put(places, replace_rows(found, missed, results_without_policy("failed", words)))

    def _solve_at(self, places: Array, merits: Array, spec: SolverSpec) -> Results:
        """Seek the first aim for these points, with at least these merits in the second."""
        some = self.group.take(places // self.points)
        held = no_worse_than(some, self.second, self.second.sign * merits + 0.0)
        return solve_group(held, spec, tie_breaker=self.second)

    def _explain_missing_points(self, has_front: Array, is_efficient: Array) -> None:
        is_unanswered = self._is_unanswered().any(axis=1)
        for row in np.flatnonzero(has_front & ~is_unanswered):
            places = self.places[row, is_efficient[row]]
            if len(places) == 1:
                among = " that breaks even" * self.group.model.has_revenue
                note = (
                    f"No policy{among} is better for {self.second.name}, so the front is one point."
                )
            elif len(places) < self.points:
                note = (
                    f"The front has gaps, so {self.points} evenly spaced levels of "
                    f"{self.second.name} lead to only {len(places)} different policies."
                )
            else:
                continue
            add_message(self.results, places[0], note)

    def _is_unanswered(self) -> Array:
        """Tell which points were sought, and have a verdict in place of a policy."""
        return (self.results["status"].astype(bool) & ~has_policy(self.results))[self.places]

    def _trade_offs(self, is_efficient: Array) -> Array:
        """Return how much of the first aim each point gives up for one more unit of the second.

        It is the front's slope just past the point, or just before the last one. Where there is
        no such slope, as on steps, it is the mean slope to the neighbouring point.
        """
        first, second = self._merits()
        mean_rate, to_neighbour, nudges = np.full((3, *self.places.shape), np.nan)
        for row in np.flatnonzero(is_efficient.sum(axis=1) > 1):
            kept = np.flatnonzero(is_efficient[row])
            lost, gained = -np.diff(first[row, kept]), np.diff(second[row, kept])
            to_neighbour[row, kept] = np.append(lost / gained, lost[-1] / gained[-1])
            mean_rate[row] = lost.sum() / gained.sum()
            nudges[row, kept] = max(_NUDGE * gained.sum(), _SAME * abs(second[row, kept]).max())
            nudges[row, kept[-1]] *= -1

        is_nudged = ~np.isnan(nudges) & ~self.group.has_steps()[:, None]
        rates = np.full(self.places.shape, np.nan)
        if is_nudged.any():
            levels, unproved = (second + nudges)[is_nudged], replace(self.spec, prove=False)
            beside = self._solve_at(self.places[is_nudged], levels, unproved)
            gained = _merit(beside, self.second) - second[is_nudged]
            lost = first[is_nudged] - _merit(beside, self.first)
            rates[is_nudged] = np.where(gained / nudges[is_nudged] > 0.5, lost / gained, np.nan)
        is_first = np.cumsum(is_efficient, axis=1) == 1
        rates[(abs(rates) < _LEVEL * mean_rate) & (is_first | (rates < 0))] = 0.0
        is_slope = (rates >= 0) & (rates < _CLIFF * np.fmax(to_neighbour, mean_rate))
        return np.where(is_slope, rates, to_neighbour)

    def _finish(self, is_efficient: Array, trade_offs: Array) -> Results:
        """Number the points, and leave out the policies that repeat or that another dominates."""
        results = self.results
        numbers = np.cumsum(is_efficient, axis=1)
        results.added[POINT] = np.where(is_efficient, numbers, np.nan).ravel()
        results.added[SECOND_VALUE] = self.second.amount(level_of(results, self.second.result))
        results.added[TRADE_OFF] = trade_offs.ravel()
        results.added.pop(OBJECTIVE, None)  # At the last point, it was the second aim's.
        if self.group.model.stated_aim:
            results.added[OBJECTIVE] = self.first.amount(level_of(results, self.first.result))
        shown = self.places[is_efficient | self._is_unanswered()]
        return merge_rows(self.places.size, [(shown, select_rows(results, shown))])


def _merit(results: Results, aim: Aim) -> Array:
    return aim.sign * level_of(results, aim.result)


def _efficient(first: Array, second: Array) -> Array:
    """Tell which of one front's points to keep, given their merits in each aim.

    A point goes if an earlier one is as good in the second aim, or a later one in the first. So
    along what is left, the first aim always falls and the second always rises.
    """
    kept: list[int] = []
    same = _SAME * np.fmax.reduce(abs(second), initial=0.0)
    for k in np.flatnonzero(~np.isnan(first + second)).tolist():
        # A better policy than the search found at a looser level replaces what it found there.
        while kept and first[k] >= first[kept[-1]] and second[k] > second[kept[-1]] + same:
            kept.pop()
        if not kept or second[k] > second[kept[-1]] + same:
            kept.append(k)
    return np.isin(np.arange(len(first)), kept)
