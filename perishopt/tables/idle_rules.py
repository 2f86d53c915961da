"""Columns that sound like a shop's rules, but that no model reads."""

import re
from collections.abc import Sequence

from perishopt.common.errors import quoted
from perishopt.common.rules import Rule
from perishopt.common.spelling import readings
from perishopt.common.unit_words import TIMES
from perishopt.models.catalog import ModelRef, load
from perishopt.models.columns import columns_of

_LEAST, _MOST = "(?:min|minimum|lowest|smallest)", "(?:max|maximum|highest|largest)"
_AMOUNT, _SPAN = "(?:size|qty|quantity|units|count|amount)", f"(?:{'|'.join(TIMES.values())})"
_ORDER, _CASE = "(?:order|purchase|buy|lot|batch)", "(?:case|pack|carton|box|crate|tray|pallet)"
_EXPIRY = "(?:expir(?:y|es|ation|e)|bestbefore|useby|sellby)"

# Patterns for a whole header, squashed and in lower case; then the columns that would act.
_RULES = {
    rf".*(?:shelf|product|storage|code|remaining)life.*|life(?:time|span)?|{_MOST}age|mhd|dlc"
    rf"|haltbarkeit|{_EXPIRY}(?:in|after)?(?:{_SPAN}|time)|{_SPAN}(?:to|until|till){_EXPIRY}": (
        Rule.MAX.on("stockout_time"),
        Rule.MAX.on("cycle_time"),
    ),
    rf".*(?:case|inner|outer|master)pack.*|{_CASE}{_AMOUNT}|(?:{_AMOUNT}|items|pcs|pieces)(?:per|/)"
    rf"{_CASE}|(?:{_ORDER}|{_CASE}){_AMOUNT}?(?:multiple|increment|step)s?|(?:lot|batch)size|vpe"
    r"|multiple": (Rule.STEP.on("order_quantity"),),
    rf"(?:supplier|vendor)?(?:moq{_AMOUNT}?|{_LEAST}(?:{_ORDER}{_AMOUNT}?|qty|quantity))"
    rf"|{_ORDER}{_LEAST}|mindestbestellmenge": (Rule.MIN.on("order_quantity"),),
    rf"{_MOST}(?:{_ORDER}{_AMOUNT}?|qty|quantity)|{_ORDER}(?:{_MOST}|limit|cap)": (
        Rule.MAX.on("order_quantity"),
    ),
    rf"(?:shelf|storage|warehouse|fridge|stock)(?:capacity|limit)|{_MOST}(?:stock|inventory)"
    rf"(?:level)?|capacity": (Rule.MAX.on("peak_stock"),),
    rf"(?:target|{_LEAST})?servicelevel(?:target)?|targetfillrate|fillratetarget": (
        Rule.MIN.on("fill_rate"),
    ),
    rf"{_MOST}(?:waste|spoilage|shrink(?:age)?)|(?:waste|spoilage)(?:limit|cap|target)": (
        Rule.MAX.on("spoiled_share"),
    ),
    rf"price(?:cap|ceiling|limit|{_MOST})|ceilingprice": (Rule.MAX.on("price"),),
    rf"price(?:floor|{_LEAST})|floorprice": (Rule.MIN.on("price"),),
    r"reviewperiod|(?:order|delivery)(?:frequency|interval|cycle)": (Rule.FIX.on("cycle_time"),),
    rf".*leadtime.*|(?:lead|delivery){_SPAN}|deliverytime|lieferzeit|(?:safety|buffer|{_LEAST})"
    rf"stock(?:level)?|reorder(?:point|level)|(?:{_LEAST}|target)margin|{_LEAST}ordervalue": (),
}


def idle_rule(header: str, refs: Sequence[ModelRef]) -> str:
    """A warning for an unread column that sounds like a rule, or else nothing."""
    ways = readings(header)
    names = {way.key.lower() for way in ways} | {(way.key + way.unit).lower() for way in ways}
    for pattern, acting in _RULES.items():
        if any(re.fullmatch(pattern, name) for name in names):
            return f"The column {quoted(header)} is ignored: {_advice(acting, refs)}."
    return ""


def _advice(acting: Sequence[str], refs: Sequence[ModelRef]) -> str:
    for name in acting:
        if any(columns_of(load(ref)).meaning(name) for ref in refs):
            return f"it is only carried to the output. To apply such a rule, use {name}"
    return "no model here has such a rule, so it is only carried to the output"
