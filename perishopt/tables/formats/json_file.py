"""JSON files that hold an object for each row."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from perishopt.common import limits
from perishopt.common.errors import InputError, quote
from perishopt.tables.formats.frames import read_frame
from perishopt.tables.source import Source


def read_json(path: Path, name: str) -> Source:
    """Read a whole file. A key that is repeated in one object is refused, as a column would be."""
    if path.stat().st_size > limits.JSON_BYTES:
        raise InputError(f"{name} is over the limit of {limits.JSON_BYTES // 2**20} MB for JSON.")
    repeats: list[tuple[dict[str, Any], str]] = []

    def build_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        built = dict(pairs)
        if len(built) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            repeats.append((built, key))
        return built

    try:
        rows = json.loads(path.read_bytes(), object_pairs_hook=build_object)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not JSON: {error}.") from None
    rows = [rows] if isinstance(rows, dict) else rows
    if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
        raise InputError(f"{name} must hold a list of objects, one for each scenario.")
    if repeats:
        holder, key = repeats[0]
        where = next((f", row {i}" for i, row in enumerate(rows, 1) if row is holder), "")
        raise InputError(f"{name}{where}: the key {quote(key)} is given more than once.")
    return read_frame(pd.DataFrame(rows, dtype=object), name)
