"""The steps that find a history's columns, in order, and the notes on what was found."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, quote, suggestion
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.amount_columns import (
    check_money,
    check_units,
    choose_amounts,
    drop_empty_money,
    find_decimal_mark,
    resolve_sales_column,
    suggest_money,
)
from perishopt.shop.history.columns.cell_patterns import could_be_amounts, mostly_holds
from perishopt.shop.history.columns.choice import (
    AMOUNTS,
    OPTIONAL,
    SOLD_OUT,
    STANDARD,
    ColumnChoice,
)
from perishopt.shop.history.columns.date_column import choose_clock, choose_date
from perishopt.shop.history.columns.header_words import (
    PARTS,
    meaning_name,
    names_a_receipt,
    plain_form,
    says_total,
)
from perishopt.shop.history.columns.item_column import choose_item, match_rules
from perishopt.shop.history.columns.stated_columns import check_column_option, read_stated_columns
from perishopt.shop.history.columns.wide_table import add_store_of_rows, stack_wide_table
from perishopt.shop.history.dates import is_period_number
from perishopt.shop.history.fit_request import FitRequest, column_option, comparison_key
from perishopt.shop.history.history_source import HistorySource
from perishopt.shop.history.reading_notes import Notify
from perishopt.tables.formats.coded import CodedColumn
from perishopt.tables.numbers import parse
from perishopt.tables.source import Known


@dataclass
class HistoryColumns:
    """A history's cells by what they mean. A wide table has been stacked into rows."""

    lines: Array  # Where each row stands in the source.
    faults: dict[int, str]  # Why a row is malformed, by its line.
    date: CodedColumn
    clock: CodedColumn | None  # The times of day, if they are not in `date`.
    receipt: CodedColumn | None  # The number of each line's receipt or order.
    unit: str | None  # What the date's header says that it counts.
    numbers: dict[str, CodedColumn]  # Those of AMOUNTS and OPTIONAL that are there.
    sold_out: CodedColumn | None
    decimal: str
    is_export: bool  # Whether the file is in a till's words, and not in our standard names.
    by: dict[str, CodedColumn]
    pool: dict[str, CodedColumn]
    factors: dict[str, CodedColumn]  # The controls and instruments.
    aliases: dict[str, CodedColumn]  # An item's name where it goes by its code, or the reverse.
    spare: dict[str, list[CodedColumn]]  # The other columns by meaning, with "" for none.

    @property
    def stores(self) -> list[str]:
        """Those of the `by` columns that name a store."""
        return [
            label
            for label, cells in self.by.items()
            if "store" in (meaning_name(label), meaning_name(cells.header)) and label != "item"
        ]


def header_test(request: FitRequest) -> Known:
    """Build the test by which the file's reader recognises the cells of a history's header.

    The columns of labels are left out: under a known first column, `#1 apples` is a comment.
    """
    read = {comparison_key(name) for name in STANDARD if name != "item"}
    stated = (text for name, text in request.headers.items() if comparison_key(name) in read)
    names = read | set(map(comparison_key, stated))

    @cache
    def is_known(text: str) -> bool:
        if text[:1].isdigit():  # A receipt's number is no header, unless the caller names it.
            return comparison_key(text) in names
        is_likely = meaning_name(text) in (*AMOUNTS, "date", "sales", *PARTS)
        is_likely |= is_period_number(text)
        return (is_likely and not says_total(text)) or comparison_key(text) in names

    return lambda cell: isinstance(cell, str) and len(cell) < 200 and is_known(cell)


def identify_columns(
    source: HistorySource, request: FitRequest, decimal: str | None, notify: Notify
) -> HistoryColumns:
    """Read the columns that matter, and say what was taken for what.

    Args:
        source: The history's raw cells.
        request: The caller's options, some of which name columns.
        decimal: The decimal mark, if the caller gave it.
        notify: Is told of each guess and each doubt.

    Raises:
        InputError: A column that is needed is missing, or two readings are equally likely.
    """
    check_column_option(request)
    choice = read_stated_columns(source, request)
    _take_sold_out(choice)
    has_date_columns = "units_sold" not in choice.taken and stack_wide_table(choice, notify)
    unit = choose_date(choice)
    choose_amounts(choice)
    choice.decimal = decimal or find_decimal_mark(choice)
    drop_empty_money(choice)
    receipt = _take_receipt(choice)
    aliases = _choose_names(choice, has_date_columns)
    resolve_sales_column(choice)
    check_money(choice)
    check_units(choice)
    sold_out = choice.taken.pop(SOLD_OUT, None)
    if not has_date_columns:
        source.require_everywhere([c.header for c in (*choice.taken.values(), *choice.by.values())])
    clock = choose_clock(choice)
    for note in _describe_choice(choice, aliases):
        notify(note)

    spare: dict[str, list[CodedColumn]] = {}
    for cells in choice.spare.values():
        spare.setdefault(meaning_name(cells.header), []).append(cells)
    return HistoryColumns(
        lines=choice.lines,
        faults=choice.faults,
        date=choice.taken["date"],
        clock=None if clock is choice.taken["date"] else clock,
        receipt=receipt,
        unit=unit,
        numbers={name: cells for name, cells in choice.taken.items() if name != "date"},
        sold_out=sold_out,
        decimal=choice.decimal,
        is_export=choice.is_export,
        by=choice.by,
        pool=choice.pool,
        factors=choice.factors,
        aliases=aliases,
        spare=spare,
    )


