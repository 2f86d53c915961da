"""Sums over a set, and equations for each of its members, found in a model that is written out.

Pyomo keeps no trace of the loop that made a sum. So each member is typeset as a mark of its own,
and terms or equations that differ only in that mark, once for every member, are folded into one.
The marks become letters and digits last of all.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from perishopt.studies.latex.typeset import (
    OPEN,
    SignedTerm,
    Tex,
    add_subscript,
    box,
    put_in_brackets,
    surround,
)

# The marks are Unicode's private characters, which `escape_text` drops from any author's text.
# Each set has a run of them: its size, its members, and then its bound indices.
_FIRST_MARK = 0xF0000
_MARKS_A_SET = 2048
_FIRST_INDEX = 2000  # This is past the last member of the longest list.
_MARK = re.compile(f"[{chr(_FIRST_MARK)}-\U000ffffd]")
_NUMBER = re.compile(r"\[\d+\]|_?\d+")
_SUBSCRIPTED = re.compile(r"([^_]+)_\{([^{}]*|\\text\{[^{}]*\})\}")
_INDEX_LETTERS = "ijklrsuvw"
_SIZE_LETTERS = "nNmMLJK"

Item = TypeVar("Item")


class SetNotation:
    """The marks of one built model's sets.

    Args:
        sizes: The size of each set.
        names: The names of the model's components, but for those that its author declared.
    """

    def __init__(self, sizes: Mapping[str, int], names: Collection[str]) -> None:
        self._sizes = sizes
        self._names = names
        self.letters: dict[str, tuple[str, str]] = {}  # Each set's index, and its size.

    def choose_letters(self, taken: Collection[str]) -> None:
        """Give each set a letter for its index and one for its size, other than these."""
        indices = (letter for letter in _INDEX_LETTERS if letter not in taken)
        counts = (letter for letter in _SIZE_LETTERS if letter not in taken)
        for k, over in enumerate(self._sizes, 1):
            self.letters[over] = next(indices, rf"{{\iota_{k}}}"), next(counts, rf"{{\nu_{k}}}")

    def split_name(self, name: str) -> tuple[str, list[str]]:
        """Take the members out of a name such as `item2.order_quantity`, and return their marks.

        A number in a name is a member if the model has that name once for each member of a set.
        """
        marks: list[str] = []

        def take_member(number: re.Match[str]) -> str:
            def sibling(i: int) -> str:
                own = re.sub(r"\d+", str(i), number[0])
                return name[: number.start()] + own + name[number.end() :]

            count = 0
            while sibling(count + 1) in self._names:
                count += 1
            member = int(number[0].strip("[]_"))
            over = self._set_of_size(count) if 1 <= member <= count and count > 1 else None
            marks.extend([self._mark(over, member)] if over else [])
            return "" if over else number[0]

        return _NUMBER.sub(take_member, name) if self._sizes else name, marks

    def index_marks(self, component: Any, index: Any) -> list[str | None]:
        """Return the mark of each part of an element's index, or None for what is in no set."""
        parts = index if isinstance(index, tuple) else (index,)
        subsets = list(component.index_set().subsets())
        marks: list[str | None] = [None] * len(parts)
        for k, members in enumerate(subsets if len(subsets) == len(parts) else ()):
            over = members.name if members.name in self._sizes else self._set_of_size(len(members))
            if over and list(members) == list(range(1, self._sizes[over] + 1)):
                marks[k] = self._mark(over, parts[k])
        return marks

    def fold_sum(self, terms: Sequence[SignedTerm]) -> list[SignedTerm]:
        """Return the terms of a sum, with those that run over a set as one."""

        def rename(term: SignedTerm, old: str, new: str) -> SignedTerm:
            pieces = tuple((text.replace(old, new), width) for text, width in term.size.pieces)
            return term._replace(size=term.size._replace(pieces=pieces))

        def as_sum(term: SignedTerm, index: str, size: str, left_out: str) -> SignedTerm:
            ends = rf"_{{{index} \ne {left_out}}}" if left_out else f"_{{{index}=1}}^{{{size}}}"
            summand = term.size if term.size.rank >= OPEN else put_in_brackets(term.size)
            return term._replace(size=surround(rf"\sum{ends} ", summand, "", 2.5, OPEN))

        folded = self._fold(terms, lambda term: term.size.text, rename, as_sum, may_leave_out=True)
        # A term that came after a sum could be read as part of it.
        return sorted(folded, key=lambda term: term.size.text.startswith(r"\sum"))

    def fold_equations(self, equations: Sequence[tuple[Item, str]]) -> list[tuple[Item, str]]:
        """Return labelled equations, with those that hold for each member of a set as one."""

        def rename(equation: tuple[Item, str], old: str, new: str) -> tuple[Item, str]:
            return equation[0], equation[1].replace(old, new)

        def for_all(equation: tuple[Item, str], index: str, *_: str) -> tuple[Item, str]:
            return equation[0], rf"{equation[1]} \quad \forall {index}"

        return self._fold(equations, lambda pair: pair[1], rename, for_all, may_leave_out=False)

    def spell(self, text: str) -> str:
        """Write the marks of one equation. The outermost index of a set is its plain letter."""

        def spell_mark(mark: re.Match[str]) -> str:
            over, place = self._read_mark(mark[0])
            index, size = self.letters[over]
            if place >= _FIRST_INDEX:
                return index + "'" * (self._next_index(text, over) - 1 - place)
            return str(place) if place else size

        return _MARK.sub(spell_mark, text)

    def spell_generally(self, symbol: Tex) -> str:
        """Write an element's symbol as it is for any member: with its set's index."""
        return _MARK.sub(lambda mark: self.letters[self._read_mark(mark[0])[0]][0], symbol.text)

    def _fold(
        self,
        items: Sequence[Item],
        text_of: Callable[[Item], str],
        rename: Callable[[Item, str, str], Item],
        bind: Callable[[Item, str, str, str], Item],
        may_leave_out: bool,
    ) -> list[Item]:
        """Replace each run of items, one for every member of a set, by a bound copy of one."""
        kept = list(items)

        def find_run(gaps: int) -> tuple[Item, list[int]] | None:
            """Find a run that lacks this many members, among the innermost sums first."""
            for item in sorted(kept, key=lambda item: text_of(item).count(r"\sum")):
                for over, own in self._members_in(text := text_of(item)):
                    members = [self._mark(over, i) for i in range(1, self._sizes[over] + 1)]
                    copies = {mark: rename(item, own, mark) for mark in members}
                    missing = "".join(mark for mark, copy in copies.items() if copy not in kept)
                    if len(missing) == gaps and len(members) - gaps > 1:
                        index = self._mark(over, self._next_index(text, over))
                        whole = bind(rename(item, own, index), index, self._mark(over, 0), missing)
                        return whole, [kept.index(copy) for copy in copies.values() if copy in kept]
            return None

        # A sum over all but one member, which names that one, is the last resort.
        while run := find_run(gaps=0) or (may_leave_out and find_run(gaps=1)):
            whole, places = run
            kept = [other for k, other in enumerate(kept) if k not in places]
            kept.insert(min(places), whole)
        return kept

    def _members_in(self, text: str) -> Iterator[tuple[str, str]]:
        """Yield the set and the mark of each member in a text, the last one first."""
        for mark in reversed(dict.fromkeys(_MARK.findall(text))):
            over, place = self._read_mark(mark)
            if 0 < place < _FIRST_INDEX:
                yield over, mark

    def _next_index(self, text: str, over: str) -> int:
        marks = map(self._read_mark, _MARK.findall(text))
        return max([_FIRST_INDEX, *(place + 1 for own, place in marks if own == over)])

    def _set_of_size(self, size: int) -> str | None:
        return next((over for over, own in self._sizes.items() if own == size), None)

    def _mark(self, over: str, place: int) -> str:
        return chr(_FIRST_MARK + list(self._sizes).index(over) * _MARKS_A_SET + place)

    def _read_mark(self, mark: str) -> tuple[str, int]:
        which, place = divmod(ord(mark) - _FIRST_MARK, _MARKS_A_SET)
        return list(self._sizes)[which], place


def with_indices(stem: Tex, indices: Sequence[str]) -> Tex:
    """Put indices under a symbol, after any subscript that it has: t_{1,i}."""
    if not indices:
        return stem
    if match := _SUBSCRIPTED.fullmatch(stem.text):
        return box(f"{match[1]}_{{{','.join([match[2], *indices])}}}", stem.width + len(indices))
    return add_subscript(stem, ",".join(indices), len(indices))
