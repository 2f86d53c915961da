"""What each column of a table is to each of its models, and what looks like a mistake."""

import difflib
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from perishopt.common import limits
from perishopt.common.column_names import Restriction, parse_restriction
from perishopt.common.errors import InputError, join_words, nearest, quote
from perishopt.common.spelling import key, readings, strip_separators
from perishopt.common.unit_words import TIMES
from perishopt.models.catalog import Catalog, ModelRef, load
from perishopt.models.columns import RESULTS, Meaning, ModelColumns, columns_of, list_results
from perishopt.models.model import model_for
from perishopt.tables.known_columns import KnownColumns
from perishopt.tables.source import Column, ColumnKind, Warn
from perishopt.tables.validation.schema import ModelSchema, Schema

# How alike two names must be, by difflib's ratio, for one to be a slip for the other. A column
# that is needed and missing makes a slip likelier.
TYPO = 0.75
_TYPO_OF_MISSING = 0.7
_LONGEST_SYMBOL = 3  # Names this short are all alike, so none is offered as what was meant.
_LONGEST_HEADER = 200  # A cell with more characters is a note.


class Vocabulary:
    """The input columns of every model in the catalog, and of the command if it has its own."""

    def __init__(self, catalog: Catalog, schema: Schema | None = None) -> None:
        self.meanings = {"model": Meaning("model", "word")}
        self._models = [columns_of(formulation) for _, formulation in catalog.loadable_models()]
        for columns in self._models:
            self.meanings |= columns.spellings
        # A name is a list if any model has it so, unless the model that was asked for has it too.
        for columns in self._models:
            self.meanings |= {s: m for s, m in columns.spellings.items() if m.kind == "list"}
        if catalog.default:
            own = columns_of(load(catalog.default)).spellings
            self.meanings |= {s: m for s, m in own.items() if self.meanings[s].kind == "list"}
        if schema:
            self.meanings |= schema.columns.spellings
        self._starts = tuple(self.meanings)

    def meaning(self, header: object) -> Meaning | None:
        if not isinstance(header, str) or len(header) >= _LONGEST_HEADER:
            return None
        # Finding the header asks this of thousands of cells, and splitting each is slow.
        if not strip_separators(header).lower().lstrip("%").startswith(self._starts):
            return None
        for columns in self._models:
            if numbered := columns.numbered(header):
                return numbered[1]
        found = (self.meanings.get(way.key.lower()) for way in readings(header))
        return next(filter(None, found), None)

    def knows(self, header: object) -> bool:
        return self.meaning(header) is not None

    def is_list(self, header: object) -> bool:
        return getattr(self.meaning(header), "kind", "") == "list"


def result_columns(refs: Iterable[ModelRef]) -> list[Column]:
    """List these models' results. Each model's own follow the standard ones of their kind."""
    kinds: dict[str, ColumnKind] = dict.fromkeys(("status", "message", "regime", "solver"), "text")
    names = ["status", "message", "profit", "solver"]
    decisions = set()
    lists: list[str] = []
    for ref in refs:
        formulation = load(ref)
        names += model_for(ref).result_columns
        decisions |= {decision.name for decision in formulation.decisions}
        lists += [d.name for d in formulation.decisions if d.each or d.over]
        lists += list_results(formulation)
        for count in formulation.counts:
            kinds[count.name] = "integer"
            decisions.add(count.name)
    kinds |= dict.fromkeys(lists, "list")

    def place(name: str) -> float:
        if name in RESULTS:
            return RESULTS.index(name)
        after = {"cost": "cost_price_changes", "revenue": "revenue"}.get(name.partition("_")[0])
        return RESULTS.index("prices" if name in decisions else after or "profit_sd") + 0.5

    return [
        Column(name, kinds.get(name, "number")) for name in sorted(dict.fromkeys(names), key=place)
    ]


def meanings_for(
    schema: Schema, header: Sequence[str], usable: Iterable[int], others: Sequence[ModelColumns]
) -> dict[Meaning, list[int]]:
    """Find the columns that hold each of the model's inputs. Usually there is one."""
    columns = schema.columns
    found: dict[Meaning, list[int]] = {}
    for i in usable:
        if meaning := columns.meaning(header[i]):
            found.setdefault(meaning, []).append(i)
            if meaning.element is not None and not 1 <= meaning.element <= limits.LIST_LENGTH:
                raise InputError(
                    f"The column {quote(header[i])} is read as an element of {meaning.name}, and "
                    f"those are numbered from 1 to at most {limits.LIST_LENGTH:,}. Rename it."
                )
    for meaning, places in found.items():
        # In a mixed file, `A` beside `a` belongs to the model that has both.
        mine = [
            i
            for i in places
            if columns.exact(header[i]) or not any(other.exact(header[i]) for other in others)
        ]
        found[meaning] = mine or places
        if len(mine) > 1 and all(
            other.meaning(header[mine[0]]) == other.meaning(header[mine[1]]) for other in others
        ):
            raise InputError(
                f"The columns {join_words(quote(header[i]) for i in mine)} both give "
                f"{meaning.name}. Remove one."
            )
    return found


