"""What a person is shown of a run of any length: counts, and the first rows and faults by name."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from perishopt.batch.job import Batch, FinishedChunk
from perishopt.common.arrays import Array
from perishopt.common.formatting import format_cell, format_label
from perishopt.common.spelling import key
from perishopt.engine.results import RowResult, each_row
from perishopt.models.rows import RowGroup
from perishopt.tables.input_table import InputTable

_ROWS_READ = 2000  # This many rows show which columns name the rows, and are no more than a chunk.
_MOST_COLUMNS = 3  # A label may join store, aisle and item. More would not fit a terminal.
_FAULTS_SHOWN = 3  # This many faults go to standard error. The rest are in the output.
_ITEM_WORDS = ("item", "product", "article", "artikel", "produkt", "produit", "sku", "plu", "goods")
_ITEM = re.compile(rf"({'|'.join(_ITEM_WORDS)}).*|name")
_CODE = re.compile(r".*(sku|plu|id|code|no\.?|nr\.?|number|#)")
_SCENARIO = re.compile(r"(scenario|case|run|trial|experiment|draw|source|whatif)s?(name|id|no)?")
_PLACES = ("store", "shop", "branch", "site", "outlet", "location", "warehouse")
_NO_NAME = re.compile(
    r"model|currency|(time|money)?unit|uom|keep|fit(status|message|reading|doubts)|ref.+"
    r"|(basedemand|priceslope|elasticity|decayrate)se|demandcorrelation"
)


class Naming(NamedTuple):
    places: list[int]  # The columns whose cells make up a row's label.
    heading: str
    why_no_total: str  # Empty where the rows are different items, whose profits add up.


def naming_of(table: InputTable) -> Naming:
    """Choose the columns that label the table's rows, judging by its first rows."""
    first = next(table.prepare_chunks(_ROWS_READ), None)
    cells = first.echo if first else []
    named = _naming_columns(table, cells) if first else []
    if table.swept:
        several = named and len(set(_labels(cells, named))) > 1
        places = [*named, *table.swept] if several else table.swept
        why = "The rows of a sweep are alternatives."
    else:
        places = named
        why = _why_not_items(table, cells, named)
        if why and len(set(_labels(cells, named))) < table.rows:
            varied = _varying_columns(table, cells)
            places = [*named, *varied] if len(varied) <= 2 else named
    return Naming(places, ", ".join(format_cell(table.inputs[k].name) for k in places), why)


def own_columns(table: InputTable) -> list[int]:
    """Find the places of the columns that no model reads."""
    return [
        k
        for k, column in enumerate(table.inputs)
        if column.kind == "carried" and k not in table.validator.watched
    ]


def _naming_columns(table: InputTable, cells: Sequence[Array]) -> list[int]:
    """Find the likeliest column of names, and any others that it takes to tell rows apart."""
    candidates = [
        k
        for k in own_columns(table)
        if not _NO_NAME.fullmatch(_header(table, k)) and any(_labels(cells, [k]))
    ]

    def likelihood(k: int) -> tuple[bool, ...]:
        header = _header(table, k)
        labels = _labels(cells, [k])
        is_text = _is_text(labels)
        distinct = 2 * len(set(labels)) > len(labels)
        is_item = bool(_ITEM.fullmatch(header))
        # Numbers under `product` are codes, and those under `product_weight` are not.
        is_code = bool(_CODE.fullmatch(header)) or (header in _ITEM_WORDS and not is_text)
        is_group = header.startswith((*_PLACES, "supplier"))
        return (is_item and (is_text or is_code)), is_text, distinct, not is_group, not is_code

    candidates.sort(key=likelihood, reverse=True)
    if not candidates:
        return []
    chosen = candidates[:1]
    for k in candidates[1:]:
        tells_more = len(set(_labels(cells, [*chosen, k]))) > len(set(_labels(cells, chosen)))
        header = _header(table, k)
        is_label = _is_text(_labels(cells, [k])) or _CODE.fullmatch(header) or header in _PLACES
        if table.validator.is_estimated and k < (table.validator.model_column or 0):
            # These columns told the items apart when they were estimated. In a long table, the
            # first rows may all be of one store.
            is_label = True
            tells_more |= table.rows > _ROWS_READ and not table.swept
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
    if len(varied := _varying_columns(table, cells)) <= 2 and len(table.refs) < 2:
        return f"The rows differ in only {len(varied)} of their inputs, as in a sweep. {advice}"
    return ""


