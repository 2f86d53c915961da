"""Turning raw cells into scenarios that a model accepts, with a reason for each row that fails."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from formulations.parts import Choice, Parameter
from perishopt.common import limits
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import SURPLUS, Restriction, parse_restriction
from perishopt.common.errors import InputError, join_words, quote
from perishopt.common.spelling import key, strip_separators
from perishopt.models.catalog import Catalog, ModelRef, load
from perishopt.models.columns import Meaning
from perishopt.models.restriction_columns import surplus_choice
from perishopt.models.rows import RowGroup
from perishopt.tables.known_columns import EstimateColumns
from perishopt.tables.numbers import (
    as_text,
    clean_cell,
    is_per_cent,
    list_items,
    parse,
    parse_list,
    read_numbers,
    shift_decimal_point,
)
from perishopt.tables.source import Chunk, ColumnKind, Unsaved, Warn
from perishopt.tables.units import CARRIED, VALUED_AT, is_carrying_rate, is_money
from perishopt.tables.validation.list_columns import (
    ListColumn,
    ListFault,
    ListReader,
    ListSource,
    group_by_sizes,
)
from perishopt.tables.validation.schema import ModelSchema, Records, Schema

_SYNONYMS = {
    **dict.fromkeys(("y", "true", "1"), "yes"),
    **dict.fromkeys(("n", "false", "0"), "no"),
}


DISCONTINUED = "discontinued"

_FAULTS_TOLD = 3  # More faults of one row would only lengthen its message.
_WITH_COMMAS = re.compile(r"-?[0-9]+(,[0-9]+)?( +-?[0-9]+(,[0-9]+)?)*")

Group = TypeVar("Group", RowGroup, Records)


@dataclass
class PreparedChunk(Generic[Group]):
    """One chunk of typed rows, ready to solve."""

    echo: list[Array]  # The input columns for the output, with numbers as numbers.
    lines: Array
    faults: dict[int, str]  # Why each row that is in no group was set aside.
    groups: list[Group]
    # Current prices and standard errors, by place: NaN where empty, inf where unreadable.
    evidence: dict[int, Array] = field(default_factory=dict, kw_only=True)
    warnings: list[str] = field(default_factory=list, kw_only=True)  # About these rows' cells.


class OffSaleFault(str):
    """The fault of a row that is set aside as discontinued. Any other fault makes a row invalid."""


def status_of(fault: str) -> str:
    """Return the status of a row that was set aside."""
    return DISCONTINUED if isinstance(fault, OffSaleFault) else "invalid"


@dataclass
class Validator:
    header: list[str]
    kinds: list[ColumnKind]
    meanings: dict[Schema, dict[Meaning, list[int]]]
    per_cent: dict[int, bool]  # Columns in which 8 means 8%; True if the output's header says so.
    watched: list[int]  # Columns that some model knows, so that a value there may be meant.
    model_column: int | None
    catalog: Catalog
    default: ModelRef | None
    decimal: str
    place: str
    warn: Warn
    evidence: dict[int, str]  # The columns of current prices and standard errors, and their marks.
    passed_on: list[int]  # Columns for a later command, whose decimal commas follow the output's.
    estimates: EstimateColumns | None
    earlier_results: list[int]  # Columns that an earlier run wrote, and that this one reads.
    overridden: list[int]  # The columns that are set or swept.
    # The lines that are read though they say `discontinued`, since their items are selling again.
    back_on_sale: list[int] = field(default_factory=list)

    @property
    def is_estimated(self) -> bool:
        """Whether the table's parameters were estimated from sales."""
        return self.estimates is not None and self.place_of(self.estimates.status) is not None

    def prepare(self, chunk: Chunk) -> PreparedChunk:
        set_aside = self._find_discontinued(chunk) | chunk.faults
        said: list[str] = []
        cells = _ChunkCells(replace(self, warn=said.append), chunk._replace(faults=set_aside))
        groups = [
            group
            for schema, rows in self._rows_by_schema(cells)
            for group in cells.groups(schema, rows)
        ]
        faults = {row: " ".join(found[:_FAULTS_TOLD]) for row, found in cells.faults.items()}
        faults |= set_aside  # These rows have one fault each, which keeps its type.
        evidence = {
            k: _read_with_either_mark(chunk.columns[k], mark) for k, mark in self.evidence.items()
        }
        for k in self.passed_on:
            cells.echo[k] = objects(list(map(_commas_to_points, cells.echo[k].tolist())))
        said = list(dict.fromkeys(said))
        for warning in said:
            self.warn(warning)
        return PreparedChunk(
            cells.echo, chunk.lines, faults, groups, evidence=evidence, warnings=said
        )

    def place_of(self, name: str) -> int | None:
        """Find the place of a column that no model reads, however it is spelled."""
        wanted = key(name).lower()
        return next((k for k, n in enumerate(self.header) if key(n).lower() == wanted), None)

    def _find_discontinued(self, chunk: Chunk) -> dict[int, str]:
        if self.estimates is None or (k := self.place_of(self.estimates.status)) is None:
            return {}
        codes, words = _encode_texts(chunk.columns[k])
        is_off_sale = np.array([word.lower() == DISCONTINUED for word in words], dtype=bool)
        fault = OffSaleFault(
            "It has gone off sale, so it is left out of every total and order. "
            f"To include it, clear {self.estimates.status}."
        )
        is_left_out = is_off_sale[codes] & ~np.isin(chunk.lines, self.back_on_sale)
        return dict.fromkeys(np.flatnonzero(is_left_out).tolist(), fault)

    def _rows_by_schema(self, cells: "_ChunkCells") -> Iterator[tuple[Schema, Array]]:
        count = len(cells.chunk.lines)
        codes = np.zeros(count, dtype=int)
        names = [""]
        if self.model_column is not None:
            codes, names = _encode_texts(cells.chunk.columns[self.model_column])
        by_model = {schema.ref: schema for schema in self.meanings}
        schemas = [by_model.get(self.catalog.find(n) if n else self.default) for n in names]
        for code, name in enumerate(names):
            if schemas[code] is None:
                empty = "model is empty; name one, or use --model."
                message = self.catalog.describe_unknown(name) if name else empty
                cells.fault(np.flatnonzero(codes == code), message)
        for schema in dict.fromkeys(filter(None, schemas)):
            yield schema, np.flatnonzero(np.array([s is schema for s in schemas])[codes])


