"""What the code for restrictions is given, and what its parts return."""

from collections.abc import Callable
from typing import NamedTuple

from perishopt.common.arrays import Array
from perishopt.engine.results import Results, select_rows
from perishopt.models.model import Structure
from perishopt.models.rows import RowGroup

# Finds each row's best policy, and ignores its steps.
Search = Callable[[RowGroup], Results]


class Searcher(NamedTuple):
    """The full search, which scans, runs the solver and checks. Its rows must share their terms.

    Attributes:
        search: The search as the caller asked for it, with a bound if a proof is wanted.
        search_unproved: The same search, without a bound.
        only: The one regime and combination of whole numbers that both are confined to, if any.
        prove: Whether a proof is wanted.
    """

    search: Search
    search_unproved: Search
    only: Structure | None
    prove: bool

    def without_proof(self) -> "Searcher":
        """Return a searcher that never bounds."""
        return self._replace(search=self.search_unproved, prove=False)


class RestrictedSolution(NamedTuple):
    """The answers of some rows under their restrictions, and what is needed to say which bind.

    Attributes:
        results: The best policies within the limits and on the steps.
        relaxed: The best policies within the limits, whatever the steps.
        costly_steps: For each stepped subject, the rows in which its steps cost profit.
    """

    results: Results
    relaxed: Results
    costly_steps: dict[str, Array]

    def take(self, rows: Array) -> "RestrictedSolution":
        """Return the solution of some of the rows."""
        return RestrictedSolution(
            select_rows(self.results, rows),
            select_rows(self.relaxed, rows),
            {subject: is_costly[rows] for subject, is_costly in self.costly_steps.items()},
        )
