"""What a table's rows are called, and whether they are different items or one item's scenarios."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from perishopt.common.formatting import shown
from perishopt.common.spelling import key
from perishopt.nlp.program import Array
from perishopt.tables.input_table import InputTable

_ROWS_READ = 2000
_MOST_COLUMNS = 3
_ITEM = re.compile(r"(item|product|article|artikel|produ[ck]to?|produit|sku|plu|goods).*|name")
_CODE = re.compile(r".*(sku|plu|id|code|no\.?|nr\.?|number|#)")
_SCENARIO = re.compile(r"(scenario|case|run|trial|experiment|draw|source|whatif)s?(name|id|no)?")
_PLACES = ("store", "shop", "branch", "site", "outlet", "location", "warehouse")
_NO_NAME = re.compile(r"model|currency|(time|money)?unit|uom|keep|fit(status|message)|ref.+")


class Naming(NamedTuple):
    places: list[int]  # The columns whose cells make up a row's label.
    heading: str
    why_no_total: str  # Empty where the rows are different items, whose profits add up.


def naming_of(table: InputTable) -> Naming:
    """Judged from the table's first rows."""
    first = next(table.prepared(_ROWS_READ), None)
    cells = first.echo if first else []
    named = _naming_columns(table, cells) if first else []
    if table.swept:
        several = named and len(set(_labels(cells, named))) > 1
        places, why = (
            [*(named if several else []), *table.swept],
            "The rows of a sweep are alternatives.",
        )
    else:
        places, why = named, _why_not_items(table, cells, named)
        if why and len(set(_labels(cells, named))) < table.rows:
            varied = _varied(table, cells)
            places = [*named, *varied] if len(varied) <= 2 else named
    return Naming(places, ", ".join(shown(table.inputs[k].name) for k in places), why)


def own_columns(table: InputTable) -> list[int]:
    """The places of the columns that no model reads."""
    return [
        k
        for k, column in enumerate(table.inputs)
        if column.kind == "carried" and k not in table.validator.watched
    ]


def _naming_columns(table: InputTable, cells: Sequence[Array]) -> list[int]:
    """The likeliest column of names, and any other text that it takes to tell rows apart."""
    candidates = [
        k
        for k in own_columns(table)
        if not _NO_NAME.fullmatch(_header(table, k)) and any(_labels(cells, [k]))
    ]

    def likelihood(k: int) -> tuple[bool, ...]:
        header, labels = _header(table, k), _labels(cells, [k])
        is_text, distinct = _is_text(labels), 2 * len(set(labels)) > len(labels)
        is_item, is_code = bool(_ITEM.fullmatch(header)), bool(_CODE.fullmatch(header))
        return (is_item and (is_text or is_code)), is_text, distinct, not is_code

    candidates.sort(key=likelihood, reverse=True)
    if not candidates:
        return []
    chosen = candidates[:1]
    for k in candidates[1:]:
        tells_more = len(set(_labels(cells, [*chosen, k]))) > len(set(_labels(cells, chosen)))
        header = _header(table, k)
        is_label = _is_text(_labels(cells, [k])) or _CODE.fullmatch(header) or header in _PLACES
        if tells_more and is_label and len(chosen) < _MOST_COLUMNS:
            chosen.append(k)
    return chosen


def _why_not_items(table: InputTable, cells: Sequence[Array], named: list[int]) -> str:
    headers = [_header(table, k) for k in named]
    advice = "If they are different items, name each in a column headed item."
    if not named:
        return f"The rows have no names. {advice}"
    if any(map(_SCENARIO.fullmatch, headers)):
        return f"The rows are headed as scenarios. {advice}"
    labels = Counter(_labels(cells, named))
    if 2 * len(labels) <= labels.total():
        return "The same names recur, so the rows are read as alternatives."
    if _ITEM.fullmatch(headers[0]) and len(named) == 1:
        return ""
    if len(varied := _varied(table, cells)) <= 2 and len(table.refs) < 2:
        return f"The rows differ in only {len(varied)} of their inputs, as in a sweep. {advice}"
    return ""


def _varied(table: InputTable, cells: Sequence[Array]) -> list[int]:
    """The inputs that a model reads, and that differ between rows."""
    return [k for k in table.validator.watched if cells and len(set(_labels(cells, [k]))) > 1]


def _header(table: InputTable, k: int) -> str:
    return key(table.inputs[k].name).lower()


def _labels(cells: Sequence[Array], places: Sequence[int]) -> list[str]:
    columns = [map(shown, cells[k].tolist()) for k in places]
    return [", ".join(filter(None, row)) for row in zip(*columns, strict=True)]


def _is_text(labels: Sequence[str]) -> bool:
    return any(re.search(r"[^\W\d_eE]", label) for label in labels)
