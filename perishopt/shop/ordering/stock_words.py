"""What the cells of a stock file say of a lot's status, its unit and its date of expiry.

A cell is compared in lower case, without accents, spaces or signs.
"""

import re
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

from perishopt.shop.history.columns.header_words import plain_form
from perishopt.tables.numbers import clean_cell


def any_word(words: str) -> str:
    """Build a pattern for any of these words, which may themselves be patterns."""
    return f"(?:{'|'.join(words.split())})"


class LotStatus(Enum):
    FOR_SALE = "for sale"
    NOT_FOR_SALE = "not for sale"
    RESERVED = "reserved"  # It is there, but may be promised to somebody.
    ON_ORDER = "on order"
    UNKNOWN = "unknown"


NOT_FOR_SALE = any_word(
    """destroyed disposed discarded dumped binned scrap(?:ped)? waste(?:d)? wastage spoil(?:ed|t)
    writt?en?off damaged? broken defective rejected recall(?:ed)? withdrawn expired outofdate
    pastdate (?:in)?quarantined? (?:on|qa|qc|quality)?hold held blocked locked restricted
    (?:quality|in|under)?inspection unsell?able unsale?able nonsell?able notforsale donotsell
    unavailable notavailable unusable returned(?:tosupplier|tovendor)? donated lost missing stolen
    sold(?:out)? consumed used depleted cancell?ed void(?:ed)? deleted failed gesperrt vernichtet
    abgelaufen beschadigt quarantane bloque detruit perime quarantaine bloqueado caducado
    destruido cuarentena danado scaduto bloccato geblokkeerd"""
)
_STATUSES = {
    LotStatus.NOT_FOR_SALE: NOT_FOR_SALE,
    LotStatus.RESERVED: any_word("reserved allocated committed picked reserviert reservado"),
    LotStatus.ON_ORDER: any_word(
        """(?:on)?order(?:ed)? (?:in)?transit incoming inbound expected due(?:in)? onitsway ontheway
        awaitingdelivery backorder(?:ed)? bestellt unterwegs commande pedido"""
    ),
    LotStatus.FOR_SALE: any_word(
        """ok(?:ay)? good fine fresh new normal active available avail (?:in|on|low)?stock low
        onhand onshelf onsale forsale sell?able sale?able usable unrestricted(?:use)? released
        approved accepted pass(?:ed)? received delivered arrived counted reduced markeddown
        shortdated expiring(?:soon)? nearexpiry outofstock frei verfugbar disponible disponibile
        beschikbaar"""
    ),
}


@lru_cache(maxsize=1024)
def read_status(text: str) -> LotStatus:
    """Read a cell of a column of statuses. An empty one says that the lot is for sale."""
    word = plain_form(text)
    if not word:
        return LotStatus.FOR_SALE
    found = (status for status, pattern in _STATUSES.items() if re.fullmatch(pattern, word))
    return next(found, LotStatus.NOT_FOR_SALE if _starts_as_off_sale(text) else LotStatus.UNKNOWN)


@lru_cache(maxsize=1024)
def hints_at_off_sale(text: str) -> bool:
    """Tell whether some part of a place or a comment, as in `WH/Scrap`, says not for sale."""
    parts = re.split(r"[/,;:()\-]", text) + text.split()
    return any(re.fullmatch(NOT_FOR_SALE, plain_form(part)) for part in parts)


def _starts_as_off_sale(text: str) -> bool:
    """Recognise a status with its reason, as in `Damaged - leaking`."""
    return bool(re.fullmatch(NOT_FOR_SALE, plain_form(re.split(r"[/,;:(\-]", text)[0])))


class CountUnit(NamedTuple):
    """The unit in which a line is counted."""

    # "each", "case", "pack", "kg" or "l". Any other word stands for itself. A pack, unlike a case,
    # may well be what the shop sells.
    kind: str
    size: float | None  # How many of the item's own units it holds, or None if that is not said.


_EACH = any_word("each ea units? singles? items? pcs? pieces? st stk stuck stuks? un uds? pz")
_CASE = any_word("cases? cs crates? outers? pallets? ctns? kisten? kartons? colis cajas? colli")
_PACK = any_word("box(?:es)? bx cartons? packs? pk packets? trays? bags? sleeves? bundles? x")
_MEASURES = {
    any_word("kgs? kilos? kilogramm?e?s?"): CountUnit("kg", 1.0),
    any_word("g gr gramm?e?s?"): CountUnit("kg", 0.001),
    any_word("l ltrs? litres? liters?"): CountUnit("l", 1.0),
    any_word("ml"): CountUnit("l", 0.001),
    any_word("dozens? doz dz"): CountUnit("pack", 12.0),
}
_SIZED = re.compile(
    rf"({_CASE}|{_PACK})?(?:of|x|a|de|zu)?(\d+)(?:x|er|per)?({_CASE}|{_PACK}|{_EACH})?"
)


@lru_cache(maxsize=1024)
def read_unit(text: str) -> CountUnit:
    """Read a unit such as `each`, `case of 12`, `6-pack` or `kg`. An empty one is `each`."""
    word = plain_form(text)
    if not word or re.fullmatch(_EACH, word):
        return CountUnit("each", 1.0)
    for pattern, unit in _MEASURES.items():
        if re.fullmatch(pattern, word):
            return unit
    sized = _SIZED.fullmatch(word) if len(re.findall(r"\d+", text)) == 1 else None
    name = (sized[1] or sized[3] or "x") if sized else word
    size = float(sized[2]) if sized else None
    if re.fullmatch(_CASE, name):
        return CountUnit("case", size)
    if sized or re.fullmatch(_PACK, name):
        return CountUnit("pack", size)
    # A case whose size cannot be read, as in `case 6 x 2 l`, is still no single unit.
    is_case = re.fullmatch(_CASE, plain_form(re.split(r"[\W\d]", text)[0]))
    return CountUnit("case", None) if is_case else CountUnit(word.removesuffix("s"), 1.0)


_NEVER = any_word("never none no(?:expiry|expiration|date) doesnotexpire nonperishable unlimited")
_FAR_YEAR = re.compile(
    r"(?<![\d.:])(?:2099|2[2-9]\d\d|[3-9]\d{3})[-/.]\d|\d[-/. ](?:2099|[29]999)\b"
)
# Stock systems write these where they have no date.
_PLACEHOLDER = re.compile(r"\b(?:0000|0001|1753|1899|1900)\b|1970-01-01|01.01.1970|^0$|^false$")


def says_never(cell: Any) -> bool:
    """Tell whether a date of expiry means that there is none, as 2999-12-31 does."""
    text = clean_cell(cell)
    return bool(re.fullmatch(_NEVER, plain_form(text)) or _FAR_YEAR.search(text))


def is_blank_date(cell: Any) -> bool:
    text = clean_cell(cell).lower()
    return not text or bool(_PLACEHOLDER.search(text))
