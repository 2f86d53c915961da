"""A finished chunk's results as a file in the folder OUT.resume, in each format that it has had.

The file is NumPy's .npz. Each column of numbers is an array named `number:NAME`, and all columns of
text are one JSON object, named `text`. The array `problems` is a digest of the chunk's rows.
"""

import json
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import (
    BINDING,
    BOUND_RANGE,
    GAIN,
    GAIN_RANGE,
    PRICE_RANGE,
    PROFIT_BOUND,
    TOTAL_COST,
    UNITS_SURPLUS,
)
from perishopt.engine.results import Results
from perishopt.tables.numbers import lists_as_text

# The names under which added results and evidence are stored. Releases have written these, so they
# must never change. An added result that is not in the table is stored after a prefix.
_ADDED = "added "
_STORED_AS = {
    PROFIT_BOUND: "_bound_shown",
    **{
        name: f"_{name}"
        for name in (
            BINDING,
            BOUND_RANGE,
            TOTAL_COST,
            UNITS_SURPLUS,
            *GAIN,
            *PRICE_RANGE,
            *GAIN_RANGE,
        )
    },
}
_OBJECTIVE = "_gain"
_RESIDUAL = "_residual"
_CURVATURE = "_curvature"
_FINENESS = "_fineness"
_BOUND = "_bound"
_PROVED = "_proved"  # 1 or 0, or NaN where no proof was asked for.


class StoredChunk(NamedTuple):
    """What a file holds."""

    results: Results
    digest: str | None  # That of the rows which the results answer. Format 1 has none.


def write_chunk(file: IO[bytes], results: Results, digest: str, lists: Collection[str]) -> None:
    """Write a chunk's results. `lists` names those that are lists of numbers."""
    tuples = {name for name in lists if name in results and results[name].dtype == object}
    columns = {n: lists_as_text(cells) if n in tuples else cells for n, cells in results.items()}
    columns |= {_STORED_AS.get(n, _ADDED + n): cells for n, cells in results.added.items()}
    evidence = results.evidence
    columns |= {
        _OBJECTIVE: evidence.objective,
        _RESIDUAL: evidence.residual,
        _CURVATURE: evidence.curvature,
        _FINENESS: evidence.fineness,
        _BOUND: evidence.bound,
        _PROVED: np.where(evidence.proof_tried, evidence.proved, np.nan),
    }
    text = {name: cells.tolist() for name, cells in columns.items() if cells.dtype == object}
    arrays: dict[str, Any] = {f"number:{n}": cells for n, cells in columns.items() if n not in text}
    encoded = np.frombuffer(json.dumps(text).encode(), np.uint8)
    np.savez(file, text=encoded, problems=digest, **arrays)


def read_chunk(path: Path, lists: Collection[str]) -> StoredChunk | None:
    """Read a chunk of any format, or return None if its file is missing or damaged."""
    try:
        with np.load(path) as stored:
            text = json.loads(stored["text"].tobytes())
            for name in text.keys() & lists:
                text[name] = [cell and tuple(map(float, cell.split())) for cell in text[name]]
            columns = {name: objects(cells) for name, cells in text.items()}
            columns |= {n.partition(":")[2]: stored[n] for n in stored if n.startswith("number:")}
            digest = stored["problems"].item() if "problems" in stored else None
        return StoredChunk(_as_results(columns), digest)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _as_results(columns: dict[str, Array]) -> Results:
    results = Results(columns)
    for name, stored_as in _STORED_AS.items():
        if stored_as in results:
            results.added[name] = results.pop(stored_as)
    for stored_as in [name for name in results if name.startswith(_ADDED)]:
        results.added[stored_as.removeprefix(_ADDED)] = results.pop(stored_as)
    evidence = results.evidence
    evidence.objective = results.pop(_OBJECTIVE, evidence.objective)
    evidence.residual = results.pop(_RESIDUAL, evidence.residual)
    evidence.curvature = results.pop(_CURVATURE, evidence.curvature)
    evidence.fineness = results.pop(_FINENESS, evidence.fineness)
    evidence.bound = results.pop(_BOUND, evidence.bound)
    proved = results.pop(_PROVED, np.full(results.count, np.nan))
    evidence.proof_tried = ~np.isnan(proved)
    evidence.proved = proved == 1
    return results
