"""The Python interface to tables of scenarios, and to the Pyomo models behind them."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from perishopt.batch.job import Job
from perishopt.building import one_scenario, populate, structure_for
from perishopt.catalog import load, model_ref
from perishopt.errors import InputWarning
from perishopt.solvers.registry import DEFAULT_TIMEOUT, choose_solver
from perishopt.studies.sensitivity import DEFAULT_STEPS, Sensitivity, steps_from
from perishopt.tables.overrides import grid_size, overrides_from
from perishopt.tables.sheet import Sheet
from perishopt.tables.source import ReadOptions

Data: TypeAlias = (
    str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]
)
ModelName = str | os.PathLike[str]


def solve(
    data: Data,
    model: ModelName | None = None,
    solver: str = "ipopt",
    jobs: int | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    timeout: float = DEFAULT_TIMEOUT,
    verbose: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Solve each scenario, and return the input's columns followed by the results.

    Each argument is the command line's option of that name. `scheduler` may also be a Dask
    client or a concurrent.futures executor. A bad row comes back as `invalid`; a bad call
    or table raises InputError; doubts are InputWarnings.
    """
    spec = choose_solver(solver, options, verbose, timeout)
    reading = ReadOptions(encoding, delimiter, decimal, sheet)
    with closing(Sheet(data, model, reading, overrides_from(set, sweep), warn)) as table:
        result, _ = _collect(Job(table, spec, jobs, scheduler))
    if table.frame is None:
        return result
    rows = np.repeat(np.arange(len(table.frame)), grid_size(table.overrides))
    return _with_own_columns(result, table, rows, range(len(table.origins)))


def sensitivity(
    data: Data,
    model: ModelName | None = None,
    solver: str = "ipopt",
    jobs: int | None = None,
    *,
    by: str | float | Iterable[float] = DEFAULT_STEPS,
    only: str | Iterable[str] = (),
    set: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    timeout: float = DEFAULT_TIMEOUT,
    verbose: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Move each parameter by each step in per cent: a row for each scenario, parameter and step.

    Steps go both ways, unless any is negative. The other arguments are those of `solve`.
    """
    spec = choose_solver(solver, options, verbose, timeout)
    reading = ReadOptions(encoding, delimiter, decimal, sheet)
    names = only.split(",") if isinstance(only, str) else list(only)
    with closing(Sheet(data, model, reading, overrides_from(set, None), warn)) as table:
        result, lines = _collect(Sensitivity(table, spec, jobs, scheduler, steps_from(by), names))
    if table.frame is None:
        return result
    carried = [k for k, column in enumerate(table.inputs) if column.kind == "carried"]
    return _with_own_columns(result, table, lines - 1, carried)


def build(
    model: ModelName,
    regime: str | None = None,
    *,
    block: pyo.Block | None = None,
    **parameters: Any,
) -> pyo.Block:
    """One regime of a model as a plain ConcreteModel, from any of the model's input columns.

    With `block`, the components are added to that Block instead, with no Objective.
    """
    count = load(model_ref(model)).count
    if count and count.name in parameters:  # Here it is no decision, so it needs no fix_.
        parameters[f"fix_{count.name}"] = parameters.pop(count.name)
    scenario = one_scenario(parameters, model, warn, strict=True)
    m = pyo.ConcreteModel(name=scenario.ref.name) if block is None else block
    populate(m, scenario, structure_for(scenario, regime), objective=block is None)
    return m


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def _collect(job: Job) -> tuple[pd.DataFrame, Any]:
    """The job's rows, and the source line of each."""
    parts = [(part.table, part.chunk.lines) for part in job.run()]
    columns = {}
    for k, (name, kind) in enumerate(job.columns):
        cells = np.concatenate([table[k] for table, _ in parts]) if parts else np.empty(0)
        if kind == "carried" and cells.dtype == object:
            cells[cells == ""] = None
        columns[name] = cells
    lines = np.concatenate([lines for _, lines in parts]) if parts else np.empty(0, dtype=int)
    return pd.DataFrame(columns).infer_objects(), lines


def _with_own_columns(
    result: pd.DataFrame, table: Sheet, rows: Any, places: Iterable[int]
) -> pd.DataFrame:
    """Give back the caller's index, and these columns with the caller's own types."""
    assert table.frame is not None
    result.index = table.frame.index[rows]
    for k in places:
        if table.origins[k] < table.frame.shape[1]:
            result.isetitem(k, table.frame.iloc[:, table.origins[k]].array.take(rows))
    return result
