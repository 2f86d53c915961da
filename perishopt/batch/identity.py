"""Fingerprints of what shapes a run's rows, so that saved work is used only where it belongs."""

import hashlib
import sys
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from perishopt.models.catalog import ModelRef, load
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.input_table import InputTable
from perishopt.tables.validate import Prepared

# Of a SolverSpec: named apart, or free to change between a run and its resumption.
_NOT_SETTINGS = ("name", "options", "verbose", "timeout", "log")


def run_identity(table: InputTable, spec: SolverSpec) -> dict[str, Any]:
    """What the user chose, under the names that a refusal to resume uses."""
    assert table.source.path is not None
    overrides = [(o.name, _digest(o.values.tolist())) for o in table.overrides]
    # A setting at its default is left out, so that state from before it existed still fits.
    settings = {
        f"option --{field.name}": getattr(spec, field.name)
        for field in fields(spec)
        if field.name not in _NOT_SETTINGS and getattr(spec, field.name) != field.default
    }
    return {
        "input file": _file_digest(table.source.path),
        "reading options": asdict(table.options),
        "model": [(ref.name, _digest(ref.source)) for ref in table.refs],
        "default model": table.default and table.default.name,
        "--set or --sweep": overrides,
        "solver": spec.name,
        "solver options": dict(spec.options),
        **settings,
    }


def code_digest(ref: ModelRef) -> str:
    """Of an installed model's file, or of the modules that a user's file imports from beside it."""
    load(ref)
    if ref.source is None:
        paths = [_file_of(sys.modules[ref.target.partition(":")[0]])]
    else:
        folder = Path(ref.target).resolve().parent
        modules = ((name, _file_of(module)) for name, module in list(sys.modules.items()))
        paths = [path for name, path in modules if _is_found_in(folder, name, path)]
    return _digest(sorted(_file_digest(path) for path in paths if path.is_file()))


def chunk_digest(chunk: Prepared, codes: dict[ModelRef, str]) -> str:
    """Of the problems that a chunk poses, however its cells were read, set or moved."""
    digest = hashlib.sha256(repr((len(chunk.lines), sorted(chunk.faults.items()))).encode())
    for group in chunk.groups:
        if group.ref not in codes:
            codes[group.ref] = code_digest(group.ref)
        digest.update(repr((codes[group.ref], group.choices, group.rows.tolist())).encode())
        for name, cells in sorted(group.values.items()):
            digest.update(name.encode())
            digest.update(
                repr(cells.tolist()).encode() if cells.dtype == object else cells.tobytes()
            )
    return digest.hexdigest()


def _file_of(module: object) -> Path:
    return Path(getattr(module, "__dict__", {}).get("__file__") or "")


def _is_found_in(folder: Path, name: str, path: Path) -> bool:
    top = name.partition(".")[0]
    if top in ("perishopt", "formulations") or not path.is_relative_to(folder):
        return False
    return path.relative_to(folder).parts[0] in (top, f"{top}.py")


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
