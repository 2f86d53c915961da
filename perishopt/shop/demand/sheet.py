"""Fitted items as the rows of a sheet that `solve` takes, and the model that it names."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from formulations.parts import Formulation
from perishopt.common.arrays import Array, is_whole, objects
from perishopt.common.column_names import (
    CORRELATION,
    CURRENT_PRICE,
    Restriction,
    error_of,
    range_columns,
)
from perishopt.common.errors import InputError, quote
from perishopt.models.catalog import Catalog, ModelLike, ModelRef, load
from perishopt.shop.demand.fit_notes import PASSED_ON, PRICE_DOUBTS
from perishopt.shop.demand.item_fit import ItemFit
from perishopt.shop.history.columns.header_words import meaning_name
from perishopt.shop.history.dates import WEEKDAYS
from perishopt.shop.history.fit_request import FitRequest, column_option, comparison_key
from perishopt.shop.shop_columns import FIT_DOUBTS, FIT_READING, FIT_STATUS
from perishopt.tables.numbers import parse
from perishopt.tables.source import Column, ColumnKind
from perishopt.tables.validation.overrides import Override

# A till shows nobody waiting for a delivery, and nobody paying for what spoiled. With shortages
# allowed and no cost given for them, the best policy would be never to hold stock.
_AS_A_SHOP = {"shortages": "no", "variant": "corrected"}
_EXPECTED = ("order_cost", "unit_cost", "holding_cost", "decay_rate")


class TargetModel(NamedTuple):
    """The model that the sheet names, and the choices that it makes for it."""

    ref: ModelRef
    choices: dict[str, str]

    @property
    def formulation(self) -> Formulation:
        return load(self.ref)

    @property
    def parameters(self) -> dict[str, bool]:
        """The parameters that have an effect under the choices, and whether each is required."""
        chosen = {c.name: c.values[0] for c in self.formulation.choices} | self.choices
        return {
            p.name: p.default is None
            for p in self.formulation.parameters
            if not p.used_when or chosen[p.used_when[0]] in p.used_when[1:]
        }

    def decides(self, name: str) -> bool:
        return any(name == (d.each or d.name) for d in self.formulation.decisions)

    def still_to_set(self, given: list[str]) -> list[str]:
        """List the parameters not `given` that are required, or are hardly ever 0 in a shop."""
        wanted = (name for name, needed in self.parameters.items() if needed or name in _EXPECTED)
        return [name for name in wanted if name not in given]


def target_for(request: FitRequest, model: ModelLike | None) -> TargetModel:
    """Return the model asked for, or else the suitable one that asks the least of the user."""
    catalog = Catalog(model)
    if catalog.default:
        if target := _suitable_target(catalog.default, request):
            return target
        raise InputError(
            f"{catalog.default.name} has no {request.law} demand: it must decide a price, and "
            f"have base_demand and {request.response}. Try another --law, or leave out --model."
        )
    # Installing a package of models must not change what a history is fitted to.
    own = (ref for ref in catalog.refs if ref.target == f"formulations.{ref.name}")
    suited = filter(None, (_suitable_target(ref, request) for ref in own))
    return min(suited, key=lambda target: sum(target.parameters.values()))


def _suitable_target(ref: ModelRef, request: FitRequest) -> TargetModel | None:
    choices = {}
    for choice in load(ref).choices:
        if request.law in choice.values and _selects(load(ref), choice.name, request.response):
            choices[choice.name] = request.law
        elif _AS_A_SHOP.get(choice.name) in choice.values:
            choices[choice.name] = _AS_A_SHOP[choice.name]
    target = TargetModel(ref, choices)
    has_law = {"base_demand", request.response} <= set(target.parameters)
    return target if has_law and target.decides("price") else None


def _selects(formulation: Formulation, choice: str, parameter: str) -> bool:
    return any(p.name == parameter and p.used_when[:1] == (choice,) for p in formulation.parameters)


_TEXT = ("time_unit", FIT_STATUS, "fit_message")
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # As a number, it would lose its first or last digits.
_COUNTS = ("observations", "sold_out")
# These are left out if no item has a value, so that the sheet asks for no more than it needs.
_IF_ANY = ("noise_sd", "decay_rate", "unit_cost", error_of("decay_rate"), "sold_out")
# `replenish` and the report read these. They too are left out if no item has a value.
_DAILY: dict[str, ColumnKind] = {
    "weekday_factors": "list",
    "shut_days": "text",
    "whole_units": "text",
    "noise_cv": "number",
    "history_units": "number",
    "history_revenue": "number",
    "usual_price": "number",
    "item_name": "carried",
    "item_code": "carried",
    FIT_DOUBTS: "text",
    FIT_READING: "text",
}


def sheet_of(
    fits: Sequence[ItemFit],
    labels: Sequence[str],
    request: FitRequest,
    target: TargetModel,
    reading: str,
) -> dict[Column, Array]:
    """Lay out the fitted items as columns of cells.

    Args:
        fits: The items.
        labels: The headers of the columns that name an item, and then of its group's.
        request: The options of the fit.
        target: The model that the sheet names.
        reading: The options by which the history was read, as the cell that records them.
    """
    response = request.response
    parameters = target.parameters
    estimates = ["base_demand", response, "noise_sd", "decay_rate", "unit_cost"]
    errors = [error_of(n) for n in ("base_demand", response, "decay_rate") if n in parameters]
    optional = [Restriction.FIX.on("price")]
    if target.decides("cycle_time"):
        optional.append(Restriction.MAX.on("cycle_time"))
    names = ["model", *target.choices]
    names += [name for name in estimates if name in parameters]
    names += [*errors, CORRELATION, *range_columns("price"), *optional, CURRENT_PRICE]
    names += [*_COUNTS, *_TEXT]
    _refuse_clash(labels, names)
    shared = {"model": target.ref.name, **target.choices, FIT_READING: reading or None}
    rows = [shared | _item_cells(fit, response) for fit in fits]
    sheet = {
        Column(label, "carried"): objects([(*f.item.names, f.item.group)[k] for f in fits])
        for k, label in enumerate(labels)
    }
    for name in names:
        cells = [row.get(name) for row in rows]
        if name in ("model", *_TEXT, *target.choices):
            sheet[Column(name, "text")] = objects(cells)
        elif name not in (*_IF_ANY, *optional) or any(cell is not None for cell in cells):
            kind: ColumnKind = "integer" if name in _COUNTS else "number"
            sheet[Column(name, kind)] = np.array(cells, dtype=float)
    for name, kind in _DAILY.items():
        cells = [row.get(name) for row in rows]
        if comparison_key(name) not in map(comparison_key, labels) and any(
            c is not None for c in cells
        ):
            sheet[Column(name, kind)] = (
                np.array(cells, float) if kind == "number" else objects(cells)
            )
    return sheet


def set_columns(sheet: dict[Column, Array], overrides: Sequence[Override]) -> dict[Column, Array]:
    """Give every row the values of --set, in the sheet's own columns or in new ones at its end."""
    sheet = dict(sheet)
    rows = len(next(iter(sheet.values())))
    for name, (value,), _ in overrides:
        if comparison_key(name) == "price":  # The sheet's name for a price that is not to change.
            name = Restriction.FIX.on("price")
        own = [column for column in sheet if comparison_key(column.name) == comparison_key(name)]
        number = parse(value, "," if "," in str(value) else ".")
        is_name = meaning_name(name) in ("store", "item_name", "item_code")
        is_name |= bool(_CODE.fullmatch(str(value)))
        column = (
            own[0] if own else Column(name, "carried" if number is None or is_name else "number")
        )
        if column.kind not in ("number", "integer"):
            sheet[column] = objects([value] * rows)
        elif number is None:
            raise InputError(f"{name} is {quote(value)}; it must be a number.")
        else:
            sheet[column] = np.full(rows, float(number))
    return sheet


