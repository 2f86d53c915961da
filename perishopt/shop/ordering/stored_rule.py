"""An ordering rule as the `rule_*` cells of a row, and those cells as a rule again.

Shops keep these cells for months, so their format is fixed: see "The rule" in docs/daily.md.
"""

import base64
import binascii
import bz2
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import join_words
from perishopt.common.notes import Note
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.compiled_day import OrderingRule, schedule, top_up
from perishopt.shop.ordering.day import StockedProduct, Terms
from perishopt.shop.ordering.ordering_rule import describe_rule
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.schemas import Row
from perishopt.shop.ordering.tuned_inputs import find_changed_terms, notes_on_changed_inputs

MOST_ENTRIES = 8_000_000  # The size of the largest table, counting the states that cannot occur.
MOST_CHARACTERS = 30_000  # The longest table as text. A workbook's cell holds 32,767.
_LONGEST_CYCLE = 10_000  # In periods. A simulation runs through hundreds of whole cycles.


def read_rule(row: Row, product: StockedProduct) -> tuple[OrderingRule, list[Note]]:
    """Read the rule that a row states by hand, or has from `replenish` or `solve`, with notes."""
    terms = product.terms
    if not math.isnan(row["order_up_to"]):
        return _read_top_up(row["order_up_to"], row["reorder_point"], terms), []
    if not math.isnan(row["reorder_point"]):
        raise Invalid("reorder_point does nothing without order_up_to.")
    if row["rule_level"]:
        rule, notes = _read_tuned_rule(row, terms)
        if len(rule.weights):
            notes += notes_on_changed_inputs(row)
        return rule, notes
    if "cycle_time" not in row:  # `orders` does not read the policy of `solve`.
        raise Invalid("It has no rule. Give order_up_to, or run `replenish` first.")
    if math.isnan(row["order_quantity"]) or math.isnan(row["cycle_time"]):
        raise Invalid("It has no rule. Give order_up_to, or the results of `replenish` or `solve`.")
    return _read_schedule(row["order_quantity"], row["cycle_time"])


def tuned_price(row: Row, price: float) -> float:
    """Give the price that the row's rule was tuned at, though the row may now fix another."""
    return price if math.isnan(row["price"]) else float(row["price"])


def notes_on_demand(rule: OrderingRule, product: StockedProduct, price: float) -> Iterator[Note]:
    """Say so if the row's demand is not the one that its rule was tuned on."""
    was = rule.demand.mean()
    now = np.mean([day.mean for day in product.week(price)])
    if len(rule.weights) and abs(now - was) > 0.01 * was:
        text = f"The rule was made for a demand of {was:.4g}, not {now:.4g}."
        yield Note(kinds.DEMAND_CHANGED, text)


def _read_top_up(level: float, reorder: float, terms: Terms) -> OrderingRule:
    if reorder > level:
        raise Invalid(f"reorder_point is {reorder:g}; it must not be above order_up_to.")
    if math.isnan(reorder):  # It orders once the least order is nearer the need than none is.
        reorder = level - terms.least / 2
    return top_up(level, reorder)


def _read_schedule(quantity: float, cycle_time: float) -> tuple[OrderingRule, list[Note]]:
    if cycle_time > _LONGEST_CYCLE:
        raise Invalid(f"cycle_time is {cycle_time:g}; the limit is {_LONGEST_CYCLE:,} periods.")
    every = max(math.floor(cycle_time + 0.5), 1)
    change = cycle_time / every - 1
    notes = []
    if abs(change) > 0.05:
        text = (
            f"cycle_time is rounded from {cycle_time:.3g} to {every}, so {abs(change):.0%} "
            f"{'more' if change > 0 else 'less'} is bought than planned. Solve with "
            "step_cycle_time=1 for whole periods."
        )
        notes.append(Note(kinds.CYCLE_ROUNDED, text))
    return schedule(quantity, every), notes


