"""`perishopt.compare`."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from perishopt.batch.job import Job
from perishopt.batch.output import checked_picture, checked_target
from perishopt.common.errors import require_type, warn_caller
from perishopt.solvers.registry import DEFAULT_TIMEOUT, choose_solver
from perishopt.studies.compare import TOLERANCE
from perishopt.studies.compare.run import Comparison, contenders
from perishopt.studies.compare.tables import detail_of, summary_of
from perishopt.tables.input_table import InputTable
from perishopt.tables.overrides import overrides_from
from perishopt.tables.source import ReadOptions


def compare(
    data: Any,
    solvers: str | Iterable[str] | None = None,
    model: str | os.PathLike[str] | None = None,
    *,
    starts: int = 1,
    seed: int = 0,
    tolerance: float = TOLERANCE,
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
        model: The model for rows with no `model` cell: a name, or the path of a .py file.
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
    require_type("options", options, Mapping | None, "a dict")
    require_type("profile", profile, str | os.PathLike | None, "a file's path")
    picture = None if profile is None else checked_picture(Path(profile))
    comparison = Comparison(
        contenders(solvers, options or {}, verbose, timeout), starts, seed, tolerance
    )
    reading = ReadOptions(encoding, delimiter, decimal, sheet)
    table = InputTable(data, model, reading, overrides_from(set, sweep), warn_caller)
    with closing(table):
        target = picture and checked_target(picture, table)
        comparison.prepare(Job(table, choose_solver("ipopt"), jobs))
    comparison.run()
    for message in filter(None, (comparison.omissions, comparison.doubt)):
        warn_caller(message)
    runs = detail_of(comparison.runs)
    if picture and target:
        from perishopt.studies.compare.picture import save_profile  # Loads matplotlib.

        save_profile(runs, target, picture.suffix)
    return runs if detail else summary_of(runs)
