"""Each row and regime as a file for another system: AMPL's .nl, or GAMS."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.parts.special import without_conditionals
from perishopt.batch.output import writing
from perishopt.common.errors import InputError, quoted, suggestion
from perishopt.models.building import build_scenario
from perishopt.models.cases import cases
from perishopt.models.catalog import blamed_on
from perishopt.models.model import Structure
from perishopt.models.rows import RowGroup
from perishopt.tables.input_table import InputTable

_ENDINGS = {"nl": ".nl", "gams": ".gms"}


class Exported(NamedTuple):
    line: int
    files: list[Path]
    fault: str  # Why the row is invalid, if it is.


def export(table: InputTable, folder: Path, form: str) -> Iterator[Exported]:
    """A regime that the row's limits rule out gets no file."""
    if form not in _ENDINGS:
        raise InputError(f"There is no format {quoted(form)}. {suggestion(form, _ENDINGS)}")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for number, chunk in enumerate(table.prepared(1), 1):
        files = []
        for scenario in chunk.groups:
            with np.errstate(all="ignore"):
                structures = [case.structure for case in cases(scenario) if not case.box.empty[0]]
            for structure in structures:
                parts = (
                    scenario.ref.name,
                    structure.regime,
                    *(f"n{value}" for _, value in structure.counts),
                )
                stem = re.sub(r"[^\w-]+", "-", "_".join(str(part) for part in parts if part))
                name = f"row{number:0{len(str(table.rows))}d}_{stem}{_ENDINGS[form]}"
                files.append(_write(scenario, structure, folder / name, form))
        yield Exported(int(chunk.lines[0]), files, chunk.faults.get(0, ""))


def _write(scenario: RowGroup, structure: Structure, path: Path, form: str) -> Path:
    m = pyo.ConcreteModel(name=path.stem)
    # Pyomo's GAMS writer has no conditional.
    with without_conditionals() if form == "gams" else nullcontext():
        build_scenario(m, scenario, structure, objective=True)
    for variable in m.component_data_objects(pyo.Var):
        if variable.fixed:  # Equal bounds keep its name in the file.
            variable.unfix()
            variable.bounds = (variable.value, variable.value)
    with writing(path), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        with blamed_on(scenario.ref):
            m.write(
                str(Path(scratch, path.name)), form, io_options={"symbolic_solver_labels": True}
            )
        for written in Path(scratch).iterdir():  # With .nl come .row and .col, the names.
            written.replace(path.with_name(written.name))
    return path
