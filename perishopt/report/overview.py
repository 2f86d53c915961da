"""A run as a whole, for a person: its totals, what needs attention, and the items to list.

However long the run, only so many items are kept.
"""

import heapq
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from perishopt.batch.job import Finished
from perishopt.batch.summary import Row, RunSummary
from perishopt.common.errors import join_words, quote
from perishopt.common.formatting import counted
from perishopt.report import pricing, proof
from perishopt.report.attention import CONCERNS, Concern, concerns_of, is_rare
from perishopt.report.glossary import capitalised, column_meanings
from perishopt.report.item import NOISY, Item
from perishopt.report.wording import Wording

MOST_LISTED = 2000  # A longer run lists only its best rows, and the first with each concern.
_BEST_LISTED, _FLAGGED_LISTED = 200, 25
_BLAMED = 3
_FAR = 0.15  # Revenue further than this from the history's is more than new prices tend to bring.


HISTORY_REVENUE = "history_revenue"


@dataclass
class Promise:
    """The revenue that a report counts on, beside what the same items really took."""

    say: Wording
    promised: float = 0.0
    took: float = 0.0
    # The items furthest above and below their own history.
    _ends: list[tuple[float, str]] = field(default_factory=list)

    def add(self, name: str, promised: float, took: float) -> None:
        self.promised, self.took = self.promised + promised, self.took + took
        ends = sorted([*self._ends, (promised - took, name)])
        self._ends = ends if len(ends) <= 2 * _BLAMED else ends[:_BLAMED] + ends[-_BLAMED:]

    def caution(self) -> str:
        gap, say = self.promised - self.took, self.say
        if not self.took or abs(gap) <= _FAR * self.took:
            return ""
        worst = sorted(self._ends, key=lambda end: -end[0] / gap)[:_BLAMED]
        names = [name[:60] for own, name in worst if own / gap > 0.1]
        blamed = f", above all for {join_words(names)}" if names else ""
        return (
            f"These figures count on revenue of {say.money(self.promised)} {say.per}, but in the "
            f"sales history the same items took {say.money(self.took)}. That is "
            f"{abs(gap) / self.took:.0%} {'more' if gap > 0 else 'less'}{blamed}. Each item is "
            "reckoned as always on sale, at the price advised. If some are seasonal, or the "
            "prices are untried, go by the history."
        )


class Entry(NamedTuple):
    item: Item
    concerns: list[Concern]


class Flagged(NamedTuple):
    concern: Concern
    rows: int
    items: list[Item]  # Those that are listed.

    def examples(self, most: int) -> dict[str, list[Item]]:
        """The first items, by what there is to say of them."""
        found: dict[str, list[Item]] = {}
        for item in self.items[:most]:
            found.setdefault(self.concern.detail(item), []).append(item)
        return found


@dataclass
class Total:
    """Of stocked items whose sums can be added: in one currency, over one span, with one aim."""

    say: Wording
    aim: str
    items: int = 0
    amount: float = 0.0
    revenue: float = 0.0
    billed: float = 0.0  # What the papers would add, for spoiled units.
    gain: float = 0.0  # Over today's prices.
    noisy: int = 0

    def __post_init__(self) -> None:
        self.promise = Promise(self.say)

    def add(self, item: Item) -> None:
        self.items += 1
        self.amount += item.outcome
        self.billed += 0 if item.paper is None else item.paper - item.earned
        self.revenue += item.revenue
        self.gain += pricing.gain(item) or 0
        self.noisy += item.noise >= NOISY
        if (took := item.own_number(HISTORY_REVENUE)) is not None:
            self.promise.add(item.name, item.revenue, took)

    @property
    def text(self) -> str:
        return f"{self.say.money(self.amount)} {self.say.per}"

    def notes(self) -> list[str]:
        notes = []
        if self.billed:
            notes.append(
                f"The papers' own figure is {self.say.money(self.amount + self.billed)}, because "
                "some bill spoiled units as if they were sold."
            )
        if self.gain > 0:
            gain = self.say.money(self.gain)
            notes.append(f"That is {gain} more than these items could earn at today's prices.")
        if self.noisy:
            side = "ceiling" if self.aim == "profit" else "floor"
            notes.append(f"This is a {side}: demand is noisy for {counted(self.noisy, 'item')}.")
        return notes


