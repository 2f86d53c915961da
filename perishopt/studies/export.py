"""Exporting each row and regime as a file for another system: AMPL's .nl, or GAMS."""

import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.util.calc_var_value import calculate_variable_from_constraint
from pyomo.util.subsystems import TemporarySubsystemManager

from formulations.parts import Formulation
from formulations.parts.lists import component_named
from formulations.parts.special import without_conditionals
from perishopt.batch.output import report_write_errors
from perishopt.common import limits
from perishopt.common.column_names import UNITS_SURPLUS
from perishopt.common.errors import InputError, quote, suggestion
from perishopt.engine.counts import around_answer
from perishopt.engine.plugin.solve_model import solution_of
from perishopt.engine.results import RowResult, row_of
from perishopt.engine.solving import solve_group
from perishopt.models.building import build_scenario, safe_for_asl
from perishopt.models.cases import cases
from perishopt.models.catalog import locate_errors_in
from perishopt.models.model import Structure
from perishopt.models.rows import RowGroup
from perishopt.models.whole_decisions import (
    has_long_range,
    whole_decisions,
    with_free_numbers_as_variables,
)
from perishopt.solvers.registry import SolverSpec, choose_solver
from perishopt.tables.input_table import InputTable

_ENDINGS = {"nl": ".nl", "gams": ".gms"}
_NL_CONDITIONAL = re.compile(rb"^o35\b", re.MULTILINE)
_SAME = 1e-6  # Two profits agree within this share, which is the accuracy of the sums.
_MOST_LONG_RANGES = 2  # With a dozen values of each, a third would make 1,728 files.
_NOTHING = 1e-9  # A difference this small is only rounding.


class ExportedFile(NamedTuple):
    path: Path
    conditional: bool  # Whether it holds an `if`, which some readers refuse.


class ExportedRow(NamedTuple):
    line: int
    files: list[ExportedFile]
    fault: str  # Why the row was set aside, if it was.


def export(table: InputTable, folder: Path, form: str, conditionals: bool) -> Iterator[ExportedRow]:
    """Write a file for each row and regime, and yield each row's files.

    A regime that the row's limits rule out gets no file.
    """
    if form not in _ENDINGS:
        raise InputError(f"There is no format {quote(form)}. {suggestion(form, _ENDINGS)}")
    conditionals &= form == "nl"  # Pyomo's GAMS writer has none.
    with report_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for number, chunk in enumerate(table.prepare_chunks(1), 1):
        files = []
        row = f"row{number:0{len(str(table.rows))}d}"
        for scenario in chain.from_iterable(map(_forms_to_export, chunk.groups)):
            with np.errstate(all="ignore"):
                structures = [case.structure for case in cases(scenario) if not case.box.empty[0]]
            for structure in structures:
                path = folder / f"{row}_{_stem(scenario, structure)}{_ENDINGS[form]}"
                m, doubt = _model(scenario, structure, path.stem, conditionals)
                files.append(_write(m, scenario, path, form, conditionals))
                if doubt:
                    table.warn(f"{path.name}: {doubt}")
        yield ExportedRow(int(chunk.lines[0]), files, chunk.faults.get(0, ""))


def _forms_to_export(scenario: RowGroup) -> Iterator[RowGroup]:
    """Yield a row with integer Vars if it can have them, and then with plain ints.

    Each value of a plain int gets a file, so those are limited to the values around the answer.
    """
    if not scenario.model.formulation.counts:
        yield scenario
        return
    answer = row_of(solve_group(scenario, choose_solver("ipopt", prove=False)), 0)
    mixed = with_free_numbers_as_variables(scenario)
    if mixed.ref.integer_variables:
        yield around_answer(mixed, answer)
        long_ranges = sum(has_long_range(scenario, count)[0] for count in whole_decisions(scenario))
        is_too_many = scenario.combinations()[0] > limits.COMBINATIONS_COMPARED
        if is_too_many or long_ranges > _MOST_LONG_RANGES:
            return
    yield around_answer(scenario, answer)


def _stem(scenario: RowGroup, structure: Structure) -> str:
    parts = (scenario.ref.name, structure.regime, *(f"n{n}" for _, n in structure.counts))
    return re.sub(r"[^\w-]+", "-", "_".join(filter(None, parts)))


