"""Choosing the columns that name a history's items: by a guess, or to match the rules'."""

import numpy as np
import pandas as pd

from perishopt.common.errors import quote
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.columns.cell_patterns import (
    could_be_labels,
    count_pairs,
    filled_share,
    holds_numbers,
    is_rounded_code,
    log_scatter,
    mostly_holds,
    positive_ratio,
    sample_rows,
)
from perishopt.shop.history.columns.choice import ColumnChoice, RivalColumn, header_rank
from perishopt.shop.history.columns.header_words import (
    UNSURE,
    could_describe_an_item,
    could_name_an_item,
    meaning_name,
    plain_form,
)
from perishopt.shop.history.dates import is_date
from perishopt.shop.history.fit_request import by_option
from perishopt.shop.history.item_identity import NameColumn, RuleNames
from perishopt.tables.formats.coded import CodedColumn

_MOST_NAMES = 100_000  # A column with more distinct cells numbers the lines, and names nothing.
_OWN_NAMES = 0.8  # A few codes may share a name. With fewer names for each code, they are groups.


def choose_item(choice: ColumnChoice) -> dict[str, CodedColumn]:
    """Take a column of names or codes as the item, if there is one.

    Returns:
        The items' other label, if they have both a name and a code, by its name in the sheet.
    """
    codes = [cells for cells in choice.find_spare("item_code") if _could_be_items(choice, cells)]
    names = _find_name_columns(choice, has_codes=bool(codes))
    if names:  # Codes that a spreadsheet has rounded no longer tell items apart.
        codes = [cells for cells in codes if not mostly_holds(cells, is_rounded_code)]
    if not names and not codes:
        _doubt_single_item(choice)
        return {}
    item, *others = names or codes
    aliases = {}
    if names and codes and header_rank(codes[0]) < UNSURE:
        name = names[0]
        code = codes[0]
        # Names get retyped, and are shared by sizes. But they are what people know.
        if _group_alike(name, code):
            aliases = {"item_code": code}
        elif _is_better_key(code, name):
            item = code
            aliases = {"item_name": name}
            choice.rivals.append(RivalColumn(code, name, "item"))
    elif others:
        rival = others[0]
        if header_rank(rival) <= header_rank(item) + 1 and not _group_alike(item, rival):
            choice.rivals.append(RivalColumn(item, rival, "item"))
    if not names and (wording := _find_wording(choice, item)):
        # The code stays the item, so that rules which know only the code still match.
        aliases = {"item_name": wording}
        choice.guessed.append("item_name")
    choice.remove_spare(item, *aliases.values())
    choice.by = {"item": item, **choice.by}
    choice.guessed.append("item")
    return aliases


def match_rules(choice: ColumnChoice, aliases: dict[str, CodedColumn], rules: RuleNames) -> None:
    """Name the items by the columns that the rules do, and as the rules spell them.

    Raises:
        InputError: The rules tell items apart by a column that the history lacks.
    """
    columns = {NameColumn(label, cells.distinct): cells for label, cells in choice.by.items()}
    is_stated = bool(choice.request.by)
    if not is_stated:
        others = [*aliases.values(), *choice.find_spare("item_name", "item_code", "store")]
        for cells in choice.find_spare("", "pack", "status", "promotion"):
            is_asked_for = any(map(NameColumn(cells.header, ()).has_header_of, rules.columns))
            if is_asked_for or (could_be_labels(cells) and not holds_numbers(cells)):
                others.append(cells)
        few = (cells for cells in others if len(cells.distinct) <= _MOST_NAMES)
        columns |= {NameColumn(cells.header, cells.distinct): cells for cells in few}

    if doubt := rules.doubt_about_store(list(columns), "The history"):
        choice.doubts.append(Note(kinds.OTHER_STORE, doubt))
    by: dict[str, CodedColumn] = {}
    for ours, theirs in rules.pair_with(list(columns), "The history"):
        cells = columns[theirs]
        is_chosen = any(cells is chosen for chosen in choice.by.values())
        if is_chosen or ours in rules.required or ours.count_shared(theirs):
            choice.remove_spare(cells)
            label = theirs.header if is_stated else ours.header
            by[label] = _respell(cells, ours)
    if not is_stated and any(meaning_name(label) != "store" for label in by):
        choice.by = by
        choice.rivals = [rival for rival in choice.rivals if rival.name != "item"]
        choice.doubts = [note for note in choice.doubts if note.kind != kinds.ALL_ONE_ITEM]
    else:
        choice.by |= by


