"""Telling our result columns from a user's own, when writing them and when reading them back.

Those that came after the first release go after every other column, and give way to a user's
column of the same name: see docs/input-output.md.
"""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from formulations.parts.measures import MEASURES
from perishopt.common.arrays import Array
from perishopt.common.column_names import (
    CURRENT_PRICE,
    GAIN,
    GAIN_RANGE,
    LIMITS,
    PRICE_RANGE,
    SURPLUS,
    UNITS_SURPLUS,
    Restriction,
)
from perishopt.common.formatting import STATUSES
from perishopt.common.spelling import key, squashed
from perishopt.models.columns import RESULTS, columns_of
from perishopt.models.model import Model
from perishopt.models.restriction_columns import ORDER, surplus_choice
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.numbers import cleaned, read_numbers
from perishopt.tables.source import Column, ColumnKind, Warn

_PREFIX = "result_"
# What `sensitivity` adds to a results file, besides pct_ columns.
STEP_COLUMNS = ("parameter", "change_pct", "value")
# The rules that may leave an order with no exact fit.
ORDER_RULES = tuple(rule.on(ORDER) for rule in (Restriction.STEP, Restriction.MIN, Restriction.FIX))


class Run(NamedTuple):
    """What may decide whether a column is present."""

    models: Sequence[Model]
    inputs: Sequence[str]  # The input's column names, as typed.
    spec: SolverSpec
    gains: Collection[str] = ()  # The results that its current prices and errors lead to.
    command: str = "solve"


class Added(NamedTuple):
    name: str
    kind: ColumnKind
    source: str  # Its key among a chunk's results. Rows without it are left empty.
    applies: Callable[[Run], bool]


class Placed(NamedTuple):
    """An added column in one run's output."""

    column: Column
    source: Column


def _measure(name: str) -> Added:
    return Added(name, "number", name, lambda run: any(name in m.outputs for m in run.models))


def _has_least_cost(run: Run) -> bool:
    return any(model.least_cost for model in run.models)


def _may_round_up(run: Run) -> bool:
    """Whether some row could order more than its cycle needs."""
    columns = {SURPLUS, *ORDER_RULES}
    return any(
        meaning and meaning.name in columns
        for model in run.models
        if surplus_choice(model.formulation)
        for meaning in map(columns_of(model.formulation).meaning, run.inputs)
    )


def _gain(name: str) -> Added:
    return Added(name, "number", f"_{name}", lambda run: name in run.gains)


# In the order of the output.
ADDED: tuple[Added, ...] = (
    *(_measure(measure.name) for measure in MEASURES),
    Added("binding", "text", "_binding", lambda run: True),
    Added("total_cost", "number", "_total_cost", _has_least_cost),
    Added(
        "pct_total_cost",
        "number",
        "_pct_total_cost",
        lambda run: run.command == "sensitivity" and _has_least_cost(run),
    ),
    Added("profit_bound", "number", "_bound_shown", lambda run: bool(run.spec.prove)),
    Added("bound_range", "text", "_bound_range", lambda run: bool(run.spec.prove)),
    *map(_gain, (*GAIN, *PRICE_RANGE, *GAIN_RANGE)),
    Added(UNITS_SURPLUS, "number", f"_{UNITS_SURPLUS}", _may_round_up),
    Added("plan_limits", "text", "_plan_limits", lambda run: run.command == "plan"),
    Added("plan_by", "text", "_plan_by", lambda run: run.command == "plan"),
)


def added_columns(run: Run, before: Iterable[Column], results: Iterable[Column]) -> list[Placed]:
    """The columns that follow those `before`, of which `results` are the models' own."""
    shown = {column.name for column in results}
    wanted = [added for added in ADDED if added.source not in shown and added.applies(run)]
    columns = giving_way([Column(added.name, added.kind) for added in wanted], before)
    return [Placed(c, Column(a.source, a.kind)) for c, a in zip(columns, wanted, strict=True)]


def giving_way(results: Iterable[Column], before: Iterable[Column]) -> list[Column]:
    """The results, each as result_NAME if one of the columns `before` it has its name."""
    taken, named = {squashed(column.name).lower() for column in before}, []
    for name, kind in results:
        while squashed(name).lower() in taken:
            name = _PREFIX + name
        named.append(Column(name, kind))
    return named