def _model(
    scenario: RowGroup, structure: Structure, name: str, conditionals: bool
) -> tuple[pyo.ConcreteModel, str]:
    """Build the Pyomo model, starting at its answer if it has one.

    Also return a warning if writing it without conditionals made it inexact, or else "".
    """
    m = pyo.ConcreteModel(name=name)
    with nullcontext() if conditionals else without_conditionals():
        build_scenario(m, scenario, structure, objective=True)
    spec = choose_solver("ipopt")
    answer = row_of(solve_group(scenario, spec, only=structure), 0)
    doubt = ""
    if "profit" in answer:
        _start_at(m, scenario.model.formulation, answer, spec)
        doubt = "" if conditionals else _inexactness(m, answer["profit"])
    for variable in m.component_data_objects(pyo.Var):
        if variable.fixed:  # Equal bounds keep its name in the file.
            variable.unfix()
            variable.bounds = (variable.value, variable.value)
    # Constraints on constants hold, or the regime would get no file. IPOPT refuses a file that has
    # no other constraints.
    for condition in scenario.model.compiled(structure).program.constants:
        if (constraint := m.find_component(condition.name)) is not None:
            constraint.deactivate()
    return m, doubt


def _start_at(m: pyo.Block, formulation: Formulation, answer: RowResult, spec: SolverSpec) -> None:
    """Set the variables to the answer. From a typical policy, a solver can slide to no trade."""
    decided = []
    for decision in formulation.decisions:
        values = answer[decision.name] if decision.each else [answer[decision.name]]
        part = component_named(m, decision.name)
        for variable, value in zip(part.values() if decision.each else [part], values, strict=True):
            variable.set_value(value, skip_validation=True)
            decided.append(variable)
    if isinstance(surplus := m.component(UNITS_SURPLUS), pyo.Var) and UNITS_SURPLUS in answer.added:
        surplus.set_value(answer.added[UNITS_SURPLUS], skip_validation=True)
        decided.append(surplus)
    rules = [c for c in m.component_data_objects(pyo.Constraint) if _holds_steps(c)]
    if m.nvariables() > len(decided) + len(rules):  # The formulation has variables of its own.
        with TemporarySubsystemManager(to_fix=decided, to_deactivate=rules):
            solution_of(m, spec).load(m)
    for rule in rules:
        counter = rule.parent_block().multiple[rule.index()]
        counter.domain = pyo.Reals  # It may be fractional until it is rounded.
        calculate_variable_from_constraint(counter, rule)
        counter.domain = pyo.Integers
        counter.set_value(round(counter.value))


def _holds_steps(constraint: Any) -> bool:
    return constraint.parent_component().local_name == "on_step"


def _inexactness(m: pyo.Block, profit: float) -> str:
    """Return a warning if the model's profit differs from `profit`, or else "".

    The sums that stand in for conditionals lose accuracy where stock changes enormously.
    """
    written = pyo.value(m.profit, exception=False)
    if written is not None and math.isclose(written, profit, rel_tol=_SAME, abs_tol=_NOTHING):
        return ""
    return f"without conditionals, its profit at the answer is {written}, and not {profit}."


def _write(
    m: pyo.Block, scenario: RowGroup, path: Path, form: str, conditionals: bool
) -> ExportedFile:
    with report_write_errors(path), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        with locate_errors_in(scenario.ref):
            try:
                m.write(str(draft), form, io_options={"symbolic_solver_labels": True})
            except UnicodeEncodeError as error:  # Pyomo writes in the locale's encoding.
                raise InputError(
                    f"a name holds {error.object[error.start]}, which this system's encoding "
                    "lacks. Set the environment variable PYTHONUTF8=1, and export again."
                ) from None
            if form == "nl":
                draft.write_bytes(safe_for_asl(draft.read_bytes()))
            conditional = form == "nl" and bool(_NL_CONDITIONAL.search(draft.read_bytes()))
            if conditional and not conditionals:
                raise InputError(
                    "it has an Expr_if of its own that depends on a decision. Make each arm a "
                    "regime, or write it with abs(), to export it without conditionals."
                )
        for written in Path(scratch).iterdir():  # With .nl come .row and .col, the names.
            written.replace(path.with_name(written.name))
    return ExportedFile(path, conditional)
