"""The columns that need no guess: those that the caller names, and those with standard names."""

from collections.abc import Iterable, Sequence
from itertools import islice

from perishopt.common.errors import InputError, join_words, quote, suggestion
from perishopt.shop.history.columns.cell_patterns import PROBES
from perishopt.shop.history.columns.choice import AMOUNTS, STANDARD, ColumnChoice
from perishopt.shop.history.columns.header_words import (
    PARTS,
    could_describe_an_item,
    find_store_headers,
    meaning_name,
    meaning_of,
    names_a_receipt,
    names_a_time,
    plain_form,
)
from perishopt.shop.history.dates import truncate_to_hour
from perishopt.shop.history.fit_request import CALENDAR, FitRequest, column_option, comparison_key
from perishopt.shop.history.history_source import HistorySource
from perishopt.shop.history.item_identity import NameColumn
from perishopt.tables.formats.coded import CodedColumn, CodedTable, read_coded

# At most this many unknown columns are read as labels. What tells rows apart is seldom further
# to the right.
_MOST_LABELS = 8


def check_column_option(request: FitRequest) -> None:
    """Refuse a --column whose NAME is none that the fit reads."""
    asked = (*request.by, *request.controls, *request.instruments, request.pool or "item")
    valid = list(dict.fromkeys((*STANDARD, *asked)))
    for name in request.headers:
        if comparison_key(name) not in map(comparison_key, valid):
            raise InputError(
                f"--column takes NAME=HEADER, and fit reads no {quote(name)}. "
                f"{suggestion(name, valid)}"
            )


def read_stated_columns(source: HistorySource, request: FitRequest) -> ColumnChoice:
    """Read the columns that may matter, and give a role to those that need no guess."""

    def require(names: Iterable[str]) -> dict[str, int]:
        return {name: _require_column(source, request, name) for name in names}

    require(request.headers)
    places = {name: _find_column(source, request, name) for name in STANDARD}
    named = {name: place for name, place in places.items() if place is not None}
    # Where no header says item, `--by item,store` leaves the item's column to be guessed.
    asked = [name for name in request.by or ["item"] if name != "item" or "item" in named]
    stores = _guess_store(source, request)
    by = require(name for name in asked if name not in stores) | stores
    pool = require([request.pool] if request.pool else [])
    controls = require(name for name in request.controls if name not in CALENDAR)
    instruments = require(request.instruments)
    named.pop("item", None)
    named = _drop_overruled(named, request)
    _refuse_two_roles(named, by, controls, instruments, source.header)
    factors = controls | instruments
    used = {place for role in (named, by, pool, factors) for place in role.values()}
    table = _read_likely_columns(source, request, used, named, by)

    def columns_at(role: dict[str, int]) -> dict[str, CodedColumn]:
        return {name: table.columns[place] for name, place in role.items()}

    # A control may be the week's number, and still be what dates the rows.
    could_date = {
        place
        for place in used - {*named.values(), *by.values()}
        if meaning_name(source.header[place]) in PARTS
    }
    return ColumnChoice(
        source,
        request,
        table.lines,
        table.faults,
        taken=columns_at(named),
        by=columns_at(by),
        pool=columns_at(pool),
        factors=columns_at(factors),
        spare={i: cells for i, cells in table.columns.items() if i not in used - could_date},
        guessed=list(stores),
    )


def _guess_store(source: HistorySource, request: FitRequest) -> dict[str, int]:
    """Find the column that `store` stands for in --by, if no header says store."""
    name = next((name for name in request.by if comparison_key(name) == "store"), None)
    if name is None or _find_column(source, request, name) is not None:
        return {}
    places = find_store_headers(source.header)
    if not places:
        raise InputError(
            f"{source.name} has no column {quote(name)}. If it has several stores, name their "
            f"column: {column_option(name, 'HEADER')}"
        )
    if len(places) > 1:
        headers = [source.header[i] for i in places]
        options = (column_option(name, header) for header in headers)
        raise InputError(
            f"{join_words(map(quote, headers), 'or')} could be {name}. Say which with "
            f"{join_words(options, 'or')}."
        )
    return {name: places[0]}


