"""Which column of a stock file holds what. A header proposes a meaning, and the cells decide."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from perishopt.common.errors import InputError
from perishopt.common.spelling import key
from perishopt.shop.history.columns.header_words import meaning_name, plain_form
from perishopt.shop.history.dates import is_date
from perishopt.shop.ordering.stock_words import NOT_FOR_SALE, any_word, says_never
from perishopt.tables.numbers import clean_cell, list_items, parse

_CELLS_JUDGED = 200  # So many distinct cells tell a column of numbers from one of dates or words.

_QUANTITY = any_word("qty quantity quantite units? menge anzahl cantidad quantita aantal")
_OF = f"(?:{_QUANTITY}|stock|total)?"
_DATE = any_word("date dt on at day datum")
_CASES = any_word("cases? box(?:es)? crates? cartons? packs? trays? outers?")


def _of_quantity(words: str) -> str:
    return f"{_OF}{any_word(words)}{_OF}"


def _of_date(words: str) -> str:
    return f"(?:lot|batch|date(?:of)?)?{any_word(words)}{_DATE}?"


# Each meaning's patterns run from the surest to the least sure.
_NUMBER_HEADERS = {
    "on_hand": ("onhand", _of_quantity("onhand instock soh qoh")),
    "quantity": (
        "quantity",
        _of_quantity("counted count physical actual current closing opening remaining left"),
        f"{_QUANTITY}|{_OF}(?:stock|inventory|balance)(?:level|count)?{_OF}|(?:lager)?bestand"
        "|voorraad|existencias?|giacenza",
        _of_quantity("available unrestricted sell?able free(?:touse)? loose singles each(?:es)?"),
        "amount|weight|kgs?",
    ),
    "on_order": (
        "onorder",
        _of_quantity(
            """onorder ordered incoming inbound (?:in)?transit due(?:in)? expected onitsway
            ontheway (?:on|open)(?:po|purchaseorders?) openorders? arriving toreceive bestellt
            pending(?:delivery)?"""
        ),
    ),
    "forecast": ("forecast",),
    "cases": (f"(?:{_OF}|full|no(?:of)?|numberof)(?:in)?{_CASES}(?:{_QUANTITY}?|onhand|counted)",),
    "case_size": (
        f"{_CASES}size|(?:{_QUANTITY}|items|pieces|pcs)?(?:per|a){_CASES}|casepack|vpe|colisage",
    ),
}
_DATE_HEADERS = {
    "expires": (
        _of_date(
            """exp(?:ir(?:es|y|e|ation))? (?:use|eat|sell|consume)(?:by|before) bestbefore(?:end)?
            bestby bb[de]? (?:display|good|valid)(?:until|to) shelflife(?:end)? removal mhd dlc dluo
            ddm tht ablauf verfalls? mindesthaltbarkeits? haltbarbis (?:de)?peremption
            (?:fecha(?:de)?)?(?:caducidad|vencimiento) scadenza validade"""
        ),
    ),
    "delivered": (
        _of_date("delivered received receipt receiving arrived goodsin wareneingang eingangs?"),
        "datein|indate",
        _of_date("delivery arrival liefer"),  # It has come, unless that date is still ahead.
    ),
    "arrives": (
        _of_date(
            """arriv(?:es|ing) eta due(?:in)? nextdelivery scheduled liefertermin
            (?:expected|estimated|planned)(?:arrival|delivery|receipt)?"""
        ),
    ),
    "counted": (
        _of_date("(?:stock|last)?count(?:ed)? stocktake snapshot asof asat stock inventory report"),
        "date|day|datum|fecha|data|datetime|timestamp",
    ),
}
_WORD_HEADERS = {
    "status": (
        "(?:stock|lot|batch|quality|qa|qc|inventory|order)?(?:status|state|condition|disposition)"
        "|stocktype|zustand|etat|statut|estado|stato",
    ),
    "unit": (
        "(?:stock|count)?(?:units?|uom|unitofmeasure(?:ment)?)|um|einheit|mengeneinheit|unite"
        "|unidad|pack(?:aging|type|size)?",
    ),
    "lot": ("(?:lot|batch|serial|charge)+(?:no|nr|number|id|code)?",),
    "time": ("time|counttime|uhrzeit",),
}
_SEVERAL = ("expires", "status")  # Every column with such a meaning is read, and not only the best.
# Numbers or dates under such a header have no bearing on how much can be sold.
_HARMLESS = re.compile(
    "cost|price|value|preis|wert|reorder|^(?:min|max|par)|safety|leadtime|shelflife|updated|modified"
    "|created|^order(?:date|no|number)|(?:id|no|nr|number|code|ref|sku|plu|ean|upc|gtin)$"
    "|^(?:aisle|bay|bin|shelf|line|row|temp)"
)


@dataclass
class StockColumns:
    """The places of a stock file's columns."""

    by_meaning: dict[str, list[int]] = field(default_factory=dict)
    others: list[int] = field(default_factory=list)  # They may name the item, or go unread.
    # Those of the others whose numbers or dates might bear on the count.
    doubtful: list[int] = field(default_factory=list)
    is_date_vague: bool = False  # The date of the count is headed by no more than `date`.

    def place_of(self, meaning: str) -> int | None:
        return self.by_meaning.get(meaning, [None])[0]


