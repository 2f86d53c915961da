"""The folder OUT.resume, which holds an unfinished run. docs/batches.md gives its format."""

import json
import os
import shutil
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from perishopt.common.arrays import objects
from perishopt.common.errors import InputError, listed
from perishopt.engine.results import Results
from perishopt.tables.numbers import lists_as_text
from perishopt.tables.source import Warn

FORMAT = 1
_OURS = ("run.json", "lock", "partial", "saving")


class Journal:
    def __init__(
        self,
        target: Path,
        run: Mapping[str, Any],
        chunk_rows: int,
        lists: Collection[str],
        resume: bool,
        warn: Warn,
    ) -> None:
        """`run` holds all that decides the results. Resuming requires it to be unchanged.

        `lists` names the results that are lists of numbers, which are stored as text.
        """
        self.folder = target.with_name(target.name + ".resume")
        self.partial = self.folder / "partial"
        self.chunk_rows, self._lists = chunk_rows, lists
        self.folder.mkdir(exist_ok=True)
        if strangers := [path.name for path in self.folder.iterdir() if not _is_ours(path.name)]:
            raise InputError(f"{self.folder} is in the way: it holds {strangers[0]}. Move it.")
        self._lock = FileLock(self.folder / "lock")
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"Another run is writing {target}.") from None

        run = json.loads(json.dumps(run, default=repr))
        manifest = self.folder / "run.json"
        if resume and manifest.exists():
            self._adopt(manifest, run)
            return
        if resume:
            warn(f"There is no unfinished run for {target}, so this one starts from the top.")
        elif self.has_work:
            warn(f"Discarding an unfinished run for {target}; --resume would have continued it.")
        for path in self.folder.iterdir():
            if path.name != "lock":
                path.unlink()
        saving = self.folder / "saving"
        saving.write_text(json.dumps({"format": FORMAT, "chunk_rows": chunk_rows, "run": run}))
        saving.replace(manifest)

    @property
    def has_work(self) -> bool:
        return any(self.folder.glob("chunk-*.npz"))

    def save(self, number: int, results: Results) -> None:
        results = results | {n: lists_as_text(results[n]) for n in self._lists if n in results}
        text = {name: v.tolist() for name, v in results.items() if v.dtype == object}
        arrays: dict[str, Any] = {f"number:{n}": v for n, v in results.items() if n not in text}
        with (self.folder / "saving").open("wb") as file:
            np.savez(file, text=np.frombuffer(json.dumps(text).encode(), np.uint8), **arrays)
        os.replace(file.name, self._path(number))

    def load(self, number: int, rows: int) -> Results | None:
        """None if the chunk is missing or damaged, as after a power cut: it is solved again."""
        try:
            with np.load(self._path(number)) as saved:
                text = json.loads(saved["text"].tobytes())
                for name in text.keys() & self._lists:
                    text[name] = [cell and tuple(map(float, cell.split())) for cell in text[name]]
                results = {name: objects(values) for name, values in text.items()}
                results |= {n.removeprefix("number:"): saved[n] for n in saved if n != "text"}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        return results if len(results["status"]) == rows else None

    def close(self, finished: bool) -> None:
        keep = self.has_work and not finished
        self.partial.unlink(missing_ok=True)
        self._lock.release()
        if not keep:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _adopt(self, manifest: Path, run: Mapping[str, Any]) -> None:
        try:
            saved = json.loads(manifest.read_text())
            newer, self.chunk_rows, before = (
                saved["format"] > FORMAT,
                saved["chunk_rows"],
                saved["run"],
            )
        except (ValueError, KeyError, TypeError):
            problem = f"{manifest} is damaged"
        else:
            changed = [name for name in before if before[name] != run.get(name)]
            if not (newer or changed):
                return
            problem = "a newer perishopt began it" if newer else f"the {listed(changed)} changed"
        self._lock.release()
        raise InputError(f"Cannot resume: {problem}. Run without --resume to start again.")

    def _path(self, number: int) -> Path:
        return self.folder / f"chunk-{number:07d}.npz"


def _is_ours(name: str) -> bool:
    return name in _OURS or name.startswith(("chunk-", "tmp", "."))
