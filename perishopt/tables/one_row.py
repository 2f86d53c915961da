"""Reading a table that must hold exactly one scenario."""

import os
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from perishopt.common.errors import InputError, quoted, suggestion
from perishopt.models.catalog import load, model_ref
from perishopt.models.columns import columns_of
from perishopt.models.rows import RowGroup
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import ReadOptions, Warn


def one_scenario(
    data: Any, model: str | os.PathLike[str] | None, warn: Warn, strict: bool = False
) -> RowGroup:
    """Validate a table that holds one scenario. If `strict`, it may hold nothing else."""
    if strict and model is not None:
        _refuse_unknown(data, model)
    with closing(InputTable(data, model, ReadOptions(), [], warn)) as table:
        if table.rows != 1:
            raise InputError(f"Expected one scenario, but there are {table.rows}.")
        (chunk,) = table.prepared(1)
    if chunk.faults:
        raise InputError(chunk.faults[0])
    return chunk.groups[0]


def _refuse_unknown(parameters: Mapping[str, Any], model: str | os.PathLike[str]) -> None:
    ref = model_ref(model)
    columns = columns_of(load(ref))
    for name in parameters:
        if not columns.meaning(name):
            valid = dict.fromkeys(meaning.name for meaning in columns.spellings.values())
            raise InputError(
                f"{ref.name} has no parameter {quoted(name)}. {suggestion(name, valid)}"
            )
