"""The Python interface to one policy for many scenarios, and to the Pyomo model behind it."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from perishopt.api import Data
from perishopt.batch.collect import as_result_frame, open_table
from perishopt.batch.goals import Goal
from perishopt.batch.output import check_picture, check_target
from perishopt.common.errors import InputError, require_type, warn_caller
from perishopt.models.catalog import ModelLike
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.solvers.registry import DEFAULT_TIMEOUT, choose_solver
from perishopt.studies.robust.criteria import choose_criterion
from perishopt.studies.robust.joint_model import build_joint_model
from perishopt.studies.robust.robust_job import RobustJob, list_of_names
from perishopt.studies.robust.scenario_set import NoPolicy
from perishopt.studies.study_columns import PROBABILITY
from perishopt.tables.limit_grammar import limit_texts
from perishopt.tables.source import ReadOptions


def robust(
    data: Data,
    model: ModelLike | None = None,
    solver: str = "ipopt",
    jobs: int | None = None,
    *,
    criterion: str = "mean",
    tail: float | None = None,
    shared: str | Iterable[str] | None = None,
    by: str | Iterable[str] | None = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    maximize: str | None = None,
    minimize: str | None = None,
    limits: str | Iterable[str] | None = None,
    limit: str | Iterable[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    prove: bool | None = None,
    options: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    timeout: float = DEFAULT_TIMEOUT,
    verbose: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Find one policy for many scenarios.

    Each row is a scenario of one model. The column `probability` weighs it; the weights are scaled
    to add up to 1, and are equal by default. The policy must be allowed in every scenario, so if
    one row is invalid, its whole group gets no answer.

    Args:
        data: The scenarios, in any form that `solve` takes. One policy serves at most 10,000.
        model: The model for rows with no `model` cell, as in `solve`.
        solver: A name that `perishopt solvers` lists, other than `"paper"`.
        jobs: How many worker processes share the groups. By default, as many as the work repays.
        criterion: `"mean"` for the highest expected profit, `"worst"` for the highest in the worst
            scenario, `"regret"` for the smallest greatest regret, or `"cvar"` for the highest
            expected profit over the worst `tail` of the probability.
        tail: That share, for `"cvar"`. It is 0.1 if not given.
        shared: The decisions that are made before the scenario is known. Each scenario gets its
            own best values for the others. By default, every decision is shared.
        by: Input columns. Each combination of their values gets a policy of its own.
        set: Values to give every row, by column.
        sweep: Values to try in every row, by column, as in `solve`. Each makes a scenario.
        maximize: A result to seek the most of, in place of the model's own aim.
        minimize: A result to seek the least of.
        limits: Limits that must hold in each scenario, as in `solve`.
        limit: More limits, under the name of the command line's option.
        plot: A .png, .svg or .pdf file in which to draw the spread of profit.
        prove: Whether to bound each scenario's own best profit, as in `solve`.
        options: The solver's own options, such as `{"max_iter": 500}`.
        scheduler: Where to solve instead of this machine's workers, as in `solve`.
        timeout: Seconds allowed for one call of the solver.
        verbose: Whether to show the solver's log on standard error.
        encoding: A text file's encoding. Detected if not given.
        delimiter: A text file's separator. Detected if not given.
        decimal: The decimal mark, `"."` or `","`. Detected if not given.
        sheet: A workbook's sheet. By default, the first with a known header.

    Returns:
        A row for each scenario, with the columns of `solve` for the policy in that scenario. Then
        come `objective`, the criterion's value; `best_profit`, what the scenario could earn alone,
        and its `regret`; `evpi`, the expected value of perfect information; and `vss`, the value
        of the stochastic solution.

    Raises:
        InputError: The call or the table as a whole is wrong, or there are too many scenarios.

    Example:
        >>> import pandas as pd
        >>> import perishopt
        >>> scenario = pd.read_csv("data/papers.csv").head(1)
        >>> found = perishopt.robust(scenario, sweep={"base_demand": [180, 200, 220]})
        >>> print(found["price"].nunique(), found["regret"].max() > 0)
        1 True
    """
    spec = choose_solver(solver, options, verbose, timeout, prove)
    chosen = choose_criterion(criterion, tail)
    decisions, columns = list_of_names("shared", shared), list_of_names("by", by) or []
    goal = Goal(maximize, minimize, (*limit_texts(limits), *limit_texts(limit)))
    require_type("plot", plot, str | os.PathLike | None, "a file's path")
    with open_table(
        data,
        known=KNOWN_COLUMNS,
        model=model,
        set=set,
        sweep=sweep,
        reading=ReadOptions(encoding, delimiter, decimal, sheet),
        also_read=[PROBABILITY, *columns, *goal.columns_read],
    ) as table:
        picture = None if plot is None else check_picture(Path(plot))
        target = picture and check_target(picture, table)
        job = RobustJob(table, spec, jobs, scheduler, chosen, decisions, columns, goal=goal)
        results = as_result_frame(job)
        if picture and target:
            from perishopt.studies.robust.spread_plot import save_spread  # It is slow to load.

            save_spread(job.outcomes(), target, picture.suffix, warn_caller)
    return results


