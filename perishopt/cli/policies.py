"""Each row's policy and notes, as a terminal shows them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.text import Text

from perishopt.batch.summary import RunSummary
from perishopt.cli.terminal import console, show, show_table
from perishopt.common.errors import join_words
from perishopt.common.formatting import format_count, format_number
from perishopt.display.advice import (
    NOISE,
    PROFIT_SD,
    describe_outcome,
    describe_policy,
    list_accounts,
)
from perishopt.display.members import describe_lists, member_tables
from perishopt.display.result_row import ADVISED, ResultRow
from perishopt.display.wording import capitalise
from perishopt.models.expansion import as_declared
from perishopt.report.overview import NotedRow
from perishopt.report.run_overview import RunOverview
from perishopt.report.solved_notes import LIKELY_RANGES, NOISE_KINDS, PAPER_BILLING, WHOLE_MESSAGE
from perishopt.report.solved_rows import read_solved_rows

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
_SHORTEST_LABEL = 5  # A label that is cut to fewer characters names nothing.
_ROWS_NAMED = 8  # A note that many rows share lists only this many of them.


class _ScreenColumn(NamedTuple):
    heading: str
    cells: list[str]
    meaning: str = ""  # This goes in the key under the table, where the heading needs one.
    is_number: bool = True
    is_optional: bool = False

    @property
    def width(self) -> int:
        return max(map(cell_len, [self.heading, *self.cells]))


def policies(summary: RunSummary) -> None:
    """Show the rows that a run has kept, then their notes, and then the totals of a whole run."""
    overview = RunOverview(summary, lists_every_row=True)
    for row in read_solved_rows(summary.rows, summary.table):
        overview.add(row)
    rows = overview.listed_rows
    labels = _ScreenColumn(summary.naming.heading, [row.label for row in rows], is_number=False)
    columns = _fit_to_width(list(_make_columns(rows)), labels, console().width)
    _show_table(columns)
    meanings = [f"{column.heading} = {column.meaning}" for column in columns if column.meaning]
    show(*filter(None, ["; ".join(meanings), _describe_units(rows)]), style="dim")
    if len(rows) == 1 and rows[0].has_policy:
        show("", f"{describe_policy(rows[0])} {describe_outcome(rows[0])}")
    _show_notes(overview.listed)
    if len(rows) == 1:
        for table in member_tables(rows[0]):
            show("")
            show_table(table, right=range(len(table[0])))
    if 1 < len(rows) == summary.table.rows:
        _show_totals(overview)


def _make_columns(rows: Sequence[ResultRow]) -> Iterator[_ScreenColumn]:
    has_gains = any(row.gain is not None for row in rows)
    has_aim_gains = any(row.objective_gain is not None for row in rows)
    yield _ScreenColumn("#", [str(row.position) for row in rows])
    models = [row.model_name for row in rows]
    if len(set(models) - {""}) > 1:
        yield _ScreenColumn("model", models, is_number=False, is_optional=True)
    yield _ScreenColumn("status", [row.status for row in rows], is_number=False)
    if has_gains or has_aim_gains:
        prices = [_format_number(row.current_price) for row in rows]
        yield _ScreenColumn("now", prices, "today's price", is_optional=True)
    for heading, name in _policy_results(rows).items():
        having = [row for row in rows if row.has_policy and row.results.get(name)]
        if having:
            meaning = having[0].meaning(name) if heading not in (name, "order") else ""
            cells = [_format_result(row, name) for row in rows]
            yield _ScreenColumn(heading, cells, meaning, is_optional=heading not in _POLICY)
    aims = dict.fromkeys(row.other_aim for row in rows if row.objective is not None)
    if aims:
        sought = join_words((f"the {aim.extreme} {aim.name}" for aim in aims if aim), "or")
        yield _ScreenColumn("objective", [_format_number(row.objective) for row in rows], sought)
    if has_aim_gains:
        gains = [_format_number(row.objective_gain) for row in rows]
        meaning = "how much better the objective is than at today's price"
        yield _ScreenColumn("better", gains, meaning, is_optional=True)
    for aim in ("profit", "cost"):
        outcomes = [row.outcome if row.aim == aim else None for row in rows]
        if any(outcome is not None for outcome in outcomes):
            yield _ScreenColumn(aim, list(map(_format_number, outcomes)))
    if has_gains:
        gains = [_format_number(row.gain) for row in rows]
        yield _ScreenColumn("gain", gains, "profit beyond that of the best order at today's price")
    if any(row.paper_profit is not None for row in rows):
        profits = [_format_number(row.paper_profit) for row in rows]
        meaning = "the paper's profit, which bills spoiled units as if sold"
        yield _ScreenColumn("paper", profits, meaning, is_optional=True)


def _policy_results(rows: Sequence[ResultRow]) -> dict[str, str]:
    """List the usual results by their headings, with a model's own decisions before the order."""
    formulations = dict.fromkeys(row.formulation for row in rows if row.formulation)
    declared = (d for f in formulations for d in as_declared(f).decisions)
    decisions = [d.name for d in declared if not (d.each or d.over)]
    decisions += [count.name for f in formulations for count in f.counts]
    *usual, order = _POLICY.items()
    own = [(name, name) for name in decisions if name not in {*_POLICY, *_POLICY.values()}]
    return dict([*usual, *own, order])


