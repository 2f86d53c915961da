"""Compares solvers on the same rows from the same plain starts, with no search or polish.

Their times are drawn as a performance profile: Dolan and Moré (2002), "Benchmarking optimization
software with performance profiles", Mathematical Programming 91(2), 201-213.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from perishopt.batch.job import FinishedChunk, Job
from perishopt.batch.output import replace_atomically, report_write_errors
from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction
from perishopt.common.errors import InputError, join_words, require_type
from perishopt.common.exclusive import LOCK
from perishopt.common.formatting import format_count
from perishopt.engine.results import RowResult, row_of
from perishopt.models.cases import cases
from perishopt.models.model import Structure
from perishopt.models.restriction_columns import steppable_subjects
from perishopt.models.rows import RowGroup
from perishopt.nlp.problem import Scaled
from perishopt.search.mixed_integer.assignments import IntegerRegion
from perishopt.search.mixed_integer.integer_search import optimise_mixed
from perishopt.search.optimise import run_default_solver
from perishopt.search.region import Region
from perishopt.solvers.base import Answers, Ending, Task
from perishopt.solvers.paper import run_procedure
from perishopt.solvers.registry import (
    PAPER,
    SolverSpec,
    choose_solver,
    solver_names,
)
from perishopt.solvers.session import Session
from perishopt.tables.validation.validate import status_of

_SPREAD = 2.0  # In Region's coordinates: from about a seventh to seven times the typical value.
_MOST_STARTS = 10_000  # Each row holds all of its starts at once.
_FEASIBLE = 1e-6  # Relative to the variables' sizes.


class SolverRun(NamedTuple):
    """One solver on one row from one start. These are the columns of the detail."""

    row: int
    model: str
    regime: str
    start: int
    solver: str
    ending: str
    converged: bool
    reached: bool
    profit: float  # NaN unless it ended at a feasible point, and not in an error.
    optimum: float
    shortfall: float
    iterations: float
    seconds: float
    started_at: str
    message: str
    objective: float = np.nan  # Under a stated aim, its value. `optimum` is then the best of this.


@dataclass(frozen=True)
class BenchmarkProblem:
    """One row's NLP, with the starts that every solver gets and the optimum to reach."""

    row: int  # Its place in the table, from 1.
    scenario: RowGroup
    structure: Structure
    region: Region  # With a column for each start.
    task: Task
    optimum: float  # Of what the search maximises.

    @classmethod
    def of(
        cls, row: int, scenario: RowGroup, result: RowResult, starts: int, seed: int
    ) -> "BenchmarkProblem":
        """Pose the row in the regime of its answer. The first start is the typical policy."""
        counts = (count.name for count in scenario.model.formulation.counts)
        fixed = {Restriction.FIX.on(name): np.array([result[name]]) for name in counts}
        regime = result.get("regime", "")
        case = next(c for c in cases(scenario.with_values(fixed)) if c.structure.regime == regime)
        region = _with_whole_numbers_held(case.box.region(case.rows)).take([0] * starts)
        u = np.random.default_rng([seed, row]).uniform(-_SPREAD, _SPREAD, region.lower.T.shape).T
        u[:, 0] = 0
        x = np.clip(region.points(u), region.lower, region.upper)
        scaled = _scale_around(region, x)
        z, lower, upper = (part.T / scaled.x_scale for part in (x, region.lower, region.upper))
        task = Task(scaled, z, lower, upper, region.rows, stacked=False, warm=False)
        return cls(
            row, scenario, case.structure, region, task, scenario.model.aim.maximised_in(result)
        )

    def runs(self, solver: str, answers: Answers, tolerance: float) -> list[SolverRun]:
        reached_levels = self._levels(answers.z)
        maximised, profits = np.where(answers.endings == Ending.ERROR, np.nan, reached_levels)
        shortfalls = (self.optimum - maximised) / (abs(self.optimum) or 1)
        aim = self.scenario.model.stated_aim
        runs = []
        for k, ending in enumerate(map(Ending, answers.endings)):
            reached = bool(shortfalls[k] <= tolerance) and ending != Ending.LIMIT
            runs.append(
                SolverRun(
                    row=self.row,
                    model=self.scenario.ref.name,
                    regime=self.structure.label,
                    start=k + 1,
                    solver=solver,
                    ending=ending.name.lower(),
                    converged=ending == Ending.FINISHED,
                    reached=reached,
                    profit=profits[k],
                    optimum=aim.direction * self.optimum if aim else self.optimum,
                    shortfall=shortfalls[k],
                    iterations=answers.iterations[k],
                    seconds=answers.seconds[k],
                    started_at=self._start(k),
                    message=answers.words[k],
                    objective=aim.direction * maximised[k] if aim else np.nan,
                )
            )
        return runs

    def _levels(self, z: Array) -> Array:
        """Return what is maximised at each point, and its profit. Both are NaN if it is infeasible.

        A nearly feasible point is moved onto its limits.
        """
        region = self.region
        x = (z * self.task.scaled.x_scale).T
        inside = np.clip(np.nan_to_num(x), region.lower, region.upper)
        feasible = (abs(x - inside) <= _FEASIBLE * _reach(region, inside)).all(axis=0)
        scaled = _scale_around(region, inside)
        levels = scaled.values(inside.T / scaled.x_scale)[1]
        gaps = np.where(region.program.equalities, abs(levels), -levels)
        feasible &= (gaps <= _FEASIBLE).all(axis=1)
        settled = region.settle(inside)
        maximised = region.measure(settled, exact=True)[0]
        profits = region.program.report(region.parameters, settled)["profit"]
        return np.where(feasible & np.isfinite(maximised), [maximised, profits], np.nan)

    def _start(self, k: int) -> str:
        x = self.task.start[k] * self.task.scaled.x_scale[k]
        pairs = zip(self.region.program.variables, x.tolist(), strict=True)
        return " ".join(f"{variable.name}={value:.6g}" for variable, value in pairs)


