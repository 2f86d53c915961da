"""The values that a row's steps allow, numbered by their whole multiple of the step."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.parts.declarations import WholeDecision
from formulations.parts.lists import list_name
from perishopt.common.arrays import Array
from perishopt.common.column_names import LIMITS, Restriction, parse_restriction, range_columns
from perishopt.engine.results import Results, level_of
from perishopt.models.cases import cases
from perishopt.models.model import places_of
from perishopt.models.restriction_columns import ORDER, limitable_results
from perishopt.models.rows import RowGroup

_ON_STEP = 1e-10  # Relative. Above the error of a polished point, and below any real fraction.


class StepAxis(NamedTuple):
    """One stepped number. Each array runs over rows, and is NaN where a row has no step.

    Attributes:
        subject: Its name in the columns that restrict it, such as `price` in `step_price`.
        result: The result that holds its value.
        step: The distance between two allowed values.
        offset: The allowed value that is multiple 0.
        first: The least multiple that the row's limits allow.
        last: The greatest such multiple.
        element: Its place, if the result is a list.
        is_decision: Whether it is a decision. The order quantity mostly follows from those.
        default_last: A whole number's last value, where no column sets it.
    """

    subject: str
    result: str
    step: Array
    offset: Array
    first: Array
    last: Array
    element: int | None = None
    is_decision: bool = True
    default_last: Array | None = None

    def level(self, results: Results) -> Array:
        """Return its value in each row's policy."""
        if self.element is None:
            return level_of(results, self.result)
        return _elements(results.get(self.result, np.full(results.count, None)), self.element)

    def value(self, multiple: Array, rows: Array) -> Array:
        """Return the value of each multiple as it would be typed: 0.99 + 72 is 72.99."""
        values = self.offset[rows] + multiple * self.step[rows]
        values[abs(values) < _ON_STEP * self.step[rows]] = 0.0
        distinct, places = np.unique(values, return_inverse=True)
        return np.array([float(f"{value:.15g}") for value in distinct.tolist()])[places]

    def multiple(self, level: Array, rows: Array) -> Array:
        """Return the multiple of each level, which is a whole number where it is on a step."""
        return _multiple(level, self.step[rows], self.offset[rows])

    def narrow(self, group: RowGroup, low: Array, high: Array) -> RowGroup:
        """Return the rows with this number limited to a range. NaN leaves an end as it was."""
        request = group.request

        def updated(new: Array, old: Array | None) -> Array:
            return new if old is None else np.where(np.isnan(new), old, new)

        if self.element is not None:
            key = self.result, self.element
            ends = updated(np.array([low, high]), request.element_ranges.get(key))
            ranges = {**request.element_ranges, key: ends}
            return group.with_request(replace(request, element_ranges=ranges))
        if self.is_decision:
            ends_by_column = zip(range_columns(self.subject), (low, high), strict=True)
            return group.with_values({c: updated(end, group.limit(c)) for c, end in ends_by_column})
        lower = {**request.lower, self.result: updated(low, request.lower.get(self.result))}
        upper = {**request.upper, self.result: updated(high, request.upper.get(self.result))}
        return group.with_request(replace(request, lower=lower, upper=upper))

    @property
    def columns(self) -> list[str]:
        """The input columns that bear on it."""
        on_subject = (kind.on(self.subject) for kind in Restriction)
        return [*on_subject, *(kind.on(self.result) for kind in LIMITS)]


def axes_of(group: RowGroup) -> list[StepAxis]:
    """Return an axis for each number that some row puts on steps.

    Whole numbers come first, because the length of a list must be settled before its values.
    """
    if not any(parse_restriction(column)[0] is Restriction.STEP for column in group.values):
        return []
    formulation = group.model.formulation
    element_axes = list(_element_axes(group))
    axes = []
    for count in formulation.counts:
        step = group.restriction(Restriction.STEP, count.name)
        for axis in element_axes if count == formulation.count else ():
            step = np.where(np.isnan(step) & ~np.isnan(axis.step), 1.0, step)
        is_whole = isinstance(count, WholeDecision)  # No default ends its range.
        low, high = group.stated_range(count) if is_whole else group.count_range(count)
        default = np.where(group.has_no_maximum(count), high, np.nan)
        axes.append(_axis(group, count.name, low, high, step=step)._replace(default_last=default))
    values = group.with_limits()
    for decision in formulation.decisions:
        if not decision.each:
            low, high = (values[column] for column in range_columns(decision.name))
            axes.append(_axis(group, decision.name, low, high, positive=decision.positive))
    for name in (name for name in limitable_results(formulation) if list_name(name) == ORDER):
        # An order of no cases at all is no policy.
        low, high = group.result_range(name)
        order = _axis(group, name, np.fmax(low, 0), high, positive=True)
        axes.append(order._replace(is_decision=False))
    return [axis for axis in (*axes, *element_axes) if not np.isnan(axis.step).all()]


