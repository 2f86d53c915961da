"""The overview of a run that solves a sheet. It adds totals, and lists only part of a long run."""

import heapq
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from perishopt.batch.job import FinishedChunk
from perishopt.batch.summary import RunSummary
from perishopt.common.errors import join_words, quote
from perishopt.common.formatting import format_count
from perishopt.common.notes import Note, NoteKind
from perishopt.display import proof
from perishopt.display.glossary import column_meanings
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import Wording, capitalise
from perishopt.report.general_notes import REPEATED_NAME
from perishopt.report.overview import NotedRow, Overview
from perishopt.report.revenue_check import HISTORY_REVENUE, RevenueCheck
from perishopt.report.solved_notes import DISCONTINUED, NOISE_KINDS, TOPICS, find_notes
from perishopt.report.solved_rows import read_solved_rows

# A longer run lists only its best rows and the first rows of each topic, to keep the page small.
MOST_LISTED = 2000
_BEST_LISTED = 200
_FLAGGED_LISTED = 25
_REPEATS_NAMED = 3


@dataclass
class Total:
    """The sums of the stocked items that share a currency, a span of time and an aim."""

    wording: Wording
    aim: str
    items: int = 0
    amount: float = 0.0
    revenue: float = 0.0
    billed: float = 0.0  # What the papers would add, for spoiled units.
    gain: float = 0.0  # Over today's prices.
    noisy_items: int = 0

    def __post_init__(self) -> None:
        self.revenue_check = RevenueCheck(self.wording)

    def add(self, noted: NotedRow) -> None:
        row = noted.row
        self.items += 1
        self.amount += row.outcome
        self.billed += 0 if row.paper_profit is None else row.paper_profit - row.earned
        self.revenue += row.revenue
        self.gain += row.gain or 0
        self.noisy_items += bool(noted.texts(*NOISE_KINDS))
        if (took := row.nonnegative(HISTORY_REVENUE)) is not None:
            self.revenue_check.add(row.name, row.revenue, took)

    @property
    def text(self) -> str:
        return f"{self.wording.money(self.amount)} {self.wording.per}"

    def explain(self) -> Iterator[str]:
        """Give the sentences that follow the total."""
        if self.billed:
            yield (
                f"The papers' own figure is {self.wording.money(self.amount + self.billed)}, "
                "because some bill spoiled units as if they were sold."
            )
        if self.gain > 0:
            gain = self.wording.money(self.gain)
            yield f"That is {gain} more than these items could earn at today's prices."
        if self.noisy_items:
            side = "ceiling" if self.aim == "profit" else "floor"
            yield f"This is a {side}: demand is noisy for {format_count(self.noisy_items, 'item')}."