def _varying_columns(table: InputTable, cells: Sequence[Array]) -> list[int]:
    """Find the places of the inputs that a model reads, and that differ between rows."""
    return [k for k in table.validator.watched if cells and len(set(_labels(cells, [k]))) > 1]


def _header(table: InputTable, k: int) -> str:
    return key(table.inputs[k].name).lower()


def _labels(cells: Sequence[Array], places: Sequence[int]) -> list[str]:
    columns = [map(format_label, cells[k].tolist()) for k in places]
    return [", ".join(filter(None, row)) for row in zip(*columns, strict=True)]


def _is_text(labels: Sequence[str]) -> bool:
    return any(re.search(r"[^\W\d_eE]", label) for label in labels)


class Row(NamedTuple):
    number: int
    line: int  # The row's line in the source.
    label: str
    results: RowResult
    own: dict[str, Any]  # The cells that no model reads, by header.
    group: RowGroup | None  # None if the row was set aside, or needs no model.
    place: int  # The row's place in its group.

    @property
    def model(self) -> str:
        return self.group.ref.name if self.group else ""


AnyBatch = TypeVar("AnyBatch", bound=Batch)


class RunSummary(Generic[AnyBatch]):
    def __init__(self, job: AnyBatch, keep: int = 0) -> None:
        self.counts: Counter[str] = Counter()
        # How many optimal rows were proved. It is None if no proof was tried.
        self.proved: int | None = None
        self.rows: list[Row] = []
        self.faults: list[str] = []
        self.job = job
        self.table = job.table
        self.place = job.table.source.place
        # Each watcher is called with every chunk.
        self.watchers: list[Callable[[FinishedChunk], None]] = []
        self._keep = keep

    @cached_property
    def naming(self) -> Naming:
        return naming_of(self.table)

    @property
    def all_answered(self) -> bool:
        return not (self.counts["invalid"] or self.counts["failed"])

    def add(self, part: FinishedChunk) -> None:
        status = part.results["status"]
        before = self.counts.total()
        self.counts.update(status.tolist())
        if part.results.evidence.proof_tried.any():
            proved = part.results.evidence.proved & (status == "optimal")
            self.proved = (self.proved or 0) + int(proved.sum())
        faulty = np.flatnonzero((status == "invalid") | (status == "failed"))
        for row in faulty[: _FAULTS_SHOWN - len(self.faults)]:
            where = f"{self.place} {part.chunk.lines[row]}"
            # A shop knows its rows by their items, and seldom opens the rules.
            if self.table.schema and (label := self._label_row(part, row)):
                where += f" ({label})"
            self.faults.append(f"{where}: {part.results['message'][row]}")
        if wanted := self._keep - len(self.rows):
            self.rows += islice(self.rows_in(part, before), wanted)
        for watcher in self.watchers:
            watcher(part)

    def _label_row(self, part: FinishedChunk, row: int) -> str:
        cells = [column[row : row + 1] for column in part.chunk.echo]
        return "".join(_labels(cells, self.naming.places))

    def rows_in(self, part: FinishedChunk, before: int) -> Iterator[Row]:
        """Yield a chunk's rows. `before` is the number of rows in the chunks before it."""
        table = self.table
        echo = dict(zip(table.echoed, part.table, strict=False))
        own = {table.inputs[k].name: echo[k].tolist() for k in own_columns(table) if k in echo}
        labels = [echo[k].tolist() for k in self.naming.places if k in echo]
        groups = [] if table.schema else part.chunk.groups
        homes = {row: (g, i) for g in groups for i, row in enumerate(g.rows.tolist())}
        lines = part.chunk.lines.tolist()
        for i, (line, found) in enumerate(zip(lines, each_row(part.results), strict=True)):
            label = ", ".join(filter(None, (format_label(cells[i], 5) for cells in labels)))
            cells = {header: column[i] for header, column in own.items()}
            yield Row(before + i + 1, line, label, found, cells, *homes.get(i, (None, 0)))
