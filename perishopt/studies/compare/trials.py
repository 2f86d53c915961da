"""One row's NLP as a test for solvers: its starts, and the checked optimum to reach."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from perishopt.models.cases import cases
from perishopt.models.model import Structure
from perishopt.models.rows import RowGroup
from perishopt.nlp.problem import Scaled
from perishopt.nlp.program import Array
from perishopt.search.region import Region
from perishopt.solvers.base import Answers, Ending, Task

_SPREAD = 2.0  # In Region's coordinates: from about a seventh to seven times the typical value.
_FEASIBLE = 1e-6  # Relative to the variables' sizes.


class Run(NamedTuple):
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


@dataclass(frozen=True)
class Trial:
    row: int  # Its place in the table, from 1.
    scenario: RowGroup
    structure: Structure
    region: Region  # With a column for each start.
    task: Task
    optimum: float

    @classmethod
    def of(
        cls, row: int, scenario: RowGroup, result: dict[str, Any], starts: int, seed: int
    ) -> "Trial":
        """In the regime of the row's answer. The first start is the typical policy."""
        counts = tuple((c.name, int(result[c.name])) for c in scenario.model.formulation.counts)
        best = result.get("regime", ""), counts
        case = next(c for c in cases(scenario) if (c.structure.regime, c.structure.counts) == best)
        region = case.box.region(case.rows).take([0] * starts)
        u = np.random.default_rng([seed, row]).uniform(-_SPREAD, _SPREAD, region.lower.T.shape).T
        u[:, 0] = 0
        x = np.clip(region.points(u), region.lower, region.upper)
        scaled = _scaled(region, x)
        z, lower, upper = (part.T / scaled.x_scale for part in (x, region.lower, region.upper))
        task = Task(scaled, z, lower, upper, region.rows, stacked=False, warm=False)
        return cls(row, scenario, case.structure, region, task, result["profit"])

    def runs(self, solver: str, answers: Answers, tolerance: float) -> list[Run]:
        profits = np.where(answers.endings == Ending.ERROR, np.nan, self._profits(answers.z))
        shortfalls = (self.optimum - profits) / (abs(self.optimum) or 1)
        runs = []
        for k, ending in enumerate(map(Ending, answers.endings)):
            reached = bool(shortfalls[k] <= tolerance) and ending != Ending.LIMIT
            runs.append(
                Run(
                    self.row, self.scenario.ref.name, self.structure.label, k + 1, solver,
                    ending.name.lower(), ending == Ending.FINISHED, reached, profits[k],
                    self.optimum, shortfalls[k], answers.iterations[k], answers.seconds[k],
                    self._start(k), answers.words[k],
                )
            )  # fmt: skip
        return runs

    def _profits(self, z: Array) -> Array:
        """NaN where a point is not feasible. One that nearly is counts as on its limits."""
        region, x = self.region, (z * self.task.scaled.x_scale).T
        inside = np.clip(np.nan_to_num(x), region.lower, region.upper)
        feasible = (abs(x - inside) <= _FEASIBLE * _reach(region, inside)).all(axis=0)
        scaled = _scaled(region, inside)
        levels = scaled.values(inside.T / scaled.x_scale)[1]
        gaps = np.where(region.program.equalities, abs(levels), -levels)
        feasible &= (gaps <= _FEASIBLE).all(axis=1)
        profits = region.measure(region.settle(inside), exact=True)[0]
        return np.where(feasible & np.isfinite(profits), profits, np.nan)

    def _start(self, k: int) -> str:
        x = self.task.start[k] * self.task.scaled.x_scale[k]
        pairs = zip(self.region.program.variables, x.tolist(), strict=True)
        return " ".join(f"{variable.name}={value:.6g}" for variable, value in pairs)


def _reach(region: Region, x: Array) -> Array:
    return np.maximum(abs(x), region.typical)


def _scaled(region: Region, x: Array) -> Scaled:
    return Scaled.around(region.program, region.parameters.T, x.T, _reach(region, x).T)
