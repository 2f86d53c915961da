"""The notes of the manager's page as cards, and the decision of how high each card stands."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, cast

from perishopt.common.errors import join_words
from perishopt.common.notes import Note, NoteKind, Weight
from perishopt.display.result_row import ResultRow
from perishopt.report.daily_notes import STAKES, is_left_out, list_wordings
from perishopt.report.overview import NoteGroup, Overview, Topic
from perishopt.report.shop_rows import ShopRow

_WIDESPREAD = 0.25  # A trouble on more than this share of the items is the shop's, not an item's.


class Prominence(IntEnum):
    """Where a card stands. A warning or a caution rises by one place if it is widespread."""

    FOLDED = Weight.REMARK  # It is under "Good to know".
    AFTER_LIST = Weight.CAUTION
    BEFORE_LIST = Weight.WARNING
    TOP = Weight.WARNING + 1  # It comes before the headline.


class CardLine(NamedTuple):
    names: list[str]  # There are none if the text is about every item, or names its own.
    text: str


class NoteCard(NamedTuple):
    """All the notes of one kind."""

    topic: Topic
    prominence: Prominence
    reach: str  # How many items it is about, in words.
    lines: list[CardLine]
    names: set[str]


class DailyOverview(Overview):
    """Its rows are `ShopRow`s. Each kind of note is a topic, worded as the kind was declared."""

    def __init__(self, find_notes: Callable[[ResultRow], Iterable[Note]]) -> None:
        self._wordings = list_wordings()
        topics = {kind: Topic(kind.name, w.title, w.summary) for kind, w in self._wordings.items()}
        super().__init__(find_notes, topics)

    def cards_at(self, place: str) -> list[NoteCard]:
        """List the cards whose `Prominence` has this name. Every row must have been added."""
        return [card for card in self._cards if card.prominence == Prominence[place]]

    def has_note(self, kind: NoteKind) -> bool:
        return self._note_counts[kind] > 0

    def marks_of(self, row: ShopRow) -> list[str]:
        """List the titles of an item's troubles, but not of those that most items have."""
        return [
            card.topic.title
            for card in self._cards
            if card.prominence > Prominence.FOLDED
            and row.name in card.names
            and 2 * len(card.names) <= len(self._stores)
        ]

    @cached_property
    def _cards(self) -> list[NoteCard]:
        groups = sorted(self.groups, key=lambda group: -group.members[0].note.kind.weight)
        return list(map(self._make_card, groups))

    @cached_property
    def _stores(self) -> dict[str, str]:
        """The store of each item that is on sale, by the item's name."""
        rows = [cast(ShopRow, noted.row) for noted in self.listed]
        rows = [row for row in rows if row.has_column("order_now")] or rows
        return {row.name: row.store for row in rows if not is_left_out(row)}

    def _make_card(self, group: NoteGroup) -> NoteCard:
        kind = group.members[0].note.kind
        stake = STAKES.get(kind, lambda row: 0.0)
        names_by_text: dict[str, dict[str, None]] = {}
        for row, note in sorted(group.members, key=lambda member: -stake(member.row)):
            names_by_text.setdefault(note.text, {})[row.name] = None
        if not self._wordings[kind].is_about_row:
            lines = [CardLine([], text) for text in names_by_text]
            return NoteCard(group.topic, Prominence(kind.weight), "", lines, set())

        names = {row.name for row, _ in group.members}
        rises = kind.weight >= Weight.CAUTION and self._is_widespread(names)
        lines = [CardLine(self._shorten(list(own)), text) for text, own in names_by_text.items()]
        return NoteCard(
            topic=group.topic,
            prominence=Prominence(kind.weight + rises),
            reach=self._describe_reach(names),
            lines=[line for line in lines if line.names or line.text],
            names=names,
        )

    def _is_widespread(self, names: set[str]) -> bool:
        is_many = len(names) > max(_WIDESPREAD * len(self._stores), 1)
        return is_many or names == self._stores.keys() or bool(self._find_whole_stores(names))

    def _find_whole_stores(self, names: Iterable[str]) -> list[str]:
        """Find the stores of several items, all of which are among these."""
        found = Counter(self._stores.get(name) for name in names)
        return [store for store, size in self._store_sizes.items() if found[store] == size > 1]

    @cached_property
    def _store_sizes(self) -> Counter[str]:
        return Counter(self._stores.values())

    def _shorten(self, names: Sequence[str]) -> list[str]:
        """Name no item if all are meant, and name a store in place of all of its items."""
        if len(names) > 1 and set(names) == self._stores.keys():
            return []
        stores = list(filter(None, self._find_whole_stores(names)))
        others = [name for name in names if self._stores.get(name) not in stores]
        return [f"Every item at {join_words(stores)}", *others] if stores else others

    def _describe_reach(self, names: set[str]) -> str:
        if len(names) == 1:
            return "1 item"
        if names == self._stores.keys():
            return f"all {len(names):,} items"
        if names <= self._stores.keys():
            return f"{len(names):,} of {len(self._stores):,} items"
        return f"{len(names):,} items"
