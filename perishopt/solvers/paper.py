"""A formulation's own procedure, behind the same checks as any solver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from formulations.parts import Formulation, NotApplicable, Scenario
from perishopt.common.column_names import range_columns
from perishopt.solvers.base import Answers, Ending, Reply, Task, solve_in_parts


def run_procedure(
    formulation: Formulation, scenario: Callable[[int], Scenario], task: Task
) -> Answers:
    """Solve each start of a task by the formulation's own procedure.

    `scenario` gives the row's values for the task's program, by its place in the batch.
    """

    def solve(one: Task) -> Reply:
        try:
            x = _decisions(formulation, scenario(int(one.rows[0])), one)
        except (NotApplicable, ArithmeticError, ValueError) as reason:
            return Reply(one.start, Ending.ERROR, f"the paper's procedure does not apply: {reason}")
        z = x / one.scaled.x_scale
        # The procedure picks one regime. In the other, the scan's point stands as the rival.
        if not np.all((z >= one.lower - 1e-9) & (z <= one.upper + 1e-9)):
            return Reply(one.start, Ending.STALLED, "the paper's procedure picks another regime")
        return Reply(z, Ending.FINISHED, "the paper's procedure ended")

    return solve_in_parts(task, 0, solve)


def _decisions(formulation: Formulation, s: Scenario, task: Task) -> list[float]:
    if formulation.procedure is None:
        raise NotApplicable("this model has none; leave out --solver")
    answer = formulation.procedure(s)
    by_variable: dict[str, Any] = {}
    for decision in formulation.decisions:
        name = decision.each or decision.name
        value = np.asarray(answer[decision.name])
        low, high = (getattr(s, column) for column in range_columns(name))
        if np.any((value < low) | (value > high)):
            raise NotApplicable(f"it ignores the limit on {name}")
        if decision.each:
            by_variable |= {f"{decision.name}[{j}]": one for j, one in enumerate(value, 1)}
        else:
            by_variable[name] = value
    return [by_variable[variable.name] for variable in task.scaled.program.variables]