def is_stock_header(cell: Any) -> bool:
    """Tell whether a cell could head a column of a stock file."""
    if not (isinstance(cell, str) and len(cell) < 200):
        return False
    # A cell under `unit` or `status` may say `cases` or `on order`, and is then no header.
    return any(_find_meanings(cell, kind) for kind in ("number", "date")) or (
        meaning_name(cell) in ("item_name", "item_code", "store")
    )


def find_stock_columns(header: Sequence[str], cells: Sequence[Sequence[Any]]) -> StockColumns:
    """Give each column its meaning. Raises InputError if none holds a quantity."""
    contents = list(map(_judge_cells, cells))
    candidates = []
    for k, (label, content) in enumerate(zip(header, contents, strict=True)):
        # A column whose header can mean one thing only keeps it, so that its faults are reported.
        kinds = dict.fromkeys((content or "number", "word", "number", "date"))
        found = (pair for kind in kinds for pair in _find_meanings(label, kind))
        meaning, rank = next(found, ("", 0))
        is_misfit = (
            meaning in _DATE_HEADERS and content == "number" and _HARMLESS.search(plain_form(label))
        )
        if meaning and not is_misfit and (content or meaning in _NUMBER_HEADERS):
            candidates.append((not content, rank, k, meaning))

    columns = StockColumns()
    for _, rank, k, meaning in sorted(candidates):
        if meaning in _SEVERAL or meaning not in columns.by_meaning:
            columns.by_meaning.setdefault(meaning, []).append(k)
            columns.is_date_vague |= meaning == "counted" and rank > 0
    if "on_hand" in columns.by_meaning:
        columns.by_meaning.pop("quantity", None)
    if not columns.by_meaning.keys() & {"on_hand", "quantity", "cases", "on_order", "forecast"}:
        raise InputError("The stock needs a column on_hand, or lots with a quantity.")

    used = {k for places in columns.by_meaning.values() for k in places}
    columns.others = [k for k in range(len(header)) if k not in used]
    columns.doubtful = [k for k in columns.others if _may_bear_on_count(header[k], contents[k])]
    return columns


def is_off_sale_flag(header: str) -> bool:
    """Tell whether a header such as `Blocked` marks the lots that are not for sale."""
    return bool(re.fullmatch(f"(?:is)?{NOT_FOR_SALE}", plain_form(header)))


def _may_bear_on_count(header: str, content: str) -> bool:
    is_name = meaning_name(header) in ("item_name", "item_code", "store")
    is_harmless = is_name or not header or _HARMLESS.search(plain_form(header))
    return content in ("number", "date") and not is_harmless


_HEADERS: Mapping[str, Mapping[str, Sequence[str]]] = {
    "number": _NUMBER_HEADERS,
    "date": _DATE_HEADERS,
    "word": _WORD_HEADERS,
}


@lru_cache(maxsize=4096)
def _find_meanings(header: str, content: str) -> list[tuple[str, int]]:
    """List what a header can mean over cells of this content, each with its rank from 0."""
    text = plain_form(key(header))
    return [
        (meaning, rank)
        for meaning, patterns in _HEADERS[content].items()
        for rank, pattern in enumerate(patterns)
        if re.fullmatch(pattern, text)
    ]


def _judge_cells(cells: Sequence[Any]) -> str:
    """Say whether most cells are a "number", a "date" or a "word", or give "" if all are empty."""
    sample = list({text: cell for cell in cells if (text := clean_cell(cell))}.values())
    contents = list(map(_judge_cell, sample[:_CELLS_JUDGED]))
    return max(("number", "date", "word"), key=contents.count) if contents else ""


def _judge_cell(cell: Any) -> str:
    if all(parse(n, ".") is not None or parse(n, ",") is not None for n in list_items(cell)):
        return "number"
    return "date" if says_never(cell) or is_date(cell) else "word"
