"""Solving validated rows: search each regime, choose, and fill in the result columns."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from formulations.parts import Scenario
from perishopt import verdicts
from perishopt.catalog import blamed_on
from perishopt.model import Structure, places_of
from perishopt.nlp.program import Array, Condition
from perishopt.scenarios import Case, Results, Scenarios, blank, cases, merged
from perishopt.search.box import Limit, Reason
from perishopt.search.findings import Best, Kind
from perishopt.search.local import Runner
from perishopt.search.optimise import optimise
from perishopt.search.region import Region
from perishopt.solvers.base import Answers, Task
from perishopt.solvers.paper import run_procedure
from perishopt.solvers.registry import PAPER, SolverSpec
from perishopt.solvers.session import Session
from perishopt.verdicts import Verdict

# Neither Pyomo, CasADi nor the solver process may be used by two threads at once.
LOCK = threading.RLock()
_ENTRIES_AT_ONCE = 150_000


def solve_groups(groups: Sequence[Scenarios], spec: SolverSpec) -> list[Results]:
    """The unit of work that a batch sends to its workers."""
    with LOCK:
        return [solve_scenarios(scenarios, spec) for scenarios in groups]


def solve_scenarios(
    scenarios: Scenarios, spec: SolverSpec, only: Structure | None = None
) -> Results:
    # An NLP with a count may have that many variables, and its checks take count^2 memory.
    height = max(1, _ENTRIES_AT_ONCE // max(1, scenarios.count_range()[1].max()) ** 2)
    if len(scenarios) > height:
        places = np.array_split(np.arange(len(scenarios)), math.ceil(len(scenarios) / height))
        parts = [(rows, solve_scenarios(scenarios.take(rows), spec, only)) for rows in places]
        return merged(len(scenarios), parts)

    with LOCK, np.errstate(all="ignore"):
        found = [case for case in cases(scenarios) if only in (None, case.structure)]
        regions = [case.box.region(case.rows) for case in found]
        possible = np.zeros(len(scenarios), dtype=bool)
        for region in regions:
            possible[region.rows] = True
        declared = dict(_declared_runaways(scenarios, possible))
        searched = ~np.isin(np.arange(len(scenarios)), list(declared))

        name, run = _runner(scenarios, found, spec)
        best = optimise([r.take(searched[r.rows]) for r in regions], len(scenarios), run)
        return _Reading(scenarios, found, regions, best, name).results(declared)


def _runner(scenarios: Scenarios, found: list[Case], spec: SolverSpec) -> tuple[str, Runner]:
    if spec.name != PAPER:
        session = Session(spec)
        return session.name, session
    model = scenarios.model
    structures = {model.compiled(case.structure).program: case.structure for case in found}

    def run(task: Task) -> Answers:
        scenario = partial(scenarios.one, structure=structures[task.scaled.program])
        return run_procedure(model.formulation, scenario, task)

    return PAPER, run


def _declared_runaways(scenarios: Scenarios, possible: Array) -> Iterator[tuple[int, Verdict]]:
    model = scenarios.model
    for runaway in model.formulation.runaways:
        with blamed_on(model.ref):
            s = model.scenario(Structure("", scenarios.choices), scenarios.with_limits())
            rows = np.flatnonzero(runaway.when(s) & possible)
        message = verdicts.unbounded(runaway.decisions, (), "{}_{}".format, runaway.because)
        for row in rows.tolist():
            yield row, ("unbounded", message)


@dataclass
class _Reading:
    """Turns the search's findings into the columns that users see."""

    scenarios: Scenarios
    cases: list[Case]
    regions: list[Region]
    best: Best
    solver: str

    def results(self, declared: dict[int, Verdict]) -> Results:
        best, count = self.best, len(self.scenarios)
        results = self._policies()
        answered, gainful = verdicts.has_policy(best), verdicts.profitable(best)
        low, high = self.scenarios.count_range()
        all_fixed = low == high
        for region in self.regions:
            all_fixed[region.rows] &= (region.lower == region.upper).all(axis=0)

        status = np.where(gainful, "optimal", "unprofitable").astype(object)
        status[all_fixed] = "evaluated"
        message = np.where(status == "unprofitable", verdicts.LEAST_LOSS, "").astype(object)
        for noted, note in self._notes(results, status == "optimal"):
            message[noted] = f"{message[noted]} {note}".strip()
        for rows, caution in self._cautions(results):
            message[rows] = caution
            # An inexact profit may be priced, with a warning, but never called optimal.
            doubtful = rows & (status == "optimal")
            status[doubtful] = "failed"
            for values in results.values():
                values[doubtful] = None
        for row in np.flatnonzero(~answered).tolist():
            status[row], message[row] = declared.get(row) or self._verdict(row, gainful[row])

        solver = np.full(count, None, dtype=object)
        solver[np.isin(best.kind, (Kind.OPTIMUM, Kind.UNSOLVED))] = self.solver
        evidence = {"_residual": best.residual, "_curvature": best.curvature}
        return {"status": status, "message": message, **results, "solver": solver, **evidence}

    def _policies(self) -> Results:
        model, count = self.scenarios.model, len(self.scenarios)
        formulation = model.formulation
        results: Results = {}

        def put(name: str, rows: Array, values: object, text: bool = False) -> None:
            results.setdefault(name, blank(count, text))[rows] = values

        for index, (case, region) in enumerate(zip(self.cases, self.regions, strict=True)):
            won = region.take(
                (verdicts.has_policy(self.best) & (self.best.region == index))[region.rows]
            )
            x = self.best.x[: len(won.lower), won.rows]
            if case.structure.regime:
                put("regime", won.rows, case.structure.regime, text=True)
            if formulation.count:
                put(formulation.count.name, won.rows, case.structure.count)
            for decision in formulation.decisions:
                values = x[places_of(decision, won.program)]
                if decision.each:
                    lists = [" ".join(map(repr, column)) for column in values.T.tolist()]
                    put(decision.name, won.rows, lists, text=True)
                else:
                    put(decision.name, won.rows, values[0])
            for name, values in won.program.report(won.parameters, x).items():
                put(name, won.rows, values)
        return results

    def _cautions(self, results: Results) -> Iterator[tuple[Array, str]]:
        model = self.scenarios.model
        for caution, applies in model.formulation.cautions.items() if "profit" in results else ():
            values = model.completed(self.scenarios.values) | results
            with blamed_on(model.ref):
                rows = applies(Scenario(**values, **dict(self.scenarios.choices)))
            yield rows & verdicts.has_policy(self.best), caution

    def _notes(self, results: Results, optimal: Array) -> Iterator[tuple[np.intp, str]]:
        if "profit_corrected" in results:
            corrected = results["profit_corrected"]
            for row in np.flatnonzero(abs(corrected - results["profit"]) > 1e-12 * self.best.size):
                yield row, (
                    "Like the paper, this profit bills spoiled units; without them it is "
                    f"{corrected[row]:.6g}. Set variant=corrected to bill only units sold."
                )  # fmt: skip
        count = self.scenarios.model.formulation.count
        if count and count.name in results:
            high = self.scenarios.count_range()[1]
            by_default = np.isnan(self.scenarios.limit(f"max_{count.name}"))
            by_default &= np.isnan(self.scenarios.limit(f"fix_{count.name}"))
            for lists in self.scenarios.lists().values():
                by_default &= np.array([cell is None for cell in lists])
            for row in np.flatnonzero(optimal & by_default & (results[count.name] == high)):
                yield row, (
                    f"The best number of {count.name} is the default maximum, {high[row]}; "
                    f"raise max_{count.name} to try more."
                )  # fmt: skip
        for row in np.flatnonzero(optimal & self.best.flat & verdicts.has_policy(self.best)):
            yield row, verdicts.TIES

    def _verdict(self, row: int, gainful: bool) -> Verdict:
        kind = self.best.kind[row]
        if kind == Kind.UNSOLVED:
            return verdicts.unsolved(self.solver, self.best.words[row])
        if kind == Kind.RUNAWAY:
            if not gainful:
                return "unprofitable", verdicts.NO_LEAST_LOSS
            region = self.regions[self.best.region[row]]
            return verdicts.runaway(self.best, row, region.take(region.rows == row), self._column)
        return self._why_nothing(row)

    def _why_nothing(self, row: int) -> Verdict:
        limits = [name for name in self.scenarios.values if name[:4] in ("fix_", "min_", "max_")]
        given = [self._describe(name, row) for name in limits]
        mine = [region.take(region.rows == row) for region in self.regions if row in region.rows]
        for decision in self.scenarios.model.formulation.decisions if mine else ():
            if decision.positive and all(
                r.upper[places_of(decision, r.program)].max() <= 0 for r in mine
            ):
                return verdicts.infeasible([*given, f"{decision.name} > 0"])
        if mine:
            unmet = [verdicts.unmet(region) for region in mine]
            return (
                verdicts.infeasible(given + unmet[0])
                if all(unmet)
                else ("failed", verdicts.NOT_FINITE)
            )

        conflicts = [
            case.box.conflicts(int(np.searchsorted(case.rows, row)))
            for case in self.cases
            if row in case.rows
        ]
        if conflicts:
            return verdicts.infeasible(self._describe(r, row) for r in verdicts.clearest(conflicts))
        count = self.scenarios.model.formulation.count
        assert count is not None  # Only its limits can leave a row with no case at all.
        counting = [
            name for name in limits if name[4:] == count.name or name in self.scenarios.lists()
        ]
        return verdicts.infeasible(self._describe(name, row) for name in counting)

    def _describe(self, reason: Reason, row: int) -> str:
        if isinstance(reason, Condition):
            return reason.meaning
        column = reason.column if isinstance(reason, Limit) else reason
        if column not in self.scenarios.values:
            return column
        value = self.scenarios.values[column][row]
        if isinstance(value, tuple):
            return f"{column} (a list of {len(value)})"
        return "" if value is None or np.isnan(value) else f"{column}={value:.12g}"

    def _column(self, kind: str, variable: str) -> str:
        stem = variable.partition("[")[0]
        for decision in self.scenarios.model.formulation.decisions:
            if decision.name == stem:
                return f"{kind}_{decision.each or stem}"
        return f"a bound on {variable}"
