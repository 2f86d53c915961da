"""The Python interface to tables of scenarios, and to the Pyomo models behind them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyomo.environ as pyo

from perishopt.batch.collect import as_result_frame, collect, open_table, restore_index_and_types
from perishopt.batch.goals import Goal
from perishopt.batch.job import Job
from perishopt.common.column_names import Restriction
from perishopt.common.errors import InputError, require_type, warn_caller
from perishopt.common.exclusive import LOCK
from perishopt.models.building import build_scenario, structure_for
from perishopt.models.catalog import ModelLike, load, model_ref
from perishopt.models.describe import example_row
from perishopt.models.model import model_for
from perishopt.models.whole_decisions import with_free_numbers_as_variables
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.solvers.launcher import DEFAULT_SHORTFALL
from perishopt.solvers.registry import DEFAULT_TIMEOUT, choose_solver
from perishopt.studies.sensitivity import DEFAULT_STEPS, Sensitivity, steps_from
from perishopt.tables.input_table import one_scenario
from perishopt.tables.limit_grammar import limit_texts
from perishopt.tables.source import ReadOptions

Data: TypeAlias = (
    str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]
)


def solve(
    data: Data,
    model: ModelLike | None = None,
    solver: str = "ipopt",
    jobs: int | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    maximize: str | None = None,
    minimize: str | None = None,
    limits: str | Iterable[str] | None = None,
    limit: str | Iterable[str] | None = None,
    ranges: bool = False,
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
    """Find the best price, order and timing for each scenario.

    A scenario is a row. Its columns are a model's parameters, which `perishopt models MODEL`
    lists, and any limits on a decision X: `fix_X`, `min_X` or `max_X`. Other columns are carried
    through. A bad row comes back as `invalid`, and the others are still solved. Input that may
    not mean what its author meant draws an InputWarning.

    Args:
        data: The scenarios: the path of a CSV, .xlsx, .json or .parquet file, a DataFrame, a
            dict for one row, a dict of columns, or a list of dicts. A frame is not changed.
        model: The model for rows with no `model` cell: a name, a .py file's path or a Formulation.
        solver: A name that `perishopt solvers` lists, such as `"scipy:SLSQP"`.
        jobs: How many worker processes to use. By default, as many as the work repays.
        set: Values to give every row, by column: `{"max_price": 40}`.
        sweep: Values to try in every row, by column: a list, or `"start:stop:count"`. Several
            columns make a grid.
        maximize: A result to seek the most of, in place of the model's own aim, such as
            `"fill_rate"`. Its value is the result `objective`.
        minimize: A result to seek the least of, such as `"units_spoiled/cycle_time"`.
        limits: Limits for each row, such as `["profit>=500"]`. Each is a result, times an input
            column if you wish, then `<=` or `>=`, then a number or a column.
        limit: More limits, under the name of the command line's option.
        ranges: Whether to add the range of the best price, and of its gain over `current_price`,
            that the standard errors in columns such as `price_slope_se` allow.
        prove: Whether to bound each row's profit. True also adds the columns `profit_bound` and
            `bound_range`. By default, a formulation of your own is bounded, and ours are not.
        options: The solver's own options, such as `{"max_iter": 500}`.
        scheduler: Where to solve instead of this machine's workers: a Dask scheduler's address,
            a Dask client, or a `concurrent.futures` executor.
        timeout: Seconds allowed for one call of the solver. A row that takes longer is `failed`.
        verbose: Whether to show the solver's log on standard error.
        encoding: A text file's encoding, such as `"cp1250"`. Detected if not given.
        delimiter: A text file's separator, such as `";"` or `"tab"`. Detected if not given.
        decimal: The decimal mark, `"."` or `","`. Detected if not given.
        sheet: A workbook's sheet. By default, the first with a known header.

    Returns:
        A row for each scenario, in order and with a frame's own index: the input's columns, then
        `status` and `message`, the decisions (such as `price` and `cycle_time`), `order_quantity`,
        `profit` and each cost. Read `status` first: `optimal` is the best policy, `evaluated`
        prices one that the row fixed, and for any other, `message` says what is in the way.

    Raises:
        InputError: The call, or the table as a whole, is wrong.

    Example:
        >>> import perishopt
        >>> import pandas as pd
        >>> scenario = pd.read_csv("data/papers.csv").head(1)
        >>> results = perishopt.solve(scenario, set={"max_price": 35})
        >>> print(results["status"][0], results["price"][0])
        optimal 35.0
    """
    spec = choose_solver(solver, options, verbose, timeout, prove)
    reading = ReadOptions(encoding, delimiter, decimal, sheet)
    goal = Goal(maximize, minimize, (*limit_texts(limits), *limit_texts(limit)))
    with open_table(
        data,
        known=KNOWN_COLUMNS,
        model=model,
        set=set,
        sweep=sweep,
        reading=reading,
        also_read=goal.columns_read,
    ) as table:
        return as_result_frame(Job(table, spec, jobs, scheduler, ranges=bool(ranges), goal=goal))


def sensitivity(
    data: Data,
    model: ModelLike | None = None,
    solver: str = "ipopt",
    jobs: int | None = None,
    *,
    by: str | float | Iterable[float] = DEFAULT_STEPS,
    only: str | Iterable[str] = (),
    set: Mapping[str, Any] | None = None,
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
    """Move each parameter in turn, and solve again.

    Args:
        data: The scenarios, in any form that `solve` takes.
        model: The model for rows with no `model` cell: a name, a .py file's path or a Formulation.
        solver: A name that `perishopt solvers` lists.
        jobs: How many worker processes to use. By default, as many as the work repays.
        by: The steps, in per cent. Each goes both ways, unless any is negative.
        only: The parameters to move, by name or symbol. By default, all that are not 0.
        set: Values to give every row before anything moves, by column.
        prove: Whether to bound each row's profit. True also adds the columns `profit_bound` and
            `bound_range`. By default, a formulation of your own is bounded, and ours are not.
        options: The solver's own options, such as `{"max_iter": 500}`.
        scheduler: Where to solve instead of this machine's workers: a Dask scheduler's address,
            a Dask client, or a `concurrent.futures` executor.
        timeout: Seconds allowed for one call of the solver. A row that takes longer is `failed`.
        verbose: Whether to show the solver's log on standard error.
        encoding: A text file's encoding, such as `"cp1250"`. Detected if not given.
        delimiter: A text file's separator, such as `";"` or `"tab"`. Detected if not given.
        decimal: The decimal mark, `"."` or `","`. Detected if not given.
        sheet: A workbook's sheet. By default, the first with a known header.

    Returns:
        A row for each scenario, parameter and step: the input's columns with the moved value in
        place; `parameter`, `change_pct` and `value`; the results of `solve`; and `pct_profit`
        and its kin, the changes from the unmoved scenario in per cent.

    Raises:
        InputError: The call, or the table as a whole, is wrong.

    Example:
        >>> import perishopt
        >>> import pandas as pd
        >>> scenario = pd.read_csv("data/papers.csv").head(1)
        >>> steps = perishopt.sensitivity(scenario, by=50, only="order_cost")
        >>> steps["pct_profit"].round(2).tolist()
        [13.35, -10.15]
    """
    spec = choose_solver(solver, options, verbose, timeout, prove)
    reading = ReadOptions(encoding, delimiter, decimal, sheet)
    require_type("only", only, Iterable, "the names of parameters")
    names = [str(name).strip() for name in (only.split(",") if isinstance(only, str) else only)]
    with open_table(data, known=KNOWN_COLUMNS, model=model, set=set, reading=reading) as table:
        result, lines = collect(Sensitivity(table, spec, jobs, scheduler, steps_from(by), names))
    if table.frame is None:
        return result
    carried = [k for k, column in enumerate(table.inputs) if column.kind == "carried"]
    return restore_index_and_types(result, table, lines - 1, carried)


def frontier(
    data: Data,
    model: ModelLike | None = None,
    solver: str = "ipopt",
    jobs: int | None = None,
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    points: int = 11,
    plot: str | os.PathLike[str] | None = None,
    limits: str | Iterable[str] | None = None,
    limit: str | Iterable[str] | None = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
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
    """Find the Pareto front between each scenario's own aim and a second one.

    The first point is the answer of `solve`. The last has the best value of the second aim that
    still breaks even, or simply its best value in a model with no revenue. Between them, the second
    aim is evenly spaced. A policy is given once, so a front with gaps has fewer points.

    Args:
        data: The scenarios, in any form that `solve` takes.
        model: The model for rows with no `model` cell, as in `solve`.
        solver: A name that `perishopt solvers` lists, other than `"paper"`.
        jobs: How many worker processes to use. By default, as many as the work repays.
        maximize: The second aim, if more of it is better, such as `"fill_rate"`.
        minimize: The second aim, if less of it is better, such as `"spoiled_share"`.
        points: How many policies to seek for each scenario, from 2 to 1,000.
        plot: A .png, .svg or .pdf file in which to draw the fronts.
        limits: Limits that every point must meet, as in `solve`.
        limit: More limits, under the name of the command line's option.
        set: Values to give every row, by column.
        sweep: Values to try in every row, by column. Each gets a front of its own.
        prove: Whether to bound each point's aim, as in `solve`.
        options: The solver's own options, such as `{"max_iter": 500}`.
        scheduler: Where to solve instead of this machine's workers, as in `solve`.
        timeout: Seconds allowed for one call of the solver.
        verbose: Whether to show the solver's log on standard error.
        encoding: A text file's encoding, such as `"cp1250"`. Detected if not given.
        delimiter: A text file's separator, such as `";"` or `"tab"`. Detected if not given.
        decimal: The decimal mark, `"."` or `","`. Detected if not given.
        sheet: A workbook's sheet. By default, the first with a known header.

    Returns:
        A row for each scenario and point: the columns of `solve`; the `point`'s number; the
        `second_value`; the `trade_off`, which is the profit given up for one more unit of the
        second aim; and the two aims in words, as `first_aim` and `second_aim`.

    Raises:
        InputError: The call, or the table as a whole, is wrong.

    Example:
        >>> import perishopt
        >>> import pandas as pd
        >>> scenario = pd.read_csv("data/papers.csv").head(1)
        >>> front = perishopt.frontier(scenario, maximize="fill_rate", points=3)
        >>> front["profit"].round().tolist()
        [644.0, 627.0, 581.0]
    """
    # `solve` starts sooner without these.
    from perishopt.batch.output import check_picture, check_target
    from perishopt.studies.frontier.frontier_job import FrontierJob, columns_read
    from perishopt.studies.frontier.fronts import read_fronts

    require_type("plot", plot, str | os.PathLike | None, "a file's path")
    picture = None if plot is None else check_picture(Path(plot))
    spec = choose_solver(solver, options, verbose, timeout, prove)
    second, goal = (
        Goal(maximize, minimize),
        Goal(limits=(*limit_texts(limits), *limit_texts(limit))),
    )
    with open_table(
        data,
        known=KNOWN_COLUMNS,
        model=model,
        set=set,
        sweep=sweep,
        reading=ReadOptions(encoding, delimiter, decimal, sheet),
        also_read=columns_read(second, goal),
    ) as table:
        target = picture and check_target(picture, table)
        job = FrontierJob(table, spec, jobs, scheduler, second, points, goal=goal)
        result, lines = collect(job)
    if picture and target:
        from perishopt.studies.frontier.front_plot import save_fronts  # It is slow to load.

        save_fronts(read_fronts(job.first_rows()), target, picture.suffix, warn_caller)
    if table.frame is None:
        return result
    return restore_index_and_types(result, table, lines - 1, table.echoed)


def explain(
    data: Any,
    model: ModelLike | None = None,
    solver: str = "ipopt",
    jobs: int | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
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
    """Solve each scenario, and give the evidence that its answer is an optimum.

    Args:
        data: The scenarios, in any form that `solve` takes.
        model: The model for rows with no `model` cell: a name, a .py file's path or a Formulation.
        solver: A name that `perishopt solvers` lists.
        jobs: How many worker processes to use. By default, as many as the work repays.
        set: Values to give every row, by column.
        sweep: Values to try in every row, by column: a list, or `"start:stop:count"`.
        prove: Whether to bound each row's profit, as in `solve`.
        options: The solver's own options, such as `{"max_iter": 500}`.
        scheduler: Where to solve instead of this machine's workers, as in `solve`.
        timeout: Seconds allowed for one call of the solver. A row that takes longer is `failed`.
        verbose: Whether to show the solver's log on standard error.
        encoding: A text file's encoding, such as `"cp1250"`. Detected if not given.
        delimiter: A text file's separator, such as `";"` or `"tab"`. Detected if not given.
        decimal: The decimal mark, `"."` or `","`. Detected if not given.
        sheet: A workbook's sheet. By default, the first with a known header.

    Returns:
        The columns of `solve`, and then: the `objective` (profit, or cost) and its `variables`;
        its `gradient`, `hessian` (row by row), `leading_minors` and `eigenvalues`; the
        `active_constraints`, their `multipliers` and the `kkt_residual`; the
        `reduced_eigenvalues`, of the Lagrangian's Hessian along the constraints that bind; and
        `evidence`, which says what they show. A list is text, with spaces between its numbers.

    Raises:
        InputError: The call, or the table as a whole, is wrong.

    Example:
        >>> import perishopt
        >>> import pandas as pd
        >>> scenario = pd.read_csv("data/papers.csv").head(1)
        >>> perishopt.explain(scenario, set={"max_price": 35})["active_constraints"][0]
        'max_price'
    """
    from perishopt.studies.optimality import Explanation  # `solve` starts sooner without it.

    spec = choose_solver(solver, options, verbose, timeout, prove)
    reading = ReadOptions(encoding, delimiter, decimal, sheet)
    with open_table(
        data, known=KNOWN_COLUMNS, model=model, set=set, sweep=sweep, reading=reading
    ) as table:
        return as_result_frame(Explanation(table, spec, jobs, scheduler))


def compare(
    data: Any,
    solvers: str | Iterable[str] | None = None,
    model: ModelLike | None = None,
    *,
    starts: int = 1,
    seed: int = 0,
    tolerance: float = DEFAULT_SHORTFALL,
    detail: bool = False,
    profile: str | os.PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    verbose: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Run solvers on the same rows from the same plain starts, without our search or finishing.

    Each row is first solved as `solve` does. Each solver then gets the NLP of the regime that won,
    with its own default settings. Rows with no optimum are left out, with an InputWarning.

    Args:
        data: The scenarios, in any form that `solve` takes.
        solvers: Names that `perishopt solvers` lists. By default, all that run here but `"paper"`.
        model: The model for rows with no `model` cell: a name, a .py file's path or a Formulation.
        starts: How many starts a row gets: the typical policy, and then random ones around it.
        seed: Fixes the random starts.
        tolerance: The relative shortfall in profit that still counts as reaching the optimum.
        detail: Whether to give a row for each scenario, start and solver, instead of a summary.
        profile: A .png, .svg or .pdf file in which to draw a performance profile.
        set: Values to give every row, by column.
        sweep: Values to try, by column, as in `solve`.
        options: Options for every solver, or for one: `{"ipopt:max_iter": 50}`.
        jobs: How many worker processes find the optima. Solvers are timed one at a time.
        timeout: Seconds allowed for one call of a solver.
        verbose: Whether to show the solvers' logs on standard error.
        encoding: A text file's encoding. Detected if not given.
        delimiter: A text file's separator. Detected if not given.
        decimal: The decimal mark, `"."` or `","`. Detected if not given.
        sheet: A workbook's sheet. By default, the first with a known header.

    Returns:
        A row for each `solver`: its `runs`; the shares of them that `converged` by its own account,
        `reached` the optimum and ended `feasible`; the `median_shortfall` and `worst_shortfall` of
        those last; and `median_iterations`, `median_seconds` and `total_seconds`.

    Raises:
        InputError: The call or the table as a whole is wrong, a solver cannot run, or no row has
            an optimum.

    Example:
        >>> import perishopt
        >>> import pandas as pd
        >>> scenario = pd.read_csv("data/papers.csv").head(1)
        >>> found = perishopt.compare(scenario, solvers=["ipopt", "slsqp"])
        >>> print(found["solver"][1], found["reached"][1])
        scipy:SLSQP 1.0
    """
    # `solve` starts sooner without these.
    from perishopt.batch.output import check_picture, check_target
    from perishopt.studies.compare import (
        Comparison,
        contenders,
        detail_of,
        save_profile,
        summary_of,
    )

    require_type("options", options, Mapping | None, "a dict")
    require_type("profile", profile, str | os.PathLike | None, "a file's path")
    picture = None if profile is None else check_picture(Path(profile))
    comparison = Comparison(
        contenders(solvers, options or {}, verbose, timeout), starts, seed, tolerance
    )
    reading = ReadOptions(encoding, delimiter, decimal, sheet)
    with open_table(
        data, known=KNOWN_COLUMNS, model=model, set=set, sweep=sweep, reading=reading
    ) as table:
        target = picture and check_target(picture, table)
        comparison.prepare(Job(table, choose_solver("ipopt"), jobs))
    comparison.run()
    for message in filter(None, (comparison.omissions, comparison.doubt)):
        warn_caller(message)
    runs = detail_of(comparison.runs)
    if picture and target:
        save_profile(runs, target, picture.suffix)
    return runs if detail else summary_of(runs)


