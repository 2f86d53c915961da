"""Setting each solver to every row that has a checked optimum."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from perishopt.batch.job import Finished, Job
from perishopt.common.errors import InputError, listed, require_type
from perishopt.common.exclusive import LOCK
from perishopt.common.formatting import counted
from perishopt.common.rules import Rule
from perishopt.engine.results import row_of
from perishopt.models.limits import steppable
from perishopt.models.rows import RowGroup
from perishopt.solvers.base import Answers, Task
from perishopt.solvers.paper import run_procedure
from perishopt.solvers.registry import PAPER, SolverSpec, choose_solver, solver_names
from perishopt.solvers.session import Session
from perishopt.studies.compare.trials import Run, Trial

_MOST_STARTS = 10_000


def contenders(
    names: str | Iterable[str] | None, options: Mapping[str, Any], verbose: bool, timeout: float
) -> list[SolverSpec]:
    """Those named, or else all that run here. An option's key may start with `SOLVER:`."""
    if names is None:
        names = _working()
    typed = names.split(",") if isinstance(names, str) else names
    require_type("solvers", typed, Iterable, "a list of names")
    own: dict[str, dict[str, Any]] = {choose_solver(n).name: {} for n in typed if str(n).strip()}
    if not own:
        raise InputError("Name at least one solver. `perishopt solvers` lists them.")
    # Those for all come first, so that a solver's own override them.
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


def _working() -> list[str]:
    found = []
    for name in solver_names():
        with LOCK, suppress(InputError):
            if name != PAPER:
                found.append(Session(choose_solver(name)).name)
    return found


@dataclass
class Comparison:
    specs: list[SolverSpec]
    starts: int
    seed: int
    tolerance: float
    trials: list[Trial] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)  # The other rows, by reason.
    runs: list[Run] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, least, most in (("starts", 1, _MOST_STARTS), ("seed", 0, 2**63)):
            value = getattr(self, name)
            require_type(name, value, int | np.integer, "a whole number")
            if not least <= value <= most:
                raise InputError(f"{name} is {value}; it must be from {least} to {most:,}.")
        require_type("tolerance", self.tolerance, int | float, "a number")
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance is {self.tolerance:g}; it must be between 0 and 1.")

    def prepare(self, job: Job, watch: Callable[[Finished], None] = lambda part: None) -> None:
        """Find each row's optimum, by perishopt's whole method."""
        before = 0
        for part in job.run():
            watch(part)
            self.left_out.update(["invalid"] * len(part.chunk.faults))
            for group in part.chunk.groups:
                for k, row in enumerate(group.rows.tolist()):
                    self._add(before + row + 1, group.take([k]), row_of(part.results, row))
            before += len(part.chunk.lines)
        self.trials.sort(key=lambda trial: trial.row)
        if not self.trials:
            raise InputError(f"No row has an optimum to reach. {self.omissions}".strip())

    def run(self, advance: Callable[[int], None] = lambda rows: None) -> None:
        for spec in self.specs:
            with LOCK, np.errstate(all="ignore"):
                self._run_one(spec, advance)

    @property
    def omissions(self) -> str:
        if not (total := self.left_out.total()):
            return ""
        reasons = listed(f"{count:,} {reason}" for reason, count in self.left_out.items())
        return f"Left out {counted(total, 'row')}: {reasons}."

    @property
    def doubt(self) -> str:
        """A solver that beats the checked optimum has found a fault in our search."""
        rows = sorted({run.row for run in self.runs if run.shortfall < -self.tolerance})
        if not rows:
            return ""
        return (
            f"A solver beat the checked optimum in {counted(len(rows), 'row')}, the first being "
            f"row {rows[0]}. The detail shows by how much."
        )

    def _add(self, row: int, scenario: RowGroup, result: dict[str, Any]) -> None:
        steps = (scenario.rule(Rule.STEP, name) for name in steppable(scenario.model.formulation))
        if result["status"] != "optimal":
            self.left_out[result["status"]] += 1
        elif not all(np.isnan(step[0]) for step in steps):
            self.left_out["with steps, which no solver here sees"] += 1
        else:
            with LOCK, np.errstate(all="ignore"):
                trial = Trial.of(row, scenario, result, self.starts, self.seed)
            if (trial.task.lower < trial.task.upper).any():
                self.trials.append(trial)
            else:
                self.left_out["with every variable fixed"] += 1

    def _run_one(self, spec: SolverSpec, advance: Callable[[int], None]) -> None:
        session, known = None if spec.name == PAPER else Session(spec), set()
        for trial in self.trials:
            solve = session or partial(_procedure, trial)
            if trial.region.program not in known:  # Building its derivatives is not timed.
                known.add(trial.region.program)
                solve(trial.task.take(np.zeros(1, dtype=int)))
            name = session.name if session else PAPER
            self.runs += trial.runs(name, solve(trial.task), self.tolerance)
            advance(1)


def _procedure(trial: Trial, task: Task) -> Answers:
    scenario = partial(trial.scenario.one, structure=trial.structure)
    return run_procedure(trial.scenario.model.formulation, scenario, task)