def _reach(region: Region, x: Array) -> Array:
    return np.maximum(abs(x), region.typical)


def _with_whole_numbers_held(region: Region) -> Region:
    """Return the NLP that is left once each integer Var, ceil and floor has its best value."""
    if not region.program.is_mixed_integer:
        return region
    mixed = IntegerRegion(region)
    only_row = np.zeros(1, dtype=int)
    x = optimise_mixed([region], 1, run_default_solver, prove=True).x
    held, _ = mixed.hold(only_row, mixed.round(only_row, x)[mixed.integers])
    return held


def _scale_around(region: Region, x: Array) -> Scaled:
    return Scaled.around(region.program, region.parameters.T, x.T, _reach(region, x).T)


def contenders(
    names: str | Iterable[str] | None, options: Mapping[str, Any], verbose: bool, timeout: float
) -> list[SolverSpec]:
    """Return the named solvers, or else all that run here. An option may start with `SOLVER:`."""
    if names is None:
        names = _available_solvers()
    typed = names.split(",") if isinstance(names, str) else names
    require_type("solvers", typed, Iterable, "a list of names")
    own: dict[str, dict[str, Any]] = {choose_solver(n).name: {} for n in typed if str(n).strip()}
    if not own:
        raise InputError("Name at least one solver. `perishopt solvers` lists them.")
    # Options for all solvers come first, so that a solver's own override them.
    for key in sorted(options, key=lambda key: ":" in key):
        solver, _, option = key.rpartition(":")
        for name in [choose_solver(solver).name] if solver else own:
            if name not in own:
                raise InputError(f"The option {key} is for {name}, which is not being compared.")
            own[name][option] = options[key]
    specs = [choose_solver(name, own[name], verbose, timeout) for name in own]
    with LOCK:  # A bad solver or option stops the run here, before any row.
        for spec in (spec for spec in specs if spec.name != PAPER):
            Session(spec)
    return specs


def _available_solvers() -> list[str]:
    found = []
    for name in solver_names():
        with LOCK, suppress(InputError):
            if name != PAPER:
                found.append(Session(choose_solver(name)).name)
    return found


@dataclass
class Comparison:
    """Finds each row's optimum, and then times each solver on it."""

    specs: list[SolverSpec]
    starts: int
    seed: int
    tolerance: float
    problems: list[BenchmarkProblem] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)  # The other rows, by reason.
    runs: list[SolverRun] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, least, most in (("starts", 1, _MOST_STARTS), ("seed", 0, 2**63)):
            value = getattr(self, name)
            require_type(name, value, int | np.integer, "a whole number")
            if not least <= value <= most:
                raise InputError(f"{name} is {value}; it must be from {least} to {most:,}.")
        require_type("tolerance", self.tolerance, int | float, "a number")
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance is {self.tolerance:g}; it must be between 0 and 1.")

    def prepare(self, job: Job, watch: Callable[[FinishedChunk], None] = lambda part: None) -> None:
        """Find each row's optimum, by perishopt's whole method."""
        before = 0
        for part in job.run():
            watch(part)
            self.left_out.update(map(status_of, part.chunk.faults.values()))
            for group in part.chunk.groups:
                for k, row in enumerate(group.rows.tolist()):
                    self._add(before + row + 1, group.take([k]), row_of(part.results, row))
            before += len(part.chunk.lines)
        self.problems.sort(key=lambda problem: problem.row)
        if not self.problems:
            raise InputError(f"No row has an optimum to reach. {self.omissions}".strip())

    def run(self, advance: Callable[[int], None] = lambda rows: None) -> None:
        for spec in self.specs:
            with LOCK, np.errstate(all="ignore"):
                self._run_one(spec, advance)

    @property
    def omissions(self) -> str:
        if not (total := self.left_out.total()):
            return ""
        reasons = join_words(f"{count:,} {reason}" for reason, count in self.left_out.items())
        return f"Left out {format_count(total, 'row')}: {reasons}."

    @property
    def doubt(self) -> str:
        """A warning, if a solver beat the checked optimum, which shows a fault in our search."""
        rows = sorted({run.row for run in self.runs if run.shortfall < -self.tolerance})
        if not rows:
            return ""
        return (
            f"A solver beat the checked optimum in {format_count(len(rows), 'row')}, "
            f"the first being row {rows[0]}. The detail shows by how much."
        )

    def _add(self, row: int, scenario: RowGroup, result: RowResult) -> None:
        steps = (
            scenario.restriction(Restriction.STEP, name)
            for name in steppable_subjects(scenario.model.formulation)
        )
        if result["status"] != "optimal":
            self.left_out[result["status"]] += 1
        elif not all(np.isnan(step[0]) for step in steps):
            self.left_out["with steps, which no solver here sees"] += 1
        else:
            with LOCK, np.errstate(all="ignore"):
                problem = BenchmarkProblem.of(row, scenario, result, self.starts, self.seed)
            if (problem.task.lower < problem.task.upper).any():
                self.problems.append(problem)
            else:
                self.left_out["with every variable fixed"] += 1

    def _run_one(self, spec: SolverSpec, advance: Callable[[int], None]) -> None:
        session = None if spec.name == PAPER else Session(spec)
        known = set()
        for problem in self.problems:
            solve = session or partial(_procedure, problem)
            if problem.region.program not in known:  # Building its derivatives is not timed.
                known.add(problem.region.program)
                solve(problem.task.take(np.zeros(1, dtype=int)))
            name = session.name if session else PAPER
            self.runs += problem.runs(name, solve(problem.task), self.tolerance)
            advance(1)