def _find_name_columns(choice: ColumnChoice, has_codes: bool) -> list[CodedColumn]:
    """Find the columns that could hold items' names, likeliest first."""
    names = [cells for cells in choice.find_spare("item_name") if _could_be_items(choice, cells)]
    # `Items` is a quantity in one file, and a name in the next.
    names += [
        cells
        for cells in choice.find_spare("units_sold")
        if plain_form(cells.header) == "items" and not holds_numbers(cells)
    ]
    if not names and not has_codes:
        unknown = (cells for cells in choice.find_spare("") if could_name_an_item(cells.header))
        words = [c for c in unknown if not holds_numbers(c) and not mostly_holds(c, is_date)]
        names = [c for c in words if _could_be_items(choice, c) and _explains_price(choice, c)]
    return sorted(names, key=lambda cells: (header_rank(cells), -len(cells.distinct)))


def _find_wording(choice: ColumnChoice, code: CodedColumn) -> CodedColumn | None:
    """Find a column with an unknown header that gives each code a name of its own."""
    for cells in choice.find_spare(""):
        if not could_describe_an_item(cells.header) or holds_numbers(cells):
            continue
        has_enough = len(cells.distinct) >= _OWN_NAMES * len(code.distinct)
        if has_enough and filled_share(cells) > 0.5 and _is_better_key(code, cells):
            return cells
    return None


def _respell(cells: CodedColumn, names: NameColumn) -> CodedColumn:
    return cells.map_cells(lambda cell: names.find(cell) or cell)


def _doubt_single_item(choice: ColumnChoice) -> None:
    """Name a column that may tell items apart, in a file that is taken as one item."""
    date = choice.taken["date"]
    for cells in choice.find_spare("item_name", "item_code", "", "status"):
        if not (cells.header and could_be_labels(cells)):
            continue
        is_named = meaning_name(cells.header) in ("item_name", "item_code")
        is_likely = is_named or (could_name_an_item(cells.header) and not holds_numbers(cells))
        if is_likely and count_pairs(date, cells) > len(date.distinct):
            text = (
                f"All rows are taken as one item. If {quote(cells.header)} tells items apart: "
                f"{by_option([cells.header, *choice.by])}"
            )
            choice.doubts.append(Note(kinds.ALL_ONE_ITEM, text))
            return


def _could_be_items(choice: ColumnChoice, cells: CodedColumn) -> bool:
    if header_rank(cells) < UNSURE:
        return filled_share(cells) > 0.5
    if filled_share(cells) < 0.8 or 2 * len(cells.distinct) > len(cells.codes):
        return False
    return choice.is_export or len(cells.distinct) == 1 or _explains_price(choice, cells)


def _explains_price(choice: ColumnChoice, cells: CodedColumn) -> bool:
    """Whether rows of one date differ in this column, and it explains most of price's variance."""
    taken = choice.taken
    date = taken["date"]
    money = taken.get("price") or taken.get("revenue")
    if not money or (count_pairs(date, cells) == len(date.distinct) and not choice.has_times):
        return False
    price = choice.sample_numbers(money)
    if "price" not in taken and "units_sold" in taken:
        price = positive_ratio(price, choice.sample_numbers(taken["units_sold"]))
    group = cells.codes[sample_rows(len(cells.codes))]
    return log_scatter(price, group) < 0.5 * log_scatter(price, np.zeros_like(group))


def _group_alike(first: CodedColumn, second: CodedColumn) -> bool:
    """Whether two columns group the rows in the same way."""
    return count_pairs(first, second) == len(first.distinct) == len(second.distinct)


def _is_better_key(code: CodedColumn, name: CodedColumn) -> bool:
    """Whether a code is always there, and goes with a name as a rule. A line's number does not."""
    pairs = pd.Series(code.codes.astype(np.int64) * len(name.distinct) + name.codes).value_counts()
    with_usual_name = pairs.groupby(pairs.index // len(name.distinct)).max().sum()
    return bool(
        filled_share(code) >= filled_share(name) - 0.001
        and with_usual_name > 0.75 * len(code.codes)
        and len(code.distinct) <= min(10 * len(name.distinct), len(code.codes) / 2)
    )
