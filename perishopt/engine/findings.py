"""From what the search found to the columns that users see."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from formulations.parts import Scenario
from formulations.parts.lists import list_name
from formulations.parts.substitution import values_in_effect
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import TOTAL_COST, UNITS_SURPLUS, Restriction
from perishopt.engine import verdicts
from perishopt.engine.infeasible import why_no_policy
from perishopt.engine.proofs import record_bounds
from perishopt.engine.results import Results, blank_column
from perishopt.engine.verdicts import Verdict
from perishopt.models.aims import Aim
from perishopt.models.cases import Case
from perishopt.models.catalog import locate_errors_in
from perishopt.models.model import places_of
from perishopt.models.restriction_columns import SURPLUS_OUTPUT
from perishopt.models.rows import RowGroup
from perishopt.search.incumbent import Incumbent, Kind
from perishopt.search.region import Region
from perishopt.search.tuning import INEXACT, SURE


@dataclass
class Findings:
    """What the search found for a group of rows."""

    group: RowGroup
    cases: list[Case]
    regions: list[Region]
    incumbent: Incumbent
    solver: str

    @property
    def _aim(self) -> Aim:
        return self.group.model.aim

    def results(self, declared: dict[int, Verdict]) -> Results:
        """Give each row its status, message and policy. `declared` verdicts need no search."""
        incumbent, count = self.incumbent, len(self.group)
        columns = self._policies()
        answered = incumbent.has_policy
        gainful = verdicts.profitable(incumbent) | (not self.group.model.must_pay)
        all_fixed = (self.group.combinations() == 1) & (not self.group.request.fixed_by_search)
        for region in self.regions:
            all_fixed[region.rows] &= (region.lower == region.upper).all(axis=0)

        status = np.where(gainful, "optimal", "unprofitable").astype(object)
        status[all_fixed] = "evaluated"
        message = np.full(count, "", dtype=object)
        if not self.group.request.is_subproblem:  # Whoever posed a subproblem explains its loss.
            message[status == "unprofitable"] = verdicts.LEAST_LOSS
        for noted, note in self._notes(columns, status == "optimal"):
            message[noted] = f"{message[noted]} {note}".strip()
        for rows, caution in self._cautions(columns):
            message[rows] = caution
            # An inexact profit may be priced, with a warning, but never called optimal.
            doubtful = rows & (status == "optimal")
            status[doubtful] = "failed"
            for values in columns.values():
                values[doubtful] = None
        for row in np.flatnonzero(~answered).tolist():
            status[row], message[row] = declared.get(row) or self._verdict(row, gainful[row])

        for row in np.flatnonzero(incumbent.integer_search).tolist():
            verdict = status[row], message[row]
            status[row], message[row] = verdicts.with_integer_evidence(verdict, incumbent, row)
            for values in columns.values() if status[row] == "failed" else ():
                values[row] = None

        inexact = incumbent.error > INEXACT * abs(incumbent.objective)
        for row in np.flatnonzero(inexact & (answered | (status == "failed"))).tolist():
            note = verdicts.rounding_note(incumbent.error[row], self._aim)
            message[row] = f"{message[row]} {note}".strip()
        set_aside = dict(self._degenerate_answers(columns)) if self.group.model.stated_aim else {}
        for row in np.flatnonzero(incumbent.blurred).tolist():
            set_aside[row] = declared.get(row) or ("failed", verdicts.blurred(self._aim))
        for row, verdict in set_aside.items():
            status[row], message[row] = verdict
            for values in columns.values():
                values[row] = None

        solver = np.full(count, None, dtype=object)
        solver[(incumbent.kind == Kind.OPTIMUM) & incumbent.by_solver] = self.solver
        solver[incumbent.kind == Kind.UNSOLVED] = self.solver  # Its failure is the row's.
        added = {}
        if SURPLUS_OUTPUT in columns:
            added[UNITS_SURPLUS] = columns.pop(SURPLUS_OUTPUT)
        if self.group.model.least_cost and "profit" in columns:
            added[TOTAL_COST] = 0.0 - columns["profit"]
        results = Results(
            {"status": status, "message": message, **columns, "solver": solver}, added
        )
        evidence = results.evidence
        evidence.objective = incumbent.objective
        evidence.residual = incumbent.residual
        evidence.curvature = incumbent.curvature
        evidence.is_flat = incumbent.flat & (status == "optimal")
        if self.group.request.wants_point:
            evidence.point = self._points()
        if incumbent.proof:
            record_bounds(evidence, self.group, incumbent.proof, declared)
        return results

    def _points(self) -> dict[str, Array]:
        """Return the value of each Var at each row's best point, even where that runs away."""
        incumbent = self.incumbent
        points: dict[str, Array] = {}
        for index, region in enumerate(self.regions):
            rows = np.flatnonzero(incumbent.has_point & (incumbent.region == index))
            for variable, x in zip(region.program.variables, incumbent.x, strict=False):
                points.setdefault(variable.name, self.group.empty_column())[rows] = x[rows]
        return points

    def _policies(self) -> dict[str, Array]:
        """Return the decisions and the model's other results at each row's answer."""
        model, count = self.group.model, len(self.group)
        formulation = model.formulation
        results: dict[str, Array] = {}
        answered = self.incumbent.has_policy

        def put(name: str, rows: Array, values: object, text: bool = False) -> None:
            results.setdefault(name, blank_column(count, text))[rows] = values

        for index, (case, region) in enumerate(zip(self.cases, self.regions, strict=True)):
            won = region.take((answered & (self.incumbent.region == index))[region.rows])
            x = self.incumbent.x[: len(won.lower), won.rows]
            if case.structure.regime:
                put("regime", won.rows, case.structure.regime, text=True)
            for name, value in case.structure.counts:
                put(name, won.rows, value)
            for decision in formulation.decisions:
                values = x[places_of(decision, won.program)]
                if decision.each:
                    lists = objects([tuple(column) for column in values.T.tolist()])
                    put(decision.name, won.rows, lists, text=True)
                else:
                    put(decision.name, won.rows, values[0])
            for name, values in won.program.report(won.parameters, x).items():
                put(name, won.rows, values)
        return results

    def _degenerate_answers(self, results: dict[str, Array]) -> Iterator[tuple[int, Verdict]]:
        """Yield the answers that are no policies.

        A stated aim may be at its best where profit has no value, as in a cycle of no length.
        """
        if "profit" not in results:
            return
        positive = [d for d in self.group.model.formulation.decisions if d.positive]
        is_undefined = self.incumbent.has_policy & ~np.isfinite(results["profit"])
        for row in np.flatnonzero(is_undefined).tolist():
            if falling := [d.name for d in positive if np.any(np.equal(results[d.name][row], 0))]:
                yield row, ("unbounded", verdicts.unbounded((), falling, self._column, self._aim))
            else:
                yield row, ("failed", verdicts.NO_PROFIT_THERE)

    def _cautions(self, results: dict[str, Array]) -> Iterator[tuple[Array, str]]:
        model = self.group.model
        for caution, applies in model.formulation.cautions.items() if "profit" in results else ():
            values = model.completed(self.group.values) | results
            values = values_in_effect(model.formulation.substitutions, values, results)
            with locate_errors_in(model.ref):
                rows = np.asarray(applies(Scenario(**values, **dict(self.group.choices))), bool)
            yield rows & self.incumbent.has_policy, caution

    def _notes(self, results: dict[str, Array], optimal: Array) -> Iterator[tuple[np.intp, str]]:
        if "profit_corrected" in results:
            corrected = results["profit_corrected"]
            scale = self.incumbent.scale if self._aim.is_profit else abs(results["profit"])
            for row in np.flatnonzero(abs(corrected - results["profit"]) > SURE * scale):
                yield row, verdicts.billing_note(corrected[row])
        for count in (c for c in self.group.model.formulation.counts if c.name in results):
            high, by_default = self.group.count_range(count)[1], self.group.has_no_maximum(count)
            for row in np.flatnonzero(optimal & by_default & (results[count.name] == high)):
                note = (
                    f"The best number of {count.name} is the default maximum, {high[row]}; "
                    f"raise {Restriction.MAX.on(count.name)} to try more."
                )
                yield row, note
        has_ties = optimal & self.incumbent.flat & self.incumbent.has_policy
        for row in np.flatnonzero(has_ties):
            yield row, self._aim.ties

    def _verdict(self, row: int, gainful: bool) -> Verdict:
        kind = self.incumbent.kind[row]
        if kind == Kind.UNSOLVED:
            programs = (region.program for region in self.regions if row in region.rows)
            return verdicts.unsolved(self.solver, self.incumbent.words[row], programs)
        if kind == Kind.UNDEFINED:
            regime = self.cases[self.incumbent.region[row]].structure.regime
            return verdicts.undefined(self.incumbent.words[row], regime)
        if kind == Kind.RUNAWAY:
            if not gainful:
                return "unprofitable", verdicts.NO_LEAST_LOSS
            region = self.regions[self.incumbent.region[row]]
            own = region.take(region.rows == row)
            return verdicts.runaway(self.incumbent, row, own, self._column, self._aim)
        verdict = why_no_policy(self.group, self.cases, self.regions, row)
        return verdicts.with_its_evidence(verdict, self.incumbent, row)

    def _column(self, rule: Restriction, variable: str) -> str:
        stem = list_name(variable)
        for decision in self.group.model.formulation.decisions:
            if list_name(decision.name) == stem:
                return rule.on(decision.each or stem)
        return f"a bound on {variable}"
