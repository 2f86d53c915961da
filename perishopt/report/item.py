"""One row of results, as a person reads it: what to do, and what it really earns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

from formulations.parts import Formulation
from formulations.parts.accounts import account_sign
from perishopt.batch.summary import Row
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import CURRENT_PRICE, UNITS_SURPLUS
from perishopt.common.errors import join_words
from perishopt.common.formatting import shown, words
from perishopt.common.spelling import key
from perishopt.engine.verdicts import billing_note
from perishopt.models.catalog import load
from perishopt.report.glossary import capitalised, explained, term
from perishopt.report.wording import Wording, share
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import parse
from perishopt.tables.units import Units
from perishopt.tables.writers import unguarded

ADVISED = ("optimal", "planned", "evaluated")  # The statuses whose policy is meant to be followed.
NOISY = 0.1  # A standard deviation of demand from this share of its mean is worth a warning.
_LONGEST_UNIT, _CHUNK_ROWS = 24, 10_000
_TIMES = ("stockout_time", "cycle_time")


class Item:
    def __init__(self, row: Row, table: InputTable) -> None:
        self.row, self.results, self._table = row, row.results, table
        self.status: str = row.results["status"]
        self.formulation = row.group.model.formulation if row.group else None
        self.least_cost = bool(row.group and row.group.model.least_cost)
        # Where a paper bills spoiled units, its profit is `paper`, and `earned` is without them.
        profit = None if self.status == "dropped" else row.results.get("profit")
        self.earned: Any = profit and row.results.get("profit_corrected", profit)
        billed = profit is not None and abs(profit - self.earned) > 1e-9 * abs(profit)
        self.paper: Any = profit if billed else None

    @property
    def name(self) -> str:
        return self.row.label or self.place

    @property
    def place(self) -> str:
        return capitalised(f"{self._table.source.place} {self.row.line}")

    @property
    def has_policy(self) -> bool:
        return self.earned is not None

    @property
    def pays(self) -> bool:
        return self.has_policy and (self.least_cost or self.earned > 0)

    @property
    def is_stocked(self) -> bool:
        """A plan has taken its space and money for an item, whether or not it pays."""
        is_advised = self.status == "planned" or (self.status in ADVISED and self.pays)
        return is_advised and not self.is_total

    @property
    def is_total(self) -> bool:
        """Whether the row only sums up others in the sheet."""
        return self.row.line in self._table.totals

    @property
    def aim(self) -> str:
        return "cost" if self.least_cost else "profit"

    @property
    def outcome(self) -> Any:
        """The profit earned, or in a model of least cost, the cost."""
        return -self.earned if self.least_cost and self.has_policy else self.earned

    @property
    def revenue(self) -> float:
        """Without what a paper bills for spoiled units."""
        billed = sum(amount for name, amount in self.results.items() if account_sign(name) > 0)
        return billed + (0 if self.paper is None else self.earned - self.paper)

    @cached_property
    def say(self) -> Wording:
        stated = self._table.units.in_row(self.row.own)
        units = Units(*(shown(text)[:_LONGEST_UNIT] for text in stated))
        say = Wording(units, for_shop=bool(self.own("fit_status")))
        return replace(say, basis=self.formulation.basis) if self.formulation else say

    @property
    def message(self) -> str:
        """The row's message, less its note on spoiled units, which `billing` rewords."""
        message = self.results["message"]
        if "profit_corrected" in self.results:
            message = message.replace(billing_note(self.results["profit_corrected"]), "")
        return shown(message)

    def explained(self, text: str) -> str:
        return explained(text, self._formulations)

    def meaning(self, column: str) -> str:
        found = term(column, self._formulations)
        return found.meaning if found else words(column)

    def amount(self, column: str, value: float) -> str:
        """A value of this column, with its unit."""
        found = term(column, self._formulations)
        return self.say.amount(value, found.dimension if found else "")

    def unit(self, column: str) -> str:
        found = term(column, self._formulations)
        return self.say.unit(found.dimension) if found else ""

    def input(self, column: str) -> float | None:
        """The row's value of a parameter or a limit, if it has one."""
        group = self.row.group
        value = group.values[column][self.row.place] if group and column in group.values else None
        return float(value) if isinstance(value, float) and value == value else None

    def own(self, name: str) -> str:
        """The row's cell in a column that no model reads, by its name in any spelling."""
        return shown(self._own.get(_key(name)))

    def own_number(self, name: str) -> float | None:
        cell, mark = self._own.get(_key(name)), self._table.dialect.decimal
        value = parse(cell, mark)
        if value is None:  # Such a column had no say in the file's decimal mark.
            value = parse(cell, ".,".replace(mark, ""))
        return value if value is not None and 0 <= value < math.inf else None

    @property
    def current_price(self) -> float | None:
        return self.own_number(CURRENT_PRICE)

    @property
    def noise(self) -> float:
        """The standard deviation of demand, as a share of its mean."""
        r, deviation = self.results, self.input("noise_sd")
        demand = r.get("units_sold", 0) + r.get("units_lost", 0)
        if not (deviation and demand > 0 and self.has_policy):
            return 0.0
        return float(deviation * r.get("cycle_time", 1) / demand)

    def advice(self) -> str:
        """What to do, in one sentence."""
        steps = "; ".join(self._steps())
        opening = {"evaluated": "The given policy: ", "unprofitable": "To lose least: "}
        if self.paper is not None and not self.pays:
            opening["optimal"] = "The paper's policy: "
        return capitalised(f"{opening.get(self.status, '')}{steps}.") if steps else ""

    def verdict(self) -> str:
        """What following the advice comes to."""
        amount = f"{self.say.money(abs(self.earned))} {self.say.per}"
        if self.least_cost:
            return f"That costs {amount}."
        return f"That makes a {'profit' if self.earned > 0 else 'loss'} of {amount}."

    def billing(self) -> str:
        if self.paper is None:
            return ""
        return (
            f"The paper's own figure is {self.say.money(self.paper)}, because it bills spoiled "
            "units as if they were sold."
        )

    def accounts(self) -> dict[str, float]:
        """Money that really comes in, then each cost as a negative, largest first."""
        found = {
            words(name): account_sign(name) * amount
            for name, amount in self.results.items()
            if account_sign(name) and amount
        }
        if self.paper is not None:
            found["revenue"] = found.get("revenue", 0) + self.earned - self.paper
        return dict(sorted(found.items(), key=lambda entry: (entry[1] < 0, -abs(entry[1]))))

    def flows(self) -> str:
        """What becomes of an order."""
        r, parts = self.results, []
        if "units_spoiled" in r:
            spoiled = r["units_spoiled"] > 1e-9 * r.get("order_quantity", 0)
            waste = self.say.quantity(r["units_spoiled"]) if spoiled else "nothing"
            parts.append(f"Of each order, {waste} will spoil.")
        if surplus := r.get(f"_{UNITS_SURPLUS}"):
            parts.append(f"That counts {self.say.quantity(surplus)} bought only to fill the order.")
        if "fill_rate" in r:
            parts.append(f"{share(r['fill_rate'])} of demand is met at once from stock.")
        return " ".join(parts)

    @cached_property
    def _own(self) -> dict[str, Any]:
        return {_key(header): cell for header, cell in self.row.own.items()}

    @property
    def _formulations(self) -> list[Formulation]:
        return [self.formulation] if self.formulation else list(map(load, self._table.refs))

    def _steps(self) -> Iterator[str]:
        assert self.formulation
        r = self.results
        cycle = self.amount("cycle_time", r["cycle_time"]) if "cycle_time" in r else ""
        every = f" {self.say.how_often(r['cycle_time'])}" if cycle else ""
        if "order_quantity" in r:
            yield f"order {self.say.quantity(r['order_quantity'])}{every}"
        elif every:
            yield f"order{every}"
        for decision in self.formulation.decisions:
            name, value = decision.name, r[decision.name]
            if decision.each:
                yield self._series(name, decision.each, value)
            elif name == "price":
                yield f"charge {self.say.price(value)}"
            elif name == "stockout_time" and self.amount(name, value) != cycle:
                yield f"let stock run out after {self.amount(name, value)}"
            elif name == "preservation" and value:
                yield f"spend {self.amount(name, value)} on preservation"
            elif name not in (*_TIMES, "preservation", "order_quantity"):
                yield f"set {self._named(name)} to {self.amount(name, value)}"
        lists = any(decision.each for decision in self.formulation.decisions)
        for count in self.formulation.counts[lists:]:  # The first is the length of the lists.
            yield f"set {self._named(count.name)} to {r[count.name]:.0f}"

    def _named(self, decision: str) -> str:
        name, meaning = words(decision), self.meaning(decision)
        return meaning if name in meaning else f"{name} ({meaning})"

    def _series(self, name: str, each: str, values: tuple[float, ...]) -> str:
        texts = [self.amount(name, value) for value in values]
        span = join_words(texts) if len(texts) <= 12 else f"from {texts[0]} to {texts[-1]}"
        if each != "price":
            return f"set {self._named(name)} to {span}"
        return f"charge {span}" + f" over {len(texts)} periods" * (len(texts) > 1)


def stored_cells(table: InputTable, places: Mapping[str, int]) -> dict[str, Array]:
    """Whole columns of the source, by name: those of earlier results, which the reader drops."""
    parts: dict[str, list[Any]] = {name: [] for name in places}
    for chunk in table.source.chunks(_CHUNK_ROWS) if places else ():
        for name, k in places.items():
            parts[name] += chunk.columns[k].tolist()
    return {
        name: objects([unguarded(cell) if isinstance(cell, str) else cell for cell in cells])
        for name, cells in parts.items()
    }


@lru_cache(maxsize=1024)
def _key(header: str) -> str:
    return key(header).lower()
