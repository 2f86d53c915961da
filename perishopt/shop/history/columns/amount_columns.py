"""Guessing a history's columns of price, units and revenue, and checking them."""

from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, quote
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.cell_patterns import (
    NEARLY_ALL,
    PROBES,
    are_mostly_whole,
    are_multiples,
    could_be_amounts,
    could_be_prices,
    count_pairs,
    has_currency,
    holds_numbers,
    is_steadier,
    log_scatter,
    positive_ratio,
    sample_rows,
    sample_with_either_mark,
)
from perishopt.shop.history.columns.choice import (
    AMOUNTS,
    ColumnChoice,
    RivalColumn,
    header_rank,
)
from perishopt.shop.history.columns.header_words import (
    UNSURE,
    could_name_an_item,
    meaning_name,
    names_a_discount,
    plain_form,
)
from perishopt.shop.history.columns.stock_list import refuse_stock_list
from perishopt.shop.history.fit_request import column_option
from perishopt.tables.formats.coded import CodedColumn, joint_codes
from perishopt.tables.numbers import DecimalVote, clean_cell, parse

_VOTERS = 2000  # This many distinct cells of each column have a vote on the decimal mark.


def choose_amounts(choice: ColumnChoice) -> None:
    """Take the columns whose headers mean a price, the units sold or the revenue."""
    for name in AMOUNTS:
        found = [cells for cells in choice.find_spare(name) if holds_numbers(cells)]
        if name in choice.taken or not found:
            continue
        if name == "revenue" and {"price", "units_sold"} <= set(choice.taken):
            choice.taken[name] = found[0]  # It serves only to check the price.
            continue
        if name == "units_sold" and header_rank(found[0]) >= 3:  # A weight may be one unit's.
            found = [cells for cells in found if not _is_fixed_for_each_item(choice, cells)]
        elif name == "units_sold":  # Nor is such a column, or one of yes and no, a rival.
            found[1:] = [c for c in found[1:] if _could_rival_units(choice, c)]
        if found:
            choice.take_surest(name, found, _read_amount)


def drop_empty_money(choice: ColumnChoice) -> None:
    """Treat a column of prices or revenue as absent if all of it is empty or 0."""
    for name in ("price", "revenue"):
        if (cells := choice.taken.get(name)) and not any(map(_read_amount, cells.distinct)):
            del choice.taken[name]


def find_decimal_mark(choice: ColumnChoice) -> str:
    """Find the decimal mark from the cells of the columns that will be read as numbers."""
    taken = choice.taken
    numeric = [cells for name, cells in taken.items() if name != "date"]
    if {"price", "units_sold"} <= set(taken) and not choice.request.names_header_for("revenue"):
        numeric = [cells for cells in numeric if cells is not taken.get("revenue")]
    else:
        numeric += choice.find_spare("sales")[:1]
    vote = DecimalVote()
    for cells in (*numeric, *choice.factors.values()):
        for cell, row in zip(cells.distinct[:_VOTERS], cells.first_rows, strict=False):
            if vote.is_settled:
                break
            vote.count(cell, choice.source.locate(choice.lines[row]), cells.header)
    return vote.mark(choice.source.dialect.delimiter == ",")


def resolve_sales_column(choice: ColumnChoice) -> None:
    """Take `Sales` or `Amount` as units or as money, as the other columns and the cells show."""
    taken = choice.taken
    found = [cells for cells in choice.find_spare("sales") if holds_numbers(cells)]
    if not found or {"units_sold", "price"} <= set(taken):
        return
    cells = found[0]
    if "units_sold" in taken:
        if "revenue" not in taken or header_rank(taken["revenue"]) > header_rank(cells) + 1:
            choice.take("revenue", cells)
        return
    is_money = any(map(has_currency, (cells.header, *cells.distinct[:PROBES])))
    if "price" in taken and not is_money:
        values = choice.sample_numbers(cells)
        is_money = are_multiples(values, choice.sample_numbers(taken["price"]))
        if not is_money and not are_mostly_whole(values):
            raise InputError(
                f"{quote(cells.header)} could be units or money. Say which with "
                f"{column_option('units_sold', cells.header)} or "
                f"{column_option('revenue', cells.header)}."
            )
    elif "revenue" not in taken:
        is_money = is_money or _is_each_row_a_sale(choice)
    if not is_money:
        choice.take("units_sold", cells)
    elif "revenue" not in taken:
        choice.take("revenue", cells)


