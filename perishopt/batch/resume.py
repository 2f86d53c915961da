"""The folder OUT.resume, and the fingerprints that tie it to one run. See docs/stored-state.md."""

import contextlib
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Collection, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from perishopt.batch.stored_chunk import StoredChunk, read_chunk, write_chunk
from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words
from perishopt.common.file_locks import lock_for_writing, marker_of
from perishopt.engine.results import (
    Results,
)
from perishopt.models.catalog import ModelRef, load
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import Warn
from perishopt.tables.validation.schema import Records
from perishopt.tables.validation.validate import PreparedChunk

# The version of the folder's format. Raise it with any change that an earlier release could
# misread.
FORMAT = 2
_OURS = ("run.json", "lock", "partial", "saving")
# Digests put this before the name of each of a group's estimates. Stored digests depend on it.
_ESTIMATE = "_evidence "
# These fields of a SolverSpec are named apart, or may change between a run and its resumption.
_NOT_SETTINGS = ("name", "options", "verbose", "timeout", "log")


def run_identity(table: InputTable) -> dict[str, Any]:
    """Describe what the user chose to read, under the names that a refusal to resume uses."""
    assert table.source.path is not None
    return {
        "input file": _file_digest(table.source.path),
        "reading options": asdict(table.options),
        "model": [(ref.name, _digest(ref.source)) for ref in table.refs],
        "default model": table.default and table.default.name,
        "--set or --sweep": [(o.name, _digest(o.values.tolist())) for o in table.overrides],
    }


def solver_identity(spec: SolverSpec) -> dict[str, Any]:
    # A setting at its default is left out, so that state from before it existed still fits.
    settings = {
        f"option --{field.name}": getattr(spec, field.name)
        for field in fields(spec)
        if field.name not in _NOT_SETTINGS and getattr(spec, field.name) != field.default
    }
    return {"solver": spec.name, "solver options": dict(spec.options), **settings}


def code_digest(ref: ModelRef) -> str:
    """Digest an installed model's file, or the modules beside a user's file that it imports."""
    load(ref)
    if ref.source is None:
        paths = [_file_of(sys.modules[ref.target.partition(":")[0]])]
    else:
        folder = Path(ref.target).resolve().parent
        modules = list(sys.modules.items())
        paths = [_file_of(module) for name, module in modules if _is_found_in(folder, name, module)]
    return _digest(sorted(_file_digest(path) for path in paths if path.is_file()))


def chunk_digest(chunk: PreparedChunk, codes: dict[ModelRef, str]) -> str:
    """Digest the problems that a chunk poses, however its cells were read, set or moved."""
    digest = hashlib.sha256(repr((len(chunk.lines), sorted(chunk.faults.items()))).encode())
    for group in chunk.groups:
        if isinstance(group, Records):
            digest.update(repr((group.model, group.rows.tolist())).encode())
            parts = group.fingerprint_parts()
        else:
            if group.ref not in codes:
                codes[group.ref] = code_digest(group.ref)
            digest.update(repr((codes[group.ref], group.choices, group.rows.tolist())).encode())
            estimates = {_ESTIMATE + name: cells for name, cells in group.estimates.items()}
            parts = group.values | estimates
        for name, cells in sorted(parts.items()):
            digest.update(name.encode())
            digest.update(_as_bytes(cells))
    return digest.hexdigest()


def _as_bytes(cells: Array) -> bytes:
    if cells.dtype != object:
        return cells.tobytes()
    # An array in a cell, such as an item's history, would otherwise be shown only in part.
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        return repr(cells.tolist()).encode()


def _file_of(module: object) -> Path:
    return Path(getattr(module, "__dict__", {}).get("__file__") or "")


