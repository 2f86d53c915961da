"""No status rests on an unchecked sum: each is audited, and its row solved again if need be.

An answer's totals are integrated again. So is the objective at policies spread over each region,
since a rival that the sums underrate would never have won. A verdict that no policy pays, or is
allowed, or is best, speaks of all policies: unless the sums prove exact at the most promising of
those, it must be reached on graded sums as well.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations.parts.quadrature import EXACT, FINEST, GRADED
from perishopt.common.arrays import Array
from perishopt.engine.results import Results, replace_rows, results_without_policy
from perishopt.models.audit import OBJECTIVE, Audit, AuditResult
from perishopt.models.cases import Case
from perishopt.models.rows import RowGroup
from perishopt.search.incumbent import Incumbent, Kind
from perishopt.search.region import Region

_ROUGH = 1e-3  # Relative. For a runaway, whose numbers are not reported.
_FAR_OFF = 1e-2  # Sums that are off by more have missed something steep: more points won't do.
_ROUNDING = 1e-12  # Relative to turnover.
_ROWS_AT_ONCE = 32  # Their thousand points each stay in the cache.
_PROBES = 24  # In each region. On a rough rule, they cost about as much as two audits.
_REACH = 3.5  # The probes lie within e^3.5, or 33 times, of a typical policy.
# A region's peak lies between the probes. It is taken to be in reach if the best probe trails the
# incumbent by less than this many times the error of the sums there.
_MARGIN = 30

_TOO_COARSE = "The model's sums are too coarse to trust {}."
_AT_BEST, _ELSEWHERE = "at the best policy found", "among the policies that were compared"
_WHEN_FINEST = (
    "Begin a new Stretch, or split an integral, at any sharp peak and at any kink whose moment is "
    "not stated. Or limit the length of the cycle."
)
_WHEN_BUILT = "Limit the length of the cycle, or use perishopt.solve, which refines them."
_NEGATIVE = "{} at the best policy found. Add a constraint to the model that prevents it."


@dataclass
class _Doubts:
    error: Array  # Relative. 0 where the sums are good enough.
    place: Array  # Where they are not, in words.
    fault: Array  # A sentence, where something is negative that cannot be.
    unproven: Array  # Whether, in some region, the sums have not been seen to be exact.
    curable: Array  # Whether more checkpoints may keep it from being so.

    @classmethod
    def none(cls, count: int) -> "_Doubts":
        place, fault = (np.full(count, text, dtype=object) for text in (_AT_BEST, ""))
        return cls(np.zeros(count), place, fault, *np.zeros((2, count), dtype=bool))


@dataclass
class _Examiner:
    """Audits policies in one region."""

    audit: Audit
    region: Region
    given: Mapping[str, Any]  # The parameters of the region's rows, by name.
    incumbent: Incumbent
    doubts: _Doubts

    def check_winners(self, won: Array, must_pay: bool) -> None:
        """Record what is wrong at the best point of each row that this region `won`."""
        best, doubts, width = self.incumbent, self.doubts, len(self.region.lower)
        for columns, rows in self._in_batches(won):
            x = best.x[:width, rows]
            audited = self._at(columns, x)
            objective, answered = audited.results[OBJECTIVE], best.has_policy[rows]
            error = objective._replace(floor=_ROUNDING / EXACT * best.scale[rows]).error
            error = np.where(answered, np.maximum(error, audited.error), error)
            sound = error <= np.where(answered, EXACT, _ROUGH)

            # All that is said of a runaway at a loss is that the loss dwindles. See that it does.
            losing = (best.kind[rows] == Kind.RUNAWAY) & (objective.stated <= 0) & must_pay
            if (losing & ~sound).any():
                further = x * np.where(best.direction[:width, rows] > 0, 10, 1)
                later = self._at(columns, further).results[OBJECTIVE].integrated
                sound |= losing & (objective.integrated / 2 <= later) & (later <= 0)

            doubts.error[rows] = np.where(sound, 0, error)
            for negative, what in audited.negatives():
                doubts.fault[rows[negative & sound & ~losing]] = _NEGATIVE.format(what)
            doubts.curable[rows] = any(path.stretch.has_checkpoints for path in audited.paths)

    def check_rivals(self, margin: float) -> None:
        """Doubt each row in which an underrated policy may beat the incumbent."""
        best = self.incumbent
        for columns, rows in self._in_batches(best.has_point & (self.doubts.error == 0)):
            repeated, x, feasible = self._probes(columns, _PROBES)
            rough = self._at(repeated, x, rough=True).results[OBJECTIVE]
            promise = np.where(feasible, 2 * rough.integrated - rough.stated, np.nan)
            promise = np.nan_to_num(promise, nan=-np.inf, posinf=-np.inf).reshape(-1, _PROBES)
            chosen = promise.argmax(axis=1) + _PROBES * np.arange(len(columns))
            rival = self._at(columns, x[:, chosen]).results[OBJECTIVE]
            underrated, slack = rival.integrated - rival.stated, EXACT * abs(best.objective[rows])
            threat = rival.integrated + margin * underrated > best.objective[rows] + slack
            threat &= feasible[chosen] & (underrated > slack) & np.isfinite(underrated)
            self._doubt(rows[threat], rival.error[threat])
            self.doubts.unproven[rows] |= ~feasible[chosen] | (rival.error > EXACT)

    def check_emptiness(self) -> None:
        """Doubt each row with no feasible policy, unless the sums are right at most policies."""
        count = _PROBES // 4
        for columns, rows in self._in_batches(self.incumbent.kind == Kind.NOTHING):
            error = self._at(*self._probes(columns, count)[:2]).error.reshape(-1, count)
            error = np.where(np.isfinite(error), error, 0)  # Such a policy overflows.
            usual = np.median(error, axis=1)
            self._doubt(rows[usual > EXACT], usual[usual > EXACT])
            self.doubts.unproven[rows] |= error.max(axis=1) > EXACT

    def _doubt(self, rows: Array, error: Array) -> None:
        self.doubts.error[rows], self.doubts.place[rows] = error, _ELSEWHERE

    def _probes(self, columns: Array, count: int) -> tuple[Array, Array, Array]:
        """Spread the same policies over each column's region.

        Returns their columns, their points, and whether each is feasible.
        """
        repeated, width = np.repeat(columns, count), len(self.region.lower)
        # A Latin hypercube, seeded so that a row's result does not depend on its batch.
        levels = np.tile(np.linspace(-_REACH, _REACH, count), (width, 1))
        u = np.tile(np.random.default_rng(0).permuted(levels, axis=1), len(columns))
        spread = self.region.take(repeated)
        return repeated, spread.points(u), np.isfinite(spread.objective(u))

    def _in_batches(self, wanted: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the region's columns whose rows are wanted, and those rows."""
        columns = np.flatnonzero(wanted[self.region.rows])
        for first in range(0, len(columns), _ROWS_AT_ONCE):
            yield (some := columns[first : first + _ROWS_AT_ONCE]), self.region.rows[some]

    def _at(self, columns: Array, x: Array, rough: bool = False) -> AuditResult:
        program = self.region.program
        known = {**self.given, **dict(zip(program.parameters, self.region.parameters, strict=True))}
        values = {name: column[columns] for name, column in known.items()}
        values |= {variable.name: row for variable, row in zip(program.variables, x, strict=True)}
        return self.audit.at(values, len(columns), rough)