def _procedure(problem: BenchmarkProblem, task: Task) -> Answers:
    scenario = partial(problem.scenario.one, structure=problem.structure)
    return run_procedure(problem.scenario.model.formulation, scenario, task)


def detail_of(runs: list[SolverRun]) -> pd.DataFrame:
    """Tabulate the runs by row and start, with the solvers in the order they were named."""
    frame = pd.DataFrame(runs, columns=SolverRun._fields)
    if frame["objective"].isna().all():  # No row has a stated aim.
        frame = frame.drop(columns="objective")
    return frame.sort_values(["row", "start"], kind="stable", ignore_index=True)


def summary_of(detail: pd.DataFrame) -> pd.DataFrame:
    """Sum up each solver's runs.

    Shortfalls are those of the runs that ended at a feasible point. One that rounding has put
    below 0 counts as 0.
    """
    runs = detail.assign(feasible=detail["profit"].notna(), gap=detail["shortfall"].clip(lower=0))
    figures = runs.groupby("solver", sort=False).agg(
        runs=("row", "size"),
        converged=("converged", "mean"),
        reached=("reached", "mean"),
        feasible=("feasible", "mean"),
        median_shortfall=("gap", "median"),
        worst_shortfall=("gap", "max"),
        median_iterations=("iterations", "median"),
        median_seconds=("seconds", "median"),
        total_seconds=("seconds", "sum"),
    )
    return figures.reset_index()


# Okabe and Ito's palette. Dashes tell lines apart too, in print and beyond seven solvers.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")


def time_ratios(detail: pd.DataFrame) -> pd.DataFrame:
    """Return each run's time over the quickest solver's, or inf if it missed the optimum."""
    times = detail.assign(seconds=detail["seconds"].where(detail["reached"]))
    times = times.pivot(index=["row", "start"], columns="solver", values="seconds")
    return times.div(times.min(axis=1), axis=0).fillna(np.inf)[detail["solver"].unique()]


def save_profile(detail: pd.DataFrame, target: Path, ending: str) -> None:
    """Draw Dolan and Moré's performance profile of the solvers' times."""
    from matplotlib.figure import Figure  # Slow to load, and seldom wanted.
    from matplotlib.ticker import PercentFormatter, StrMethodFormatter

    ratios = time_ratios(detail)
    end = 1.5 * max(2.0, np.nan_to_num(ratios.to_numpy(), posinf=0).max())
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    ax = figure.add_subplot()
    for k, (solver, column) in enumerate(ratios.items()):
        reached = np.sort(column[np.isfinite(column)])
        ticks = np.array([1, *reached, end])
        shares = np.searchsorted(reached, ticks, side="right") / len(column)
        colour, dashes = _COLOURS[k % len(_COLOURS)], _DASHES[k % len(_DASHES)]
        label = str(solver).replace("$", r"\$")
        ax.step(ticks, shares, dashes, color=colour, where="post", label=label, clip_on=False)
    ax.set_xscale("log", base=2)
    ax.set(xlim=(1, end), ylim=(0, 1), title=f"Performance profile over {len(ratios):,} runs")
    ax.set_xlabel("Time allowed, as a multiple of the quickest solver's")
    ax.set_ylabel("Runs that reached the optimum")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    figure.legend(loc="outside right center", frameon=False)
    with replace_atomically(target) as partial, report_write_errors(target):
        figure.savefig(partial, format=ending.lower().lstrip("."), dpi=130)
