"""The rows' notes gathered under topics, and the decision of which ones need attention."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from perishopt.common.notes import Note, NoteKind, Weight
from perishopt.display.result_row import ResultRow

# A note is rare if it is on at most this many items, and on at most this share of them.
# That is about as many as a manager will look into before opening.
_FEW = 5
_FEW_SHARE = 0.25


class Topic(NamedTuple):
    """A heading under which a page gathers the notes of one kind, or of several."""

    name: str  # The page's styles and filters know the topic by this.
    title: str
    advice: str = ""
    tag: str = ""  # A word or two to put beside an item's name.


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
    needs_attention: bool
    members: list[RowNote]
    size: int  # This counts the notes on rows that are not listed too, unlike `members`.

    @property
    def title(self) -> str:
        return self.topic.title

    def rows_by_text(self, most: int | None = None) -> dict[str, list[ResultRow]]:
        """Sort the first `most` rows, or all of them, by the text of their note."""
        rows: dict[str, list[ResultRow]] = {}
        for row, note in self.members[:most]:
            rows.setdefault(note.text, []).append(row)
        return rows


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
        return len({row.name for group in self.flagged_groups for row, _ in group.members})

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
        return [self._make_group(topic, members) for topic, members in by_topic.items() if members]

    def topic_notes(self, noted: NotedRow) -> list[tuple[Topic, Note]]:
        """List those of a row's notes that have a topic, each with its topic."""
        return [(self.topics[note.kind], note) for note in noted.notes if note.kind in self.topics]

    def general_texts(self, *kinds: NoteKind) -> list[str]:
        """List the texts of the general notes of these kinds."""
        return [note.text for note in self.general_notes if note.kind in kinds]

    def _needs_attention(self, weight: Weight, count: int) -> bool:
        """Decide for `count` notes of one weight. This is the rule for every view of solved rows.

        A warning always needs attention. A caution does only where it singles out a few items,
        because what holds for half the shop is a fact about the shop. Lighter notes never do.
        """
        if weight == Weight.CAUTION:
            return count <= min(_FEW, max(_FEW_SHARE * self.item_count, 1))
        return weight > Weight.CAUTION

    def _make_group(self, topic: Topic, members: list[RowNote]) -> NoteGroup:
        kinds = {note.kind for _, note in members}
        size = sum(self._note_counts[kind] for kind in kinds)
        weight = max(kind.weight for kind in kinds)
        return NoteGroup(topic, self._needs_attention(weight, size), members, size)
