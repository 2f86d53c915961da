"""How each whole-number decision is built: as an integer Var where `build` can take one.

Otherwise it is a plain int, and each value is a model of its own. Only so many of those can be
built, and this module says how many.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from formulations.parts.declarations import VALUES_TRIED, WholeDecision
from perishopt.common import limits
from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction
from perishopt.common.errors import InputError
from perishopt.common.progress import report_progress
from perishopt.models.cases import cases
from perishopt.models.model import Structure
from perishopt.models.rows import RowGroup
from perishopt.nlp.program import Program

# These budgets count the nodes of all the programs that one row compares, of which 25,000 take
# about a second to build. The larger is for a row that states a maximum, or needs more values.
_USUAL_BUDGET = 250_000
_LARGER_BUDGET = 1_500_000
_NODES_A_PROGRAM = 200  # Even the smallest program takes as long as these would.
# A node that holds a variable costs this many more where their number grows with the whole number.
# The programs then form no family, and each is searched and bounded by itself.
_GROWTH_WEIGHT = 4


def split_by_method(group: RowGroup) -> Iterator[tuple[Array, RowGroup]]:
    """Yield the places of some rows, and those rows in the form in which they are to be solved.

    A row with few values to compare keeps its plain ints. Any other gets integer Vars.
    """
    mixed = group.with_integer_variables()
    combinations = np.ones(len(group))
    for count in whole_decisions(group):
        if count.name in mixed.ref.integer_variables:
            low, high = group.stated_range(count)
            combinations *= np.maximum(high - low + 1, 0)
    is_mixed = combinations > VALUES_TRIED
    for which, form in ((~is_mixed, group), (is_mixed, mixed)):
        if which.any():
            yield np.flatnonzero(which), form.take(which)


def with_free_numbers_as_variables(scenario: RowGroup) -> RowGroup:
    """Return one row with an integer Var for each whole number that is not fixed, if it can be."""
    possible = scenario.with_integer_variables().ref.integer_variables
    free = (c.name for c in whole_decisions(scenario) if np.less(*scenario.stated_range(c))[0])
    names = tuple(name for name in free if name in possible)
    return replace(scenario, ref=replace(scenario.ref, integer_variables=names))


def whole_decisions(group: RowGroup) -> list[WholeDecision]:
    """Return the whole numbers that are plain ints, and whose range no default ends."""
    return [count for count in group.model.formulation.counts if isinstance(count, WholeDecision)]


def has_long_range(group: RowGroup, count: WholeDecision) -> Array:
    """Tell in which rows a number's range goes on past the values that are solved one by one."""
    is_long = group.stated_range(count)[1] > group.count_range(count)[1]
    return is_long & (group.combinations() > 0)  # Another number's range may be empty.


def last_compared(group: RowGroup, count: WholeDecision, reach: int | None = None) -> Array:
    """Return, for each row, the value up to which every one of this number's values is compared.

    Args:
        group: The rows.
        count: The whole number.
        reach: How many values to compare in a row that states no maximum, if more than is usual.
    """
    group = group.without_result_limits()
    (low, high), (_, first_last) = group.stated_range(count), group.count_range(count)
    is_stated = np.isfinite(high)
    wanted = np.where(is_stated, limits.COUNTS_SCREENED, reach or limits.COUNTS_COMPARED)
    target = np.minimum(np.minimum(high, low + wanted - 1), count.largest)
    budget = np.where(is_stated | bool(reach), _LARGER_BUDGET, _USUAL_BUDGET)

    last = first_last.astype(float)
    rows = np.flatnonzero(target > first_last)
    ranges = [end for each in group.model.formulation.counts for end in group.count_range(each)]
    _, examples, kinds = np.unique(
        np.array([target, budget, *ranges])[:, rows], axis=1, return_index=True, return_inverse=True
    )
    for kind, row in enumerate(rows[examples]):
        one = group.take([row])
        last[rows[kinds.ravel() == kind]] = _last_affordable(one, count, target[row], budget[row])
    return last


def _last_affordable(one: RowGroup, count: WholeDecision, target: float, budget: float) -> int:
    """Build one row's models for value after value, and return the last that could be afforded.

    It stops where the model gains a variable, since such models soon take minutes to search.
    """
    last = int(one.count_range(count)[1][0])
    at_last = one.with_values({Restriction.FIX.on(count.name): np.array([float(last)])})
    structures = [case.structure for case in cases(at_last)]
    first = [one.model.compiled(each).program for each in structures]
    sizes = [len(program.variables) for program in first]
    varying_at_first = _count_varying(first)
    while last < target:
        report_progress(f"Building the model for {count.name} = {last + 1}")
        try:
            programs = [
                one.model.compiled(_with_count(each, count.name, last + 1)).program
                for each in structures
            ]
        except InputError:  # The formulation has no value there, as when a table of its own ends.
            break
        budget -= sum(_NODES_A_PROGRAM + program.length for program in programs)
        budget -= _GROWTH_WEIGHT * max(0, _count_varying(programs) - varying_at_first)
        if budget < 0 or [len(program.variables) for program in programs] != sizes:
            break
        last += 1
    return last


def _count_varying(programs: list[Program]) -> int:
    """Count the nodes of the objectives that hold a variable."""
    return sum(sum(map(each.tape.varies, each.tape.plan(each.objective))) for each in programs)


def _with_count(structure: Structure, name: str, value: int) -> Structure:
    return replace(structure, counts=tuple((dict(structure.counts) | {name: value}).items()))
