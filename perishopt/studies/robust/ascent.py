"""The search for the best values of the shared variables, across the scenarios' regimes.

There are too many ways to assign regimes to scenarios to try them all. But a point of the shared
variables puts each scenario in one regime, so the search is over those few variables:

1. Try each scenario's own best policy, and points spread over the whole range.
2. From the best of those that lie apart, ascend: solve the joint NLP in the regimes at hand, let
   each scenario take its best regime at the answer, and repeat until none changes.
3. Around the best so far, move scenarios across the nearest edges of their regimes, take one step
   on each lattice, and try points at all distances. Ascend from these too, until nothing gains.

This is a multistart search. It gives evidence, and no proof.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from heapq import nlargest
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import UNITS_SURPLUS
from perishopt.models.restriction_columns import ORDER
from perishopt.nlp.rewrite import switches
from perishopt.search.region import Region
from perishopt.search.tuning import FAR, SAME_PEAK, TIE, VAST
from perishopt.solvers.base import Ending, Reply
from perishopt.solvers.session import Session
from perishopt.studies.robust.extensive_form import (
    ON_EDGE,
    JointNlp,
    join_scenarios,
    relative_level,
)
from perishopt.studies.robust.trials import Trial, TrialRunner


class SearchEffort(NamedTuple):
    """How many points and starts each stage gets."""

    known: int  # The scenarios' own best policies.
    spread: int  # Points from all over the range.
    nearby: int  # Points around the best so far, in each round.
    starts: int  # Ascents from the first two kinds.
    rivals: int  # Ascents from the third, in each round.


# To evaluate a scenario takes about a microsecond, and to solve one takes about a millisecond.
_IF_EVALUATED = SearchEffort(known=64, spread=1000, nearby=400, starts=4, rivals=4)
_IF_SOLVED = SearchEffort(known=4, spread=5, nearby=4, starts=1, rivals=1)
# With fewer scenarios than this, one scenario's jump in profit makes a peak of its own. Such a set
# is also cheap, so it gets more points in proportion, up to _MOST_EXTRA times as many.
_MANY_SCENARIOS = 100
_MOST_EXTRA = 4
_ROUNDS = 30  # Each round must gain, and few take more than five.
# This many peaks are kept, for this many rounds. benchmarks/robust.py counts the sets they miss.
_POPULATION, _GENERATIONS = 60, 25
_REACH = 3.5  # Spread points lie within e^3.5, or 33 times, of a typical policy.
_APART = 0.25  # Starts differ by this share of some variable's size, or they would share a peak.
_NEAREST, _FURTHEST = 1e-3, 0.5  # The distances of nearby points, as shares of each size.
_OUTWARD = (4.0, 30.0, 1e3, 1e6)  # The factors by which a runaway is sought, ending past FAR.
_SAME_POINT = 1e-7  # Of each size. Two runs of a solver to one peak end this close.
# A solver's tolerances are absolute. Each scenario's share of the objective is made this large,
# so that the answer is within 1e-8 of its peak.
_GAIN = 10.0


class JointAnswer(NamedTuple):
    """Where the solver ended in a joint NLP, and the trial of that point."""

    nlp: JointNlp
    reply: Reply
    trial: Trial


class PolicySearch:
    """The search over one space.

    Attributes:
        best: The best trial so far.
        tried: How many points have been tried.
    """

    def __init__(
        self, runner: TrialRunner, session: Session, known: Array, alone: dict[str, Array]
    ) -> None:
        """Try the first points.

        Args:
            runner: Tries points.
            session: The solver.
            known: Points that are likely to be good, the likeliest first.
            alone: Each scenario's decisions in its own best policy. They stand in for those that a
                trial lacks, in a scenario that does not allow its point.
        """
        self.runner, self.space = runner, runner.space
        self.session, self._alone = session, alone
        self._random = np.random.default_rng(0)  # One sheet always gets one answer.
        effort = _IF_EVALUATED if runner.only_evaluates else _IF_SOLVED
        extra = int(np.clip(_MANY_SCENARIOS // len(runner.bests), 1, _MOST_EXTRA))
        if runner.is_jagged and not runner.only_evaluates:  # Each trial is then a tree of solves.
            extra = 1
        self._effort = SearchEffort(
            *(n * extra for n in effort[:3]), *(n + extra // 4 for n in effort[3:])
        )
        self.tried = 0
        self._reached: list[Trial] = []
        self._settled: set[bytes] = set()
        self._ascended: list[Array] = []

        points = self.space.allowed(known[: self._effort.known])
        if not len(points):
            points = self.space.spread_points(1, 0.0, self._random)
        self._first = list(self._try(points))
        self.best = max(self._first, key=_rank)

    @property
    def has_choice(self) -> bool:
        """Whether some shared variable may take more than one value."""
        return bool((self.space.lower < self.space.upper).any())

    @property
    def running(self) -> Array:
        """For each variable of the best trial, 1 if it runs away, -1 if it runs to 0, or else 0."""
        space, point = self.space, self.best.point
        reach = 0.0 if self.best.score > VAST else FAR
        rising = np.isinf(space.upper) & (point > np.exp(reach) * space.typical)
        is_positive = np.array([decision.positive for decision in space.decisions], dtype=bool)
        falling = is_positive & (space.lower == 0) & (point < np.exp(-FAR) * space.typical)
        return rising.astype(int) - falling

    def ascend_once(self) -> None:
        """Ascend from the best point that is known, which is enough to rank this space."""
        if self.has_choice:
            self._ascend(self.best)

    def search_widely(self) -> None:
        """Take all three steps of the search."""
        if not self.has_choice:
            return
        reach = _REACH if np.isfinite(self.runner.bests).all() else FAR
        spread = self._try(self.space.spread_points(self._effort.spread, reach, self._random))
        leaders = nlargest(self._effort.known, spread, key=_rank)
        starts = self._effort.starts
        for start in sorted([*self._first, *leaders], key=_rank, reverse=True):
            self._offer(start)
            if self.best.score > VAST:  # It runs away, so no peak can matter.
                return
            sizes = self.space.sizes(start.point)
            if starts and all(
                (abs(start.point - p) > _APART * sizes).any() for p in self._ascended
            ):
                self._ascend(start)
                starts -= 1
        if self.runner.only_evaluates and self.runner.is_jagged:
            for start in self._evolve([*self._reached, *self._first, *leaders]):
                self._offer(start)
                self._settle(start, again=False)
        for _ in range(_ROUNDS):
            before = self.best
            if not np.isfinite(before.score) or before.score > VAST or self.running.any():
                return
            self._search_around(before)
            if not self.gains(self.best, before):
                return

    def solve_joint(
        self, start: Trial, relaxed: bool = False, across_kinks: bool = False, is_near: bool = False
    ) -> JointAnswer | None:
        """Solve the joint NLP from a trial, and try the answer. Return None if there is no NLP.

        If the trial `is_near` the answer, the solver only starts warm, which makes it more exact.
        """
        nlp = join_scenarios(self.runner, self._with_all_regimes(start), relaxed, across_kinks)
        if nlp is None or not (nlp.point(nlp.lower) < nlp.point(nlp.upper)).any():
            return None
        # Settings for a warm start keep to the nearest peak. But the thresholds of the other
        # criteria are many constraints, and from a warm start a solver meets them one by one.
        # They also give up sooner, which suits a start that some scenario does not allow.
        is_outside = bool(np.isneginf(start.outcomes).any())
        warm = self.runner.criterion.is_linear or is_outside or is_near
        answer = self._run_solver(nlp, start, warm)
        is_sound = answer.reply.ending == Ending.FINISHED and not self._has_fallen(
            answer.trial, start
        )
        # Regimes that were only guessed at may well exclude one another.
        is_hopeless = answer.reply.ending == Ending.STALLED and np.isneginf(start.score)
        if relaxed or is_sound or is_hopeless or is_outside or is_near:
            return answer
        other = self._run_solver(nlp, start, not warm)
        return max(answer, other, key=lambda a: (a.reply.ending == Ending.FINISHED, a.trial.rank))

    def _run_solver(self, nlp: JointNlp, start: Trial, warm: bool) -> JointAnswer:
        gain = _GAIN * len(self.runner.bests)
        reply = self.session.solve_linked(nlp.problem(nlp.start, gain, warm))
        z = np.clip(np.where(np.isfinite(reply.z), reply.z, nlp.start), nlp.lower, nlp.upper)
        trial = self._try_answer(nlp.point(nlp.onto_bounds(z)))
        # On the very edge of a regime or a piece, a scenario may fall on the wrong side of a jump.
        if (nlp.point(z) != nlp.point(nlp.onto_bounds(z))).any() and self.gains(start, trial):
            trial = max(trial, self._try_answer(nlp.point(z), exactly=True), key=_rank)
        return JointAnswer(nlp, reply._replace(z=z), trial)

    def _has_fallen(self, trial: Trial, start: Trial) -> bool:
        """Tell whether a solver has left the start's peak for a lower one in the same regimes."""
        is_same = self._assignment(trial) == self._assignment(start)
        return is_same and trial.score < start.score - SAME_PEAK * abs(start.outcomes).mean()

    def _ascend(self, start: Trial) -> None:
        """Go up from a start. Relaxed NLPs cross many edges at once, and exact ones then finish."""
        self._ascended.append(start.point)
        for _ in range(_ROUNDS):
            if (answer := self.solve_joint(start, relaxed=True)) is None:
                break
            if not self.gains(answer.trial, start):
                if (
                    self.runner.is_jagged
                ):  # What rounding has lost, the other variables may win back.
                    self._settle(answer.trial)
                break
            is_same = (answer.trial.regimes == start.regimes).all()
            start = answer.trial
            if is_same:
                break
        self._settle(start)

    def _settle(self, start: Trial, across_kinks: bool = False, again: bool = True) -> None:
        """Solve exact NLPs until no scenario changes its regime or its steps.

        Unless `again`, an assignment of those that has been solved before is left alone.
        """
        for _ in range(_ROUNDS):
            if self._assignment(start) in self._settled and not again:
                return
            self._settled.add(self._assignment(start))
            if (answer := self.solve_joint(start, across_kinks=across_kinks)) is None:
                return
            start, across_kinks, again = answer.trial, False, False

    def _evolve(self, trials: list[Trial]) -> list[Trial]:
        """Return the best trials of different assignments, after some differential evolution.

        Steps make a peak of each assignment, and the high ones lie along ridges that differences
        between good points follow. See Storn and Price, Journal of Global Optimization 11, 1997.
        Only their mutation is used, with no crossover.
        Only the best trial of each assignment is kept, so that the points stay spread over peaks.
        """
        best_of: dict[bytes, Trial] = {}
        for _ in range(_GENERATIONS):
            for trial in (trial for trial in trials if np.isfinite(trial.score)):
                key = self._assignment(trial)
                best_of[key] = max(trial, best_of.get(key, trial), key=_rank)
            best_of = dict(nlargest(_POPULATION, best_of.items(), lambda item: item[1].score))
            if len(best_of) < 2:
                break
            points = np.array([trial.point for trial in best_of.values()])
            base, one, other = self._random.choice(points, (3, self._effort.nearby // 2))
            factors = self._random.random((len(base), 1)) ** 2  # Short moves refine a peak.
            children = self._try(self.space.allowed(base + factors * (one - other)))
            trials = nlargest(4 * _POPULATION, children, key=_rank)
        return list(best_of.values())[: 2 * self._effort.rivals]

    def _search_around(self, centre: Trial) -> None:
        for start in self._across_edges(centre):
            self._settle(replace(start, score=-np.inf), again=False)
        if any(switches(region.program) for _, region in self.space.regimes):
            self._settle(centre, across_kinks=True)

        in_one, in_several = self.space.next_steps(centre.point)
        for start in self._try(in_one):
            self._offer(start)
            self._settle(start, again=False)
        if not self.runner.only_evaluates:
            in_several = self._random.permutation(in_several)[: self._effort.nearby]
        rivals: dict[bytes, Trial] = {}
        for trial in self._try(np.vstack([in_several, self._points_around(centre.point)])):
            self._offer(trial)
            if (key := self._assignment(trial)) not in self._settled and np.isfinite(trial.score):
                rivals[key] = max(trial, rivals.get(key, trial), key=_rank)
                rivals = dict(nlargest(self._effort.rivals, rivals.items(), lambda r: r[1].score))
        for start in rivals.values():
            self._settle(start, again=False)
        if self.gains(self.best, centre):
            self._ascend(self.best)

    def _points_around(self, centre: Array) -> Array:
        """Return points at all distances from the centre, and some far out along each open axis."""
        space, random, count = self.space, self._random, self._effort.nearby
        distances = np.geomspace(_NEAREST, _FURTHEST, count)[:, None]
        # Moving only some variables keeps the others on the limits that hold them.
        moves = random.standard_normal((count, len(centre)))
        moves *= (random.random(moves.shape) < 2 / 3) | (len(centre) == 1)
        points = [centre + distances * moves * space.sizes(centre)]
        is_open = np.isinf(space.upper)
        for axes in np.unique([is_open, *np.diag(is_open)], axis=0):
            if axes.any() and (self.runner.only_evaluates or self._may_run_away):
                factors = np.concatenate([_OUTWARD, np.reciprocal(_OUTWARD)])[:, None]
                points.append(centre * np.where(axes, factors, 1.0))
        return space.settle(space.allowed(np.vstack(points)), random)

    @property
    def _may_run_away(self) -> bool:
        return self.best.score <= 0 or not np.isfinite(self.runner.bests).all()

    def _across_edges(self, centre: Trial) -> Iterator[Trial]:
        """Yield the trial with some scenarios in another regime, or their orders a step away.

        For each regime, those are the scenarios on its edge, or else the ones nearest to it.
        """
        misses = self._misses(centre)
        for regime, miss in misses.items():
            miss = np.where(centre.regimes == regime, np.inf, miss)
            if np.isfinite(miss.min()):
                is_moved = miss <= miss.min() + ON_EDGE
                yield replace(centre, regimes=np.where(is_moved, regime, centre.regimes))
        step, _ = self.runner.order_steps
        if not np.isnan(step).all():
            surplus = np.nan_to_num(centre.own.get(UNITS_SURPLUS, 0 * step) / step)
            ends = (1, surplus <= surplus.min() + ON_EDGE), (-1, surplus >= surplus.max() - ON_EDGE)
            for sign, is_moved in (*ends, (1, True), (-1, True)):
                order = centre.own[ORDER] + sign * step * is_moved
                yield replace(
                    centre, own={**centre.own, ORDER: np.where(order > 0, order, centre.own[ORDER])}
                )

    def _misses(self, trial: Trial) -> dict[str, Array]:
        """For each regime, return how far each scenario's variables are from being in it."""
        misses: dict[str, Array] = {}
        for structure, region in self.space.regimes:
            miss = _miss(region, trial.variables(self.space, region))
            for name, value in structure.counts:
                if name not in self.space.scenarios.shared:
                    miss[trial.own[name][region.rows] != value] = np.inf
            own = misses.setdefault(structure.regime, np.full(len(trial.regimes), np.inf))
            own[region.rows] = np.fmin(own[region.rows], miss)
        return misses

    def _with_all_regimes(self, trial: Trial) -> Trial:
        """Put each scenario that does not allow the trial's point in the regime nearest to it."""
        is_out = np.equal(trial.regimes, None)  # type: ignore[call-overload]
        if not is_out.any():
            return trial
        known = {name: trial.own.get(name, np.nan) for name in self._alone}
        own = {name: np.where(np.isnan(v), self._alone[name], v) for name, v in known.items()}
        trial = replace(trial, own={**trial.own, **own})
        misses = self._misses(trial)
        nearest = np.array(list(misses), dtype=object)[np.argmin(list(misses.values()), axis=0)]
        return replace(trial, regimes=np.where(is_out, nearest, trial.regimes))

    def _assignment(self, trial: Trial) -> bytes:
        """Return a key for the regimes and the steps that an exact NLP from this trial holds."""
        held = [trial.point[self.space.is_stepped], *self.runner.discrete_values(trial)]
        return np.concatenate(held).round(9).tobytes() + str(trial.regimes.tolist()).encode()

    def _try(self, points: Array) -> Iterable[Trial]:
        points = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
        self.tried += len(points)
        return self.runner.run(points)

    def _try_answer(self, point: Array, exactly: bool = False) -> Trial:
        """Try a solver's answer, unless an earlier answer was the same."""
        point = self.space.allowed(point)
        for trial in self._reached:
            slack = 0 if exactly or self.runner.only_evaluates else _SAME_POINT
            if (abs(trial.point - point) <= slack * self.space.sizes(point)).all():
                return trial
        (trial,) = self._try(point[None])
        self._reached.append(trial)
        if self._is_as_good(trial, self.best):
            self.best = trial
        return trial

    def _offer(self, trial: Trial) -> None:
        if self.gains(trial, self.best):
            self.best = trial

    def gains(self, trial: Trial, other: Trial) -> bool:
        """Tell whether a trial is better than another, by more than rounding."""
        if not np.isfinite(other.score):
            return trial.rank > other.rank
        size = abs(other.outcomes[abs(other.outcomes) < VAST])
        return trial.score > other.score + TIE * size.sum() / len(other.outcomes)

    def _is_as_good(self, trial: Trial, other: Trial) -> bool:
        return not self.gains(other, trial)


def _rank(trial: Trial) -> tuple[float, int]:
    return trial.rank


def _miss(region: Region, x: Array) -> Array:
    """Return the greatest share by which each column breaks a bound or a constraint."""
    sizes = np.maximum(abs(x), region.typical)
    misses = [*((region.lower - x) / sizes), *((x - region.upper) / sizes), np.zeros(len(region))]
    for condition in region.program.rows:
        level = relative_level(region, x, condition.node)
        misses.append(abs(level) if condition.equality else -level)
    return np.nan_to_num(np.max(misses, axis=0), nan=1.0)
