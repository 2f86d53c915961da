"""What the headers of tills and web shops mean, in the languages that they come in.

A header is compared in lower case, without accents, spaces or signs. Each meaning has patterns
from the surest to the least sure. A header only proposes a meaning, and the cells decide.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from perishopt.common.spelling import key

_LONGEST = 80  # A cell with more characters is a title or a note.


def _any_of(words: str) -> str:
    """Build a pattern for any of these words, which may themselves be patterns."""
    return f"(?:{'|'.join(_strip_accents(word) for word in words.split())})"


def _strip_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    return "".join(c for c in letters if not unicodedata.combining(c))


_SIGNS = re.compile(r"[\W_]+")
_LETTERS = str.maketrans({"\u0142": "l", "\u00f8": "o", "\u0131": "i", "\u00e6": "ae"})
_OF = _any_of("of de del della di du des do da dela") + "?"
_GOODS = _any_of(
    """lineitem items? products? articles? goods menuitem variant produits? productos? produtos?
    prodott[oi] artikel produkt articulos? articol[oi] artigo waren? vare? vara tuote towaru? urun
    商品 单品 产品 品 товара? 상품"""
)
_SALE = _any_of(
    """sales? orders? transactions? trans txn tx invoice receipt ticket bill purchase line business
    trading pos ventes? commande ventas? pedido vendas? vendita ordine verkaufs? bestell(?:ung)?
    beleg rechnungs? bon buchungs? verkoop sprzedazy 销售 販売 продажи"""
)
_WHOSE = f"(?:{_GOODS}|{_SALE}){{0,2}}"
_DATE = _any_of(
    "date datum fecha data dato dt tarih päivämäärä pvm tanggal дата 日期 日付 日 날짜 일자"
)
_MOMENT = _any_of(
    """date(?:and)?time timestamp time zeitpunkt zeitstempel datum(?:und)?uhrzeit fechay?hora
    dataehora dateetheure 时间 日時"""
)
_HOUR = _any_of("timeofday uhrzeit zeit heure hora ora tijd tid 時刻")
_CIRCUMSTANCE = _any_of(
    """.*(?:holiday|weekend|weekday|dayof|closed|temperature|weather|humidity|feiertag).*
    (?:min|max|avg|mean)?temp(?:min|max|avg|mean|c|f)? wind(?:speed)? clouds? rain(?:fall|y)?(?:mm)?
    precip.* snow(?:fall)? sun(?:shine)?(?:hours)? customers? guests? covers visitors? visits
    footfall staff hours (?:transaction|receipt|order)s index id no unnamed.* season event notes?
    (?:is)?open"""
)
_QUANTITY = _any_of(
    """qty qnty quantity quantities quantités? qté menge anzahl stückzahl stück stk cantidad cant
    quantidade qtde? quantità qtà aantal antal antall ilość množství määrä miktar adet jumlah
    количество колво 数量 個数 点数 수량"""
)
_UNITS = _any_of(
    "units? items pieces pcs unidades unités pezzi stuks kgs? kilos? weight number no num"
)
_SOLD = _any_of("sold sale vendue?s? vendid[oa]s? vendut[oaie] verkaufte? verkocht")
_PRICE = _any_of(
    "prices? preis prix precio preço prezzo prijs pris cena hinta fiyat harga цена 价格 価格 가격"
)
_EACH = _any_of(
    """(?:per)?(?:unit|item|piece|kg|kilo|lb) each unitaire unitari[oa] einzel stück (?:pro)?stk
    (?:per)?stuks? eenheids enhets styck jednostkowa birim (?:por)?unidad"""
)
_MEAN = _any_of("avg average mean durchschnitts moyen medio promedio") + "?"
_TOTAL = _any_of("total totale totaal gesamt")
_TAKINGS = _any_of(
    """revenues? turnover takings umsatz erlöse? ca chiffredaffaires ingresos? receita faturamento
    ricav[oi] fatturato incasso omzet omsättning omsetning przychód выручка 销售额 売上 売上金額
    매출"""
)
_AMOUNT = _any_of(
    "amount amt value sum betrag summe montant importe monto valor importo bedrag belopp beløp "
    "wartość kwota tutar сумма 金额 金額 금액"
)
_NAME = _any_of("name title nom nombre nome naam navn namn nazwa bezeichnung libellé 名称 名 명")
_DESCRIPTION = _any_of(
    """description desc details? beschreibung bezeichnung désignation libellé descripción descrição
    descrizione omschrijving наименование"""
)
_CODE = _any_of("id code key no nr num number nbr nummer ref código codice kod 编码 コード")
_VARIANT = f"{_GOODS}?" + _any_of(
    """(?:variant|variation|variante|pricepoint|flavou?r|size)(?:name|title)? größe sorte geschmack
    option\\d?(?:value)? parfum saveur sabor gusto smaak"""
)
_RECEIPT = _any_of(
    """order transaction trans txn invoice receipt ticket bill check sale bon beleg rechnung
    bestell(?:ung)? commande facture pedido factura scontrino"""
)
_STORE = _any_of(
    """store shop branch outlet location site venue restaurant kiosk filiale standort laden magasin
    boutique tienda sucursal loja filial negozio puntovendita winkel filiaal vestiging butik sklep
    门店 店舗 магазин 매장"""
)
# Whose name or number a column may hold, other than an item's.
_NOT_GOODS = _any_of(
    """order transaction trans txn invoice receipt ticket bill line row record payment customer
    client user staff employee cashier server seller store shop branch outlet location site region
    city country state zip post device till register terminal table session batch lot supplier
    vendor brand categor group department dept class day week month year date time tax card billing
    shipping first last full company account discount promo coupon point option modifier channel"""
)
_NOT_A_SALE = _any_of(
    """expir bestbefore useby sellby birth receiv restock stock count snapshot inventory manufactur
    launch lastorder due mhd ablauf caduc peremption scadenza"""
)
_NOT_SOLD = _any_of(
    """return refund hand stock inventory avail remain pack per min max order receiv wast spoil
    shrink binned thrown cost price value amount revenue void cancel promo discount photo forecast
    last prev lag date open clos"""
)
_NOT_PAID = _any_of(
    """cost purchase wholesale buy supplier compar compet comp freight ship deliver lag prev last
    old min max total line ext tax fuel oil"""
)

# The headers of a date, and of its parts.
_WHEN = {
    "date": (
        f"{_WHOSE}{_DATE}|{_DATE}{_OF}{_SALE}|calendardate|ds|{_SALE}day",
        f"{_WHOSE}{_MOMENT}|(?!sold$|ordered$)(?:{_SALE}|date)?(?:created|sold|ordered|placed)"
        "(?:at|on|date)?"
        "|(?:week|month|period|wk)(?:start|end|beginning|commencing|of)(?:ing)?(?:date)?",
        f"(?!.*{_NOT_A_SALE})(?:.*date|date.*|.*datum|fecha.*)|(?:paid|closed|completed)at",
    ),
    "day": (_any_of("day(?:no|num|number|index|ofmonth)? d tag jour día giorno dag"),),
    "week": (
        _any_of("(?:iso|year|fiscal|calendar)?(?:week|wk)(?:no|nr|num|number|id|index|ofyear)?")
        + f"|{_any_of('kw (?:kalender)?woche semaine semana settimana vecka uge uke')}",
    ),
    "month": (_any_of("(?:year)?month(?:no|num|number|name|year|id)? monat mois mes mese maand"),),
    "quarter": (_any_of("(?:year)?quarter qtr quartal trimestre kwartaal"),),
    "year": (_any_of("(?:iso|fiscal|calendar)?year yr jahr année año ano anno jaar år rok"),),
    "period": (_any_of("period[eo]?(?:no|number|id)? t"),),
}
_MEANINGS = _WHEN | {
    "sold_out": (
        "(?:is|was)?"
        + _any_of(
            """soldout sellout ranout stock(?:ed)?out outofstock oos ausverkauft épuisé
            rupture(?:destock)? agotado esgotado esaurito uitverkocht 售罄 完売"""
        )
        + "(?:flag|yn|ind)?",
    ),
    "units_sold": (
        f"(?:{_TOTAL}|number{_OF}|no{_OF})?{_WHOSE}(?:{_QUANTITY}|{_UNITS}|amount|volume){_SOLD}"
        f"(?:kgs?)?|(?!sale(?:no|num|number)?$){_SOLD}(?:{_QUANTITY}|{_UNITS})?"
        f"|unitsales|sales(?:{_QUANTITY}|units|volume|count)"
        f"|{_any_of('absatz(?:menge)? 销量 販売数')}",
        f"{_TOTAL}?{_WHOSE}{_QUANTITY}(?:{_OF}{_GOODS}|ordered|purchased|kgs?)?|ordered{_QUANTITY}"
        f"|{_TOTAL}?(?:units|unidades|pieces|pcs|pezzi|stuks)(?:ordered)?"
        f"|(?:num|number|no){_OF}(?:units|items)|itemcnt(?:day)?",
        f"{_QUANTITY}(?:shipped|delivered|invoiced)|(?:shipped|delivered){_QUANTITY}|demand"
        f"|(?!.*{_NOT_SOLD})(?:.+sold|.+{_QUANTITY}|{_QUANTITY}.+|.+units)",
        f"{_TOTAL}?(?:item)?(?:count|volume|weight|kgs?|kilos|gewicht|poids|peso|items)|move|nb|y|q",
    ),
    "price": (
        f"{_MEAN}{_WHOSE}(?:{_EACH}(?:selling|sales?|retail)?{_PRICE}|{_PRICE}{_EACH})"
        f"|{_MEAN}(?:sell|selling|sold|actual|final|paid|discounted|vk){_PRICE}(?:{_EACH})?"
        f"|{_PRICE}(?:paid|sold|charged)"
        f"|{_any_of('(?:销售)?单价 単価 단가 valorunitário pu àpris')}",
        f"{_MEAN}{_WHOSE}{_PRICE}(?:{_OF}(?:{_SALE}|{_GOODS}))?{_MEAN}|pvp|vk",
        f"{_any_of('list retail regular base shelf menu original standard full')}(?:unit)?{_PRICE}"
        "|pricebeforediscounts?|itemcost|rate|mrp|rrp|msrp|p|each|retail"
        f"|(?!.*{_NOT_PAID}).+price",
    ),
    "revenue": (
        f"{_TOTAL}?{_WHOSE}{_TAKINGS}|(?:line|lineitem|item|row|product)(?:sub)?{_TOTAL}{_AMOUNT}?"
        f"|{_TOTAL}(?:line|{_PRICE})|{_PRICE}{_TOTAL}|(?:line|sales?){_AMOUNT}"
        f"|ext(?:ended)?(?:price|{_AMOUNT})|dollarsales|salesdollars",
        f"(?:sub)?{_TOTAL}(?:{_AMOUNT}|spent|paid)?|{_AMOUNT}(?:{_TOTAL}|paid)"
        f"|(?!amount$){_AMOUNT}|money|paid",
        f"{_SALE}(?:sub)?{_TOTAL}{_AMOUNT}?|{_SALE}{_AMOUNT}|{_TOTAL}{_SALE}{_AMOUNT}|grandtotal",
    ),
    # These words mean units in one file, and money in the next.
    "sales": (
        _any_of(
            "(?:daily|weekly|monthly|product|item)?sales ventes ventas vendas vendite verkäufe"
        ),
        "totalsales|amount",
    ),
    "store": (
        f"(?:{_NAME}{_OF}|{_CODE}{_OF}|{_SALE})?{_STORE}(?:{_NAME}|{_CODE})?",
        f"(?:warehouse|depot|region|market|stall|machine)(?:{_NAME}|{_CODE})?",
    ),
    "item_name": (
        f"(?!variant)(?:{_GOODS}{_NAME}?|{_NAME}{_OF}{_GOODS})|stockitem|productservice",
        f"{_GOODS}{_DESCRIPTION}|{_DESCRIPTION}{_OF}{_GOODS}|{_any_of('dish drink commodity')}",
        f"{_DESCRIPTION}|(?!.*(?:{_NOT_GOODS}|varia)).+name",
        f"{_NAME}|{_GOODS}(?:type|line)|brand",
    ),
    "item_code": (
        f"{_GOODS}{_CODE}|{_CODE}{_OF}{_GOODS}|{_GOODS}?(?:sku|plu|upc|ean|gtin|asin|barcode)"
        f"{_CODE}?|stockcode|uniqueid|artnr",
        "(?!)",
        f"(?!.*{_NOT_GOODS}|.*(?:void|paid|valid)$).{{2,}}(?:id|code)|code|reference",
    ),
    # What makes one item's units unlike each other.
    "pack": (
        _any_of(
            """unit uom unitofmeasure(?:ment)? (?:sales|selling)unit unittype pack(?:size|type)?
            packag(?:e|ing) casesize unitsper(?:case|pack|box) einheit mengeneinheit gebinde
            unité unidad unidade eenheid currency"""
        ),
        f"{_VARIANT}|.*size|format",
    ),
    "extras": (
        f"{_GOODS}?{_any_of('modifiers? mods addons? extras? toppings? suppléments? zusätze')}"
        "(?:applied|names?)?",
    ),
    "status": (
        f"(?:{_SALE}|financial|payment|event|movement|record|entry|check|item|lineitem)?"
        f"{_any_of('status state')}"
        f"|(?:{_SALE}|financial|payment|event|movement|record|entry)?{_any_of('type typ tipo')}"
        f"|saleorreturn|reason|{_any_of('état statut estado stato 销售类型')}",
    ),
    "void": (
        f"(?:is|was|{_SALE}|{_GOODS})?"
        + _any_of("void(?:ed)? cancell?ed deleted storno storniert annulée? anulad[oa]")
        + "(?:at|on|flag|yn|ind|reason)?",
        "(?:is|was)?refunded",
    ),
    "promotion": (
        ".*"
        + _any_of(
            """promo offer advert campaign leaflet flyer feature display coupon discount markdown
            special aktion angebot werbung rabatt oferta offerta remise korting actie 打折 促销"""
        )
        + ".*|(?:is|on)?(?:deal|feat|ad|tpr)|onsale",
    ),
    # These are only suggested: a till's stock may be that at closing, and its cost a total.
    "unit_cost": (
        f"(?:unit|purchase|wholesale|buying|supply)?cost(?:price|perunit)?"
        f"|{_any_of('purchase wholesale buying einkaufs')}{_PRICE}|prixdachat|ek",
    ),
    "stock": (
        f"(?!.*(?:code|id|no|date|value)$).*{_any_of('stock onhand inventory bestand voorraad')}.*"
        f"|{_QUANTITY}?(?:available|remaining)(?:{_QUANTITY})?|soh",
    ),
    "units_spoiled": (".*(?:waste|spoil|shrink|binned|thrown).*",),
    "stock_list": (
        ".*(?:reorder|expir|bestbefore|useby|datereceived|receiveddate|stockvalue|stocktake"
        "|inventoryvalue|counted|binlocation|mindestbestand).*",
    ),
}
_PATTERNS = [
    (name, rank, pattern)
    for name, patterns in _MEANINGS.items()
    for rank, pattern in enumerate(patterns)
]
PARTS = ("day", "week", "month", "quarter", "year", "period")  # A date's parts, finest first.
UNSURE = 2  # From this rank, a word often means something else.

_MONEY = _any_of("usd eur gbp chf cad aud nzd inr jpy cny rmb sek nok dkk pln brl mxn zar euros?")
_TAX = _any_of("vat tax(?:es)? gst mwst ust iva tva btw")
_NET = f"netto(?!tal)|net|ht|(?:ex|excl|excluding|exkl|ohne|sin|without|before){_TAX}"
_GROSS = f"gross|brutto|brut|ttc|(?:inc|incl|including|inkl|mit|con|with){_TAX}"
_QUALIFIED = re.compile(f"({_NET}|{_GROSS})?(.*?)({_NET}|{_GROSS})?(?:(?:in)?{_MONEY})?")


class HeaderMeaning(NamedTuple):
    name: str
    rank: float  # 0 is the surest.


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> HeaderMeaning | None:
    """Find a header's likeliest meaning. Net of tax and discounts ranks a little above gross."""
    if len(header) > _LONGEST:
        return None
    header = re.sub(r"(?<=\w) ?#$", " no", header)
    texts = [plain_form(header), plain_form(key(header))]
    readings = []
    for text in texts:
        if match := _QUALIFIED.fullmatch(text):
            readings += [(text, ""), (match[2], match[1] or match[3] or "")]
    for name, rank, pattern in _PATTERNS:
        for text, qualifier in readings:
            if text and _compile(pattern).fullmatch(text):
                if not qualifier:
                    return HeaderMeaning(name, rank + 0.1)
                lean = 0.2 * bool(re.fullmatch(_GROSS, qualifier))
                return HeaderMeaning("revenue" if name == "sales" else name, rank + lean)
    return (
        HeaderMeaning("revenue", 1.5) if texts[1] in ("net", "netto", "gross", "brutto") else None
    )


