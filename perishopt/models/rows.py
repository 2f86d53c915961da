"""Valid rows of one model: what the reader hands to the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from typing import Any

import numpy as np

from formulations.parts import Count, Parameter, Scenario
from formulations.parts.declarations import WholeDecision
from formulations.parts.lists import list_name
from formulations.parts.measures import NEEDS
from perishopt.common import limits
from perishopt.common.arrays import Array
from perishopt.common.column_names import (
    LIMITS,
    SURPLUS,
    UNITS_SURPLUS,
    Restriction,
    parse_restriction,
)
from perishopt.common.errors import join_words
from perishopt.models.aims import Aim
from perishopt.models.catalog import ModelRef, locate_errors_in
from perishopt.models.integer_variables import integer_variables_of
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
from perishopt.models.solve_request import SolveRequest

_NOT_RAISED_BY_SURPLUS = ("fill_rate", "profit", "price", "cycle_time")


@dataclass(frozen=True)
class RowGroup:
    """Rows that share a model and its choices. They are plain data, to send to any process.

    Attributes:
        ref: The model, with the sizes of its sets.
        choices: The word chosen for each of the model's choices.
        rows: Each row's place in its chunk.
        values: Every parameter, and the columns of restrictions that are present. An empty cell
            is NaN, or None in a column of lists. A list over a set has a column for each
            element, such as `unit_cost[2]` or `max_price[2]`.
        fineness: How fine the model's sums are. It rises only for the rows that need it.
        estimates: The columns that describe the inputs and do not change the best policy: the
            current price, and the parameters' standard errors.
        request: What is asked of the rows beyond their own columns.
        aim: What is sought in place of the formulation's own aim.
        further_limits: The columns in `values` that limit a result for which a sheet has no such
            column, such as `min_profit`.
    """

    ref: ModelRef
    choices: tuple[tuple[str, str], ...]
    rows: Array
    values: dict[str, Array]
    fineness: int = 0
    estimates: dict[str, Array] = field(default_factory=dict)
    request: SolveRequest = field(default_factory=SolveRequest)
    aim: Aim | None = None
    further_limits: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def model(self) -> Model:
        return model_for(self.ref, self.fineness, self.aim)

    def take(self, which: Any) -> "RowGroup":
        """Return some of the rows, chosen by a mask or by their places, which may repeat."""
        return replace(
            self,
            rows=self.rows[which],
            values={name: column[which] for name, column in self.values.items()},
            estimates={name: column[which] for name, column in self.estimates.items()},
            request=self.request.take(which),
        )

    def with_values(self, values: dict[str, Array]) -> "RowGroup":
        """Return the rows with these columns added or replaced."""
        return replace(self, values=self.values | values)

    def with_request(self, request: SolveRequest) -> "RowGroup":
        """Return the rows with another request."""
        return replace(self, request=request)

    def with_integer_variables(self) -> "RowGroup":
        """Return the rows with each whole number as an integer Var, where `build` can take one."""
        if not self.model.formulation.counts or self.ref.integer_variables:
            return self
        names = integer_variables_of(self.ref, self.choices)
        return replace(self, ref=replace(self.ref, integer_variables=names))

    def with_aim(self, aim: Aim | None) -> "RowGroup":
        """Return the rows with another aim, or with the formulation's own if that is None."""
        return replace(self, aim=aim)

    def with_limit(self, side: Restriction, result: str, levels: Array) -> "RowGroup":
        """Return the rows with a least or a greatest value of any result, beside their own limits.

        A level of NaN limits nothing. The limit joins the column of its name, such as `max_price`,
        so that `binding` and messages can name it.
        """
        formulation, column = self.model.formulation, side.on(result)
        tighter = np.fmax if side is Restriction.MIN else np.fmin
        if column in (parameter.name for parameter in formulation.parameters):
            field = "lower" if side is Restriction.MIN else "upper"  # The model's name is its own.
            ends = getattr(self.request, field)
            change: Any = {field: {**ends, result: tighter(ends.get(result, np.nan), levels)}}
            return self.with_request(replace(self.request, **change))
        whole = [count.name for count in formulation.counts]
        whole += [decision.name for decision in formulation.decisions if decision.whole]
        if result in whole:
            slack = 1e-9  # 0.3 / 0.1 is 3.
            inwards = np.ceil(levels - slack), np.floor(levels + slack)
            levels = inwards[0] if side is Restriction.MIN else inwards[1]
        has_column = result in (*steppable_subjects(formulation), *limitable_results(formulation))
        further = {*self.further_limits} if has_column else {*self.further_limits, column}
        limited = self.with_values({column: tighter(self.limit(column), levels)})
        return replace(limited, further_limits=tuple(sorted(further)))

    def limitable(self) -> dict[str, Parameter]:
        """Return the results that these rows' columns may limit, each with its natural range."""
        names = (parse_restriction(column)[1] for column in self.further_limits)
        further = {name: Parameter(name, "", "", minimum=-np.inf) for name in names}
        return limitable_results(self.model.formulation) | further

    def empty_column(self) -> Array:
        """Return NaN for each row."""
        return np.full(len(self), np.nan)

    def limit(self, column: str) -> Array:
        """Return a column of numbers, which is all NaN if the rows do not have it."""
        return self.values[column] if column in self.values else self.empty_column()

    def restriction(self, kind: Restriction, subject: str) -> Array:
        """Return a step, or a limit on a result.

        It is all NaN if the formulation has its own use for the column's name.
        """
        column = kind.on(subject)
        if (
            column in restriction_columns_of(self.model.formulation)
            or column in self.further_limits
        ):
            return self.limit(column)
        return self.empty_column()

    def result_range(self, name: str) -> Array:
        """Return the least and greatest value of a result in each row. An open end is infinite."""
        fixed, low, high = (self.restriction(kind, name) for kind in LIMITS)
        low = np.fmax(np.fmax(low, fixed), self.request.lower.get(name, np.nan))
        high = np.fmin(np.fmin(high, fixed), self.request.upper.get(name, np.nan))
        if result := limitable_results(self.model.formulation).get(name):
            low[low <= result.minimum] = np.nan
            high[high >= result.maximum] = np.nan
        return np.array([np.fmax(low, -np.inf), np.fmin(high, np.inf)])

    def result_ranges(self) -> dict[str, Array]:
        """Return the range of each result that some row limits."""
        stated = (parse_restriction(column)[1] for column in self.result_limit_columns())
        names = sorted({*stated, *self.request.lower, *self.request.upper})
        ranges = {name: self.result_range(name) for name in names}
        return {name: ends for name, ends in ranges.items() if np.isfinite(ends).any()}

    def result_limit_columns(self) -> list[str]:
        """Return the rows' own columns that limit a result."""
        known = restriction_columns_of(self.model.formulation)
        present = (
            column for column in self.values if column in known or column in self.further_limits
        )
        return [column for column in present if parse_restriction(column)[0] in LIMITS]

    def without_result_limits(self) -> "RowGroup":
        """Return the rows with no limits on results, whether their own or requested."""
        dropped = self.result_limit_columns()
        values = {name: column for name, column in self.values.items() if name not in dropped}
        return replace(self, values=values, request=replace(self.request, lower={}, upper={}))

    def constraints(self) -> dict[str, Array]:
        """Return the limits on results as the NLP has them. Every row must have the same ones."""
        found: dict[str, Array] = {}
        for name, (low, high) in self.result_ranges().items():
            if (low == high).all():
                sides = {Restriction.FIX: low}
            else:
                sides = {Restriction.MIN: low, Restriction.MAX: high}
            found |= {kind.on(name): end for kind, end in sides.items() if np.isfinite(end).any()}
        return found

    def terms(self) -> AddedTerms:
        """Return what these rows add to their formulation's NLP."""
        surplus = UNITS_SURPLUS in self.request.held or bool(self.may_want_surplus().any())
        return AddedTerms(tuple(self.constraints()), tuple(self.request.charges), surplus)

    def has_steps(self) -> Array:
        """Tell which rows have a step on anything."""
        subjects = steppable_subjects(self.model.formulation)
        steps = (self.restriction(Restriction.STEP, name) for name in subjects)
        return ~np.isnan(reduce(np.fmax, steps, self.empty_column()))

    def has_typical_sizes(self) -> Array:
        """Tell which rows come with the typical sizes of their decisions."""
        return ~np.isnan(reduce(np.fmax, self.request.typical.values(), self.empty_column()))

    def may_discard(self) -> Array:
        """Tell which rows may order a surplus, once `settle_surplus` has decided that."""
        discards = self.request.discards
        return np.zeros(len(self), dtype=bool) if discards is None else discards

    def settle_surplus(self) -> "RowGroup":
        """Return the rows with a request that says which may order a surplus.

        The default depends on the user's own limits, so call this before the engine adds any.
        """
        formulation = self.model.formulation
        if self.request.discards is not None or not surplus_choice(formulation):
            return self
        # By default, a surplus is allowed where the order is tied and so are price and cycle.
        by_default = np.zeros(len(self), dtype=bool)
        for kind in (Restriction.STEP, Restriction.MIN, Restriction.FIX):
            by_default |= self.restriction(kind, ORDER) > 0
        lists = self.lists()
        for decision in formulation.decisions:
            name = decision.each or decision.name
            if list_name(name) in ("price", "cycle_time"):
                fixed, low, high = (self.limit(kind.on(name)) for kind in LIMITS)
                listed = lists.get(Restriction.FIX.on(decision.name), np.zeros(len(self)))
                is_stepped = self.restriction(Restriction.STEP, name) > 0
                by_default &= ~np.isnan(fixed) | (low == high) | listed.astype(bool) | is_stepped
        given = self.limit(SURPLUS)
        discards = np.where(np.isnan(given), by_default, given == 1)
        if not discards.any() or _why_no_surplus(self.ref, self.choices):
            return self
        return self.with_request(replace(self.request, discards=discards))

    def may_want_surplus(self) -> Array:
        """Tell which rows could gain by a surplus.

        A surplus only costs, so it can help only to reach a minimum, or to earn a reward.
        """
        wanted = np.zeros(len(self), dtype=bool)
        if self.request.discards is None:
            return wanted
        for name, (low, _) in self.result_ranges().items():
            wanted |= np.isfinite(low) & (name not in _NOT_RAISED_BY_SURPLUS)
        for charge in self.request.charges.values():
            wanted |= charge < 0
        aim = self.model.aim
        wanted |= aim.sign > 0 and aim.result not in _NOT_RAISED_BY_SURPLUS
        return wanted & self.request.discards

    def with_limits(self) -> dict[str, Array]:
        """Return the parameters, with min_X and max_X for each decision, equal if it is fixed."""
        values = self.model.completed(self.values)
        for decision in self.model.formulation.decisions:
            name = decision.each or decision.name
            fixed, low, high = (self.limit(kind.on(name)) for kind in LIMITS)
            values[Restriction.MIN.on(name)] = np.fmax(np.fmax(low, fixed), decision.floor)
            values[Restriction.MAX.on(name)] = np.fmin(np.fmin(high, fixed), np.inf)
        return values

    def one(self, row: int, structure: Structure) -> Scenario:
        """Return one row's values as a formulation's own functions take them."""
        values = self.take([row]).with_limits()
        return self.model.scenario(structure, {name: v.tolist()[0] for name, v in values.items()})

    def stated_range(self, count: Count) -> tuple[Array, Array]:
        """Return the first and last value of a whole number in each row. The last may be inf."""
        low, high = self.model.range_of(count, self._settings(), len(self))
        low = np.fmax(low, self.limit(Restriction.MIN.on(count.name)))
        high = np.fmin(high, self.limit(Restriction.MAX.on(count.name)))
        for fixed in self._fixed_values(count):
            low, high = np.fmax(low, fixed), np.fmin(high, fixed)
        return low, high

    def count_range(self, count: Count) -> tuple[Array, Array]:
        """Return the first and last value of a whole number that each row compares one by one."""
        low, high = self.stated_range(count)
        last = np.maximum(low, count.default_maximum)
        if isinstance(count, WholeDecision):  # The engine searches the rest of a long range.
            high = np.where(high - low < limits.COUNTS_COMPARED, high, np.inf)
            last = low + count.default_maximum - count.floor
        high = np.where(np.isinf(high), last, high)
        low, high = np.clip((low, high), -1, count.largest + 1).astype(int)
        return low, high

    def has_no_maximum(self, count: Count) -> Array:
        """Tell in which rows only its author's default ends a whole number's range."""
        if isinstance(count, WholeDecision):
            return np.zeros(len(self), dtype=bool)
        _, declared = self.model.range_of(count, self._settings(), len(self))
        given = (self.limit(Restriction.MAX.on(count.name)), *self._fixed_values(count))
        return np.isinf(declared) & np.isnan(given).all(axis=0)

    def combinations(self) -> Array:
        """Count the combinations of whole numbers in each row: 1 if the model has none."""
        found = np.ones(len(self))
        for low, high in map(self.count_range, self.model.formulation.counts):
            found *= np.maximum(high - low + 1, 0)
        return found

    def faults(self) -> Iterator[tuple[Array, str]]:
        """For each requirement between a row's values, yield the rows that break it, and why."""
        for sentence, holds in self.model.formulation.requires.items():
            with locate_errors_in(self.ref):
                held = on_rows(holds, self._settings(), len(self))
            yield held == 0, f"{sentence.rstrip('.')}."
        yield from self._restriction_faults()
        asked = (self.limit(SURPLUS) == 1) & bool(surplus_choice(self.model.formulation))
        if asked.any() and (fault := _why_no_surplus(self.ref, self.choices)):
            yield asked, f"{SURPLUS}=discard cannot be priced in {self.model.name}: {fault}."
        counts = self.model.formulation.counts
        for count in counts:
            low, high = self.count_range(count)
            most = limits.COUNTS_COMPARED
            yield high - low >= most, _too_many_message([count], most)
        most = limits.COMBINATIONS_COMPARED
        if len(counts) > 1 and (self.combinations() > most).any():
            mixed = self.with_integer_variables()
            plain = mixed.model.formulation.counts
            yield mixed.combinations() > most, _too_many_message(plain or counts, most)

    def lists(self) -> dict[str, Array]:
        """Return the columns present that fix an indexed decision element by element."""
        names = (Restriction.FIX.on(d.name) for d in self.model.formulation.decisions if d.each)
        return {name: self.values[name] for name in names if name in self.values}

    def _restriction_faults(self) -> Iterator[tuple[Array, str]]:
        model = self.model
        for column in restriction_columns_of(model.formulation):
            if column not in self.values:
                continue
            kind, name = parse_restriction(column)
            given = ~np.isnan(self.values[column])
            if name in limitable_results(model.formulation) and name not in model.outputs:
                parts = NEEDS.get(name)
                source = f", or {join_words(parts)} to give it" if parts else ""
                yield given, f"{column} cannot act: {model.name} has no Expression {name}{source}."
            elif kind is Restriction.OFFSET:
                has_no_step = np.isnan(self.restriction(Restriction.STEP, name))
                is_idle = given & (self.values[column] != 0) & has_no_step
                yield is_idle, f"{column} does nothing without {Restriction.STEP.on(name)}."

    def _settings(self) -> dict[str, Any]:
        return {**self.model.completed(self.values), **dict(self.choices)}

    def _fixed_values(self, count: Count) -> list[Array]:
        """Return what holds a whole number at one value: its own column, or a list's length."""
        lists = self.lists().values() if count == self.model.formulation.count else ()
        return [self.limit(Restriction.FIX.on(count.name)), *map(_lengths, lists)]


@cache
def _why_no_surplus(ref: ModelRef, choices: tuple[tuple[str, str], ...]) -> str:
    model = model_for(ref)
    structures = (s for s in model.structures() if s.choices == choices)
    return next(filter(None, (why_no_surplus(model.template(s)) for s in structures)), "")


def _too_many_message(counts: Sequence[Count], limit: int) -> str:
    names = [count.name for count in counts]
    most = join_words(map(Restriction.MAX.on, names), "or")
    least = join_words(map(Restriction.MIN.on, names), "or")
    return (
        f"There are over {limit} values of {join_words(names)} to compare, which is the limit; "
        f"lower {most}, or raise {least}."
    )


def _lengths(lists: Array) -> Array:
    return np.array([len(cell) if cell else np.nan for cell in lists])
