"""Fitted items as the rows of a sheet that `solve` takes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from perishopt.common.arrays import objects
from perishopt.common.errors import InputError, quoted
from perishopt.common.evidence import CORRELATION, CURRENT_PRICE, error_of
from perishopt.common.rules import Rule, range_columns
from perishopt.nlp.program import Array
from perishopt.studies.fit.items import PRICE_HELD, ItemFit
from perishopt.studies.fit.request import Request, compared
from perishopt.studies.fit.target import Target
from perishopt.tables.source import Column, ColumnKind

_TEXT = ("model", "time_unit", "fit_status", "fit_message")
_COUNTS = ("observations", "sold_out")
# Left out if no item has a value, so that the sheet asks for no more than it needs.
_IF_ANY = ("noise_sd", "decay_rate", "unit_cost", error_of("decay_rate"), "sold_out")


def sheet_of(
    fits: Sequence[ItemFit], labels: Sequence[str], request: Request, target: Target
) -> dict[Column, Array]:
    """`labels` head the columns that name an item, and then the one that names its group."""
    response, parameters = request.response, target.parameters
    estimates = ["base_demand", response, "noise_sd", "decay_rate", "unit_cost"]
    errors = [error_of(n) for n in ("base_demand", response, "decay_rate") if n in parameters]
    optional = [Rule.FIX.on("price")] + [Rule.MAX.on("cycle_time")] * target.decides("cycle_time")
    names = [
        "model", *target.choices, *(name for name in estimates if name in parameters), *errors,
        CORRELATION, *range_columns("price"), *optional, CURRENT_PRICE, *_COUNTS, *_TEXT[1:],
    ]  # fmt: skip
    _refuse_clash(labels, names)
    rows = [{"model": target.ref.name, **target.choices, **_row(fit, response)} for fit in fits]
    sheet = {
        Column(label, "carried"): objects([(*f.item.names, f.item.group)[k] for f in fits])
        for k, label in enumerate(labels)
    }
    for name in names:
        cells = [row.get(name) for row in rows]
        if name in _TEXT or name in target.choices:
            sheet[Column(name, "text")] = objects(cells)
        elif name not in (*_IF_ANY, *optional) or any(cell is not None for cell in cells):
            kind: ColumnKind = "integer" if name in _COUNTS else "number"
            sheet[Column(name, kind)] = np.array(cells, dtype=float)
    return sheet


def _row(fit: ItemFit, response: str) -> dict[str, Any]:
    periods = fit.periods
    row: dict[str, Any] = {
        "observations": len(periods),
        "time_unit": fit.unit,
        "fit_status": fit.status,
        "fit_message": fit.message,
    }
    if len(periods):
        row |= zip(range_columns("price"), (periods.price.min(), periods.price.max()), strict=True)
        row[CURRENT_PRICE] = periods.price[-1]
    if len(costs := periods.unit_cost[periods.unit_cost > 0]):
        row["unit_cost"] = costs[-1]
    if fit.shelf and (periods.stock > 0).any():
        row["sold_out"] = fit.shelf.sold_out.sum()
    if fit.decay and math.isinf(fit.decay.rate):
        row[Rule.MAX.on("cycle_time")] = 1.0
    elif fit.decay:
        row |= {"decay_rate": fit.decay.rate, error_of("decay_rate"): fit.decay.se}
    if fit.demand:
        curve = fit.demand.curve(fit.response.value, fit.response.se)
        row |= {"base_demand": curve.base_demand, error_of("base_demand"): curve.base_se}
        row |= {response: fit.response.value, "noise_sd": fit.demand.line.noise}
        if fit.status == PRICE_HELD:
            row[Rule.FIX.on("price")] = row[CURRENT_PRICE]
        else:
            row |= {error_of(response): fit.response.se, CORRELATION: curve.correlation}
    return row


def _refuse_clash(labels: Sequence[str], names: Sequence[str]) -> None:
    for label in labels:
        if compared(label) in map(compared, names):
            raise InputError(
                f"The sheet has a column {quoted(label)} of its own. Give yours another name, "
                f"as in: --by item --column item={label}"
            )