_compile = lru_cache(maxsize=None)(re.compile)


def meaning_name(header: str) -> str:
    """Return the name of a header's most likely meaning, or "" if it has none."""
    meaning = meaning_of(header)
    return meaning.name if meaning else ""


def is_sure(header: str) -> bool:
    return bool((meaning := meaning_of(header)) and meaning.rank < UNSURE)


def find_store_headers(header: Sequence[str]) -> list[int]:
    """Find the places of the headers that most surely name a store. Several may be as sure."""
    meanings = enumerate(map(meaning_of, header))
    ranks = {i: meaning.rank for i, meaning in meanings if meaning and meaning.name == "store"}
    return [i for i, rank in ranks.items() if rank == min(ranks.values())]


def plain_form(text: str) -> str:
    """Return the text in lower case, without accents, spaces or signs."""
    return _SIGNS.sub("", text.lower() if text.isascii() else _strip_accents(text))


def could_date_a_sale(header: str) -> bool:
    return not re.search(_NOT_A_SALE, plain_form(header))


def names_a_variant(header: str) -> bool:
    """Whether a column holds kinds of an item that are stocked apart, even at one price."""
    return bool(_compile(_VARIANT).fullmatch(plain_form(header)))


def names_a_discount(header: str) -> bool:
    return bool(re.search("discount|rabatt|remise|korting", plain_form(header)))


