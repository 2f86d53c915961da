"""Each row's policy, as a terminal shows it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.text import Text

from perishopt.batch.summary import RunSummary
from perishopt.cli.terminal import console, show, show_table
from perishopt.common.errors import join_words
from perishopt.common.formatting import counted, rounded
from perishopt.report import pricing
from perishopt.report.attention import NOISE, PROFIT_SD
from perishopt.report.glossary import capitalised
from perishopt.report.item import ADVISED, NOISY, Item
from perishopt.report.overview import Overview

# The results that say what to do, by their headings.
_POLICY = {
    "price": "price",
    "t1": "stockout_time",
    "T": "cycle_time",
    "u": "preservation",
    "n": "periods",
    "order": "order_quantity",
}
_COLOURS = {**dict.fromkeys(ADVISED, ""), "invalid": "red", "failed": "red"}
_SHORTEST_LABEL, _ROWS_NAMED = 5, 8


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    meaning: str = ""  # For the key under the table, where the heading does not say.
    is_number: bool = True
    is_optional: bool = False

    @property
    def width(self) -> int:
        return max(map(cell_len, [self.heading, *self.cells]))


def policies(summary: RunSummary) -> None:
    items = [Item(row, summary.table) for row in summary.rows]
    labels = _Column(summary.naming.heading, [item.row.label for item in items], is_number=False)
    columns = _fitted(list(_columns(items)), labels, console().width)
    _show_table(columns)
    meanings = [f"{c.heading} = {c.meaning}" for c in columns if c.meaning]
    show(*filter(None, ["; ".join(meanings), _units(items)]), style="dim")
    if len(items) == 1 and items[0].has_policy:
        show("", f"{items[0].advice()} {items[0].verdict()}")
    _show_notes(items)
    if 1 < len(items) == summary.table.rows:
        _show_totals(summary)


def _columns(items: Sequence[Item]) -> Iterator[_Column]:
    yield _Column("#", [str(item.row.number) for item in items])
    if len({item.row.model for item in items} - {""}) > 1:
        yield _Column("model", [item.row.model for item in items], "", False, is_optional=True)
    yield _Column("status", [item.status for item in items], is_number=False)
    if any(pricing.gain(item) is not None for item in items):
        now = [_number(item.current_price) for item in items]
        yield _Column("now", now, "today's price", is_optional=True)
    for heading, name in _results(items).items():
        having = [item for item in items if item.has_policy and item.results.get(name)]
        if having:
            meaning = having[0].meaning(name) if heading not in (name, "order") else ""
            cells = [_cell(item, name) for item in items]
            yield _Column(heading, cells, meaning, is_optional=heading not in _POLICY)
    for aim in ("profit", "cost"):
        outcomes = [item.outcome if item.aim == aim else None for item in items]
        if any(outcome is not None for outcome in outcomes):
            yield _Column(aim, list(map(_number, outcomes)))
    if any(pricing.gain(item) is not None for item in items):
        gains = [_number(pricing.gain(item)) for item in items]
        yield _Column("gain", gains, "profit beyond that of the best order at today's price")
    if any(item.paper is not None for item in items):
        meaning = "the paper's profit, which bills spoiled units as if sold"
        yield _Column("paper", [_number(item.paper) for item in items], meaning, is_optional=True)


def _results(items: Sequence[Item]) -> dict[str, str]:
    """The usual results, with a model's own decisions before the order."""
    formulations = dict.fromkeys(item.formulation for item in items if item.formulation)
    decided = [d.name for f in formulations for d in f.decisions if not d.each]
    decided += [count.name for f in formulations for count in f.counts]
    *usual, order = _POLICY.items()
    own = [(name, name) for name in decided if name not in {*_POLICY, *_POLICY.values()}]
    return dict([*usual, *own, order])


def _cell(item: Item, name: str) -> str:
    if not (item.formulation and item.has_policy and name in item.results):
        return ""
    is_count = any(count.name == name for count in item.formulation.counts)
    return f"{item.results[name]:.0f}" if is_count else rounded(item.results[name])


