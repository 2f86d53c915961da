"""The columns that column generation has found so far. A column is one policy of one item."""

import numpy as np

from perishopt.common.arrays import Array
from perishopt.engine.results import Results, has_policy, level_of, merge_rows, select_rows
from perishopt.shop.planning.master import MasterColumns
from perishopt.shop.planning.plan_problem import PlanProblem, ResultRanges


class ColumnPool:
    """Policies, each allowed by its item's own restrictions.

    The first columns are special: column i, for each item i, stands for dropping that item.

    Attributes:
        item: The item that each column belongs to.
        profit: Each column's profit.
        levels: The level of each of the problem's results in each column.
    """

    def __init__(self, problem: PlanProblem) -> None:
        self.problem = problem
        self.item = np.arange(len(problem))
        self.profit = np.zeros(len(problem))
        self.levels = np.zeros((len(problem.results), len(problem)))
        self._greatest = np.zeros_like(self.levels)  # Each result's greatest size, for each item.
        self._sources: list[tuple[int, Results]] = []

    def add(self, items: Array, results: Results) -> Array:
        """Add a row for each item, and return their columns. One with no policy drops its item."""
        rows = np.flatnonzero(has_policy(results))
        first = len(self.item)
        found = select_rows(results, rows)
        self._sources.append((first, found))
        self.item = np.concatenate([self.item, items[rows]])
        self.profit = np.concatenate([self.profit, level_of(found, "profit")])
        levels = self.problem.levels(found)
        self.levels = np.hstack([self.levels, levels])
        np.maximum.at(self._greatest.T, items[rows], abs(levels.T))
        columns = items.copy()
        columns[rows] = first + np.arange(len(rows))
        return columns

    def is_drop(self, columns: Array) -> Array:
        """Tell which of these columns drop their item."""
        return columns < len(self.problem)

    def within(self, ranges: ResultRanges) -> Array:
        """Return the columns that these ranges allow."""
        low, high = ranges.low[:, self.item], ranges.high[:, self.item]
        slack = 1e-9 * self._greatest[:, self.item]
        allowed = ((self.levels + slack < low) | (self.levels - slack > high)).sum(axis=0) == 0
        allowed[: len(self.problem)] &= ~self.problem.keep
        return np.flatnonzero(allowed)

    def use(self, columns: Array) -> Array:
        """Return how much of each limit each of these columns uses."""
        return self.problem.use(self.item[columns], self.levels[:, columns])

    def scale(self, columns: Array, profit_scale: float, limit_scales: Array) -> MasterColumns:
        """Return these columns in units of `profit_scale`, and of the size of each limit."""
        use = self.use(columns) / limit_scales[:, None]
        return MasterColumns(self.item[columns], self.profit[columns] / profit_scale, use)

    def results(self, columns: Array) -> Results:
        """Return the rows that made these columns. Those of dropped items are empty."""
        parts = []
        for first, found in self._sources:
            places = np.flatnonzero((columns >= first) & (columns < first + len(found["status"])))
            parts.append((places, select_rows(found, columns[places] - first)))
        return merge_rows(len(columns), parts)