class _ChunkCells:
    """One chunk's cells, each column parsed once."""

    def __init__(self, validator: Validator, chunk: Chunk) -> None:
        self.validator = validator
        self.chunk = chunk
        self.faults = {row: [fault] for row, fault in chunk.faults.items()}
        self.echo = list(chunk.columns)
        self._values: dict[int, Array] = {}
        self._unreadable: dict[int, Array] = {}
        self._per_cent: dict[int, Array] = {}
        unindexed = {
            k
            for schema, found in validator.meanings.items()
            for rule in schema.lists
            for k in found.get(Meaning(rule.name, "list"), [])
        }
        for k, kind in enumerate(validator.kinds):
            if k in unindexed:
                self._read_lists(k)
            elif kind != "carried":
                self._read_numbers(k)
                if kind == "list":  # It stays as typed, until a ListReader has understood it.
                    self.echo[k] = chunk.columns[k].astype(object)

    def fault(self, rows: Any, message: str) -> None:
        for row in np.atleast_1d(rows).tolist():
            if row not in self.chunk.faults:  # A shifted or off-sale row needs no other fault.
                self.faults.setdefault(row, []).append(message)

    def groups(self, schema: Schema, rows: Array) -> Iterator[RowGroup | Records]:
        found = self.validator.meanings[schema]
        places = {meaning.name: columns for meaning, columns in found.items()}
        self._warn_of_unused(schema, rows, {k for columns in found.values() for k in columns})
        words = {c.name: self._choice(c, places.get(c.name, []), rows) for c in schema.choices}

        values = {}
        for rule in schema.numbers:
            given = self._numbers(rule, places.get(rule.name, []), rows)
            values[rule.name] = self._fill_defaults(schema, rule, given, words, rows)
        for rule in schema.limits:
            if rule.name in places:
                values[rule.name] = self._numbers(rule, places[rule.name], rows)
        for rule in schema.lists:
            if rule.name in places:
                values[rule.name] = self._lists(schema, rule, places[rule.name][0], rows)
        self._check_per_cents(schema, places, rows, values)
        if isinstance(schema, ModelSchema):
            if SURPLUS in places and (choice := surplus_choice(load(schema.ref))):
                said = self._choice(
                    replace(choice, values=("", *choice.values)), places[SURPLUS], rows
                )
                values[SURPLUS] = np.where(said == "", np.nan, said == choice.values[0])
            scenarios = RowGroup(schema.ref, (), rows, values)
            if schema.indexed:
                return self._scenarios_with_lists(schema, scenarios, words)
            return self._scenarios(scenarios, words)
        return self._records(schema, places, rows, values | words)

    def _records(
        self, schema: Schema, places: dict[str, list[int]], rows: Array, values: dict[str, Array]
    ) -> Iterator[Records]:
        for rule in schema.numbers:
            if isinstance(rule.default, str):
                own = values[rule.name]
                values[rule.name] = np.where(np.isnan(own), values[rule.default], own)
        for rule in schema.lists:
            values.setdefault(rule.name, np.full(len(rows), None, dtype=object))
        for name in schema.texts:
            cells = (
                self.chunk.columns[places[name][0]][rows] if name in places else [""] * len(rows)
            )
            codes, texts = _encode_texts(cells)
            values[name] = objects(texts)[codes]
        if (valid := ~np.isin(rows, list(self.faults))).any():
            yield Records(rows, values, schema.ref.name if schema.ref else "").take(valid)

    def _scenarios(self, scenarios: RowGroup, words: dict[str, Array]) -> Iterator[RowGroup]:
        """Yield the valid rows, in a group for each combination of choices."""
        rows = scenarios.rows
        valid = ~np.isin(rows, list(self.faults))
        combinations = list(zip(*words.values(), strict=True)) or [()] * len(rows)
        codes, distinct = _encode_items(combinations)
        for code, combination in enumerate(distinct):
            if (chosen := valid & (codes == code)).any():
                some = scenarios.take(chosen)
                group = replace(some, choices=tuple(zip(words, combination, strict=True)))
                if (sound := self._check_together(group)).any():
                    yield group if sound.all() else group.take(sound)

    def _scenarios_with_lists(
        self, schema: ModelSchema, scenarios: RowGroup, words: dict[str, Array]
    ) -> Iterator[RowGroup]:
        """Yield the valid rows, in groups that also have sets of the same sizes."""
        place_of = {row: i for i, row in enumerate(scenarios.rows.tolist())}

        def is_used(rule: Parameter, row: int) -> bool:
            choice, *using = rule.used_when or [""]
            return not choice or words[choice][place_of[row]] in using

        sources = list(self._list_sources(schema))
        reader = ListReader(sources, self.chunk.columns, self.echo, self.validator.decimal, is_used)
        read = {}
        for row, i in place_of.items():
            try:
                read[i] = reader.read(row)
            except ListFault as fault:
                self.fault(row, str(fault))
        for sizes, chosen, elements in group_by_sizes(read):
            some = scenarios.take(chosen).with_values(elements)
            some = replace(some, ref=replace(schema.ref, sizes=sizes))
            if reason := _why_not_built(some):
                self.fault(some.rows, reason)
            yield from self._scenarios(some, {name: w[chosen] for name, w in words.items()})

    def _list_sources(self, schema: ModelSchema) -> Iterator[ListSource]:
        validator = self.validator
        columns: dict[str, list[ListColumn]] = {}
        for (name, _, element), places in validator.meanings[schema].items():
            for k in places:
                label = self._describe_column(k, f"{name}_{element}" if element else name)
                per_cent = k in validator.per_cent, validator.per_cent.get(k, False)
                column = ListColumn(k, label, element or 0, *per_cent, k in validator.overridden)
                columns.setdefault(name, []).append(column)
        for rule in schema.indexed:
            yield ListSource(rule, columns.get(rule.name, []), is_limit=False)
        for rule in schema.indexed_limits:
            if rule.name in columns:
                yield ListSource(rule, columns[rule.name], is_limit=True)

    def _read_numbers(self, k: int) -> None:
        raw = self.chunk.columns[k]
        name = self.validator.header[k]
        values, unreadable, signed = read_numbers(raw, self.validator.decimal)
        shown = values.copy()
        if k in self.validator.per_cent:
            self.validator.warn(f"The column {quote(name)} is read in per cent: 8 means 0.08.")
            typed = np.where(signed, _shift_decimals(values, 2), values)
            values = np.where(signed, values, _shift_decimals(values, -2))
            signed = ~np.isnan(values)
            shown = typed if self.validator.per_cent[k] else values.copy()
        self._values[k] = values
        self._unreadable[k] = unreadable
        self._per_cent[k] = signed
        self.echo[k] = np.where(unreadable, raw, shown) if unreadable.any() else shown

    def _check_per_cents(
        self,
        schema: Schema,
        places: dict[str, list[int]],
        rows: Array,
        values: dict[str, Array],
    ) -> None:
        """Refuse a per cent as money, unless it is a carrying rate, which becomes money."""
        for rule in (*schema.numbers, *schema.limits):
            for k in places.get(rule.name, []):
                if not (signed := self._per_cent[k][rows]).any():
                    continue
                if is_carrying_rate(schema.numbers, rule):
                    self._apply_carrying_rate(k, rows, signed, values)
                elif is_money(rule.unit):
                    self._refuse_per_cents(k, rows[signed], rule.name)
                elif rule.unit in ("time", "units", "units/time"):
                    self.validator.warn(
                        f"{rule.name} is in {rule.unit}, and not a share: 50% there is just 0.5."
                    )

    def _apply_carrying_rate(
        self, k: int, rows: Array, signed: Array, values: dict[str, Array]
    ) -> None:
        self.validator.warn(
            f"A per cent in {CARRIED} is read as a carrying rate: that share of {VALUED_AT}, for "
            "each unit of time."
        )
        money = _shift_decimals(values[CARRIED] * values[VALUED_AT], 0)
        values[CARRIED] = np.where(signed, money, values[CARRIED])
        if not self.validator.per_cent.get(k):
            sound = signed & ~np.isin(rows, list(self.faults))
            self._show_per_cents(k, rows[signed & ~sound])
            self.echo[k][rows[sound]] = money[sound]

    def _refuse_per_cents(self, k: int, rows: Array, name: str) -> None:
        for row in rows.tolist():
            self.fault(
                row,
                f"{self._describe_column(k, name)} is '{100 * self._values[k][row]:.15g}%'; "
                "it must be an amount of money, not a per cent.",
            )
        if not self.validator.per_cent.get(k):
            self._show_per_cents(k, rows)

    def _show_per_cents(self, k: int, rows: Array) -> None:
        """Keep the % sign in the output, or a later run would read 5% as 0.05 of money."""
        if len(rows):
            self.echo[k] = self.echo[k].astype(object)
            texts = (f"{100 * value:.15g}%" for value in self._values[k][rows])
            self.echo[k][rows] = [text.replace(".", self.validator.decimal) for text in texts]

    def _read_lists(self, k: int) -> None:
        raw = self.chunk.columns[k]
        mark = self.validator.decimal
        is_result = k in self.validator.earlier_results
        lists = [parse_list(cell, mark, has_no_thousands=is_result) for cell in raw]
        signed = [any(map(is_per_cent, list_items(cell))) for cell in raw]
        lists = [(None,) if sign else items for sign, items in zip(signed, lists, strict=True)]
        self._unreadable[k] = np.array([None in items for items in lists])
        self._values[k] = objects(
            [items if items and None not in items else None for items in lists]
        )
        texts = [
            str(cell) if None in items else " ".join(map(repr, items))
            for cell, items in zip(raw, lists, strict=True)
        ]
        self.echo[k] = objects([text or None for text in texts])

    def _numbers(self, rule: Parameter, columns: list[int], rows: Array) -> Array:
        merged = np.full(len(rows), np.nan)
        for k in columns:
            values = self._values[k][rows]
            unreadable = self._unreadable[k][rows]
            if parse_restriction(rule.name)[0] is Restriction.MAX:
                values = np.where(values == np.inf, np.nan, values)  # No limit.
            whole = rule.unit == "count"
            wrong = ~np.isnan(values) & ~(
                rule.admits(values) & ((np.floor(values) == values) | (not whole))
            )
            for row in rows[unreadable | wrong].tolist():
                kind = "a whole number" if whole else "a number"
                allowed = kind if rule.allowed == "any number" else f"{kind}, {rule.allowed}"
                self.fault(row, self._complaint(k, row, rule.name, allowed))
            twice = ~np.isnan(merged) & ~np.isnan(values)
            self.fault(rows[twice], f"Two columns give {rule.name}; empty one of them.")
            merged = np.where(unreadable | wrong, 1.0, np.where(np.isnan(values), merged, values))
        return merged

    def _fill_defaults(
        self, schema: Schema, rule: Parameter, values: Array, words: dict[str, Array], rows: Array
    ) -> Array:
        used = np.ones(len(rows), dtype=bool)
        if rule.used_when and rule.used_when[0] in words:
            used = np.isin(words[rule.used_when[0]], rule.used_when[1:])
        if rule.default is None:
            needed = f"{rule.name} is missing; {schema.name} needs a number, {rule.allowed}."
            self.fault(rows[np.isnan(values) & used], needed)
        elif (idle := ~used & ~np.isnan(values) & (values != rule.default)).any():
            choice = rule.used_when[0]
            self.validator.warn(
                f"{rule.name} has no effect where {choice}={words[choice][idle][0]}."
            )
        if isinstance(rule.default, str):
            return values
        return np.where(np.isnan(values), rule.default or 0.0, values)

    def _choice(self, choice: Choice, columns: list[int], rows: Array) -> Array:
        if not columns:
            return np.full(len(rows), choice.values[0], dtype=object)
        codes, typed = _encode_texts(self.chunk.columns[columns[0]][rows])
        by_key = {strip_separators(value).lower(): value for value in choice.values}
        by_key[""] = choice.values[0]
        keys = [strip_separators(text.removesuffix(".0")).lower() or text for text in typed]
        known = [by_key.get(k, by_key.get(_SYNONYMS.get(k, "?"))) for k in keys]
        allowed = join_words(filter(None, choice.values), "or")
        for row in rows[np.array([word is None for word in known])[codes]].tolist():
            self.fault(row, self._complaint(columns[0], row, choice.name, allowed))
        return objects([word or "" for word in known])[codes]

    def _lists(self, schema: Schema, rule: Parameter, k: int, rows: Array) -> Array:
        longest = limits.COLUMNS
        allowed = f"numbers, {rule.allowed}, between spaces"
        if isinstance(schema, ModelSchema):
            count = load(schema.ref).count
            longest = count.largest if count else longest
            allowed = f"up to {longest} numbers, {rule.minimum:g} or more, between spaces"
        lists = self._values[k][rows]
        for i, (row, items) in enumerate(zip(rows.tolist(), lists, strict=True)):
            fits = not items or all(map(rule.admits, items))
            if self._unreadable[k][row] or not fits or len(items or ()) > longest:
                self.fault(row, self._complaint(k, row, rule.name, allowed))
                lists[i] = None
        return lists

    def _check_together(self, group: RowGroup) -> Array:
        """Run the tests that look at several cells of a row, and return which rows pass."""
        sound = np.ones(len(group), dtype=bool)
        for broken, sentence in group.faults():
            self.fault(group.rows[broken], sentence)
            sound &= ~broken
        return sound

    def _describe_column(self, k: int, name: str) -> str:
        header = self.validator.header[k]
        return name if header == name else f"{quote(header)} ({name})"

    def _complaint(self, k: int, row: int, name: str, allowed: str) -> str:
        cell = self.chunk.columns[k][row]
        column = self._describe_column(k, name)
        if isinstance(cell, Unsaved):
            return (
                f"{column} is a formula with no saved value; open the workbook, recalculate it "
                "and save it again."
            )
        shown = f"{cell:.15g}" if isinstance(cell, float) else as_text(cell)
        mark = self.validator.decimal
        other_mark = parse(cell, mark) is None and parse(cell, ".,".replace(mark, "")) is not None
        note = f" (this file's decimal mark is '{mark}')" if other_mark else ""
        return f"{column} is {quote(shown)}; it must be {allowed}{note}."

    def _warn_of_unused(self, schema: Schema, rows: Array, used: set[int]) -> None:
        for k in self.validator.watched:
            if k in used:
                continue
            if k in self._values and self._values[k].dtype != object:
                filled = bool(np.any(~np.isnan(self._values[k][rows]) | self._unreadable[k][rows]))
            else:
                filled = any(_encode_texts(self.chunk.columns[k][rows])[1])
            if filled:
                name = quote(self.validator.header[k])
                self.validator.warn(
                    f"{schema.name} does not use the column {name}; its values there are ignored."
                )


