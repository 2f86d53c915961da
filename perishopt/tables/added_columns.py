"""The results of `solve` that follow those of its models: when each is written, and by what name.

They go after every other column, and give way to a user's column of the same name, so that a
program written for the first release still finds its columns. See docs/input-output.md.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from formulations.parts.measures import MEASURES
from perishopt.common.column_names import (
    BINDING,
    BOUND_RANGE,
    GAIN,
    GAIN_RANGE,
    OBJECTIVE,
    OBJECTIVE_BOUND,
    OBJECTIVE_GAIN,
    OBJECTIVE_GAIN_RANGE,
    PRICE_RANGE,
    PROFIT_BOUND,
    RUN_AIM,
    RUN_LIMITS,
    SURPLUS,
    TOTAL_COST,
    UNITS_SURPLUS,
    Restriction,
)
from perishopt.common.spelling import strip_separators
from perishopt.models.columns import columns_of
from perishopt.models.model import Model
from perishopt.models.restriction_columns import ORDER, surplus_choice
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.known_columns import ExtraColumn
from perishopt.tables.source import Column, ColumnKind

RESULT_PREFIX = "result_"
# The restrictions that may leave an order with no exact fit.
ORDER_RULES = tuple(rule.on(ORDER) for rule in (Restriction.STEP, Restriction.MIN, Restriction.FIX))


class RunFacts(NamedTuple):
    """The facts about a run that decide which columns it writes."""

    models: Sequence[Model]
    inputs: Sequence[str]  # The input's column names, as typed.
    spec: SolverSpec
    gains: Collection[str] = ()  # The results that its current prices and errors lead to.
    options: Collection[str] = ()  # The columns that record its aim and its limits.


class AddedColumn(NamedTuple):
    name: str
    kind: ColumnKind
    applies: Callable[[RunFacts], bool]
    is_measure: bool = False  # A measure is among a model's own results, and not the added ones.


class PlacedColumn(NamedTuple):
    """An added column in one run's output."""

    column: Column  # The column as it is written, perhaps under another name.
    source: AddedColumn


def _measure_column(name: str) -> AddedColumn:
    def applies(run: RunFacts) -> bool:
        return any(name in model.outputs for model in run.models)

    return AddedColumn(name, "number", applies, is_measure=True)


def _gain_column(name: str) -> AddedColumn:
    return AddedColumn(name, "number", lambda run: name in run.gains)


def _has_least_cost(run: RunFacts) -> bool:
    return any(model.least_cost for model in run.models)


def _has_stated_aim(run: RunFacts) -> bool:
    return any(model.stated_aim for model in run.models)


def _bounds_profit(run: RunFacts) -> bool:
    seeks_other = run.models and not any(model.aim.is_profit for model in run.models)
    return bool(run.spec.prove) and not seeks_other


def _bounds_stated_aim(run: RunFacts) -> bool:
    return bool(run.spec.prove) and _has_stated_aim(run)


def _objective_gain_column(name: str, namesake: str) -> AddedColumn:
    return AddedColumn(name, "number", lambda run: namesake in run.gains and _has_stated_aim(run))


def _may_round_up(run: RunFacts) -> bool:
    """Whether some row could order more than its cycle needs."""
    columns = {SURPLUS, *ORDER_RULES}
    return any(
        meaning and meaning.name in columns
        for model in run.models
        if surplus_choice(model.formulation)
        for meaning in map(columns_of(model.formulation).meaning, run.inputs)
    )


# The added columns, in the order of the output.
ADDED: tuple[AddedColumn, ...] = (
    *(_measure_column(measure.name) for measure in MEASURES),
    AddedColumn(BINDING, "text", lambda run: True),
    AddedColumn(TOTAL_COST, "number", _has_least_cost),
    AddedColumn(PROFIT_BOUND, "number", _bounds_profit),
    AddedColumn(BOUND_RANGE, "text", lambda run: bool(run.spec.prove)),
    *map(_gain_column, (*GAIN, *PRICE_RANGE, *GAIN_RANGE)),
    AddedColumn(UNITS_SURPLUS, "number", _may_round_up),
    AddedColumn(OBJECTIVE, "number", _has_stated_aim),
    AddedColumn(OBJECTIVE_BOUND, "number", _bounds_stated_aim),
    *map(_objective_gain_column, (*OBJECTIVE_GAIN, *OBJECTIVE_GAIN_RANGE), (*GAIN, *GAIN_RANGE)),
    AddedColumn(RUN_AIM, "text", lambda run: RUN_AIM in run.options),
    AddedColumn(RUN_LIMITS, "text", lambda run: RUN_LIMITS in run.options),
)


def merge_extras(extras: Iterable[ExtraColumn]) -> list[AddedColumn]:
    """Return the added columns of `solve` with some commands' own, in the order of the output.

    An extra column that follows a result is written only when that result is.
    """
    merged = list(ADDED)
    for extra in extras:
        name, kind = extra.column
        if extra.after is None:
            merged.append(AddedColumn(name, kind, lambda run: True))
        else:
            place = [added.name for added in merged].index(extra.after)
            merged.insert(place + 1, AddedColumn(name, kind, merged[place].applies))
    return merged


def place_added_columns(
    run: RunFacts,
    before: Iterable[Column],
    results: Iterable[Column],
    extras: Iterable[ExtraColumn],
) -> list[PlacedColumn]:
    """Choose and name the added columns of one run.

    Args:
        run: The facts that decide which columns apply.
        before: The output's columns that come before the added ones.
        results: The columns in `before` that are the models' own results.
        extras: The columns that the run's command adds to those of `solve`.
    """
    result_names = {column.name for column in results}
    wanted = [
        added
        for added in merge_extras(extras)
        if added.applies(run) and not (added.is_measure and added.name in result_names)
    ]
    columns = rename_clashing_results([Column(added.name, added.kind) for added in wanted], before)
    return [PlacedColumn(column, added) for column, added in zip(columns, wanted, strict=True)]


def rename_clashing_results(results: Iterable[Column], before: Iterable[Column]) -> list[Column]:
    """Return the results, each as result_NAME if one of the columns `before` has its name."""
    taken = {strip_separators(column.name).lower() for column in before}
    renamed = []
    for name, kind in results:
        while strip_separators(name).lower() in taken:
            name = RESULT_PREFIX + name
        renamed.append(Column(name, kind))
    return renamed
