"""The Python interface to tables of scenarios, and to the Pyomo models behind them."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from perishopt.batch.frames import collect, with_own_columns
from perishopt.batch.job import Job
from perishopt.common.errors import InputWarning
from perishopt.common.rules import Rule
from perishopt.models.building import build_scenario, structure_for
from perishopt.models.catalog import load, model_ref
from perishopt.solvers.registry import DEFAULT_TIMEOUT, choose_solver
from perishopt.studies.sensitivity import DEFAULT_STEPS, Sensitivity, steps_from
from perishopt.tables.input_table import InputTable
from perishopt.tables.one_row import one_scenario
from perishopt.tables.overrides import grid_size, overrides_from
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
    with closing(InputTable(data, model, reading, overrides_from(set, sweep), warn)) as table:
        result, _ = collect(Job(table, spec, jobs, scheduler))
    if table.frame is None:
        return result
    rows = np.repeat(np.arange(len(table.frame)), grid_size(table.overrides))
    return with_own_columns(result, table, rows, range(len(table.origins)))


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
    with closing(InputTable(data, model, reading, overrides_from(set, None), warn)) as table:
        result, lines = collect(Sensitivity(table, spec, jobs, scheduler, steps_from(by), names))
    if table.frame is None:
        return result
    carried = [k for k, column in enumerate(table.inputs) if column.kind == "carried"]
    return with_own_columns(result, table, lines - 1, carried)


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
    for count in load(model_ref(model)).counts:
        if count.name in parameters:  # Here it is no decision, so it needs no fix_.
            parameters[Rule.FIX.on(count.name)] = parameters.pop(count.name)
    scenario = one_scenario(parameters, model, warn, strict=True)
    m = pyo.ConcreteModel(name=scenario.ref.name) if block is None else block
    build_scenario(m, scenario, structure_for(scenario, regime), objective=block is None)
    return m


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
