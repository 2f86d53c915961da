"""A stored row of `orders`, `replenish` or `simulate`, with its item, store and supplier."""

import re
from collections import Counter
from dataclasses import dataclass, fields

from perishopt.batch.summary import own_columns
from perishopt.common.formatting import format_cell
from perishopt.display.result_row import ResultRow, cell_key
from perishopt.display.wording import Wording
from perishopt.report.stored_rows import StoredFile, read_stored_rows
from perishopt.shop.history.columns.header_words import meaning_name, plain_form
from perishopt.shop.ordering.item_matching import RuleItems
from perishopt.shop.ordering.schemas import ORDERS
from perishopt.tables.input_table import InputTable
from perishopt.tables.units import Units

_SHOP_SETTINGS = ("shop", "store")  # With --set, either one gives the shop's name.
_SUPPLIER = "supplier|vendor|wholesaler|lieferant|fournisseur|proveedor|fornitore|leverancier"
# A supplier's name comes before its number. A `supplier_code` is as often the item's own.
_SUPPLIER_HEADERS = (f"({_SUPPLIER})(name)?", f"({_SUPPLIER})(id|no|nr|number)")
# These may head a shelf or a source, so they are stores only where they tell items apart.
_DOUBTFUL_STORE = re.compile("(location|site|warehouse|depot|region|market|machine).*")


@dataclass
class ShopRow(ResultRow):
    """Its `name` is its item and its store together. Each field is empty if the sheet lacks it."""

    item: str = ""
    code: str = ""  # It is given only where the item has a name too.
    store: str = ""
    supplier: str = ""
    shop: str = ""  # The name of the whole business.


def read_shop_rows(file: StoredFile) -> list[ShopRow]:
    """Read every row of a file of results."""
    naming = [o for o in file.overrides if cell_key(o.name) in _SHOP_SETTINGS and not o.swept]
    file = file._replace(overrides=[o for o in file.overrides if o not in naming])
    rows = read_stored_rows(file, ORDERS, _make_wording, _find_label_parts)
    shop = format_cell(naming[0].values[0]) if naming else ""
    identities = {
        tuple(row.label_parts[part] for part in ("item", "store", "code")) for row in rows
    }
    codes_per_name = Counter(identity[:2] for identity in identities)
    return [_make_row(row, shop, codes_per_name) for row in rows]


def _make_row(row: ResultRow, shop: str, codes_per_name: Counter[tuple[str, ...]]) -> ShopRow:
    parts = row.label_parts
    item = parts["item"] or parts["code"] or row.place
    code = parts["code"] if parts["code"] != item else ""
    store = _name_by_number("Store", parts["store"])
    is_ambiguous = code and codes_per_name[parts["item"], parts["store"]] > 1
    label = ", ".join(filter(None, (f"{item} ({code})" if is_ambiguous else item, store)))
    stored = {field.name: getattr(row, field.name) for field in fields(row)}
    stored["label"] = label
    return ShopRow(
        **stored,
        item=item,
        code=code,
        store=store,
        supplier=_name_by_number("Supplier", parts["supplier"]),
        shop=shop or parts["shop"],
    )


def _name_by_number(noun: str, name: str) -> str:
    return f"{noun} {name}" if name.isdigit() else name


def _make_wording(units: Units) -> Wording:
    return Wording(units._replace(time=units.time or "day"), for_shop=True)


def _find_label_parts(table: InputTable) -> dict[str, list[int]]:
    """Find the columns by which `orders` matched the items, and say which is which."""
    items = RuleItems(table)
    headers = {k: plain_form(table.inputs[k].name) for k in own_columns(table)}
    suppliers = [
        k for pattern in _SUPPLIER_HEADERS for k in headers if re.fullmatch(pattern, headers[k])
    ]
    stores = _find_stores(items)
    shops = [k for k in stores[1:] if len(items.keys_in([k])) == 1]

    def find_places(meaning: str) -> list[int]:
        own = (column for column in items.names.item if meaning_name(column.header) == meaning)
        return [items.place_of(column) for column in own if column.names]

    others = [k for k in map(items.place_of, items.names.columns) if k not in suppliers + stores]
    codes = find_places("item_code")[:1]
    # A name in words is better than a number, even under the header `item`.
    names = sorted(find_places("item_name"), key=lambda k: _is_numbered(items, k))
    codes = codes or [k for k in names[1:] if _is_numbered(items, k)][:1]
    item = (names or codes or others)[:1]
    for k in others:  # A size or a flavour is added only if it tells items apart.
        known = [*item, *codes, *stores[:1]]
        if len(items.keys_in([*known, k])) > len(items.keys_in(known)):
            item.append(k)
    return {
        "item": item,
        "code": codes,
        "store": stores[:1],
        "supplier": suppliers[:1],
        "shop": shops[:1],
    }


def _find_stores(items: RuleItems) -> list[int]:
    """Find the columns of stores. That with most stores is first, and names precede numbers."""
    places = [
        items.place_of(column)
        for column in items.names.columns
        if column.names_stores
        and (
            column in items.names.required
            or len(column.names) == 1
            or not _DOUBTFUL_STORE.fullmatch(plain_form(column.header))
        )
    ]
    return sorted(places, key=lambda k: (-len(items.keys_in([k])), _is_numbered(items, k)))


def _is_numbered(items: RuleItems, place: int) -> bool:
    return all(name.isdigit() or not name for (name,) in items.keys_in([place]))
