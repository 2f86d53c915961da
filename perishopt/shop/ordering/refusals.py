"""The ways in which one row can have no answer. The other rows of its table go on."""

from perishopt.common.notes import Note
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.stored_notes import note_cells


class Invalid(Exception):
    """The row cannot be answered as it stands. The exception's text says why, in sentences."""

    status = "invalid"

    def results(self) -> dict[str, str]:
        """Give the row's status, and the reason as its only note."""
        return {"status": self.status, **note_cells([Note(kinds.NO_ANSWER, str(self))])}


class Unbounded(Invalid):
    """Profit, stock or the backlog grows without limit."""

    status = "unbounded"


class Infeasible(Invalid):
    """No price, order or rule meets the row's limits."""

    status = "infeasible"