def names_a_receipt(header: str) -> bool:
    return bool(_compile(f"{_RECEIPT}s?{_CODE}?").fullmatch(plain_form(header)))


def names_a_time(header: str) -> bool:
    """Whether a column may hold the time of day of a sale, with or without its date."""
    return bool(_compile(f"{_WHOSE}(?:{_MOMENT}|{_HOUR})").fullmatch(plain_form(header)))


def names_a_circumstance(header: str) -> bool:
    """Whether a column describes the day, as the weather does, and is no item's sales."""
    return bool(_compile(_CIRCUMSTANCE).fullmatch(plain_form(header)))


def could_name_an_item(header: str) -> bool:
    return not re.search(_NOT_GOODS, plain_form(header))


def could_describe_an_item(header: str) -> bool:
    """Whether a header of no known meaning speaks of the goods or of a wording: `Article text`."""
    words = f"{_GOODS}|{_NAME}|{_DESCRIPTION}|te(?:x|ks)t|label|caption"
    is_unknown = not meaning_name(header) and could_name_an_item(header)
    return is_unknown and bool(_compile(words).search(plain_form(header)))


# What a line's cell in a column of statuses or types may say of it.
_KINDS = {
    "void": _any_of(
        """void(?:ed)? (?:wc)?cancell?ed (?:wc)?failed declined (?:wc)?refunded deleted draft trash
        storno storniert annulée? anulad[oa] cancelad[oa] annullato geannuleerd"""
    ),
    "return": _any_of("refund returns? retoure? rückgabe remboursement devolución reso 退货"),
    "movement": _any_of(
        """wast(?:e|ed|age) writt?en?off spoil(?:ed|age|t) damaged? expired shrink(?:age)?
        (?:stock|inventory)?(?:adjustment|take|count|transfer) (?:goods|stock)(?:in|received)
        received restock abschrift schwund verderb perte merma"""
    ),
    "line": _any_of("saleline lineitem"),
}
_TOTALS = _any_of(
    "(?:grand|sub|daily|day)?totals? totale totaal gesamt(?:summe)? summe sum 合计 合計"
)
_NO = _any_of("0* no? false f none nil nein non nee nan regular normal 否")


def kind_of(cell: object) -> str | None:
    """Find what a cell of a status column says of its row, if anything.

    The kinds are `void`, `return`, `movement` of stock, and `line`, which marks an item's line in
    an export where whole receipts have rows too.
    """
    text = plain_form(str(cell)[:_LONGEST])
    return next((k for k, pattern in _KINDS.items() if _compile(pattern).fullmatch(text)), None)


def says_total(cell: object) -> bool:
    is_word = isinstance(cell, str) and not cell[:1].isdigit()
    return is_word and bool(_compile(_TOTALS).fullmatch(plain_form(str(cell)[:_LONGEST])))


def says_yes(cell: object) -> bool:
    """Whether a cell is anything but empty, a zero or a word for no."""
    return cell is not None and not _compile(_NO).fullmatch(plain_form(str(cell)[:_LONGEST]))
