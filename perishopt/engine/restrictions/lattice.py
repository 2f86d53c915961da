"""The values that a row's steps allow, numbered by their whole multiple of the step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from formulations.parts.declarations import WholeDecision
from perishopt.common.arrays import Array
from perishopt.common.column_names import LIMITS, Restriction, inner, parse_restriction
from perishopt.engine.results import Results, level_of
from perishopt.models.cases import cases
from perishopt.models.model import places_of
from perishopt.models.restriction_columns import ORDER
from perishopt.models.rows import DISCARDS, RowGroup

_ON_STEP = 1e-10  # Relative. Above the error of a polished point, and below any real fraction.


class StepAxis(NamedTuple):
    """One stepped number. Each array runs over rows, and is NaN where a row has no step."""

    subject: str  # As its columns name it.
    result: str
    element: int | None  # Its place, if the result is a list.
    keys: tuple[str, str]  # The values of a RowGroup that limit it from below and above.
    step: Array
    offset: Array
    first: Array  # The least and greatest multiple that the row's limits allow.
    last: Array
    default_last: Array | None = None  # A whole number's last value, where no column sets it.

    def level(self, results: Results) -> Array:
        if self.element is None:
            return level_of(results, self.result)
        j, lists = self.element, results.get(self.result, [None] * len(results["status"]))
        return np.array([cell[j] if cell and j < len(cell) else np.nan for cell in lists])

    def value(self, multiple: Array, rows: Array) -> Array:
        """As it would be typed: 0.99 + 72 is 72.99."""
        values = self.offset[rows] + multiple * self.step[rows]
        values[abs(values) < _ON_STEP * self.step[rows]] = 0.0
        distinct, places = np.unique(values, return_inverse=True)
        return np.array([float(f"{value:.15g}") for value in distinct.tolist()])[places]

    def multiple(self, level: Array, rows: Array) -> Array:
        """A whole number where the level is on a step."""
        return _multiple(level, self.step[rows], self.offset[rows])


def axes_of(group: RowGroup) -> list[StepAxis]:
    """Whole numbers come first, because the length of a list must be settled before its values."""
    if not any(parse_restriction(column)[0] is Restriction.STEP for column in group.values):
        return []
    formulation, lists = group.model.formulation, list(_list_axes(group))
    axes = []
    for count in formulation.counts:
        step = group.restriction(Restriction.STEP, count.name)
        for axis in lists if count == formulation.count else ():
            step = np.where(np.isnan(step) & ~np.isnan(axis.step), 1.0, step)
        is_whole = isinstance(count, WholeDecision)  # No default ends its range.
        low, high = group.stated_range(count) if is_whole else group.count_range(count)
        default = np.where(group.has_no_maximum(count), high, np.nan)
        axes.append(_axis(group, count.name, low, high, step=step)._replace(default_last=default))
    values = group.with_limits()
    for d in formulation.decisions:
        if not d.each:
            low, high = values[Restriction.MIN.on(d.name)], values[Restriction.MAX.on(d.name)]
            axes.append(_axis(group, d.name, low, high, positive=d.positive))
    if ORDER not in (axis.subject for axis in axes):
        # An order of no cases at all is no policy.
        low, high = group.result_range(ORDER)
        order = _axis(group, ORDER, np.fmax(low, 0), high, positive=True)
        axes.append(
            order._replace(keys=(inner(Restriction.MIN, ORDER), inner(Restriction.MAX, ORDER)))
        )
    return [axis for axis in (*axes, *lists) if not np.isnan(axis.step).all()]


def columns_on(axis: StepAxis) -> list[str]:
    """The input columns that bear on it."""
    return [*(rule.on(axis.subject) for rule in Restriction), *(r.on(axis.result) for r in LIMITS)]


def order_limits_on_steps(group: RowGroup, axes: list[StepAxis]) -> dict[str, Array]:
    """At most 50, in cases of 12, is at most 48. NaN where a limit is on a step, or absent."""
    everyone, limits = np.arange(len(group)), {}
    for axis in (axis for axis in axes if axis.keys[0] == inner(Restriction.MIN, ORDER)):
        given = group.result_range(ORDER)
        for key, multiple, end in zip(axis.keys, (axis.first, axis.last), given, strict=True):
            moves = np.isfinite(end) & (axis.multiple(end, everyone) != multiple)
            limits[key] = np.where(moves, axis.value(multiple, everyone), np.nan)
    return limits


def leave_no_freedom(group: RowGroup, axes: list[StepAxis]) -> Array:
    """The rows in which every decision is stepped or settled."""
    steps = {axis.result: ~np.isnan(axis.step) for axis in axes}
    rigid = np.any([np.zeros(len(group), dtype=bool), *steps.values()], axis=0)
    for case in cases(group.without_result_limits()) if rigid.any() else ():
        region = case.box.region(case.rows)
        program, free = region.program, region.lower < region.upper
        for d in (d for d in group.model.formulation.decisions if d.name in steps):
            free[places_of(d, program)] &= ~steps[d.name][region.rows]
        equations = (program.tape.variables(c.node) for c in program.conditions if c.equality)
        settled = sum(free[held].any(axis=0) for held in equations)
        rigid[region.rows] &= free.sum(axis=0) <= settled
    return rigid


def must_fit_exactly(group: RowGroup) -> Array:
    """The rows whose order is on steps, and may leave no surplus."""
    return ~np.isnan(group.restriction(Restriction.STEP, ORDER)) & (group.limit(DISCARDS) != 1)


def last_allowed(group: RowGroup, axes: list[StepAxis], rows: Array) -> Array:
    """The greatest multiples that the model itself leaves: no price is past the last buyer's.

    `rows` are the places of the group's rows along the axes.
    """
    last = np.full((len(axes), len(group)), np.inf)
    regions = [case.box.region(case.rows) for case in cases(group.without_result_limits())]
    for k, axis in enumerate(axes):
        for d in (d for d in group.model.formulation.decisions if d.name == axis.subject):
            top = np.full(len(group), -np.inf)
            for region in regions:
                np.maximum.at(top, region.rows, region.upper[places_of(d, region.program)[0]])
            last[k] = np.floor(axis.multiple(top, rows))
    return last


def _list_axes(group: RowGroup) -> Iterator[StepAxis]:
    formulation, values = group.model.formulation, group.with_limits()
    unlimited = group.without_result_limits()
    for d in formulation.decisions:
        if not d.each or np.isnan(group.restriction(Restriction.STEP, d.each)).all():
            continue
        fixed = group.lists().get(Restriction.FIX.on(d.name), [None] * len(group))
        programs = (group.model.compiled(c.structure).program for c in cases(unlimited))
        for j in range(max((len(places_of(d, program)) for program in programs), default=0)):
            held = np.array([cell[j] if cell and j < len(cell) else np.nan for cell in fixed])
            low = np.fmax(values[Restriction.MIN.on(d.each)], held)
            high = np.fmin(values[Restriction.MAX.on(d.each)], held)
            keys = inner(Restriction.MIN, f"{d.name} {j}"), inner(Restriction.MAX, f"{d.name} {j}")
            axis = _axis(group, d.each, low, high, positive=d.positive)
            yield axis._replace(result=d.name, element=j, keys=keys)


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
    return StepAxis(
        name,
        name,
        None,
        (Restriction.MIN.on(name), Restriction.MAX.on(name)),
        step,
        offset,
        first,
        last,
    )


def _multiple(level: Array, step: Array, offset: Array) -> Array:
    multiple = (level - offset) / step
    whole = np.round(multiple)
    close = abs(multiple - whole) * step <= _ON_STEP * np.maximum(abs(level), abs(offset))
    return np.where(close, whole, multiple)