def refine_doubtful_rows(
    group: RowGroup,
    results: Results,
    searched: tuple[Sequence[Case], Sequence[Region], Incumbent],
    search: Callable[[RowGroup], Results],
) -> Results:
    """Solve each row that the audit doubts again on finer sums, or else make it `failed`."""
    cases, regions, best = searched
    model, level = group.model, group.fineness
    doubts, examiners = _Doubts.none(len(group)), []
    summed, searched_in = np.zeros((2, len(group)), dtype=bool)
    for index, (case, region) in enumerate(zip(cases, regions, strict=True)):
        if audit := model.audit(case.structure):
            summed[case.rows] = True
            searched_in[region.rows] = True
            given = model.completed(group.take(region.rows).values)
            examiners.append(_Examiner(audit, region, given, best, doubts))
            examiners[-1].check_winners(best.has_point & (best.region == index), model.must_pay)
    if not examiners:
        return results

    for examiner in examiners:
        examiner.check_rivals(_MARGIN if level < GRADED else 0)
        examiner.check_emptiness()
    is_declared = (results["status"] == "unbounded") & ~best.has_point  # By the model's own test.
    doubts.error[is_declared] = 0
    is_sweeping = summed & ~np.isin(results["status"], ("optimal", "evaluated")) & ~is_declared
    # A row whose limits leave no region has no policy to probe, and a failed one deserves a retry.
    is_sweeping &= doubts.unproven | ~searched_in | (results["status"] == "failed")

    levels = np.where((doubts.error > 0) | ((doubts.fault != "") & doubts.curable), level + 1, 0)
    if level < GRADED:
        levels[(doubts.error > _FAR_OFF) | is_sweeping] = GRADED
    if level:
        results.evidence.fineness[:] = level
    for finer in np.unique(levels[(levels > 0) & (levels <= FINEST)]).tolist():
        rows = np.flatnonzero(levels == finer)
        results = replace_rows(results, rows, search(replace(group.take(rows), fineness=finer)))
        doubts.error[rows], doubts.fault[rows] = 0, ""
    for row in np.flatnonzero(doubts.error > 0):
        doubts.fault[row] = f"{_TOO_COARSE.format(doubts.place[row])} {_WHEN_FINEST}"
    if len(failed := np.flatnonzero(doubts.fault != "")):
        return replace_rows(
            results, failed, results_without_policy("failed", doubts.fault[failed].tolist())
        )
    return results


def objection(audit: Audit, region: Region, best: Incumbent, least_cost: bool) -> str:
    """Say why the one row of a built model cannot be trusted, or return nothing.

    The model's sums stay as they are.
    """
    examiner = _Examiner(audit, region, {}, best, doubts := _Doubts.none(1))
    examiner.check_winners(best.has_point, not least_cost)
    examiner.check_rivals(margin=0)
    examiner.check_emptiness()
    if doubts.error[0]:
        return f"{_TOO_COARSE.format(doubts.place[0])} {_WHEN_BUILT}"
    return doubts.fault[0]