def build(
    model: ModelLike,
    regime: str | None = None,
    *,
    block: pyo.Block | None = None,
    **parameters: Any,
) -> pyo.Block:
    """Build one regime of a model in Pyomo, to change it or to join it to others.

    Args:
        model: A model's name, the path of a .py file, or a Formulation.
        regime: One of the model's regimes, such as `"decay"`. Needed if it has several.
        block: A Block to add the components to, with no Objective, instead of a new model.
        **parameters: Any of the model's input columns, limits included. A whole number that
            is not given becomes an integer Var. One that the model needs as a plain int, such as
            `periods`, must be given.

    Returns:
        A plain ConcreteModel with the model's aim as its Objective, or `block`. `solve_model`
        solves it.

    Raises:
        InputError: The model, the regime or a column is unknown, or a value is missing or out
            of range.
    """
    for count in load(model_ref(model)).counts:
        if count.name in parameters:  # Here it is no decision, so it needs no fix_.
            parameters[Restriction.FIX.on(count.name)] = parameters.pop(count.name)
    scenario = one_scenario(parameters, model, warn_caller, strict=True, known=KNOWN_COLUMNS)
    scenario = with_free_numbers_as_variables(scenario)
    m = pyo.ConcreteModel(name=scenario.ref.name) if block is None else block
    build_scenario(m, scenario, structure_for(scenario, regime), objective=block is None)
    return m


