"""The check of the revenue that results count on against what the same items really took."""

from dataclasses import dataclass, field

from perishopt.common.errors import join_words
from perishopt.common.notes import Note
from perishopt.display.wording import Wording
from perishopt.report.general_notes import FAR_FROM_HISTORY

HISTORY_REVENUE = "history_revenue"  # The column in which `fit` records what an item took.

_FAR = 0.15  # Revenue further than this from the history's is more than new prices tend to bring.
_MOST_BLAMED = 3  # The note names at most this many items.
_BLAMED_SHARE = 0.1  # An item is named only if it makes up more than this share of the gap.


@dataclass
class RevenueCheck:
    """The two sums, for items whose money is in one currency and over one span."""

    wording: Wording
    expected: float = 0.0
    took: float = 0.0
    # The gaps and names of the items that are furthest below and above their own history.
    _extremes: list[tuple[float, str]] = field(default_factory=list)

    def add(self, name: str, expected: float, took: float) -> None:
        self.expected += expected
        self.took += took
        self._extremes = sorted([*self._extremes, (expected - took, name)])
        del self._extremes[_MOST_BLAMED:-_MOST_BLAMED]

    def find_notes(self) -> list[Note]:
        """Give one note if the sums are far apart, and otherwise none."""
        gap = self.expected - self.took
        if not self.took or abs(gap) <= _FAR * self.took:
            return []
        worst = sorted(self._extremes, key=lambda extreme: -extreme[0] / gap)[:_MOST_BLAMED]
        names = [name[:60] for own_gap, name in worst if own_gap / gap > _BLAMED_SHARE]
        blamed = f", above all for {join_words(names)}" if names else ""
        money = self.wording.money
        text = (
            f"These figures count on revenue of {money(self.expected)} {self.wording.per}, but in "
            f"the sales history the same items took {money(self.took)}. That is "
            f"{abs(gap) / self.took:.0%} {'more' if gap > 0 else 'less'}{blamed}. Each item is "
            "reckoned as always on sale, at the price advised. If some are seasonal, or the "
            "prices are untried, go by the history."
        )
        return [Note(FAR_FROM_HISTORY, text)]
