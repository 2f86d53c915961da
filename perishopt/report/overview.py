"""The rows' notes gathered under topics, and the decision of which ones need attention."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from perishopt.common.notes import Note, NoteKind, Weight
from perishopt.display.result_row import ResultRow

# A note is rare if it is on at most this many items, and on at most this share of them.
# That is about as many as a manager will look into before opening.
_FEW = 5
_FEW_SHARE = 0.25
_WORST = 3  # Where a note is not rare, this many items with most at stake still need attention.


class Topic(NamedTuple):
    """A heading under which a page gathers the notes of one kind, or of several."""

    name: str  # The page's styles and filters know the topic by this.
    title: str
    advice: str = ""
    tag: str = ""  # A word or two to put beside an item's name.
    stake: Callable[[ResultRow], float] = lambda row: 0.0  # The money that such a note is about.
    # If true, notes that differ in more than their numbers make separate groups. A group that
    # needs no attention then has its own wording as its title.
    splits_by_wording: bool = False


class NotedRow(NamedTuple):
    row: ResultRow
    notes: list[Note]

    def texts(self, *kinds: NoteKind) -> list[str]:
        """List the texts of the row's notes of these kinds."""
        return [note.text for note in self.notes if note.kind in kinds]


class RowNote(NamedTuple):
    row: ResultRow
    note: Note


class NoteGroup(NamedTuple):
    """Notes that a page shows together, under one title."""

    topic: Topic
    title: str
    needs_attention: bool
    members: list[RowNote]
    size: int  # This counts the notes on rows that are not listed too, unlike `members`.

    @property
    def names(self) -> list[str]:
        return _distinct_names(row for row, _ in self.members)

    def rows_by_text(self, most: int | None = None) -> dict[str, list[ResultRow]]:
        """Sort the first `most` rows, or all of them, by the text of their note."""
        rows: dict[str, list[ResultRow]] = {}
        for row, note in self.members[:most]:
            rows.setdefault(note.text, []).append(row)
        return rows

    def names_by_text(self) -> dict[str, list[str]]:
        return {text: _distinct_names(rows) for text, rows in self.rows_by_text().items()}


class Overview:
    """The rows of some results, with their notes. Rows that have the same name are one item."""

    def __init__(
        self, find_notes: Callable[[ResultRow], Iterable[Note]], topics: Mapping[NoteKind, Topic]
    ) -> None:
        """Start with no rows.

        Args:
            find_notes: The function that gives a row's notes.
            topics: The topic of each kind of note, in the order of the page. A note whose kind
                has no topic is in no group, and a view may show it beside its row.
        """
        self.topics = topics
        self.row_count = 0
        self.general_notes: list[Note] = []  # These are about the results as a whole.
        self._find_notes = find_notes
        self._listed: list[NotedRow] = []
        self._names: set[str] = set()
        self._note_counts: Counter[NoteKind] = Counter()

    def add(self, row: ResultRow) -> None:
        noted = NotedRow(row, list(self._find_notes(row)))
        self.row_count += 1
        self._note_counts.update(note.kind for note in noted.notes)
        self._record(noted)

    def _record(self, noted: NotedRow) -> None:
        """Keep what the views will need of a row."""
        self._listed.append(noted)
        self._names.add(noted.row.name)

    @property
    def listed(self) -> list[NotedRow]:
        """The rows that a view lists, in the order in which they came."""
        return self._listed

    @property
    def item_count(self) -> int:
        return len(self._names)

    @property
    def flagged_count(self) -> int:
        """The number of items that need attention."""
        return len({name for group in self.flagged_groups for name in group.names})

    @property
    def flagged_groups(self) -> list[NoteGroup]:
        return [group for group in self.groups if group.needs_attention]

    @property
    def other_groups(self) -> list[NoteGroup]:
        """The groups that are only good to know."""
        return [group for group in self.groups if not group.needs_attention]

    @property
    def groups(self) -> list[NoteGroup]:
        """Every note that has a topic, in groups, in the order of the topics."""
        by_topic: dict[Topic, list[RowNote]] = {topic: [] for topic in self.topics.values()}
        for noted in self.listed:
            for topic, note in self.topic_notes(noted):
                by_topic[topic].append(RowNote(noted.row, note))
        groups: list[NoteGroup] = []
        for topic, members in by_topic.items():
            if topic.splits_by_wording:
                groups += self._group_by_wording(topic, members)
            elif members:
                groups += self._group_by_stake(topic, members)
        return groups

    def topic_notes(self, noted: NotedRow) -> list[tuple[Topic, Note]]:
        """List those of a row's notes that have a topic, each with its topic."""
        return [(self.topics[note.kind], note) for note in noted.notes if note.kind in self.topics]

    def general_texts(self, *kinds: NoteKind) -> list[str]:
        """List the texts of the general notes of these kinds."""
        return [note.text for note in self.general_notes if note.kind in kinds]

    def _needs_attention(self, weight: Weight, count: int) -> bool:
        """Decide for `count` notes of one weight. This is the rule for every view.

        A warning always needs attention. A caution does only where it singles out a few items,
        because what holds for half the shop is a fact about the shop. Lighter notes never do.
        """
        if weight == Weight.CAUTION:
            return count <= min(_FEW, max(_FEW_SHARE * self.item_count, 1))
        return weight > Weight.CAUTION

    def _group_by_stake(self, topic: Topic, members: list[RowNote]) -> Iterator[NoteGroup]:
        """Make one group, with most at stake first. Split it if only the worst need attention."""
        members = sorted(members, key=lambda member: -topic.stake(member.row))
        kinds = {note.kind for _, note in members}
        size = sum(self._note_counts[kind] for kind in kinds)
        if self._needs_attention(_greatest_weight(members), size):
            yield NoteGroup(topic, topic.title, True, members, size)
        elif topic.stake(members[0].row) > 0:
            worst = members[:_WORST]
            yield NoteGroup(topic, topic.title, True, worst, len(worst))
            if others := members[_WORST:]:
                title = f"{topic.title}, with less at stake"
                yield NoteGroup(topic, title, False, others, size - len(worst))
        else:
            yield NoteGroup(topic, topic.title, False, members, size)

    def _group_by_wording(self, topic: Topic, members: list[RowNote]) -> Iterator[NoteGroup]:
        by_pattern: dict[str, list[RowNote]] = {}
        for member in members:
            pattern = re.sub(r"\d+(?:[.,]\d+)*", "\N{HORIZONTAL ELLIPSIS}", member.note.text)
            by_pattern.setdefault(pattern, []).append(member)
        for pattern, alike in by_pattern.items():
            if self._needs_attention(_greatest_weight(alike), len(alike)):
                yield NoteGroup(topic, topic.title, True, alike, len(alike))
            else:
                texts = {note.text for _, note in alike}
                title = texts.pop() if len(texts) == 1 else pattern
                yield NoteGroup(topic, title, False, alike, len(alike))


def _greatest_weight(members: Sequence[RowNote]) -> Weight:
    return max(note.kind.weight for _, note in members)


def _distinct_names(rows: Iterable[ResultRow]) -> list[str]:
    return list(dict.fromkeys(row.name for row in rows))