def template(model: ModelLike) -> pd.DataFrame:
    """Make a sheet to start from, filled with a model's example.

    Args:
        model: A model's name, the path of a .py file, or a Formulation.

    Returns:
        One row with each of the model's input columns, which `solve` takes as it is. For a
        Formulation object, its `model` cell is `your_model`, which means the one passed as `model`.

    Raises:
        InputError: The model is unknown, or has a mistake.

    Example:
        >>> import perishopt
        >>> perishopt.template("docs/examples/inflation.py")["order_cost"].tolist()
        [250]
    """
    return pd.DataFrame([example_row(model_for(model_ref(model)))])


def check(model: ModelLike, draws: int = 8, seed: int = 0) -> pd.DataFrame:
    """Compare a model's expressions with a numerical integration of its rates.

    If a term differs, or money is left out of profit, an InputWarning says so too. So it does if
    the model has no rates to compare with, and its profit is then `not checked`.

    Args:
        model: A model's name, the path of a .py file, or a Formulation.
        draws: How many scenarios to draw for each regime and choice.
        seed: Fixes the draws.

    Returns:
        A row for each `term`: its `worst_error`, which is relative; its `verdict`, which is
        `agrees`, `differs` or `not checked`; its `expression` and `integrated` values where it is
        worst; and a `message` for any that does not agree.

    Raises:
        InputError: The model is unknown, or has a mistake.

    Example:
        >>> import perishopt
        >>> set(perishopt.check("docs/examples/inflation.py", draws=1)["verdict"])
        {'agrees'}
    """
    # `solve` starts sooner without these.
    from perishopt.studies.check import check as compare_terms
    from perishopt.studies.check_findings import (
        as_rows,
        describe_doubts,
        describe_first_difference,
        describe_no_comparison,
    )

    for name, value, least in (("draws", draws, 1), ("seed", seed, 0)):
        require_type(name, value, Integral, f"a whole number, {least} or more")
        if value < least:
            raise InputError(f"{name} is {value}; it must be {least} or more.")
    checked = model_for(model_ref(model))
    with LOCK:
        found = compare_terms(checked, draws, seed)
        doubts = describe_doubts(checked)
    if not found:
        doubts.append(describe_no_comparison(checked))
    for message in filter(None, [" ".join(describe_first_difference(checked, found)), *doubts]):
        warn_caller(message)
    return pd.DataFrame(as_rows(checked, found))
