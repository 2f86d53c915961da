"""One row of results as a person reads it, whether it was solved just now or read from a file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, lru_cache
from typing import Any

from formulations.parts import Formulation
from formulations.parts.accounts import account_sign
from formulations.parts.lists import gather_lists, list_name
from perishopt.common.column_names import (
    BINDING,
    BOUND_RANGE,
    CURRENT_PRICE,
    GAIN_RANGE,
    OBJECTIVE,
    OBJECTIVE_BOUND,
    OBJECTIVE_GAIN,
    PRICE_RANGE,
    PROFIT_BOUND,
    UNITS_SURPLUS,
)
from perishopt.common.formatting import format_cell, words
from perishopt.common.spelling import key
from perishopt.display.glossary import explain_columns, find_term
from perishopt.display.wording import Wording
from perishopt.engine.results import RowResult
from perishopt.engine.verdicts import billing_note
from perishopt.models.aims import Aim
from perishopt.models.rows import RowGroup
from perishopt.tables.numbers import clean_cell, list_items, parse

ADVISED = ("optimal", "planned", "evaluated")  # The statuses whose policy is meant to be followed.
UNANSWERED = ("invalid", "failed", "infeasible", "unbounded")


@lru_cache(maxsize=1024)
def cell_key(header: str) -> str:
    """Return the key of a column in `ResultRow.cells`, which is the same for every spelling."""
    return key(header).lower()


@dataclass
class ResultRow:
    """A row that was solved has `results` and a `group`. A stored row has only `cells`."""

    position: int  # Among the rows of results, from 1.
    label: str  # The name that the sheet gives the row, if any.
    place: str  # What to call a row that has no label, as in "Line 7".
    status: str
    wording: Wording
    cells: Mapping[str, Any]  # What the file holds and no model has read, by `cell_key`.
    decimal_mark: str
    results: RowResult  # What this run worked out.
    group: RowGroup | None = None  # The inputs of the rows that were solved together.
    index_in_group: int = 0
    sheet_formulations: Sequence[Formulation] = ()  # They explain a row that has no model.
    is_total: bool = False  # Whether the row only sums up others in the sheet.
    label_parts: Mapping[str, str] = field(default_factory=dict)  # A stored row's, by their role.

    @property
    def name(self) -> str:
        return self.label or self.place

    def detach(self) -> "ResultRow":
        """Return the row in a group of its own, so that keeping it does not keep its chunk."""
        if not self.group:
            return self
        return replace(self, group=self.group.take([self.index_in_group]), index_in_group=0)

    # The cells of the file.

    def has_column(self, column: str) -> bool:
        return cell_key(column) in self.cells

    def text(self, column: str) -> str:
        return format_cell(clean_cell(self.cells.get(cell_key(column))))

    def number(self, column: str) -> float:
        """Read a cell as a finite number, or as NaN if it holds none."""
        return self._parse_number(self.cells.get(cell_key(column)))

    def nonnegative(self, column: str) -> float | None:
        """Read a cell as a number of 0 or more, or as None if it holds anything else."""
        value = self.number(column)
        return value if value >= 0 else None

    def list_total(self, column: str) -> float:
        """Add up the numbers in a cell that holds a list."""
        return sum(map(self._parse_number, list_items(self.cells.get(cell_key(column)))))

    def day(self, column: str) -> date | None:
        try:
            return date.fromisoformat(self.text(column)[:10])
        except ValueError:
            return None

    @property
    def current_price(self) -> float | None:
        return self.nonnegative(CURRENT_PRICE)

    def _parse_number(self, cell: Any) -> float:
        value = parse(cell, self.decimal_mark)
        if value is None:  # Only a model's columns decide the file's decimal mark.
            other_mark = "," if self.decimal_mark == "." else "."
            value = parse(cell, other_mark)
        return value if value is not None and math.isfinite(value) else math.nan

    # The model, and what its columns mean.

    @property
    def formulation(self) -> Formulation | None:
        return self.group.model.formulation if self.group else None

    @property
    def model_name(self) -> str:
        return self.group.ref.name if self.group else ""

    @property
    def least_cost(self) -> bool:
        return bool(self.group and self.group.model.least_cost)

    @property
    def aim(self) -> str:
        """The name of the row's `outcome` in money, which it seeks unless it has an `other_aim`."""
        return "cost" if self.least_cost else "profit"

    @property
    def other_aim(self) -> Aim | None:
        """What the row seeks, if that is neither the most profit nor the least cost."""
        aim = self.group.model.aim if self.group else None
        return aim if aim and not aim.is_profit else None

    @property
    def objective(self) -> float | None:
        """The value of the `other_aim`, if the row has one and has a policy."""
        return self.results.added.get(OBJECTIVE) if self.other_aim and self.has_policy else None

    @property
    def merit(self) -> float:
        """A number that is higher for a row whose policy meets its aim better."""
        if self.other_aim and self.objective is not None:
            return self.other_aim.direction * self.objective
        return self.earned

    def input(self, column: str) -> float | None:
        """Return the row's value of a parameter or a limit, if it has one."""
        if not self.group or column not in self.group.values:
            return None
        value = self.group.values[column][self.index_in_group]
        return float(value) if isinstance(value, float) and not math.isnan(value) else None

    @cached_property
    def lists(self) -> dict[str, tuple[float, ...]]:
        """The results that are over a set, each as one list."""
        elements = {name: cell for name, cell in self.results.items() if name != list_name(name)}
        return gather_lists(elements) if self.has_policy else {}

    def explain(self, text: str) -> str:
        """Add each column's meaning after its first mention in a text."""
        return explain_columns(text, self._formulations)

    def meaning(self, column: str) -> str:
        term = find_term(column, self._formulations)
        return term.meaning if term else words(column)

    def amount(self, column: str, value: float) -> str:
        """Word a value of this column, with its unit."""
        term = find_term(column, self._formulations)
        return self.wording.amount(value, term.dimension if term else "")

    def unit(self, column: str) -> str:
        term = find_term(column, self._formulations)
        return self.wording.unit(term.dimension) if term else ""

    @property
    def _formulations(self) -> Sequence[Formulation]:
        return [self.formulation] if self.formulation else self.sheet_formulations

    # What the model's policy earns.

    @cached_property
    def earned(self) -> Any:
        """The profit without what a paper bills for spoiled units, or None with no policy."""
        profit = None if self.status == "dropped" else self.results.get("profit")
        return profit and self.results.get("profit_corrected", profit)

    @cached_property
    def paper_profit(self) -> Any:
        """The profit as the paper counts it, or None where that is what is earned."""
        if self.earned is None:
            return None
        profit = self.results["profit"]
        return profit if abs(profit - self.earned) > 1e-9 * abs(profit) else None

    @property
    def has_policy(self) -> bool:
        return self.earned is not None

    @property
    def pays(self) -> bool:
        return self.has_policy and (self.least_cost or self.earned > 0)

    @property
    def is_stocked(self) -> bool:
        # A plan has set aside space and money for its items, whether or not each one pays.
        is_advised = self.status == "planned" or (self.status in ADVISED and self.pays)
        return is_advised and not self.is_total

    @property
    def outcome(self) -> Any:
        """The profit earned, or in a model of least cost, the cost."""
        return -self.earned if self.least_cost and self.has_policy else self.earned

    @property
    def revenue(self) -> float:
        """The revenue without what a paper bills for spoiled units."""
        billed = sum(amount for name, amount in self.results.items() if account_sign(name) > 0)
        return billed + (0 if self.paper_profit is None else self.earned - self.paper_profit)

    @property
    def noise(self) -> float:
        """The standard deviation of demand, as a share of its mean."""
        deviation = self.input("noise_sd")
        demand = self.results.get("units_sold", 0) + self.results.get("units_lost", 0)
        if not (deviation and demand > 0 and self.has_policy):
            return 0.0
        return float(deviation * self.results.get("cycle_time", 1) / demand)

    @property
    def message(self) -> str:
        """The engine's message, less its sentence on spoiled units, which has a note of its own."""
        message = self.results["message"]
        if "profit_corrected" in self.results:
            message = message.replace(billing_note(self.results["profit_corrected"]), "")
        return format_cell(message)

    # What the engine found beside the policy. No other part of the display reads these results.

    @property
    def binding(self) -> list[str]:
        """The columns of the restrictions that hold the policy back."""
        return self.results.added.get(BINDING, "").split() if self.has_policy else []

    @property
    def surplus(self) -> float | None:
        """The units that are bought only to fill an order."""
        return self.results.added.get(UNITS_SURPLUS)

    @property
    def gain(self) -> float | None:
        """The profit beyond that of the best policy at today's price, if profit is sought."""
        is_sought = self.has_policy and not self.other_aim
        return self.results.added.get("profit_gain") if is_sought else None

    @property
    def objective_gain(self) -> float | None:
        """How much better the `other_aim` is met than by the best policy at today's price."""
        return None if self.objective is None else self.results.added.get(OBJECTIVE_GAIN[1])

    @property
    def gain_range(self) -> tuple[float, float] | None:
        return None if self.other_aim else self._pair(*GAIN_RANGE)

    @property
    def price_range(self) -> tuple[float, float] | None:
        return self._pair(*PRICE_RANGE)

    @property
    def proof_closed(self) -> bool | None:
        """Whether the bound came close enough to the policy, or None if no proof was tried."""
        return self.results.proved

    @property
    def bound(self) -> float | None:
        """The proved bound on the `other_aim`, or else on profit."""
        return self.results.added.get(OBJECTIVE_BOUND if self.other_aim else PROFIT_BOUND)

    @property
    def bound_range(self) -> str:
        """The ranges of the decisions within which the bound holds, as the engine wrote them."""
        return self.results.added.get(BOUND_RANGE, "")

    @property
    def residual_and_curvature(self) -> tuple[float, float] | None:
        """The results of the first-order and the second-order check of optimality."""
        checks = self.results.residual, self.results.curvature
        return checks if self.has_policy and not any(map(math.isnan, checks)) else None

    def _pair(self, first: str, second: str) -> tuple[float, float] | None:
        added = self.results.added
        if self.has_policy and first in added and second in added:
            return added[first], added[second]
        return None