def check_money(choice: ColumnChoice) -> None:
    """Keep one of price and revenue beside the units, and check that it is what it seems."""
    taken = choice.taken
    if "units_sold" not in taken:
        return
    if "revenue" in taken and "price" in taken:
        _keep_price_or_revenue(choice)
    name = "price" if "price" in taken else "revenue"
    if name not in taken:
        return
    if choice.request.names_header_for(name):
        if name == "price":
            _doubt_named_price(choice)
        return
    if name == "price" and not any(rival.name == "revenue" for rival in choice.rivals):
        _doubt_discounts(choice)
    _tell_price_from_total(choice, name)


def check_units(choice: ColumnChoice) -> None:
    """Check that the units are sales and not stock or money, or that rows can stand for them."""
    taken = choice.taken
    if "units_sold" in taken:
        if "units_sold" in choice.guessed and header_rank(taken["units_sold"]) >= 1:
            refuse_stock_list(choice, taken["units_sold"].header)
        if "price" in taken and not choice.request.names_header_for("units_sold"):
            _doubt_units_like_money(choice)
        elif "revenue" not in taken and not choice.request.names_header_for("units_sold"):
            _doubt_unpriced_units(choice)
    elif not {"price", "revenue"} <= set(taken):
        refuse_stock_list(choice)
        if not _is_each_row_a_sale(choice):
            raise choice.missing_column_error(
                "units_sold", choice.find_unexplained(could_be_amounts)
            )
        text = "No column gives a quantity, so each row is taken as one unit sold."
        if counts := choice.find_unexplained(_could_be_quantity):
            text += f" If one does: {column_option('units_sold', counts[0])}"
        choice.doubts.append(Note(kinds.UNITS_IN_DOUBT if counts else kinds.ROW_IS_ONE_UNIT, text))


def suggest_money(choice: ColumnChoice) -> Note | None:
    """Name a spare column that could be each line's total, or else one that could be a price."""
    likely = choice.find_unexplained(could_be_prices)
    for cells in choice.spare.values():
        if cells.header in likely and _rises_with_units(choice, sample_with_either_mark(cells)):
            text = (
                f"No column is taken for a price. {quote(cells.header)} rises with the quantity. "
                f"If it is each line's total: {column_option('revenue', cells.header)}"
            )
            return Note(kinds.NO_PRICE, text)
    if not likely:
        return None
    text = f"No column is taken for a price. If one is: {column_option('price', likely[0])}"
    return Note(kinds.NO_PRICE, text)


def _rises_with_units(choice: ColumnChoice, money: Array) -> bool:
    """Whether the sampled amounts are much more like a price once divided by the units."""
    if "units_sold" not in choice.taken:
        return False
    per_unit = positive_ratio(money, choice.sample_numbers(choice.taken["units_sold"]))
    return is_steadier(per_unit, money, choice.item_codes()[sample_rows(len(choice.lines))])


def _doubt_named_price(choice: ColumnChoice) -> None:
    cells = choice.taken["price"]
    if _rises_with_units(choice, choice.sample_numbers(cells)):
        text = (
            f"{quote(cells.header)} is named as the price of one unit, but it rises with the "
            "quantity. If it is each line's total, every price here is wrong: use "
            f"{column_option('revenue', cells.header)} instead."
        )
        choice.doubts.append(Note(kinds.PRICE_LIKE_TOTAL, text))


def _keep_price_or_revenue(choice: ColumnChoice) -> None:
    """Prefer the price, unless the caller names the revenue or the price may be a list price."""
    taken = choice.taken
    price = taken["price"]
    revenue = taken["revenue"]
    if not choice.request.names_header_for("price"):
        if choice.request.names_header_for("revenue"):
            del taken["price"]
            return
        is_list_price = "price" in choice.guessed and header_rank(price) >= UNSURE
        if is_list_price and header_rank(revenue) < UNSURE:
            choice.rivals.append(RivalColumn(revenue, price, "price"))
            choice.take("revenue", revenue)
            del taken["price"]
            return
    del taken["revenue"]
    units = choice.sample_numbers(taken["units_sold"])
    paid = positive_ratio(choice.sample_numbers(revenue), units)
    share = positive_ratio(paid, choice.sample_numbers(price))
    usual = np.nanquantile(share, 0.75) if np.isfinite(share).any() else np.nan
    # Tax moves every row by the same share, and discounts only some of them.
    if (share < 0.97 * min(usual, 1)).mean() > 1 - NEARLY_ALL:
        choice.rivals.append(RivalColumn(price, revenue, "revenue"))