def _number(value: float | None) -> str:
    return "" if value is None else rounded(value)


def _fitted(columns: list[_Column], labels: _Column, width: int) -> list[_Column]:
    """With the labels, cut to the room left once optional columns have made way for them."""

    def room(kept: Sequence[_Column]) -> int:
        return width - sum(1 + column.width for column in kept)

    wanted = min(labels.width, _SHORTEST_LABEL) if any(labels.cells) else -1
    kept = list(columns)
    for column in reversed(columns):
        if column.is_optional and room(kept) < wanted:
            kept.remove(column)
    if (
        room(kept) < wanted
    ):  # No table will fit, so rows become paragraphs, which have room for all.
        return [columns[0], *[labels] * any(labels.cells), *columns[1:]]
    if any(labels.cells):
        heading, *cells = (_cut(text, room(kept)) for text in (labels.heading, *labels.cells))
        kept.insert(1, labels._replace(heading=heading, cells=cells))
    return kept


def _cut(label: str, width: int) -> str:
    text = Text(label)
    text.truncate(width, overflow="ellipsis")
    return text.plain


def _show_table(columns: Sequence[_Column]) -> None:
    def styled(column: _Column) -> list[str | Text]:
        if column.heading != "status":
            return [column.heading, *column.cells]
        return [column.heading, *(Text(s, _COLOURS.get(s, "yellow")) for s in column.cells)]

    is_roomy = sum(2 + column.width for column in columns) - 2 <= console().width
    right = [k for k, column in enumerate(columns) if column.is_number]
    show_table(list(zip(*map(styled, columns), strict=True)), right, gap=1 + is_roomy)


def _units(items: Sequence[Item]) -> str:
    """Those that the sheet states for every row."""
    wordings = {item.say for item in items if item.has_policy}
    stated = []
    for name, dimension in (("money", "money"), ("quantities", "units"), ("times", "time")):
        units = {say.unit(dimension) for say in wordings}
        if len(units) == 1 and units != {dimension}:
            stated.append(f"{name} in {units.pop()}")
    return capitalised(join_words(stated)) + "." if stated else ""


def _show_notes(items: Sequence[Item]) -> None:
    notes: dict[str, list[str]] = {}
    for item in items:
        for note in filter(None, _notes(item, alone=len(items) == 1)):
            notes.setdefault(note, []).append(str(item.row.number))
    if notes and not (len(items) == 1 and items[0].has_policy):
        show("")
    for note, numbers in notes.items():
        whose = f"#{', '.join(numbers[:_ROWS_NAMED])}{' and more' * (len(numbers) > _ROWS_NAMED)}: "
        show(whose * (len(items) > 1) + note, indent="    ")


def _notes(item: Item, alone: bool) -> Iterator[str]:
    results = item.results
    if item.has_policy and alone:
        amounts = ", ".join(f"{n} {rounded(abs(v), 4)}" for n, v in item.accounts().items())
        regime = f"regime {results['regime']}; " if "regime" in results else ""
        yield capitalised(f"{regime}{amounts}.") * bool(amounts)
    elif item.has_policy and "prices" in results:
        yield "prices " + " ".join(rounded(price, 4) for price in results["prices"])
    if item.paper is not None:
        yield f"{item.billing()} Set variant=corrected to optimise what is really earned."
    yield pricing.ranges(item)
    yield item.explained(item.message)
    if item.noise >= NOISY:
        yield f"Demand is noisy, so the profit is a ceiling. {NOISE} {PROFIT_SD}"


def _show_totals(summary: RunSummary) -> None:
    overview = Overview(summary)
    for row in summary.rows:
        overview.add_row(row)
    for total in overview.totals:
        line = f"Total {total.aim}: {total.text}, from {counted(total.items, 'item')} to stock."
        show("", " ".join([line, *total.notes(), overview.left_out()]).rstrip())
    for caution in overview.cautions():
        show(caution, style="yellow")