def _is_found_in(folder: Path, name: str, module: object) -> bool:
    top = name.partition(".")[0]
    file = getattr(module, "__dict__", {}).get("__file__") or ""
    # Testing the text first is quicker than making a Path.
    if top in ("perishopt", "formulations") or folder.name not in str(file):
        return False
    path = _file_of(module)
    return path.is_relative_to(folder) and path.relative_to(folder).parts[0] in (top, f"{top}.py")


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Journal:
    """The folder in which a run keeps its finished chunks, so that it can be resumed."""

    def __init__(
        self,
        target: Path,
        run: Mapping[str, Any],
        chunk_rows: int,
        lists: Collection[str],
        resume: bool,
        warn: Warn,
    ) -> None:
        """Lock the folder beside `target`, and either resume the run in it or start afresh.

        `run` holds all that decides the results. Resuming requires it to be unchanged. `lists`
        names the results that are lists of numbers, which are stored as text.
        """
        self.folder = target.with_name(target.name + ".resume")
        self.partial = self.folder / "partial"
        self.chunk_rows = chunk_rows
        self._lists = lists
        self._codes: dict[ModelRef, str] = {}
        self.folder.mkdir(exist_ok=True)
        if strangers := [path.name for path in self.folder.iterdir() if not _is_ours(path.name)]:
            raise InputError(f"{self.folder} is in the way: it holds {strangers[0]}. Move it.")
        self._lock = lock_for_writing(target, self.folder / "lock")

        run = json.loads(json.dumps(run, default=repr))
        manifest = self.folder / "run.json"
        if resume and manifest.exists():
            self._adopt(manifest, run)
        else:
            self._start_over(target, resume, warn)
        saving = self.folder / "saving"
        saving.write_text(json.dumps({"format": FORMAT, "chunk_rows": self.chunk_rows, "run": run}))
        saving.replace(manifest)

    @property
    def has_work(self) -> bool:
        return any(self.folder.glob("chunk-*.npz"))

    def save(self, number: int, chunk: PreparedChunk, results: Results) -> None:
        """Store a finished chunk. Its file appears whole or not at all."""
        with (self.folder / "saving").open("wb") as file:
            write_chunk(file, results, chunk_digest(chunk, self._codes), self._lists)
        os.replace(file.name, self._path(number))

    def load(self, number: int, chunk: PreparedChunk) -> StoredChunk | None:
        """Return a stored chunk, or None if it is missing, damaged or for other problems."""
        stored = read_chunk(self._path(number), self._lists)
        if stored is None or stored.results.count != len(chunk.lines):
            return None
        return stored if stored.digest in (None, chunk_digest(chunk, self._codes)) else None

    def close(self, finished: bool) -> None:
        keep = self.has_work and not finished
        for path in (self.partial, self.folder / "saving", *self.folder.glob("tmp*")):
            with contextlib.suppress(OSError):
                path.unlink()
        self._lock.release()
        if not keep:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _start_over(self, target: Path, resume: bool, warn: Warn) -> None:
        if resume:
            warn(f"There is no unfinished run for {target}, so this one starts from the top.")
        elif self.has_work:
            warn(f"Discarding an unfinished run for {target}; --resume would have continued it.")
        lock = self.folder / "lock"
        for path in self.folder.iterdir():
            if path not in (lock, marker_of(lock)):
                path.unlink()

    def _adopt(self, manifest: Path, run: Mapping[str, Any]) -> None:
        try:
            saved = json.loads(manifest.read_text())
            problem = _obstacle(saved, run)
            self.chunk_rows = max(1, int(saved["chunk_rows"]))
        except (ValueError, KeyError, TypeError):
            problem = f"{manifest} is damaged"
        if problem:
            self._lock.release()
            raise InputError(f"Cannot resume: {problem}. Run without --resume to start again.")

    def _path(self, number: int) -> Path:
        return self.folder / f"chunk-{number:07d}.npz"


def _obstacle(saved: Mapping[str, Any], run: Mapping[str, Any]) -> str:
    """Say why the saved run is not this one, or return nothing."""
    if saved["format"] > FORMAT:
        return "a newer perishopt began it"
    # Format 1 names no command, and only `solve` could resume it.
    before = {"command": "solve", **saved["run"]}
    if before["command"] != run["command"]:
        return f"the unfinished run is not one of `perishopt {run['command']}`"
    changed = [name for name in {**before, **run} if before.get(name) != run.get(name)]
    return f"the {join_words(changed)} changed" if changed else ""


def _is_ours(name: str) -> bool:
    return name in _OURS or name.startswith(("chunk-", "tmp", "."))
