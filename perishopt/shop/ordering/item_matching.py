"""The one way in which the stock file's and the history's items are matched to the rules' rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from perishopt.batch.summary import naming_of, own_columns
from perishopt.common.errors import join_words, quote
from perishopt.shop.history.item_identity import NameColumn, RuleNames, spell_name
from perishopt.shop.shop_columns import FIT_READING
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.validate import PreparedChunk

_MOST_NAMED = 20  # A warning that listed more items would not be read.
_CHUNK_ROWS = 50_000

ItemKey = tuple[str, ...]  # An item's names, as the rules spell them.


class RuleItems:
    """The items that a table of rules names, in all of its rows."""

    def __init__(self, rules: InputTable) -> None:
        own = [k for k in own_columns(rules) if k not in rules.swept]
        labels = _find_fitted_labels(rules, own)
        named = [k for k in naming_of(rules).places if k in own]
        if labels:
            named = [k for k in named if k in labels] or labels
        roles = {k: NameColumn(rules.inputs[k].name, ()) for k in own}
        stores = [k for k in own if roles[k].names_stores]
        items = [k for k in (*labels, *own) if roles[k].names_items]
        places = list(dict.fromkeys((*items[:1], *labels, *named, *items, *stores)))
        reading = rules.validator.place_of(FIT_READING)
        cells = _read_columns(rules, places if reading is None else [*places, reading])

        # How `fit` read the histories that these rules come from.
        self.readings = [] if reading is None else list(filter(None, dict.fromkeys(cells[reading])))
        self._cells = {k: cells[k] for k in places}
        columns = {k: NameColumn(rules.inputs[k].name, cells[k]) for k in places}
        self._places = {column: k for k, column in columns.items()}

        main = [k for k in places if k not in stores][:1]
        required: list[int] = []
        for k in dict.fromkeys((*stores, *labels)):
            if self._count_items([*main, *required, k]) > max(
                self._count_items(main + required), 1
            ):
                required.append(k)
        optional = [k for k in dict.fromkeys((*stores, *named)) if k not in (*main, *required)]
        self.names = RuleNames(
            item=[columns[k] for k in dict.fromkeys((*main, *items))],
            required=[columns[k] for k in required],
            optional=[columns[k] for k in optional],
        )

    def place_of(self, column: NameColumn) -> int:
        """Find one of the columns of `names` among the table's inputs."""
        return self._places[column]

    def key_of(self, row: int, places: Sequence[int]) -> ItemKey:
        """Give the names that one row has in these columns. Rows count from 0."""
        return tuple(self._cells[k][row] for k in places)

    def keys_in(self, places: Sequence[int]) -> set[ItemKey]:
        """Give the distinct names that the rows have in these columns together."""
        return set(zip(*(self._cells[k] for k in places), strict=True))

    def _count_items(self, places: Sequence[int]) -> int:
        return len(self.keys_in(places))


class ItemMatcher:
    """Gives the rules' rows and another file's lines the same key where they are of one item.

    Attributes:
        labels: The headers of the file's columns by which it is matched. If there are none, every
            key is empty, so that all of the file is every row's.
        line_keys: The key of each of the file's lines. It is empty if no column was offered.
        summed_stores: The header of the file's column of stores, if it has several stores and the
            rules do not tell them apart. Otherwise it is None.
        store_doubt: A sentence, if the file seems to be another store's. Otherwise it is empty.
    """

    def __init__(
        self, items: RuleItems, columns: Mapping[str, Sequence[Any]], other_file: str
    ) -> None:
        """
        Args:
            items: The rules' items.
            columns: By header, the cells of each column of the file that has no other use.
            other_file: What messages call the file, such as "The stock".

        Raises:
            InputError: The rules tell items apart by a column, such as the store, that it lacks.
        """
        self._items = items
        distinct = {header: dict.fromkeys(cells) for header, cells in columns.items()}
        theirs = [NameColumn(header, cells) for header, cells in distinct.items()]
        pairs = items.names.pair_with(theirs, other_file)
        self.labels = [column.header for _, column in pairs]
        self._places = [items.place_of(ours) for ours, _ in pairs]
        spelled = []
        for ours, column in pairs:
            names = {cell: ours.find(cell) or spell_name(cell) for cell in distinct[column.header]}
            spelled.append([names[cell] for cell in columns[column.header]])
        lines = len(next(iter(columns.values()), ()))
        self.line_keys: list[ItemKey] = list(zip(*spelled, strict=True)) or [()] * lines
        self._rule_keys = items.keys_in(self._places) or {()}

        stores = [column for column in theirs if column.names_stores and len(column.names) > 1]
        is_by_store = any(column.header in self.labels for column in stores)
        self.summed_stores = stores[0].header if stores and not is_by_store else None
        self.store_doubt = items.names.doubt_about_store(theirs, other_file)

    def row_keys(self, chunk: PreparedChunk) -> list[ItemKey]:
        """Give the key of each row in a chunk of the rules."""
        return [tuple(map(spell_name, cells)) for cells in names_in(chunk, self._places)]

    def key_of(self, row: int) -> ItemKey:
        """Give the key of one row of the rules' file. Rows count from 0."""
        return self._items.key_of(row, self._places)

    def has_rule(self, item: ItemKey) -> bool:
        return item in self._rule_keys


def read_own_columns(rules: InputTable) -> tuple[list[int], dict[str, list[str]]]:
    """Give the line of each of the rules' rows, and by header the cells that no command reads."""
    own = [k for k in own_columns(rules) if k not in rules.swept]
    columns = {rules.inputs[k].name: cells for k, cells in _read_columns(rules, own).items()}
    return read_lines(rules), columns


def read_lines(rules: InputTable) -> list[int]:
    """Give the line of each row in the rules' file."""
    return [line for chunk in rules.source.chunks(_CHUNK_ROWS) for line in chunk.lines.tolist()]


def read_column(rules: InputTable, name: str) -> list[str]:
    """Give each row's cell in a column that no command reads, or nothing if there is none."""
    place = rules.validator.place_of(name)
    return [] if place is None else _read_columns(rules, [place])[place]


def _find_fitted_labels(rules: InputTable, own: Sequence[int]) -> list[int]:
    """Find the columns of `fit --by` and `--pool`, which every release writes before `model`."""
    model = rules.validator.model_column
    return [k for k in own if k < model] if rules.validator.is_estimated and model else []


def _read_columns(rules: InputTable, places: Sequence[int]) -> dict[int, list[str]]:
    """Read whole columns as text. This spares the work of validating every row a second time."""
    width = len(rules.source.header)
    cells: dict[int, list[str]] = {k: [] for k in places}
    for chunk in rules.source.chunks(_CHUNK_ROWS) if places else ():
        for k, column in cells.items():
            if (origin := rules.origins[k]) < width:
                column += map(spell_name, chunk.columns[origin].tolist())
            else:  # It comes from --set.
                column += [spell_name(rules.overrides[origin - width].values[0])] * len(chunk.lines)
    return cells


def names_in(chunk: PreparedChunk, places: Sequence[int]) -> list[tuple[Any, ...]]:
    """Give each row's cells in these columns. With no columns, each row's name is empty."""
    if not places:
        return [()] * len(chunk.lines)
    return list(zip(*(chunk.echo[k].tolist() for k in places), strict=True))


def list_items_by_name(names: Iterable[Sequence[Any]], most: int = _MOST_NAMED) -> str:
    """Name the first `most` items in words, and count the rest."""
    texts = [quote(", ".join(map(str, cells))) for cells in names]
    if len(texts) > most:
        texts[most:] = [f"{len(texts) - most:,} more"]
    return join_words(texts)
