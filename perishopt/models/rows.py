"""Valid rows of one model: what the reader hands to the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Any

import numpy as np

from formulations.parts import Count, Scenario
from formulations.parts.declarations import WholeDecision
from formulations.parts.measures import NEEDS
from perishopt.common import limits
from perishopt.common.arrays import Array
from perishopt.common.column_names import (
    LIMITS,
    SURPLUS,
    UNITS_SURPLUS,
    Restriction,
    inner,
    parse_restriction,
)
from perishopt.common.errors import join_words
from perishopt.models.catalog import ModelRef, blamed_on
from perishopt.models.model import Model, Structure, model_for, on_rows
from perishopt.models.restriction_columns import (
    ORDER,
    AddedTerms,
    limitable_results,
    restriction_columns_of,
    steppable_subjects,
    surplus_choice,
    why_no_surplus,
)

# Beside columns, a group's values may hold what the engine asks: `inner` limits, and these.
CHARGE = "_charge "  # Before a result's name: what a plan makes the row pay for a unit of it.
OPTIONAL = "_optional"  # True where a policy that gains nothing is as good as none.
CHOOSING = "_choosing"  # Present where fixed values are the search's choice, not the user's.
DISCARDS = "_discards"  # True where the order may leave a surplus: `surplus`, or its default.
HELD = "_held "  # Before a Var's name, or `regime`: the search's own choice. NaN leaves it free.
TYPICAL = "_typical "  # Before a Var's name: its size in the row's best policy without rules.

CUTOFF = "_cutoff"  # Asks for a list of all the policies on the steps that may gain more than this.
_NO_HELP = ("fill_rate", "profit", "price", "cycle_time")  # No surplus raises these.


@dataclass(frozen=True)
class RowGroup:
    """Rows that share a model and its choices. Plain data, to send to any process."""

    ref: ModelRef
    choices: tuple[tuple[str, str], ...]
    rows: Array  # Each one's place in its chunk.
    # Every parameter, and the limit columns that are present (NaN or None where empty).
    values: dict[str, Array]
    fineness: int = 0  # Of the model's sums. It rises only for the rows that need it.

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def model(self) -> Model:
        return model_for(self.ref, self.fineness)

    def take(self, which: Any) -> "RowGroup":
        values = {name: column[which] for name, column in self.values.items()}
        return replace(self, rows=self.rows[which], values=values)

    def limit(self, column: str) -> Array:
        return self.values.get(column, np.full(len(self), np.nan))

    def restriction(self, rule: Restriction, subject: str) -> Array:
        """A step or a limit on a result. NaN where the formulation has its own use for the name."""
        column = rule.on(subject)
        return self.limit(
            column if column in restriction_columns_of(self.model.formulation) else ""
        )

    def with_values(self, values: dict[str, Array]) -> "RowGroup":
        return replace(self, values=self.values | values)

    def result_range(self, name: str) -> Array:
        """The least and greatest value that each row allows: infinite if any will do."""
        fixed, low, high = (self.restriction(rule, name) for rule in LIMITS)
        low = np.fmax(np.fmax(low, fixed), self.limit(inner(Restriction.MIN, name)))
        high = np.fmin(np.fmin(high, fixed), self.limit(inner(Restriction.MAX, name)))
        if result := limitable_results(self.model.formulation).get(name):
            low[low <= result.minimum] = np.nan
            high[high >= result.maximum] = np.nan
        return np.array([np.fmax(low, -np.inf), np.fmin(high, np.inf)])

    def result_ranges(self) -> dict[str, Array]:
        """The range of each result that some row limits."""
        names = sorted({parse_restriction(key.lstrip("_"))[1] for key in self.result_limits()})
        ranges = {name: self.result_range(name) for name in names}
        return {name: ends for name, ends in ranges.items() if np.isfinite(ends).any()}

    def result_limits(self) -> list[str]:
        """The keys of the values that limit a result. One with a space limits part of a list."""
        columns = restriction_columns_of(self.model.formulation)
        keys = (k for k in self.values if k in columns or (k[0] == "_" and " " not in k))
        return [key for key in keys if parse_restriction(key.lstrip("_"))[0] in LIMITS]

    def without_result_limits(self) -> "RowGroup":
        dropped = self.result_limits()
        return replace(self, values={k: v for k, v in self.values.items() if k not in dropped})

    def constraints(self) -> dict[str, Array]:
        """The limits on results, as the NLP has them. Every row must have the same ones."""
        found: dict[str, Array] = {}
        for name, (low, high) in self.result_ranges().items():
            sides = (
                {Restriction.FIX: low}
                if (low == high).all()
                else {Restriction.MIN: low, Restriction.MAX: high}
            )
            found |= {rule.on(name): end for rule, end in sides.items() if np.isfinite(end).any()}
        return found

    def charges(self) -> dict[str, Array]:
        charged = (key for key in self.values if key.startswith(CHARGE))
        return {key.removeprefix(CHARGE): self.values[key] for key in charged}

    def terms(self) -> AddedTerms:
        surplus = HELD + UNITS_SURPLUS in self.values or bool(self.may_want_surplus().any())
        return AddedTerms(tuple(self.constraints()), tuple(self.charges()), surplus)

    def has_steps(self) -> Array:
        steps = (
            self.restriction(Restriction.STEP, name)
            for name in steppable_subjects(self.model.formulation)
        )
        return ~np.isnan(reduce(np.fmax, steps, self.limit("")))

    def has_typical_sizes(self) -> Array:
        sizes = (column for key, column in self.values.items() if key.startswith(TYPICAL))
        return ~np.isnan(reduce(np.fmax, sizes, self.limit("")))

    def with_surplus_settled(self) -> "RowGroup":
        """With DISCARDS. Settle it before the engine adds limits, which are not the user's."""
        formulation = self.model.formulation
        if DISCARDS in self.values or not surplus_choice(formulation):
            return self
        rigid = self.restriction(Restriction.STEP, ORDER) > 0
        rigid |= (
            np.fmax(
                self.restriction(Restriction.MIN, ORDER), self.restriction(Restriction.FIX, ORDER)
            )
            > 0
        )
        lists = self.lists()
        for d in formulation.decisions:
            if (name := d.each or d.name) in ("price", "cycle_time"):
                fixed, low, high = (self.limit(rule.on(name)) for rule in LIMITS)
                in_list = lists.get(Restriction.FIX.on(d.name), np.zeros(len(self))).astype(bool)
                stepped = self.restriction(Restriction.STEP, name) > 0
                rigid &= ~np.isnan(fixed) | (low == high) | in_list | stepped
        given = self.limit(SURPLUS)
        discards = np.where(np.isnan(given), rigid, given == 1)
        if not discards.any() or _why_no_surplus(self.ref, self.choices):
            return self
        return self.with_values({DISCARDS: discards})

    def may_want_surplus(self) -> Array:
        """A surplus only costs, so it can help only to reach a minimum, or to earn a reward."""
        wanted = np.zeros(len(self), dtype=bool)
        if DISCARDS in self.values:
            for name, (low, _) in self.result_ranges().items():
                wanted |= np.isfinite(low) & (name not in _NO_HELP)
            for charge in self.charges().values():
                wanted |= charge < 0
        return wanted & self.values.get(DISCARDS, False)

    def with_limits(self) -> dict[str, Array]:
        """The parameters, with min_X and max_X for each decision: equal if it is fixed."""
        values = self.model.completed(self.values)
        for decision in self.model.formulation.decisions:
            name = decision.each or decision.name
            fixed = self.limit(Restriction.FIX.on(name))
            values[Restriction.MIN.on(name)] = np.fmax(
                np.fmax(self.limit(Restriction.MIN.on(name)), fixed), decision.floor
            )
            values[Restriction.MAX.on(name)] = np.fmin(
                np.fmin(self.limit(Restriction.MAX.on(name)), fixed), np.inf
            )
        return values

    def one(self, row: int, structure: Structure) -> Scenario:
        values = self.take([row]).with_limits()
        return self.model.scenario(structure, {name: v.tolist()[0] for name, v in values.items()})

    def stated_range(self, count: Count) -> tuple[Array, Array]:
        """The first and last value of a whole number that each row allows. The last may be inf."""
        low, high = self.model.range_of(count, self._settings(), len(self))
        low = np.fmax(low, self.limit(Restriction.MIN.on(count.name)))
        high = np.fmin(high, self.limit(Restriction.MAX.on(count.name)))
        for fixed in self._fixing(count):
            low, high = np.fmax(low, fixed), np.fmin(high, fixed)
        return low, high

    def count_range(self, count: Count) -> tuple[Array, Array]:
        """The first and last value of a whole number that each row compares one by one."""
        low, high = self.stated_range(count)
        last = np.maximum(low, count.default_maximum)
        if isinstance(count, WholeDecision):  # The engine searches the rest of a long range.
            high = np.where(high - low < limits.COUNTS_COMPARED, high, np.inf)
            last = low + count.default_maximum - count.floor
        high = np.where(np.isinf(high), last, high)
        low, high = np.clip((low, high), -1, count.largest + 1).astype(int)
        return low, high

    def has_no_maximum(self, count: Count) -> Array:
        """The rows in which only its author's default ends a whole number's range."""
        if isinstance(count, WholeDecision):
            return np.zeros(len(self), dtype=bool)
        _, declared = self.model.range_of(count, self._settings(), len(self))
        given = (self.limit(Restriction.MAX.on(count.name)), *self._fixing(count))
        return np.isinf(declared) & np.isnan(given).all(axis=0)

    def combinations(self) -> Array:
        """How many combinations of whole numbers each row allows: 1 if the model has none."""
        found = np.ones(len(self))
        for low, high in map(self.count_range, self.model.formulation.counts):
            found *= np.maximum(high - low + 1, 0)
        return found

    def faults(self) -> Iterator[tuple[Array, str]]:
        """For each rule between a row's values, the rows that break it, and its sentence."""
        for sentence, holds in self.model.formulation.requires.items():
            with blamed_on(self.ref):
                held = on_rows(holds, self._settings(), len(self))
            yield held == 0, f"{sentence.rstrip('.')}."
        yield from self._rule_faults()
        asked = (self.limit(SURPLUS) == 1) & bool(surplus_choice(self.model.formulation))
        if asked.any() and (fault := _why_no_surplus(self.ref, self.choices)):
            yield asked, f"{SURPLUS}=discard cannot be priced in {self.model.name}: {fault}."
        counts = self.model.formulation.counts
        for count in counts:
            low, high = self.count_range(count)
            yield high - low >= limits.COUNTS_COMPARED, _too_many([count], limits.COUNTS_COMPARED)
        if len(counts) > 1:
            most = limits.COMBINATIONS_COMPARED
            yield self.combinations() > most, _too_many(counts, most)

    def lists(self) -> dict[str, Array]:
        """The columns present that fix an indexed decision element by element."""
        names = (Restriction.FIX.on(d.name) for d in self.model.formulation.decisions if d.each)
        return {name: self.values[name] for name in names if name in self.values}

    def _rule_faults(self) -> Iterator[tuple[Array, str]]:
        model = self.model
        for column in (c for c in restriction_columns_of(model.formulation) if c in self.values):
            (rule, name), given = parse_restriction(column), ~np.isnan(self.values[column])
            if name in limitable_results(model.formulation) and name not in model.outputs:
                parts = NEEDS.get(name)
                source = f", or {join_words(parts)} to give it" if parts else ""
                yield given, f"{column} cannot act: {model.name} has no Expression {name}{source}."
            elif rule is Restriction.OFFSET:
                idle = (self.values[column] != 0) & np.isnan(
                    self.restriction(Restriction.STEP, name)
                )
                yield given & idle, f"{column} does nothing without {Restriction.STEP.on(name)}."

    def _settings(self) -> dict[str, Any]:
        return {**self.model.completed(self.values), **dict(self.choices)}

    def _fixing(self, count: Count) -> list[Array]:
        """What holds a whole number at one value: its own column, or the length of a list."""
        lists = self.lists().values() if count == self.model.formulation.count else ()
        return [self.limit(Restriction.FIX.on(count.name)), *map(_lengths, lists)]


@cache
def _why_no_surplus(ref: ModelRef, choices: tuple[tuple[str, str], ...]) -> str:
    model = model_for(ref)
    structures = (s for s in model.structures() if s.choices == choices)
    return next(filter(None, (why_no_surplus(model.template(s)) for s in structures)), "")


def _too_many(counts: Sequence[Count], limit: int) -> str:
    names = [count.name for count in counts]
    most, least = (
        join_words(map(rule.on, names), "or") for rule in (Restriction.MAX, Restriction.MIN)
    )
    return (
        f"There are over {limit} values of {join_words(names)} to compare, which is the limit; "
        f"lower {most}, or raise {least}."
    )


def _lengths(lists: Array) -> Array:
    return np.array([len(cell) if cell else np.nan for cell in lists])