def missing_columns(schema: Schema, present: set[str], unknown: Sequence[str]) -> str:
    """Return a sentence on the required columns that are absent, or "" if none is."""
    missing = [
        parameter.name
        for parameter in (*schema.numbers, *schema.indexed)
        if parameter.default is None
        and parameter.name not in present
        and not (parameter.used_when and parameter.used_when[0] in present)
    ]
    if not missing:
        return ""
    guesses = [
        f" Is {quote(h)} meant to be {name}?"
        for name in missing
        if (h := nearest(name, unknown, _TYPO_OF_MISSING))
    ]
    advice = "".join(guesses)
    if not advice and isinstance(schema, ModelSchema):
        advice = f" `perishopt template {schema.name}` writes a file to start from."
    plural = "s" if len(missing) > 1 else ""
    return f"{schema.name} needs the column{plural} {join_words(missing)}.{advice}"


def warn_of_typo(
    header: str, schemas: Sequence[Schema], present: set[str], known: KnownColumns, warn: Warn
) -> None:
    """Warn of a column that no model of the file reads, if it seems meant to be read."""
    advice = _other_command_warning(header, schemas, known) or idle_rule_warning(header, schemas)
    if advice:
        warn(advice)
        return
    typed = key(header).lower()
    spellings = {"model": "model"}
    for schema in schemas:
        columns = schema.columns
        numbered = columns.numbered(Restriction.FIX.on(header))
        if typed in columns.decisions or numbered:
            name = header if numbered else columns.decisions[typed]
            holding = Restriction.FIX.on(name)
            warn(f"The column {quote(header)} does not set {name}. To hold it, use {holding}.")
            return
        spellings |= {s: m.name for s, m in columns.spellings.items() if len(s) > _LONGEST_SYMBOL}

    def could_be(name: str) -> bool:
        # ref_price is not a slip for fix_price, but fixed_price and maximum_price are.
        rule, subject = parse_restriction(name)
        if rule is None or rule in typed:
            return True
        return typed != strip_separators(subject) and _are_alike(rule, typed[: len(rule)])

    absent = {s: name for s, name in spellings.items() if name not in present and could_be(name)}
    if match := nearest(typed, absent, cutoff=TYPO):
        warn(f"The column {quote(header)} is not read. Did you mean {absent[match]}?")
    elif parse_restriction(re.sub("[ -]", "_", header.strip().lower()))[0]:
        advice = _limit_advice(header, schemas)
        warn(f"The column {quote(header)} names no decision, so it limits nothing.{advice}")


def _limit_advice(header: str, schemas: Sequence[Schema]) -> str:
    """Say which --limit would apply a column such as min_revenue, if it is named for a result."""
    rule, subject = parse_restriction(re.sub("[ -]", "_", header.strip().lower()))
    models = [model_for(s.ref) for s in schemas if isinstance(s, ModelSchema) and s.ref]
    sign = {Restriction.MIN: ">=", Restriction.MAX: "<="}.get(rule or Restriction.FIX)
    if sign and any(subject in model.outputs for model in models):
        return f' To apply it in solve, add --limit "{subject}{sign}{header.strip()}".'
    return ""


def output_names(header: Sequence[str], taken: Iterable[str]) -> list[str]:
    """Name the input columns in the output. A blank name, or a result's, is replaced."""
    reserved = {strip_separators(name).lower() for name in taken}
    used = set(header)
    names = []
    for i, name in enumerate(header, 1):
        if not name or strip_separators(name).lower() in reserved:
            name = f"input_{name}" if name else f"column_{i}"
            while name in used:
                name = f"input_{name}"
            used.add(name)
        names.append(name)
    return names


@lru_cache(maxsize=1024)
def _are_alike(first: str, second: str) -> bool:
    # Two letters in three make `mix` like `min`, but `offer` needs more to be like `offset`.
    cutoff = 0.6 if len(first) <= len("min") else TYPO
    return difflib.SequenceMatcher(None, first, second).ratio() > cutoff


