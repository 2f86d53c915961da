"""The columns that a row may have: those of its model, or those that a command declares."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

from formulations.parts import Choice, Formulation, Parameter
from perishopt.common.arrays import Array
from perishopt.common.column_names import LIMITS, Restriction, parse_restriction
from perishopt.common.spelling import Reading, strip_separators
from perishopt.models.catalog import ModelRef, load
from perishopt.models.columns import Meaning, ModelColumns, columns_of, list_sets
from perishopt.models.restriction_columns import restriction_columns_of
from perishopt.tables.source import Column


@dataclass(frozen=True, eq=False)
class Schema:
    """The columns of a command whose rows need no model.

    Args:
        name: The command's name, for messages and resume state.
        numbers: Columns of numbers. One with no default is required, and one whose default is NaN
            is optional.
        choices: Columns of words. The first word is the default, and may be "".
        lists: Columns of numbers between spaces. Each number must be in the Parameter's range.
        texts: Columns that are handed on as trimmed text.
        results: What the command writes after the input's columns, in order.
        ref: The model that the rows name, if any. Its paper's symbols may head the columns.
    """

    name: str
    numbers: Sequence[Parameter] = ()
    choices: Sequence[Choice] = ()
    lists: Sequence[Parameter] = ()
    texts: Sequence[str] = ()
    results: Sequence[Column] = ()
    ref: ModelRef | None = None

    @cached_property
    def columns(self) -> ModelColumns:
        return _DeclaredColumns(self)

    @cached_property
    def limits(self) -> Sequence[Parameter]:
        """Further numbers, which a row is handed only if the table has their column."""
        return ()

    @cached_property
    def indexed(self) -> Sequence[Parameter]:
        """The parameters that are over a set."""
        return ()

    def dimension(self, column: str) -> str:
        """Return the declared unit of a column."""
        declared = (*self.numbers, *self.lists, *self.indexed)
        return next((p.unit for p in declared if p.name == column), "")


class ModelSchema(Schema):
    """The columns of a formulation."""

    ref: ModelRef

    @cached_property
    def columns(self) -> ModelColumns:
        return columns_of(load(self.ref))

    @cached_property
    def limits(self) -> Sequence[Parameter]:
        sets = list_sets(load(self.ref))
        return [rule for rule in _limit_columns(load(self.ref)) if rule.name not in sets]

    @cached_property
    def indexed(self) -> Sequence[Parameter]:
        return [parameter for parameter in load(self.ref).parameters if parameter.over]

    @cached_property
    def indexed_limits(self) -> Sequence[Parameter]:
        """The limits and steps on decisions and results that are over a set."""
        sets = list_sets(load(self.ref))
        rules = (rule for rule in _limit_columns(load(self.ref)) if rule.name in sets)
        return [replace(rule, over=sets[rule.name]) for rule in rules]

    def dimension(self, column: str) -> str:
        """Return the declared unit of a parameter, or of the decision that a column limits."""
        decisions = {name: d.unit for d in load(self.ref).decisions for name in (d.name, d.each)}
        return super().dimension(column) or decisions.get(parse_restriction(column)[1], "")


@cache
def schema_for(ref: ModelRef) -> ModelSchema:
    formulation = load(ref)
    lists = [
        Parameter(Restriction.FIX.on(d.name), d.meaning, "", minimum=d.floor)
        for d in formulation.decisions
        if d.each
    ]
    numbers = [parameter for parameter in formulation.parameters if not parameter.over]
    return ModelSchema(ref.name, numbers, formulation.choices, lists, ref=ref)


@dataclass(frozen=True)
class Records:
    """Valid rows of a command's Schema. They are plain data, so they can go to any process."""

    rows: Array  # Each row's place in its chunk.
    # Every declared column. Where a cell is empty, a number is NaN, a list None and a text "".
    values: dict[str, Array]
    model: str = ""  # The model that the rows name, if it is a known one.

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Any) -> "Records":
        values = {name: column[which] for name, column in self.values.items()}
        return replace(self, rows=self.rows[which], values=values)

    def fingerprint_parts(self) -> dict[str, Array]:
        """Give all that the rows' results depend on, by name, for the digest of --resume."""
        return self.values

    def each(self) -> Iterator[dict[str, Any]]:
        """Yield each row as a dict of Python values, by column."""
        for cells in zip(*(column.tolist() for column in self.values.values()), strict=True):
            yield dict(zip(self.values, cells, strict=True))


class _DeclaredColumns(ModelColumns):
    def __init__(self, schema: Schema) -> None:
        self._exact = {}
        for number in schema.numbers:
            self._add(Meaning(number.name, "number"), number.symbol)
        for numbers in schema.lists:
            self._add(Meaning(numbers.name, "list"))
        for word in (*(choice.name for choice in schema.choices), *schema.texts):
            self._add(Meaning(word, "word"))
        self._any_case = {spelling.lower(): meaning for spelling, meaning in self._exact.items()}
        self._declared = {meaning.name: meaning for meaning in self._exact.values()}
        self._paper = columns_of(load(schema.ref)) if schema.ref else None
        held = (
            name for rule, name in map(parse_restriction, self._declared) if rule is Restriction.FIX
        )
        self.decisions = {strip_separators(name).lower(): name for name in held}

    def reading(self, header: str) -> Reading:
        if self._paper and self._paper.meaning(header):
            return self._paper.reading(header)
        return super().reading(header)

    def exact(self, header: str) -> Meaning | None:
        if self._paper and (meaning := self._paper.exact(header)):
            return self._declared.get(meaning.name)
        return super().exact(header)

    def meaning(self, header: str) -> Meaning | None:
        if self._paper and (meaning := self._paper.meaning(header)):
            return self._declared.get(meaning.name)
        return super().meaning(header)


def _limit_columns(formulation: Formulation) -> Iterator[Parameter]:
    """Yield the limit columns, as parameters with the range that each may take."""
    for kind in LIMITS:
        for d in formulation.decisions:
            name = kind.on(d.each or d.name)
            positive = d.positive and kind is not Restriction.MIN
            unit = "count" if d.whole else d.unit
            yield Parameter(name, d.meaning, unit, minimum=d.floor, positive=positive)
        for c in formulation.counts:
            yield Parameter(kind.on(c.name), "", "count", minimum=c.floor, maximum=c.largest)
    yield from restriction_columns_of(formulation).values()
