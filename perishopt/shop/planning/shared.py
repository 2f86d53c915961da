"""What a plan reads: the limits that items share, and a table's rows as those items.

A limit is text such as `space*peak_stock<=1000`. It is parsed, and never evaluated.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, nearest, quote, suggestion
from perishopt.common.formatting import rounded, shown, words
from perishopt.common.spelling import key
from perishopt.models.catalog import load
from perishopt.models.columns import columns_of
from perishopt.models.model import Model
from perishopt.models.restriction_columns import PER_TIME
from perishopt.models.rows import RowGroup
from perishopt.shop.shop_columns import LIMIT_SEPARATOR
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import cleaned, parse, parse_column
from perishopt.tables.validation.validate import Prepared

KEEP = "keep"
_YES, _NO = ("yes", "y", "true", "1", "1.0"), ("no", "n", "false", "0", "0.0", "")
_SIGNS = {"<=": 1, "≤": 1, ">=": -1, "≥": -1}
_FORM = "Write a result, times a column if you wish, then <= or >=, as in space*peak_stock<=1000."


class SharedLimit(NamedTuple):
    """sign x the sum over items of weight x result <= sign x available."""

    text: str
    result: str
    weight: float | str  # A string names an input column, as does one in `available`.
    sign: int
    available: float | str

    def in_words(self, used: float, available: float, price: float, in_bulk: float) -> str:
        """Its use, and what it costs. `price` is the profit from one more unit available."""
        name = shown(self.text)
        if self.sign < 0:
            cost = f"asking for one more costs {_price(-price)}" if price else "it costs nothing"
            return f"{name}: {_number(used)} reached, for {_number(available)} needed; {cost}."
        unit = words(self.result).replace(PER_TIME.replace("_", " "), " per unit time")
        if isinstance(self.weight, str):
            is_money = re.search("cost|price|value", self.weight.lower())
            unit = "money" if is_money else shown(self.weight)
        worth = _price(price) if price else "nothing"
        if in_bulk and not price:
            each = _price(in_bulk)
            worth += f" by itself, but about {each} as part of enough for a further step or item"
        return (
            f"{name}: {_number(used)} of {_number(available)} used; "
            f"one more unit of {unit} is worth {worth}."
        )


class Items:
    """Each array runs over all of the table's rows, which a plan must hold at once."""

    def __init__(self, table: InputTable, limits: Sequence[SharedLimit], by: str | None) -> None:
        self._table, self._header = table, table.validator.header
        self.chunk: Prepared = next(table.prepared(max(table.rows, 1)))
        self.faults, self.groups = dict(self.chunk.faults), self.chunk.groups
        self.count = len(self.chunk.lines)
        self.labels = self._labels(by)
        self.keep = self._keep()
        self.weights = np.array([self._weights(limit) for limit in limits]).reshape(-1, self.count)
        self.valid = ~np.isin(np.arange(self.count), list(self.faults))

    def plans(self) -> dict[str, Array]:
        """The rows of each plan, by its label."""
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(self.labels):
            rows.setdefault(label, []).append(row)
        return {label: np.array(found) for label, found in rows.items()}

    def available(self, limit: SharedLimit, rows: Array) -> float:
        """For the plan of these rows. A column gives it once, or the same in every row."""
        if not isinstance(limit.available, str):
            return limit.available
        values = self._numbers(limit.available)[0][rows]
        unreadable = (self._numbers(limit.available)[1][rows] | np.isinf(values)).any()
        given = np.unique(values[~np.isnan(values)])
        if len(given) != 1 or unreadable:
            label = f" for {quote(self.labels[rows[0]])}" if self.labels[rows[0]] else ""
            found = f"is {given[0]:g} in one row and {given[-1]:g} in another" if len(given) else ""
            found = "has a cell that is no number" if unreadable else found or "is empty"
            raise InputError(
                f"The limit {quote(limit.text)} needs one number, but {quote(limit.available)} "
                f"{found}{label}."
            )
        return float(given[0])

    def check_basis(self, rows: Array) -> str:
        """What the profits of these rows are reckoned over, which must be the same for all."""
        names: dict[str, set[str]] = {}
        for group in self.groups:
            if np.isin(group.rows[self.valid[group.rows]], rows).any():
                names.setdefault(load(group.ref).basis, set()).add(group.ref.name)
        if len(names) > 1:
            kinds = (f"{join_words(sorted(models))} {basis}" for basis, models in names.items())
            raise InputError(
                f"These profits cannot be added up: {', and '.join(kinds)}. Plan them apart."
            )
        return next(iter(names), "")

    def _labels(self, by: str | None) -> list[str]:
        if by is None:
            return [""] * self.count
        if (k := column_of(by, self._header)) is None:
            raise InputError(f"Cannot make a plan for each value: {no_column(by, self._header)}")
        cells = self.chunk.echo[k].tolist()
        labels = [cleaned(f"{c:.15g}" if isinstance(c, float) and c == c else c) for c in cells]
        empty = np.array([not label for label in labels])
        self._fault(empty, f"{self._header[k]} is empty, so the item is in no plan.")
        return labels

    def _keep(self) -> Array:
        keep = np.zeros(self.count, dtype=bool)
        if (k := column_of(KEEP, self._header)) is not None:
            words = np.array([cleaned(cell).lower() for cell in self.chunk.echo[k].tolist()])
            keep = np.isin(words, _YES)
            self._fault(~keep & ~np.isin(words, _NO), f"{KEEP} must be yes, no or empty.")
        for group in self.groups:  # With no revenue, to drop an item would always pay.
            keep[group.rows] |= group.model.least_cost
        return keep

    def _weights(self, limit: SharedLimit) -> Array:
        if isinstance(limit.weight, str):
            weights = self._numbers(limit.weight)[0]
            for group in self.groups:
                self._as_the_model_reads(group, limit.weight, weights)
            self._fault(
                ~np.isfinite(weights),
                f"{limit.weight} must be a number, for the limit {limit.text}; "
                "write 0 if the item takes none.",
            )
        else:
            weights = np.full(self.count, limit.weight)
        for group in (g for g in self.groups if limit.result not in results_of(g.model)):
            lacking = np.isin(np.arange(self.count), group.rows) & (weights != 0)
            self._fault(lacking, f"{group.ref.name} has no {limit.result} for {limit.text}.")
        return np.where(np.isfinite(weights), weights, 0.0)

    def _as_the_model_reads(self, group: RowGroup, column: str, weights: Array) -> None:
        """A parameter's column may be in per cent, or empty for its default."""
        meaning = columns_of(group.model.formulation).meaning(column)
        if meaning and meaning.kind == "number" and meaning.name in group.values:
            weights[group.rows] = group.model.completed(group.values)[meaning.name]

    def _numbers(self, column: str) -> tuple[Array, Array]:
        cells = self.chunk.echo[self._header.index(column)]
        values, unreadable = parse_column(cells, self._table.dialect.decimal)
        return values.copy(), unreadable

    def _fault(self, rows: Array, message: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.faults.setdefault(row, message)

    def as_groups(self, rows: Array) -> list[RowGroup]:
        """These rows, which may repeat. Each group's `rows` are places among them."""
        found = []
        for group in self.groups:
            places = np.flatnonzero(np.isin(rows, group.rows))
            if len(places):
                some = group.take(np.searchsorted(group.rows, rows[places]))
                found.append(replace(some, rows=places))
        return found


def columns_named(texts: Sequence[str], by: str | None) -> list[str]:
    """Every name that may be of an input column that only the plan reads."""
    parts = (part for text in texts for part in re.split("[*<>=≤≥]", text))
    return [KEEP, *filter(None, (by, *map(str.strip, parts)))]


def stored_limits(cell: str) -> list[str]:
    """The limits that a plan wrote in its column `plan_limits`."""
    return [text.strip() for text in cell.split(LIMIT_SEPARATOR) if text.strip()]


def parse_limit(text: str, header: Sequence[str], models: Sequence[Model]) -> SharedLimit:
    sides = [side.strip() for side in re.split(f"({'|'.join(_SIGNS)})", str(text))]
    factors = [factor.strip() for factor in sides[0].split("*")]
    if len(sides) != 3 or len(factors) > 2 or not all((*factors, sides[2])):
        raise InputError(f"The limit {quote(text)} cannot be read. {_FORM}")
    known = list(dict.fromkeys(name for model in models for name in results_of(model)))
    # The result comes last as a rule, and an input column may have a result's name.
    for place in reversed(range(len(factors))):
        if result := _result(factors[place], known):
            weight = _operand(factors[1 - place], text, header) if len(factors) > 1 else 1.0
            available = _operand(sides[2], text, header)
            return SharedLimit(text, result, weight, _SIGNS[sides[1]], available)
    wrong = next((f for f in reversed(factors) if column_of(f, header) is None), None)
    if wrong is None:
        raise InputError(f"The limit {quote(text)} names no result. {_FORM}")
    names = join_words(model.name for model in models)
    raise InputError(
        f"The limit {quote(text)} names {quote(wrong)}, which is not a result of {names}. "
        f"{suggestion(wrong, [name for name in known if PER_TIME not in name])}"
    )


def results_of(model: Model) -> list[str]:
    """The results that are one number, and each of those per unit time if there is a cycle."""
    lists = {decision.name for decision in model.formulation.decisions if decision.each}
    names = dict.fromkeys((*model.result_columns, *sorted(model.outputs)))
    numbers = [name for name in names if name not in lists and name != "regime"]
    return numbers + [name + PER_TIME for name in numbers if "cycle_time" in numbers]


def column_of(name: str, header: Sequence[str]) -> int | None:
    """The place of the input column with this name, however it is spelled."""
    if name in header:
        return header.index(name)
    wanted = key(name).lower()
    return next((k for k, h in enumerate(header) if h and key(h).lower() == wanted), None)


def no_column(name: str, header: Sequence[str]) -> str:
    match = nearest(name, filter(None, header))
    return f"there is no column {quote(name)}." + (f" Did you mean {match}?" if match else "")


def _result(name: str, known: Sequence[str]) -> str | None:
    place = column_of(name.removeprefix("result_"), known)
    return None if place is None else known[place]


def _operand(name: str, text: str, header: Sequence[str]) -> float | str:
    if (place := column_of(name, header)) is not None:
        return header[place]
    number = parse(name)
    if number is None or not math.isfinite(number):
        raise InputError(f"In the limit {quote(text)}, {no_column(name, header)}")
    return number


def _number(value: float) -> str:
    text = rounded(value)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _price(value: float) -> str:
    return f"{value:.2g}" if value < 1 else rounded(value, 3)