class Overview:
    def __init__(self, summary: RunSummary) -> None:
        self.summary, self.rows = summary, 0
        self.is_complete = summary.table.rows <= MOST_LISTED
        self.provable = self.proved = 0
        self._totals: dict[tuple[str, ...], Total] = {}
        self._counts: Counter[str] = Counter()
        self._mixes: Counter[tuple[str, ...]] = Counter()  # Rows, by all of their concerns.
        self._kept: dict[int, Entry] = {}
        self._best: list[tuple[float, int, Entry]] = []

    @cached_property
    def is_plan(self) -> bool:
        """Whether the rows are different items, so that they have a total."""
        return self.shares_limits or not self.summary.naming.why_no_total

    @property
    def shares_limits(self) -> bool:
        return getattr(self.summary.job, "command", "") == "plan"

    @property
    def heading(self) -> str:
        heading = self.summary.naming.heading or "row"
        return heading if self.heading_meanings() else capitalised(heading)

    def heading_meanings(self) -> list[str]:
        """Where rows go by the values of a model's columns, what those columns are."""
        table, places = self.summary.table, self.summary.naming.places
        return column_meanings(table, (table.inputs[k].name for k in places))

    def add(self, part: Finished) -> None:
        for row in self.summary.rows_in(part, self.rows):
            self.add_row(row)

    def add_row(self, row: Row) -> None:
        item = Item(row, self.summary.table)
        entry = Entry(item, concerns_of(item))
        self.rows += 1
        self.provable += proof.is_provable(item)
        self.proved += proof.is_proved(item)
        if self.is_plan and item.is_stocked:
            kind = (item.aim, item.say.units.currency, item.say.per)
            self._totals.setdefault(kind, Total(item.say, item.aim)).add(item)
        keys = [concern.key for concern in entry.concerns]
        self._counts.update(keys)
        self._mixes[tuple(keys)] += 1
        if self.is_complete or any(self._counts[key] <= _FLAGGED_LISTED for key in keys):
            self._kept[row.number] = self._slim(entry)
        if not self.is_complete and item.has_policy:
            self._rank(entry)

    @property
    def totals(self) -> list[Total]:
        return sorted(self._totals.values(), key=lambda total: -total.items)

    @property
    def entries(self) -> list[Entry]:
        """In the sheet's order."""
        kept = {-place: entry for _, place, entry in self._best} | self._kept
        return [kept[number] for number in sorted(kept)]

    @property
    def marked(self) -> list[Flagged]:
        entries = self.entries
        return [
            Flagged(c, self._counts[c.key], [e.item for e in entries if c in e.concerns])
            for c in CONCERNS
            if self._counts[c.key]
        ]

    @property
    def flagged(self) -> list[Flagged]:
        """The marks that need attention."""
        return [marked for marked in self.marked if self.needs_attention(marked.concern)]

    @property
    def noted(self) -> list[Flagged]:
        """The marks that are only good to know."""
        return [marked for marked in self.marked if not self.needs_attention(marked.concern)]

    @property
    def flagged_rows(self) -> int:
        keys = {concern.key for concern in CONCERNS if self.needs_attention(concern)}
        return sum(rows for mix, rows in self._mixes.items() if not keys.isdisjoint(mix))

    def needs_attention(self, concern: Concern) -> bool:
        is_few = is_rare(self._counts[concern.key], self.rows)
        return concern.weight == "grave" or (concern.weight == "mild" and is_few)

    def cautions(self) -> list[str]:
        """What must be read before any total."""
        return list(filter(None, (total.promise.caution() for total in self.totals)))

    def left_out(self) -> str:
        count = self._counts["discontinued"]
        verb = "has gone off sale, and is" if count == 1 else "have gone off sale, and are"
        return f"{counted(count, 'discontinued item')} {verb} left out." if count else ""

    def repeats(self) -> str:
        """A warning if a name counts towards the total more than once."""
        names = Counter(entry.item.name for entry in self.entries if entry.item.is_stocked)
        repeated = [quote(name) for name, times in names.items() if times > 1]
        if not (self.is_plan and repeated):
            return ""
        some = join_words([*repeated[:3], *["others"] * (len(repeated) > 3)])
        return f"More than one row is named {some}. Each of them counts towards the total."

    def what_is_listed(self) -> str:
        if self.is_complete:
            return ""
        return (
            f"Past {MOST_LISTED:,} rows, this is a summary. It lists {len(self.entries):,} of the "
            f"{self.rows:,}: the {_BEST_LISTED} best, and the first {_FLAGGED_LISTED} of each kind "
            "that needs attention. Totals and counts cover every row."
        )

    def _rank(self, entry: Entry) -> None:
        merit, full = entry.item.earned, len(self._best) == _BEST_LISTED
        if not full or merit > self._best[0][0]:
            ranked = (merit, -entry.item.row.number, self._slim(entry))
            (heapq.heapreplace if full else heapq.heappush)(self._best, ranked)

    def _slim(self, entry: Entry) -> Entry:
        entry.item.row = entry.item.row.alone()
        return entry