# The results of the commands that have a Schema, in order. The reader lies below those commands,
# and must know their columns to drop them when they are stale.
_HEAD = ("status", "message", "price", "profit")
_RULE = (
    "rule", "rule_level", "rule_reorder", "rule_weights", "rule_demand", "rule_sd", "rule_pace",
    "rule_terms", "rule_table",
)  # fmt: skip
COMMAND_RESULTS = (
    (
        *_HEAD, "profit_se", "fill_rate", "spoiled_share", "order_quantity", "cycle_time",
        "peak_stock", "units_sold", "units_spoiled", "units_lost", "revenue", "cost_ordering",
        "cost_purchase", "cost_holding", "cost_shortage", "cost_lost_sales", "cost_spoilage",
        *_RULE,
    ),
    (
        *_HEAD, "fill_rate", "spoiled_share", "replay_from", "replay_to", "replay_periods",
        "replay_demand", "replay_profit", "replay_spoiled", "replay_lost", "last_week_profit",
        "last_week_spoiled", "last_week_lost", "solve_profit", "solve_spoiled", "solve_lost",
        *_RULE,
    ),
    (
        "status", "message", "date", "order_now", "cases", "arrives", "next_delivery",
        "expected_demand", "expiring", "sell_first", "forecast_today", "forecast_from",
        "stock_now", "stock_due", "price", *_RULE,
    ),
)  # fmt: skip
# What `explain` writes after the results of `solve`.
EXPLAINED = (
    "objective", "variables", "gradient", "active_constraints", "multipliers", "kkt_residual",
    "hessian", "leading_minors", "eigenvalues", "reduced_eigenvalues", "evidence",
)  # fmt: skip

_ROWS_JUDGED = 200  # Enough to tell a column that a program wrote from one that was typed.
# People type prices and shares to a few digits. A spreadsheet that saves ours again keeps 9 or so.
_TYPED_DIGITS = 7
# A shop's own sheet may have these to many digits, so alone they do not mark it as results.
_IN_ANY_SHOP = {"price", "profit", "revenue", "units_sold", "fill_rate", "total_cost", "date"}
_SAME = 1e-9  # As a share: two results that are equal in exact arithmetic.
_MOST_MOVED = 3  # With more columns out of order, the order of a file says nothing.
_SOLVER = re.compile(r"(ipopt|paper|slsqp|trust-constr|(scipy|casadi|pyomo)\b.*)", re.IGNORECASE)
_SENTENCE = re.compile(r"(\S+ ){3,}.*[.?]")
_BINDING = re.compile(r"(fix|min|max|step)_\w+.*")
_TOGETHER = (GAIN, PRICE_RANGE, GAIN_RANGE, ("profit_bound", "bound_range"), EXPLAINED)


def earlier_results(
    header: Sequence[str],
    first: Sequence[Array],
    mark: str,
    models: Sequence[Model],
    results: Sequence[Column],
    warn: Warn,
) -> dict[str, int]:
    """The columns that an earlier run wrote, whichever have been dropped, moved or added since.

    Args:
        header: The table's column names.
        first: Each column's first cells.
        mark: Their decimal mark.
        models: The models that the rows name.
        results: The result columns of those models.
        warn: Told of a column that looks computed, but is kept as the user's.

    Returns:
        The place of each such column, by its name without result_. Nothing if the table holds no
        results. A column that may be the user's is not among them, since it would be lost.
    """
    found = _Candidates(header, first, mark, models, results)
    ours = found.ours() if found.are_results() else {}
    for name in found.doubtful(ours):
        warn(
            f"The column '{name}' is kept as your own, and the result is {_PREFIX}{name}. "
            "If it is left from an earlier run, remove it."
        )
    return ours