def _format_result(row: ResultRow, name: str) -> str:
    if not (row.formulation and row.has_policy and name in row.results):
        return ""
    is_count = any(count.name == name for count in row.formulation.counts)
    return f"{row.results[name]:.0f}" if is_count else format_number(row.results[name])


def _format_number(value: float | None) -> str:
    return "" if value is None else format_number(value)


def _fit_to_width(
    columns: list[_ScreenColumn], labels: _ScreenColumn, width: int
) -> list[_ScreenColumn]:
    """Drop optional columns until the labels have room, and add the labels, cut to that room."""

    def room(kept: Sequence[_ScreenColumn]) -> int:
        return width - sum(1 + column.width for column in kept)

    has_labels = any(labels.cells)
    wanted = min(labels.width, _SHORTEST_LABEL) if has_labels else -1
    kept = list(columns)
    for column in reversed(columns):
        if column.is_optional and room(kept) < wanted:
            kept.remove(column)
    if room(kept) < wanted:
        # No table will fit. Each row then becomes a paragraph, which has room for every column.
        return [columns[0], labels, *columns[1:]] if has_labels else columns
    if has_labels:
        heading, *cells = (_truncate(text, room(kept)) for text in (labels.heading, *labels.cells))
        kept.insert(1, labels._replace(heading=heading, cells=cells))
    return kept


def _truncate(label: str, width: int) -> str:
    text = Text(label)
    text.truncate(width, overflow="ellipsis")
    return text.plain


def _show_table(columns: Sequence[_ScreenColumn]) -> None:
    def add_colours(column: _ScreenColumn) -> list[str | Text]:
        if column.heading != "status":
            return [column.heading, *column.cells]
        return [column.heading, *(Text(s, _COLOURS.get(s, "yellow")) for s in column.cells)]

    is_roomy = sum(2 + column.width for column in columns) - 2 <= console().width
    right = [k for k, column in enumerate(columns) if column.is_number]
    lines = list(zip(*map(add_colours, columns), strict=True))
    show_table(lines, right, gap=2 if is_roomy else 1)


def _describe_units(rows: Sequence[ResultRow]) -> str:
    """Name the units that the sheet states, where they are the same in every row."""
    wordings = {row.wording for row in rows if row.has_policy}
    phrases = []
    for name, dimension in (("money", "money"), ("quantities", "units"), ("times", "time")):
        units = {wording.unit(dimension) for wording in wordings}
        if len(units) == 1 and units != {dimension}:
            phrases.append(f"{name} in {units.pop()}")
    return capitalise(join_words(phrases)) + "." if phrases else ""


def _show_notes(listed: Sequence[NotedRow]) -> None:
    """Show each distinct text once, after the numbers of the rows that have it."""
    is_alone = len(listed) == 1
    positions: dict[str, list[str]] = {}
    for noted in listed:
        for text in filter(None, (_describe_details(noted.row, is_alone), *_word_notes(noted))):
            positions.setdefault(text, []).append(str(noted.row.position))
    if positions and not (is_alone and listed[0].row.has_policy):
        show("")
    for text, numbers in positions.items():
        more = " and more" if len(numbers) > _ROWS_NAMED else ""
        prefix = "" if is_alone else f"#{', '.join(numbers[:_ROWS_NAMED])}{more}: "
        show(prefix + text, indent="    ")


def _describe_details(row: ResultRow, is_alone: bool) -> str:
    """Give the results that the table has no room for: a lone row's accounts, or a price list."""
    if row.has_policy and is_alone:
        accounts = list_accounts(row).items()
        amounts = ", ".join(f"{name} {format_number(abs(amount), 4)}" for name, amount in accounts)
        regime = f"regime {row.results['regime']}; " if "regime" in row.results else ""
        return capitalise(f"{regime}{amounts}.") if amounts else ""
    if row.has_policy and "prices" in row.results:
        return "prices " + " ".join(format_number(price, 4) for price in row.results["prices"])
    return describe_lists(row)


def _word_notes(noted: NotedRow) -> Iterator[str]:
    """Word the notes that a terminal shows. The page's other notes would repeat the table."""
    for note in noted.notes:
        if note.kind == PAPER_BILLING:
            yield f"{note.text} Set variant=corrected to optimise what is really earned."
        elif note.kind in (LIKELY_RANGES, WHOLE_MESSAGE):
            yield note.text
        elif note.kind in NOISE_KINDS:  # One text serves every such row, so it is shown once.
            yield f"Demand is noisy, so the profit is a ceiling. {NOISE} {PROFIT_SD}"


def _show_totals(overview: RunOverview) -> None:
    for total in overview.totals:
        line = (
            f"Total {total.aim}: {total.text}, from {format_count(total.items, 'item')} to stock."
        )
        show("", " ".join([line, *total.explain(), overview.describe_discontinued()]).rstrip())
    for note in overview.check_revenue():
        show(note.text, style="yellow")