def _item_cells(fit: ItemFit, response: str) -> dict[str, Any]:
    periods = fit.periods
    stored_kinds = (*PASSED_ON, *(PRICE_DOUBTS if fit.response.value else ()))
    doubts = dict.fromkeys(note.kind.name for note in fit.notes if note.kind in stored_kinds)
    row: dict[str, Any] = {
        "observations": len(periods),
        "time_unit": fit.unit,
        FIT_STATUS: fit.status,
        "fit_message": fit.message,
        "history_units": fit.record[0],
        "history_revenue": fit.record[1] if fit.has_prices else None,
        FIT_DOUBTS: " ".join(doubts) or None,
        **fit.item.aliases,
    }
    if len(periods) and fit.has_prices:
        prices = np.append(periods.price, fit.current_price)
        row |= zip(range_columns("price"), (prices.min(), prices.max()), strict=True)
        row |= {CURRENT_PRICE: fit.current_price, "usual_price": fit.usual_price}
    if len(costs := periods.unit_cost[periods.unit_cost > 0]):
        row["unit_cost"] = costs[-1]
    if fit.stock and ((periods.stock > 0).any() or not np.isnan(fit.stock.sell_outs).all()):
        row["sold_out"] = fit.stock.sold_out.sum()
    if fit.decay and math.isinf(fit.decay.rate):
        row[Restriction.MAX.on("cycle_time")] = 1.0
    elif fit.decay:
        row |= {"decay_rate": fit.decay.rate, error_of("decay_rate"): fit.decay.se}
    if fit.outlook:
        curve = fit.outlook.curve
        factors = fit.outlook.weekday_factors
        row |= {"noise_sd": fit.outlook.noise_sd, "noise_cv": fit.outlook.noise_cv}
        row |= {"base_demand": curve.base_demand, error_of("base_demand"): curve.base_se}
        row[response] = fit.response.value
        row["weekday_factors"] = None if factors is None else _format_factors(factors)
        row["shut_days"] = " ".join(WEEKDAYS[k] for k in fit.shut_days) or None
        row["whole_units"] = "yes" if is_whole(periods.sold) else "no"
        if fit.is_held:
            row[Restriction.FIX.on("price")] = row.get(CURRENT_PRICE)
        else:
            row |= {error_of(response): fit.response.se, CORRELATION: curve.correlation}
    return row


def _format_factors(factors: Array) -> str:
    """Write the factors to three places, with a mean of exactly 1."""
    thousandths = np.diff(np.round(1000 * np.cumsum(factors)), prepend=0)
    return " ".join(f"{value / 1000:g}" for value in thousandths)


def _refuse_clash(labels: Sequence[str], names: Sequence[str]) -> None:
    for label in labels:
        if comparison_key(label) in map(comparison_key, names):
            raise InputError(
                f"The sheet has a column {quote(label)} of its own. Give yours another name, "
                f"as in: --by item {column_option('item', label)}"
            )