class _Candidates:
    """The columns of a table that have the name of a result, judged by their cells and places."""

    def __init__(
        self,
        header: Sequence[str],
        first: Sequence[Array],
        mark: str,
        models: Sequence[Model],
        results: Sequence[Column],
    ) -> None:
        self._header, self._first, self._mark, self._models = header, first, mark, models
        own = [column.name for column in results]
        first_release = own if set(header) & set(own) - set(RESULTS) else list(RESULTS)
        first_release += [name for name in RESULTS if name not in first_release]
        changes = [f"pct_{name}" for name in first_release]
        solving = [*first_release, *changes, *(added.name for added in ADDED), *EXPLAINED]
        self._released = {*first_release, *changes}
        layouts = [solving, *COMMAND_RESULTS]
        stems = {
            i: name if name in self._released else _stem(name) for i, name in enumerate(header)
        }
        self._layout = max(layouts, key=lambda layout: len(set(layout) & set(stems.values())))
        known = {*self._layout, *self._released}
        self._names = {i: name for i, name in stems.items() if name in known}
        self._is_solving = self._layout is solving
        kinds = {c.name: c.kind for c in results} | {added.name: added.kind for added in ADDED}
        self._whole = {name for name, kind in results if kind == "integer"}
        self._numeric = {
            name
            for name in self._names.values()
            if kinds.get(name, "number" if name in self._released else "") in ("number", "integer")
            and name not in ("regime", "prices")
        }

    def are_results(self) -> bool:
        names = self._names
        released = [i for i, name in names.items() if name in self._released]
        marked = any(names[i] in ("status", "solver") and self._is_computed(i) for i in released)
        if (marked and len(released) > 1) or len(set(names.values()) & set(_RULE)) > 2:
            return True
        long = {names[i] for i in names if self._has_many_digits(i)}
        has_binding = any(names[i] == "binding" and self._is_computed(i) for i in names)
        is_backed = has_binding or not long.isdisjoint(self._released)
        return is_backed and len(long) > 1 and not long <= _IN_ANY_SHOP

    def doubtful(self, ours: Collection[str]) -> list[str]:
        """Columns that would go stale under a result's name, if they were results after all."""
        return [
            name
            for i, name in self._names.items()
            if name in (measure.name for measure in MEASURES)
            if name not in ours and self._models and self._has_many_digits(i)
        ]

    def ours(self) -> dict[str, int]:
        names, rank = self._names, {name: r for r, name in enumerate(self._layout)}
        ranks = {i: rank.get(name, 0) for i, name in names.items()}
        is_shuffled = sum(a > b for a, b in pairwise(ranks.values())) > _MOST_MOVED
        start = min([i for i, name in names.items() if name in self._released] or names)

        def is_in_place(i: int) -> bool:
            follows, leads = ranks.get(i - 1, np.inf) < ranks[i], ranks.get(i + 1, -1) > ranks[i]
            return is_shuffled or (i >= start and (follows or leads))

        def is_ours(i: int) -> bool:
            if not self._could_be_written(i):
                return False
            if self._has_company(names[i]) and is_in_place(i):
                return True
            return self._is_expected(names[i]) and self._is_computed(i)

        # Of NAME and result_NAME, one is the user's. The last in this order is ours.
        def likelihood(i: int) -> tuple[bool, bool, int]:
            return self._has_many_digits(i), is_in_place(i), len(self._header[i])

        found = {names[i]: i for i in sorted(filter(is_ours, names), key=likelihood)}
        if self._has_steps(found):
            found |= {n: self._header.index(n) for n in STEP_COLUMNS if n in self._header}
        return found

    def _has_steps(self, found: Collection[str]) -> bool:
        has_changes = any(name.startswith("pct_") for name in found)
        return has_changes or {"parameter", "change_pct"} <= set(self._header)

    def _has_company(self, name: str) -> bool:
        """Whether the table has a column that is always written with this one.

        Without one, it may be a file of the first release to which its user added this.
        """
        present = set(self._names.values()) - {name}
        if name in self._released:
            return True
        if family := next((family for family in _TOGETHER if name in family), ()):
            return not present.isdisjoint(family)
        return self._is_expected(name) and bool(present - self._released)

    def _is_expected(self, name: str) -> bool:
        """Whether a run on this table's other columns could have written it."""
        if name in (*GAIN, *GAIN_RANGE):
            return key(CURRENT_PRICE) in {key(column).lower() for column in self._header}
        if name.endswith("total_cost"):
            return any(model.least_cost for model in self._models)
        if self._is_solving and name in (measure.name for measure in MEASURES):
            return any(name in model.outputs for model in self._models) or not self._models
        return True

    def _could_be_written(self, i: int) -> bool:
        if self._names[i] in ("status", "binding"):
            return self._is_computed(i) or not self._texts(i)
        return self._names[i] not in self._numeric or self._numbers(i) is not None

    def _is_computed(self, i: int) -> bool:
        """Whether the cells themselves show that they are results."""
        name, texts = self._names[i], self._texts(i)
        if name == "status":
            return bool(texts) and texts <= set(STATUSES)
        if name == "solver":
            return any(map(_SOLVER.fullmatch, texts))
        if name in ("message", "binding"):
            return all(map((_SENTENCE if name == "message" else _BINDING).fullmatch, texts))
        if name not in self._numeric:
            return name in self._released or "_" in name  # No user's own is called plan_limits.
        if name in self._whole or name.startswith(("cost_", "pct_")):  # Round by nature, and ours.
            return True
        return self._has_many_digits(i) or self._repeats_others(i)

    def _has_many_digits(self, i: int) -> bool:
        values = self._numbers(i)
        # To 12 digits, so that a spreadsheet's 12.340000000000002 counts as typed.
        return values is not None and any(
            f"{v:.12g}" != f"{v:.{_TYPED_DIGITS}g}" for v in values[values % 1 > 0].tolist()
        )

    def _repeats_others(self, i: int) -> bool:
        """Whether each round number is explained: as 0, a whole share, another result or a rule."""
        name, values = self._names[i], self._numbers(i)
        assert values is not None
        limits = (k for k, other in self._names.items() if other == "plan_limits")
        if any(name in text for k in limits for text in self._texts(k)):
            return True
        rules = {rule.on(name) for rule in LIMITS}
        explained = np.isnan(values) | (values == 0) | ((values == 1) & (name == "fill_rate"))
        for k, column in enumerate(self._header):
            is_source = column in rules or self._names.get(k, name) != name
            if is_source and (others := self._numbers(k)) is not None:
                explained |= np.isclose(np.abs(others), np.abs(values), rtol=_SAME, atol=0)
        return bool(explained.all())

    def _texts(self, i: int) -> set[str]:
        return set(map(cleaned, self._first[i][:_ROWS_JUDGED].tolist())) - {""}

    def _numbers(self, i: int) -> Array | None:
        """None if some cell is text."""
        values, unreadable, _ = read_numbers(self._first[i][:_ROWS_JUDGED], self._mark)
        return None if unreadable.any() else np.where(np.isinf(values), np.nan, values)


def _stem(name: str) -> str:
    while name.startswith(_PREFIX):
        name = name.removeprefix(_PREFIX)
    return name