_LEAST = "(?:min|minimum|lowest|smallest)"
_MOST = "(?:max|maximum|highest|largest)"
_AMOUNT = "(?:size|qty|quantity|units|count|amount)"
_SPAN = f"(?:{'|'.join(TIMES.values())})"
_ORDER = "(?:order|purchase|buy|lot|batch)"
_CASE = "(?:case|pack|carton|box|crate|tray|pallet)"
_EXPIRY = "(?:expir(?:y|es|ation|e)|bestbefore|useby|sellby)"

# Each key is a pattern for a whole header, in lower case and without separators. Its value names
# the columns that would apply such a rule.
_RULES = {
    rf".*(?:shelf|product|storage|code|remaining)life.*|life(?:time|span)?|{_MOST}age|mhd|dlc"
    rf"|haltbarkeit|{_EXPIRY}(?:in|after)?(?:{_SPAN}|time)|{_SPAN}(?:to|until|till){_EXPIRY}": (
        Restriction.MAX.on("stockout_time"),
        Restriction.MAX.on("cycle_time"),
    ),
    rf".*(?:case|inner|outer|master)pack.*|{_CASE}{_AMOUNT}|(?:{_AMOUNT}|items|pcs|pieces)(?:per|/)"
    rf"{_CASE}|(?:{_ORDER}|{_CASE}){_AMOUNT}?(?:multiple|increment|step)s?|(?:lot|batch)size|vpe"
    r"|multiple": (Restriction.STEP.on("order_quantity"),),
    rf"(?:supplier|vendor)?(?:moq{_AMOUNT}?|{_LEAST}(?:{_ORDER}{_AMOUNT}?|qty|quantity))"
    rf"|{_ORDER}{_LEAST}|mindestbestellmenge": (Restriction.MIN.on("order_quantity"),),
    rf"{_MOST}(?:{_ORDER}{_AMOUNT}?|qty|quantity)|{_ORDER}(?:{_MOST}|limit|cap)": (
        Restriction.MAX.on("order_quantity"),
    ),
    rf"(?:shelf|storage|warehouse|fridge|stock)(?:capacity|limit)|{_MOST}(?:stock|inventory)"
    rf"(?:level)?|capacity": (Restriction.MAX.on("peak_stock"),),
    rf"(?:target|{_LEAST})?servicelevel(?:target)?|targetfillrate|fillratetarget": (
        Restriction.MIN.on("fill_rate"),
    ),
    rf"{_MOST}(?:waste|spoilage|shrink(?:age)?)|(?:waste|spoilage)(?:limit|cap|target)": (
        Restriction.MAX.on("spoiled_share"),
    ),
    rf"price(?:cap|ceiling|limit|{_MOST})|ceilingprice": (Restriction.MAX.on("price"),),
    rf"price(?:floor|{_LEAST})|floorprice": (Restriction.MIN.on("price"),),
    r"reviewperiod|(?:order|delivery)(?:frequency|interval|cycle)": (
        Restriction.FIX.on("cycle_time"),
    ),
    rf".*leadtime.*|(?:lead|delivery){_SPAN}|deliverytime|lieferzeit|(?:safety|buffer|{_LEAST})"
    rf"stock(?:level)?|reorder(?:point|level)|(?:{_LEAST}|target)margin|{_LEAST}ordervalue": (),
}


def _other_command_warning(header: str, schemas: Sequence[Schema], known: KnownColumns) -> str:
    keys = {way.key.lower() for way in readings(header)}
    for name, users in known.settings.items():
        if strip_separators(name) in keys:
            ignored = f"The column {quote(header)} is ignored: {_advice((), schemas)}."
            return f"{idle_rule_warning(header, schemas) or ignored} {users}."
    for pattern, advice in known.lookalikes.items():
        if any(re.fullmatch(pattern, name) for name in keys):
            return f"The column {quote(header)} is ignored. {advice}"
    return ""


def idle_rule_warning(header: str, schemas: Sequence[Schema]) -> str:
    """Return a warning for an unread column that sounds like a rule, or else ""."""
    ways = readings(header)
    names = {way.key.lower() for way in ways} | {(way.key + way.unit).lower() for way in ways}
    for pattern, acting in _RULES.items():
        if any(re.fullmatch(pattern, name) for name in names):
            return f"The column {quote(header)} is ignored: {_advice(acting, schemas)}."
    return ""


def _advice(acting: Sequence[str], schemas: Sequence[Schema]) -> str:
    for name in acting:
        if any(schema.columns.meaning(name) for schema in schemas):
            return f"it is only carried to the output. To apply such a rule, use {name}"
    return "no model here has such a rule, so it is only carried to the output"