def _why_not_built(group: RowGroup) -> str:
    """Say why the model cannot be built at these rows' sizes, though it can at its example's."""
    try:
        group.model.default_programs()
    except InputError as error:
        sizes = join_words(f"{size} in the set {over}" for over, size in group.ref.sizes)
        return f"The model cannot be built with {sizes}: {error}"
    return ""


def _encode_items(items: list[Any]) -> tuple[Array, list[Any]]:
    """Return each item's place among the distinct ones, and the distinct ones."""
    places = {item: place for place, item in enumerate(dict.fromkeys(items))}
    return np.fromiter(map(places.__getitem__, items), int, len(items)), list(places)


def _encode_texts(cells: Any) -> tuple[Array, list[str]]:
    items = list(cells)
    if set(map(type, items)) != {str}:
        items = [cell if isinstance(cell, str) else clean_cell(cell) for cell in items]
    codes, values = _encode_items(items)
    return codes, [clean_cell(value) for value in values]


def _read_with_either_mark(cells: Array, mark: str) -> Array:
    """Read a column that had no say in the file's decimal mark. What is no number becomes inf."""
    values, unreadable, _ = read_numbers(cells, mark)
    if unreadable.any():
        other = read_numbers(cells[unreadable], ".,".replace(mark, ""))
        values[unreadable] = np.where(other.unreadable, np.inf, other.values)
    return values


def _commas_to_points(cell: Any) -> Any:
    is_numeric = isinstance(cell, str) and _WITH_COMMAS.fullmatch(cell)
    return cell.replace(",", ".") if is_numeric else cell


def _shift_decimals(values: Array, places: int) -> Array:
    return np.array([shift_decimal_point(value, places) for value in values.tolist()])