def _tell_price_from_total(choice: ColumnChoice, name: str) -> None:
    """Read a price that grows with the quantity as a line's total, and the reverse."""
    cells = choice.taken[name]
    money = choice.sample_numbers(cells)
    per_unit = positive_ratio(money, choice.sample_numbers(choice.taken["units_sold"]))
    item = choice.item_codes()[sample_rows(len(choice.lines))]
    if name == "price" and _rises_with_units(choice, money):
        choice.reassign("price", "revenue")
        text = (
            f"{quote(cells.header)} rises with the quantity, so it is taken as each line's total. "
            f"If it is for one unit: {column_option('price', cells.header)}"
        )
    elif name == "revenue" and header_rank(cells) >= 1 and _is_a_price(money, per_unit, item):
        choice.reassign("revenue", "price")
        text = (
            f"{quote(cells.header)} does not rise with the quantity, so it is taken as the price "
            f"of one unit. If it is each line's total: {column_option('revenue', cells.header)}"
        )
    else:
        return
    choice.doubts.append(Note(kinds.PRICE_OR_TOTAL, text))


def _is_a_price(money: Array, per_unit: Array, item: Array) -> bool:
    # Weighed goods have few totals too, since those are rounded. But they are far apart.
    is_closer = log_scatter(money, item) < log_scatter(per_unit, item)
    return is_closer and is_steadier(money, per_unit, item)


def _doubt_discounts(choice: ColumnChoice) -> None:
    for cells in choice.find_spare("promotion"):
        is_amount = len(cells.distinct) > 2 and holds_numbers(cells)
        if is_amount and names_a_discount(cells.header):
            text = (
                f"{quote(cells.header)} is not taken off the price. If it should be, add a "
                "column of what was paid for each row, and name it with --column revenue=HEADER"
            )
            choice.doubts.append(Note(kinds.DISCOUNT_IGNORED, text))


def _doubt_units_like_money(choice: ColumnChoice) -> None:
    cells = choice.taken["units_sold"]
    units = choice.sample_numbers(cells)
    if are_mostly_whole(units):
        return
    if are_multiples(units, choice.sample_numbers(choice.taken["price"])):
        text = (
            f"{quote(cells.header)} is taken as units, but it is nearly always a whole number of "
            "times the price, as money is. If it is money, every quantity here is wrong: use "
            f"{column_option('revenue', cells.header)}"
        )
        choice.doubts.append(Note(kinds.UNITS_LIKE_MONEY, text))


def _doubt_unpriced_units(choice: ColumnChoice) -> None:
    """With no price to check them against, doubt units that have a currency, or cents."""
    cells = choice.taken["units_sold"]
    units = choice.sample_numbers(cells)
    is_vague = meaning_name(cells.header) == "sales" or plain_form(cells.header) == "y"
    has_cents = not are_mostly_whole(units) and are_mostly_whole(100 * units)
    if (is_vague and has_cents) or any(map(has_currency, cells.distinct[:PROBES])):
        text = (
            f"{quote(cells.header)} is taken as units, but it looks like money. If it is, every "
            "quantity here is wrong: export the units, or a price beside it. If it is units: "
            f"{column_option('units_sold', cells.header)}"
        )
        choice.doubts.append(Note(kinds.UNITS_LIKE_MONEY, text))


def _could_rival_units(choice: ColumnChoice, cells: CodedColumn) -> bool:
    is_a_size = header_rank(cells) >= 3 and _is_fixed_for_each_item(choice, cells)
    return could_be_amounts(cells) and not is_a_size


def _is_fixed_for_each_item(choice: ColumnChoice, cells: CodedColumn) -> bool:
    items = [*choice.by.values(), *choice.find_spare("item_name", "item_code")]
    return any(count_pairs(item, cells) == len(item.distinct) for item in items[:2])


def _could_be_quantity(cells: CodedColumn) -> bool:
    """Whether a column of unknown meaning varies, and 1 is its most common cell."""
    usual = clean_cell(cells.distinct[np.bincount(cells.codes).argmax()]).removesuffix(".0")
    return usual == "1" and could_be_amounts(cells) and could_name_an_item(cells.header)


def _is_each_row_a_sale(choice: ColumnChoice) -> bool:
    """Whether rows come at any time and in any number a day, unlike those of a price list."""
    if choice.has_times:
        return True
    labels = [choice.taken["date"], *choice.by.values()]
    rows_per_day = np.bincount(joint_codes(labels, len(choice.lines)))
    return bool(np.bincount(rows_per_day).max() < 0.8 * len(rows_per_day))


def _read_amount(cell: Any) -> Any:
    """Read a number with either decimal mark. An empty cell stays empty, and other text is 0."""
    return clean_cell(cell) and (parse(cell) or parse(cell, ",") or 0)
