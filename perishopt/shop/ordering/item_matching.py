"""What the stock file and the history share in matching their items to the rules' rows."""

from collections.abc import Iterable, Sequence
from typing import Any

from perishopt.batch.summary import naming_of
from perishopt.common.errors import InputError, join_words, quote
from perishopt.common.spelling import key
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.validate import PreparedChunk

_MOST_NAMED = 20  # A warning that listed more items would not be read.


def find_name_columns(rules: InputTable, labels: Sequence[str], other_file: str) -> list[int]:
    """Find the rules' columns that hold the names which another file has under these labels."""
    places = {key(column.name).lower(): k for k, column in enumerate(rules.inputs)}
    if all(key(label).lower() in places for label in labels):
        return [places[key(label).lower()] for label in labels]
    naming = [k for k in naming_of(rules).places if k not in rules.swept]
    if len(labels) == 1 and naming:
        return naming[:1]
    raise InputError(f"{other_file} names its items by {join_words(labels)}, and the rules do not.")


def names_in(chunk: PreparedChunk, places: Sequence[int]) -> list[tuple[Any, ...]]:
    """Give each row's cells in these columns. With no columns, each row's name is empty."""
    if not places:
        return [()] * len(chunk.lines)
    return list(zip(*(chunk.echo[k].tolist() for k in places), strict=True))


def list_items_by_name(names: Iterable[Sequence[Any]]) -> str:
    """Name the first items in words, and count the rest."""
    texts = [quote(", ".join(map(str, cells))) for cells in names]
    if len(texts) > _MOST_NAMED:
        texts[_MOST_NAMED:] = [f"{len(texts) - _MOST_NAMED:,} more"]
    return join_words(texts)