def build_robust(
    data: Data,
    model: ModelLike | None = None,
    *,
    criterion: str = "mean",
    tail: float | None = None,
    shared: str | Iterable[str] | None = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    maximize: str | None = None,
    minimize: str | None = None,
    limits: str | Iterable[str] | None = None,
) -> pyo.ConcreteModel:
    """Build the NLP that `robust` solves as one Pyomo model, to change it or to export it.

    The best policy is found first. Each scenario is then built in the regime, and with the whole
    numbers, that this policy gives it, and the variables start at that policy.

    Args:
        data: The scenarios of one group, in any form that `solve` takes.
        model: The model for rows with no `model` cell, as in `solve`.
        criterion: `"mean"`, `"worst"`, `"regret"` or `"cvar"`, as in `robust`.
        tail: The share that `"cvar"` averages. It is 0.1 if not given.
        shared: The decisions that are the same in every scenario. By default, all are.
        set: Values to give every row, by column.
        sweep: Values to try in every row, by column. Each makes a scenario.
        maximize: A result to seek the most of, in place of the model's own aim.
        minimize: A result to seek the least of.
        limits: Limits that must hold in each scenario, as in `solve`.

    Returns:
        A ConcreteModel that `solve_model` solves. `m.scenario[i]` is the Block of row i, from 0,
        as `build` makes it. `m.policy` is a Block with a Var for each shared decision, and
        `m.objective` is the criterion. `m.probability[i]` is a mutable Param.

    Raises:
        InputError: The call or the table is wrong, or the scenarios have no best policy.

    Example:
        >>> import pandas as pd
        >>> import perishopt
        >>> scenario = pd.read_csv("data/papers.csv").head(1)
        >>> m = perishopt.build_robust(scenario, sweep={"base_demand": [180, 220]})
        >>> m.policy.price.value == m.scenario[1].price.value
        True
    """
    chosen, decisions = choose_criterion(criterion, tail), list_of_names("shared", shared)
    goal = Goal(maximize, minimize, (*limit_texts(limits),))
    also_read = [PROBABILITY, *goal.columns_read]
    with open_table(
        data, known=KNOWN_COLUMNS, model=model, set=set, sweep=sweep, also_read=also_read
    ) as table:
        if not table.rows:
            raise InputError("There are no scenarios to join.")
        spec = choose_solver("ipopt", prove=False)
        job = RobustJob(table, spec, criterion=chosen, shared=decisions, goal=goal)
        try:
            return build_joint_model(job.scenario_set(""), chosen, spec)
        except NoPolicy as refusal:
            raise InputError(refusal.message) from None