def _read_tuned_rule(row: Row, terms: Terms) -> tuple[OrderingRule, list[Note]]:
    level = _read_by_weekday(row, "rule_level")
    reorder = _read_by_weekday(row, "rule_reorder")
    if not row["rule_weights"]:
        return OrderingRule(level, reorder, np.ones(1), np.ones(1)), []

    ages = len(terms.spoils)
    weights = np.array(row["rule_weights"], dtype=float)
    if len(weights) != ages:  # The shelf life has changed, so they are stretched to fit it.
        weights = np.interp(np.linspace(0, 1, ages), np.linspace(0, 1, len(weights)), weights)
    demand = _read_by_weekday(row, "rule_demand")
    sd = _read_by_weekday(row, "rule_sd")
    rule = OrderingRule(level, reorder, demand, sd, weights, row["rule_pace"])

    if changed := find_changed_terms(row, terms):
        text = f"The rule was made for another {join_words(changed)}: run `replenish` again."
        return rule, [Note(kinds.TERMS_CHANGED, text)]
    if not row["rule_table"]:
        return rule, []
    table, axes, checksum = _unpack_table(row["rule_table"])
    if len(axes) != 1 + ages + max(terms.lead_time - 1, 0) or checksum != _checksum(rule):
        text = "The rule's numbers were edited, so its table of exact orders is not used."
        return rule, [Note(kinds.RULE_EDITED, text)]
    return rule._replace(table=table, axes=axes), []


def _read_by_weekday(row: Row, column: str) -> Array:
    if len(row[column] or ()) not in (1, 7):
        raise Invalid(f"{column} must hold 1 or 7 numbers, as `replenish` wrote it.")
    return np.array(row[column], dtype=float)


def rule_cells(rule: OrderingRule, terms: Terms) -> dict[str, Any]:
    """Give the rule's sentence, and the cells from which `read_rule` makes it again."""
    cells: dict[str, Any] = {"rule": describe_rule(rule, terms)}
    if rule.every:
        return cells | {"order_quantity": rule.level[0], "cycle_time": float(rule.every)}
    lists = {"rule_level": rule.level, "rule_reorder": rule.reorder}
    if len(rule.weights):
        lists |= {"rule_weights": rule.weights, "rule_demand": rule.demand, "rule_sd": rule.sd}
        cells["rule_pace"] = rule.pace
    if len(rule.table):
        cells["rule_table"] = pack_table(rule)
    return cells | {column: tuple(values.tolist()) for column, values in lists.items()}


def round_rule(rule: OrderingRule) -> OrderingRule:
    """Round a rule to the digits that are written, so that what is reported is what is followed."""
    return OrderingRule(
        level=_round_by_weekday(rule.level),
        reorder=_round_by_weekday(rule.reorder),
        demand=_round_by_weekday(rule.demand),
        sd=_round_by_weekday(rule.sd),
        weights=rule.weights.round(3),
        pace=round(rule.pace, 3),
    )


def _round_by_weekday(values: Array) -> Array:
    """Round to five digits, and keep only one number if all are the same."""
    values = np.array([float(f"{value:.5g}") for value in values]) + 0.0  # The sum turns -0 to 0.
    return values[:1] if (values == values[0]).all() else values


def _checksum(rule: OrderingRule) -> int:
    """Sum up the rule's numbers, so that a table is dropped once a person has edited them."""
    parts = [rule.level, rule.reorder, rule.demand, rule.sd, rule.weights, np.array([rule.pace])]
    numbers = " ".join(f"{x:.5g}" for x in np.concatenate(parts))
    return binascii.crc_hqx(numbers.encode(), 0)


def pack_table(rule: OrderingRule) -> str:
    """Write the `rule_table` cell: `t1:`, then 32-bit integers through bzip2 and base64.

    The integers are the checksum, the number of axes, three for each axis, and the orders.
    """
    numbers = np.concatenate([[_checksum(rule), len(rule.axes)], rule.axes.ravel(), rule.table])
    return "t1:" + base64.b64encode(bz2.compress(numbers.astype("<i4").tobytes())).decode()


@lru_cache(maxsize=8)
def _unpack_table(text: str) -> tuple[Array, Array, int]:
    """Read a `rule_table` cell as its orders, its axes and its checksum."""
    try:
        unpacker = bz2.BZ2Decompressor()
        # The limit on bytes keeps a damaged cell from filling the memory.
        data = unpacker.decompress(base64.b64decode(text.removeprefix("t1:")), 5 * MOST_ENTRIES)
        checksum, count = np.frombuffer(data[:8], "<i4").tolist()
        axes, table = np.split(np.frombuffer(data[8:], "<i4"), [3 * count])
        axes = axes.reshape(count, 3).astype(np.int64)
        is_complete = unpacker.eof and math.prod(axes[:, 2].tolist()) == len(table)
        if is_complete and (axes[:, 1:] > 0).all():
            return table.astype(np.int32), axes, checksum
    except (OSError, ValueError):
        pass
    raise Invalid("rule_table is damaged. Run `replenish` again, or empty that cell.")