def move_order_limits_onto_steps(
    group: RowGroup, axes: list[StepAxis]
) -> tuple[RowGroup, list[Array]]:
    """Tighten the limits on the order to its steps: at most 50, in cases of 12, is at most 48.

    Returns:
        The rows, and each limit's new value, which is NaN where it has not moved.
    """
    axis = next((axis for axis in axes if axis.result == ORDER and not axis.is_decision), None)
    if axis is None:
        return group, []
    everyone = np.arange(len(group))
    moved = []
    for multiple, end in zip((axis.first, axis.last), group.result_range(ORDER), strict=True):
        moves = np.isfinite(end) & (axis.multiple(end, everyone) != multiple)
        moved.append(np.where(moves, axis.value(multiple, everyone), np.nan))
    return axis.narrow(group, *moved), moved


def is_fully_determined(group: RowGroup, axes: list[StepAxis]) -> Array:
    """Tell in which rows on steps every variable is stepped, fixed, or settled by an equation."""
    is_stepped = {axis.result: ~np.isnan(axis.step) for axis in axes}
    determined = np.any([np.zeros(len(group), dtype=bool), *is_stepped.values()], axis=0)
    for case in cases(group.without_result_limits()) if determined.any() else ():
        region = case.box.region(case.rows)
        program, is_free = region.program, region.lower < region.upper
        for decision in group.model.formulation.decisions:
            if decision.name in is_stepped:
                is_free[places_of(decision, program)] &= ~is_stepped[decision.name][region.rows]
        equations = (program.tape.variables(c.node) for c in program.conditions if c.equality)
        settled = sum(is_free[variables].any(axis=0) for variables in equations)
        determined[region.rows] &= is_free.sum(axis=0) <= settled
    return determined


def must_fit_exactly(group: RowGroup) -> Array:
    """Tell which rows have their order on steps, and may leave no surplus."""
    return ~np.isnan(group.restriction(Restriction.STEP, ORDER)) & ~group.may_discard()


def last_allowed(group: RowGroup, axes: list[StepAxis], rows: Array) -> Array:
    """Return the greatest multiples that the model allows: no price is past the last buyer's.

    `rows` are the places of the group's rows along the axes.
    """
    last = np.full((len(axes), len(group)), np.inf)
    regions = [case.box.region(case.rows) for case in cases(group.without_result_limits())]
    decisions = {decision.name: decision for decision in group.model.formulation.decisions}
    for k, axis in enumerate(axes):
        if decision := decisions.get(axis.subject):
            top = np.full(len(group), -np.inf)
            for region in regions:
                place = places_of(decision, region.program)[0]
                np.maximum.at(top, region.rows, region.upper[place])
            last[k] = np.floor(axis.multiple(top, rows))
    return last


def _element_axes(group: RowGroup) -> Iterator[StepAxis]:
    """Yield an axis for each element of each indexed decision that is on steps."""
    values = group.with_limits()
    unlimited = group.without_result_limits()
    for decision in group.model.formulation.decisions:
        if not decision.each or np.isnan(group.restriction(Restriction.STEP, decision.each)).all():
            continue
        fixed = group.lists().get(Restriction.FIX.on(decision.name), np.full(len(group), None))
        programs = (group.model.compiled(case.structure).program for case in cases(unlimited))
        longest = max((len(places_of(decision, program)) for program in programs), default=0)
        for element in range(longest):
            held = _elements(fixed, element)
            low = np.fmax(values[Restriction.MIN.on(decision.each)], held)
            high = np.fmin(values[Restriction.MAX.on(decision.each)], held)
            axis = _axis(group, decision.each, low, high, positive=decision.positive)
            yield axis._replace(result=decision.name, element=element)


def _elements(lists: Array, place: int) -> Array:
    """Return one element of each list, or NaN where the list is missing or too short."""
    return np.array([cell[place] if cell and place < len(cell) else np.nan for cell in lists])


def _axis(
    group: RowGroup,
    name: str,
    low: Array,
    high: Array,
    positive: bool = False,
    step: Array | None = None,
) -> StepAxis:
    step = group.restriction(Restriction.STEP, name) if step is None else step
    offset = np.nan_to_num(group.restriction(Restriction.OFFSET, name))
    first = np.ceil(_multiple(low, step, offset))
    if positive:
        first = np.maximum(first, np.floor(_multiple(np.zeros(len(group)), step, offset)) + 1)
    last = np.floor(_multiple(high, step, offset))
    return StepAxis(name, name, step, offset, first, last)


def _multiple(level: Array, step: Array, offset: Array) -> Array:
    multiple = (level - offset) / step
    whole = np.round(multiple)
    close = abs(multiple - whole) * step <= _ON_STEP * np.maximum(abs(level), abs(offset))
    return np.where(close, whole, multiple)