def _take_sold_out(choice: ColumnChoice) -> None:
    """Take a column such as `Out of stock`, unless its numbers show that it counts something."""
    stated = choice.taken.pop(SOLD_OUT, None)
    is_named = choice.request.names_header_for(SOLD_OUT)
    for cells in [stated] if stated else choice.find_spare(SOLD_OUT):
        if is_named or not any((parse(cell) or 0) > 1 for cell in cells.distinct):
            choice.remove_spare(cells)
            choice.taken[SOLD_OUT] = cells
            return
    if stated:
        text = f"{quote(stated.header)} is not read, since it holds amounts, and not yes or no."
        choice.doubts.append(Note(kinds.UNREAD_COLUMN, text))


def _take_receipt(choice: ColumnChoice) -> CodedColumn | None:
    """Take the column that best tells one receipt or order from the next, if there is one."""
    found = [
        cells
        for cells in choice.spare.values()
        if (names_a_receipt(cells.header) and meaning_name(cells.header) in ("", "item_code"))
        or (plain_form(cells.header) == "name" and mostly_holds(cells, _is_order_number))
    ]
    if not found:
        return None
    receipt = max(found, key=lambda cells: len(cells.distinct))
    if len(receipt.distinct) <= len(choice.taken["date"].distinct) // 24 + 2:
        return None  # It holds a few words, such as kinds of order.
    choice.remove_spare(receipt)
    return receipt


def _is_order_number(cell: object) -> bool:
    return bool(re.fullmatch(r"#\w*\d+", str(cell)))


def _choose_names(choice: ColumnChoice, has_date_columns: bool) -> dict[str, CodedColumn]:
    """Settle the columns that name an item, and return its other labels."""
    request = choice.request
    aliases = {}
    if "item" not in choice.by and (not request.by or "item" in request.by):
        aliases = choose_item(choice)
        if request.by and "item" not in choice.by:
            advice = suggestion("item", filter(None, choice.source.header[:50]))
            raise InputError(f"{choice.source.name} has no column 'item'. {advice}")
    if has_date_columns and not request.by:
        add_store_of_rows(choice)
    if request.rules:
        match_rules(choice, aliases, request.rules)
    choice.by = {name: choice.by[name] for name in request.by} | choice.by  # In the caller's order.
    return aliases


def _describe_choice(choice: ColumnChoice, aliases: dict[str, CodedColumn]) -> Iterator[Note]:
    """Say what was guessed, what could have been taken instead, and what is in doubt."""
    found = aliases | choice.taken | choice.by
    names = dict.fromkeys(("date", "item", *aliases, *choice.by, *AMOUNTS))
    guessed = [name for name in names if name in choice.guessed]
    took = [f"{quote(found[name].header)} for {name}" for name in guessed if name in found]
    if "revenue" in found and "units_sold" in found:
        took.append("price as revenue over units")
    elif "revenue" in found and "price" in found:
        took.append("units as revenue over price")
    if took and (guessed or not choice.request.names_header_for("revenue")):
        yield Note(kinds.COLUMNS_GUESSED, f"Took {join_words(took)}.")
    for chosen, other, name in choice.rivals:
        yield Note(
            kinds.UNITS_IN_DOUBT if name == "units_sold" else kinds.RIVAL_COLUMN,
            f"{quote(other.header)} could stand in place of {quote(chosen.header)}, and "
            f"differs from it. To use it: {column_option(name, other.header)}",
        )
    yield from choice.doubts
    has_money = found.keys() & {"price", "revenue"}
    if not has_money and (hint := suggest_money(choice)):
        yield hint
    for name in OPTIONAL:
        if name in choice.taken:
            continue
        if likely := list(filter(could_be_amounts, choice.find_spare(name))):
            header = likely[0].header
            yield Note(
                kinds.UNREAD_COLUMN,
                f"The column {quote(header)} is not read. If it is {name}: "
                f"{column_option(name, header)}",
            )