class RunOverview(Overview):
    """Each row is an item or a scenario of its own. Counts and totals cover the unlisted too."""

    def __init__(self, summary: RunSummary, lists_every_row: bool = False) -> None:
        """Start with no rows. `lists_every_row` is for a caller that adds only a few of them."""
        super().__init__(find_notes, TOPICS)
        self.summary = summary
        self.is_complete = lists_every_row or summary.table.rows <= MOST_LISTED
        self.provable = 0
        self.proved = 0
        self._totals: dict[tuple[str, ...], Total] = {}
        self._rows_by_kinds: Counter[tuple[NoteKind, ...]] = Counter()
        self._best: list[tuple[float, int, NotedRow]] = []  # A heap, with the worst on top.

    def rows_in(self, part: FinishedChunk) -> Iterator[ResultRow]:
        """Give the rows of the run's next chunk. Those of earlier chunks must have been added."""
        return read_solved_rows(self.summary.rows_in(part, self.row_count), self.summary.table)

    def add_chunk(self, part: FinishedChunk) -> None:
        for row in self.rows_in(part):
            self.add(row)

    def _record(self, noted: NotedRow) -> None:
        row = noted.row
        self.provable += proof.is_provable(row)
        self.proved += proof.is_proved(row)
        if self.has_totals and row.is_stocked:
            terms = (row.aim, row.wording.units.currency, row.wording.per)
            self._totals.setdefault(terms, Total(row.wording, row.aim)).add(noted)
        kinds = tuple(note.kind for note in noted.notes if note.kind in self.topics)
        self._rows_by_kinds[kinds] += 1
        if self.is_complete or any(self._note_counts[kind] <= _FLAGGED_LISTED for kind in kinds):
            self._listed.append(noted._replace(row=row.detach()))
        if not self.is_complete and row.has_policy:
            self._keep_if_best(noted)

    def _keep_if_best(self, noted: NotedRow) -> None:
        row = noted.row
        is_full = len(self._best) == _BEST_LISTED
        if is_full and row.earned <= self._best[0][0]:
            return
        entry = (row.earned, -row.position, noted._replace(row=row.detach()))
        if is_full:
            heapq.heapreplace(self._best, entry)
        else:
            heapq.heappush(self._best, entry)

    @property
    def listed(self) -> list[NotedRow]:
        best = [noted for _, _, noted in self._best]
        by_position = {noted.row.position: noted for noted in (*best, *self._listed)}
        return [by_position[position] for position in sorted(by_position)]

    @property
    def listed_rows(self) -> list[ResultRow]:
        return [noted.row for noted in self.listed]

    @property
    def item_count(self) -> int:
        return self.row_count

    @property
    def flagged_count(self) -> int:
        counts = self._rows_by_kinds.items()
        return sum(rows for kinds, rows in counts if any(map(self.is_flagged, kinds)))

    def is_flagged(self, kind: NoteKind) -> bool:
        """Tell whether the notes of this kind need attention."""
        return kind in self.topics and self._needs_attention(kind.weight, self._note_counts[kind])

    def needs_attention(self, noted: NotedRow) -> bool:
        return any(self.is_flagged(note.kind) for note in noted.notes)

    @cached_property
    def has_totals(self) -> bool:
        """Whether the rows are different items, whose profits add up, and not alternatives."""
        return self.shares_limits or not self.summary.naming.why_no_total

    @property
    def shares_limits(self) -> bool:
        return getattr(self.summary.job, "command", "") == "plan"

    @property
    def totals(self) -> list[Total]:
        return sorted(self._totals.values(), key=lambda total: -total.items)

    @property
    def heading(self) -> str:
        """The heading of the column of names."""
        heading = self.summary.naming.heading or "row"
        return heading if self.heading_meanings() else capitalise(heading)

    def heading_meanings(self) -> list[str]:
        """Where the rows are named by the values of a model's columns, explain those columns."""
        table = self.summary.table
        return column_meanings(table, (table.inputs[k].name for k in self.summary.naming.places))

    def check_revenue(self) -> list[Note]:
        """Give a note for each total that is far from the sales history."""
        return [note for total in self.totals for note in total.revenue_check.find_notes()]

    def check_names(self) -> list[Note]:
        """Give a note if a name counts towards the total more than once."""
        names = Counter(row.name for row in self.listed_rows if row.is_stocked)
        repeated = [quote(name) for name, times in names.items() if times > 1]
        if not (self.has_totals and repeated):
            return []
        if len(repeated) > _REPEATS_NAMED:
            repeated[_REPEATS_NAMED:] = ["others"]
        text = (
            f"More than one row is named {join_words(repeated)}. "
            "Each of them counts towards the total."
        )
        return [Note(REPEATED_NAME, text)]

    def describe_discontinued(self) -> str:
        count = self._note_counts[DISCONTINUED]
        verb = "has gone off sale, and is" if count == 1 else "have gone off sale, and are"
        return f"{format_count(count, 'discontinued item')} {verb} left out." if count else ""

    def describe_selection(self) -> str:
        """Say which rows are listed, unless all are."""
        if self.is_complete:
            return ""
        return (
            f"Past {MOST_LISTED:,} rows, this is a summary. It lists {len(self.listed):,} of the "
            f"{self.row_count:,}: the {_BEST_LISTED} best, and the first {_FLAGGED_LISTED} of each "
            "kind that needs attention. Totals and counts cover every row."
        )
