"""The steps that find a history's columns, in order, and the notes on what was found."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from perishopt.common.arrays import Array
from perishopt.common.errors import join_words, quote
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.amount_columns import (
    check_money,
    check_units,
    choose_amounts,
    find_decimal_mark,
    resolve_sales_column,
)
from perishopt.shop.history.columns.cell_patterns import PROBES, holds_numbers
from perishopt.shop.history.columns.choice import (
    AMOUNTS,
    OPTIONAL,
    STANDARD,
    ColumnChoice,
    column_option,
)
from perishopt.shop.history.columns.date_column import choose_date
from perishopt.shop.history.columns.header_words import PARTS, meaning_name, says_total
from perishopt.shop.history.columns.item_column import choose_item
from perishopt.shop.history.columns.stated_columns import check_column_option, read_stated_columns
from perishopt.shop.history.columns.wide_table import stack_wide_table
from perishopt.shop.history.dates import is_date
from perishopt.shop.history.fit_request import FitRequest, comparison_key
from perishopt.shop.history.reading_notes import Notify
from perishopt.tables.formats.coded import CodedColumn
from perishopt.tables.source import Known, Source


@dataclass
class HistoryColumns:
    """A history's cells by what they mean. A wide table has been stacked into rows."""

    lines: Array  # Where each row stands in the source.
    faults: dict[int, str]  # Why a row is malformed, by its line.
    date: CodedColumn
    unit: str | None  # What the date's header says that it counts.
    numbers: dict[str, CodedColumn]  # Those of AMOUNTS and OPTIONAL that are there.
    decimal: str
    is_export: bool  # Whether the file is in a till's words, and not in our standard names.
    by: dict[str, CodedColumn]
    pool: dict[str, CodedColumn]
    factors: dict[str, CodedColumn]  # The controls and instruments.
    aliases: dict[str, CodedColumn]  # An item's name where it goes by its code, or the reverse.
    spare: dict[str, list[CodedColumn]]  # The other columns by meaning, with "" for none.


def header_test(request: FitRequest) -> Known:
    """Build the test by which the file's reader recognises the cells of a history's header.

    The columns of labels are left out: under a known first column, `#1 apples` is a comment.
    """
    read = {comparison_key(name) for name in STANDARD if name != "item"}
    stated = (text for name, text in request.headers.items() if comparison_key(name) in read)
    names = read | set(map(comparison_key, stated))

    @cache
    def is_known(text: str) -> bool:
        if text[:1].isdigit() and not request.headers:
            return False
        is_likely = meaning_name(text) in (*AMOUNTS, "date", "sales", *PARTS)
        return (is_likely and not says_total(text)) or comparison_key(text) in names

    return lambda cell: isinstance(cell, str) and len(cell) < 200 and is_known(cell)


def identify_columns(
    source: Source, request: FitRequest, decimal: str | None, notify: Notify, needs_price: bool
) -> HistoryColumns:
    """Read the columns that matter, and say what was taken for what.

    Args:
        source: The history's raw cells.
        request: The caller's options, some of which name columns.
        decimal: The decimal mark, if the caller gave it.
        notify: Is told of each guess and each doubt.
        needs_price: Whether to refuse a history that has neither prices nor revenue.

    Raises:
        InputError: A column that is needed is missing, or two readings are equally likely.
    """
    check_column_option(request)
    if source.with_row_names and not _has_dates_under_their_header(source):
        source = source.with_row_names
        text = "The header is one cell short, so each row's first cell is taken as its number."
        notify(Note(kinds.ROW_NUMBERS, text))

    choice = read_stated_columns(source, request)
    if "units_sold" not in choice.taken:
        stack_wide_table(choice, notify)
    unit = choose_date(choice)
    choose_amounts(choice)
    choice.decimal = decimal or find_decimal_mark(choice)
    aliases = {} if choice.by else choose_item(choice)
    resolve_sales_column(choice)
    check_money(choice)
    check_units(choice)
    if needs_price and "price" not in choice.taken and "revenue" not in choice.taken:
        raise choice.missing_column_error("price", holds_numbers)
    for note in _describe_choice(choice):
        notify(note)

    spare: dict[str, list[CodedColumn]] = {}
    for cells in choice.spare.values():
        spare.setdefault(meaning_name(cells.header), []).append(cells)
    return HistoryColumns(
        lines=choice.lines,
        faults=choice.faults,
        date=choice.taken["date"],
        unit=unit,
        numbers={name: cells for name, cells in choice.taken.items() if name != "date"},
        decimal=choice.decimal,
        is_export=choice.is_export,
        by=choice.by,
        pool=choice.pool,
        factors=choice.factors,
        aliases=aliases,
        spare=spare,
    )


def _has_dates_under_their_header(source: Source) -> bool:
    first = next(source.chunks(PROBES))
    return any(
        meaning_name(text) == "date" and sum(map(is_date, cells)) > len(cells) / 2
        for text, cells in zip(source.header, first.columns, strict=True)
    )


def _describe_choice(choice: ColumnChoice) -> Iterator[Note]:
    """Say what was guessed, what could have been taken instead, and what is in doubt."""
    found = choice.taken | choice.by
    guessed = [name for name in ("date", "item", *AMOUNTS) if name in choice.guessed]
    took = [f"{quote(found[name].header)} for {name}" for name in guessed if name in found]
    if "revenue" in found and "units_sold" in found:
        took.append("price as revenue over units")
    elif "revenue" in found and "price" in found:
        took.append("units as revenue over price")
    if took and (guessed or not choice.request.names_header_for("revenue")):
        yield Note(kinds.COLUMNS_GUESSED, f"Took {join_words(took)}.")
    for chosen, other, name in choice.rivals:
        yield Note(
            kinds.RIVAL_COLUMN,
            f"{quote(other.header)} could stand in place of {quote(chosen.header)}, and "
            f"differs from it. To use it: {column_option(name, other.header)}",
        )
    yield from choice.doubts
    for name in OPTIONAL:
        if name in choice.taken:
            continue
        if likely := list(filter(holds_numbers, choice.find_spare(name))):
            header = likely[0].header
            yield Note(
                kinds.UNREAD_COLUMN,
                f"The column {quote(header)} is not read. If it is {name}: "
                f"{column_option(name, header)}",
            )