def _find_column(source: HistorySource, request: FitRequest, name: str) -> int | None:
    header = source.header
    wanted = request.header_for(name)
    found = [i for i, text in enumerate(header) if text == wanted]
    if not found:
        key = comparison_key(wanted)
        found = [i for i, text in enumerate(header) if comparison_key(text) == key]
    # Between Price (net) and Price (gross), the guess that follows can choose.
    is_ranked = len({meaning_of(header[i]) for i in found}) > 1
    if is_ranked and name in AMOUNTS and not request.names_header_for(name):
        return None
    if len(found) > 1:
        both = join_words(quote(header[i]) for i in found)
        raise InputError(f"The columns {both} all give {name}. Remove one, or use --column.")
    return found[0] if found else None


def _require_column(source: HistorySource, request: FitRequest, name: str) -> int:
    place = _find_column(source, request, name)
    if place is None:
        wanted = request.header_for(name)
        advice = suggestion(wanted, filter(None, source.header[:50]))
        raise InputError(f"{source.name} has no column {quote(wanted)}. {advice}")
    return place


def _drop_overruled(named: dict[str, int], request: FitRequest) -> dict[str, int]:
    """Drop the amounts that an option overrules: after --column revenue=Price, it is no price."""
    stated = {place for name, place in named.items() if request.names_header_for(name)}
    return {
        name: place
        for name, place in named.items()
        if request.names_header_for(name) or place not in stated or name not in AMOUNTS
    }


def _refuse_two_roles(
    named: dict[str, int],
    by: dict[str, int],
    controls: dict[str, int],
    instruments: dict[str, int],
    header: Sequence[str],
) -> None:
    """Refuse a column that would explain itself. Cost and stock may be controls or instruments."""
    roles = [(name, i) for name, i in named.items() if name in ("date", "price", "units_sold")]
    roles += [("a --by column", i) for i in by.values()]
    roles += [("a control", i) for i in controls.values()]
    roles += [("an instrument", i) for i in instruments.values()]
    first: dict[int, str] = {}
    for role, i in roles:
        if i in first:
            raise InputError(f"The column {quote(header[i])} cannot be both {first[i]} and {role}.")
        first[i] = role


def _read_likely_columns(
    source: HistorySource,
    request: FitRequest,
    used: set[int],
    named: dict[str, int],
    by: dict[str, int],
) -> CodedTable:
    """Read the columns that may matter. If the headers leave a role unfilled, that is all."""
    meanings = [meaning_name(text) for text in source.header]
    found = {*meanings, *named}
    has_items = bool(by) and by.keys() >= set(request.by)
    names_items = has_items or bool(found & {"item_name", "item_code"})
    has_money = bool(found & {"price", "revenue"})
    is_clear = {"date", "units_sold"} <= found and has_money and names_items
    settled = {"date", *PARTS} if "date" in named else set()
    if has_items and (request.by or not request.rules):
        settled |= {"item_name", "item_code"}
    unknown = [i for i, meaning in enumerate(meanings) if not meaning]
    used = used | _find_label_columns(source, unknown)
    used |= {i for i, text in enumerate(source.header) if _tells_lines_apart(text, request)}
    if "item_code" in found - settled and "item_name" not in found:
        used |= {i for i in unknown if could_describe_an_item(source.header[i])}
    places = [
        i
        for i, meaning in enumerate(meanings)
        if i in used or not is_clear or (meaning and meaning not in settled)
    ]
    dated = [i for i in places if meanings[i] == "date" or i == named.get("date")]
    if request.clock.needs_minutes:
        dated = []
    table = read_coded(source, places, dict.fromkeys(dated, truncate_to_hour))
    if table is None:
        raise InputError(f"{source.name} has a header but no sales.")
    return table


def _tells_lines_apart(header: str, request: FitRequest) -> bool:
    """Whether a column may hold a receipt's number, a time of day, or a name that rules use."""
    # A web shop may call its orders' numbers their names.
    if names_a_receipt(header) or plain_form(header) == "name" or names_a_time(header):
        return True
    asked_for = request.rules.columns if request.rules else []
    return any(map(NameColumn(header, ()).has_header_of, asked_for))


def _find_label_columns(source: HistorySource, places: list[int]) -> set[int]:
    """Find the columns that start with few distinct cells. They may tell stores apart."""
    first = next(source.chunks(4 * PROBES), None) if places else None
    if first is None:
        return set()
    few = (i for i in places if len(set(map(str, first.columns[i]))) <= PROBES)
    return set(islice(few, _MOST_LABELS))
