"""Finding the columns of a table that an earlier run wrote, so that they do not go stale in it.

A user may have dropped, moved or added columns since, and may have columns of their own with the
names of results. So each column is judged by its name, its place and its cells.
"""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from formulations.parts.measures import MEASURES
from perishopt.common.arrays import Array
from perishopt.common.column_names import (
    CURRENT_PRICE,
    GAIN,
    GAIN_RANGE,
    LIMITS,
    OBJECTIVE,
    OBJECTIVE_BOUND,
    PRICE_RANGE,
    RUN_AIM,
    RUN_LIMITS,
)
from perishopt.common.formatting import STATUSES
from perishopt.common.spelling import key
from perishopt.models.columns import RESULTS
from perishopt.models.model import Model
from perishopt.tables.added_columns import RESULT_PREFIX, merge_extras
from perishopt.tables.known_columns import KnownColumns
from perishopt.tables.numbers import clean_cell, read_numbers
from perishopt.tables.source import Column, Warn

_ROWS_JUDGED = 200  # This many rows tell a column that a program wrote from one that was typed.
# People type prices and shares to a few digits. A spreadsheet that saves ours again keeps 9 or so.
_TYPED_DIGITS = 7
# A shop's own sheet may have these to many digits, so alone they do not mark it as results.
_IN_ANY_SHOP = {"price", "profit", "revenue", "units_sold", "fill_rate", "total_cost"}
_SAME = 1e-9  # Results that are equal in exact arithmetic agree within this share.
_MOST_MOVED = 3  # With more columns out of order, the order of a file says nothing.
_FEWEST_DISTINCTIVE = 3  # A user's sheet could have one or two such names by chance.
_SOLVER = re.compile(r"(ipopt|paper|slsqp|trust-constr|(scipy|casadi|pyomo)\b.*)", re.IGNORECASE)
_SENTENCE = re.compile(r"(\S+ ){3,}.*[.?]")
_BINDING = re.compile(r"(fix|min|max|step)_\w+.*")
_BOUNDS = ("profit_bound", OBJECTIVE_BOUND, "bound_range")
_WRITTEN_TOGETHER = (GAIN, PRICE_RANGE, GAIN_RANGE, _BOUNDS)
_MEASURES = {measure.name for measure in MEASURES}


def find_earlier_results(
    header: Sequence[str],
    first: Sequence[Array],
    mark: str,
    models: Sequence[Model],
    results: Sequence[Column],
    known: KnownColumns,
    warn: Warn,
) -> dict[str, int]:
    """Find the columns that an earlier run wrote.

    Args:
        header: The table's column names.
        first: Each column's first cells.
        mark: The decimal mark of those cells.
        models: The models that the rows name.
        results: The result columns of those models.
        known: The columns that other commands write.
        warn: Receives a warning about a column that looks computed, but is kept as the user's.

    Returns:
        The place of each such column, by its name without result_. Nothing if the table holds no
        results. A column that may be the user's is not among them, since it would be lost.
    """
    candidates = _ResultCandidates(header, first, mark, models, results, known)
    ours = candidates.find_ours() if candidates.are_results() else {}
    for name in candidates.find_doubtful(ours):
        warn(
            f"The column '{name}' is kept as your own, and the result is {RESULT_PREFIX}{name}. "
            "If it is left from an earlier run, remove it."
        )
    return ours


class _ResultCandidates:
    """The columns of a table that have the name of a result, judged by their cells and places."""

    def __init__(
        self,
        header: Sequence[str],
        first: Sequence[Array],
        mark: str,
        models: Sequence[Model],
        results: Sequence[Column],
        known: KnownColumns,
    ) -> None:
        self._header = header
        self._first = first
        self._mark = mark
        self._models = models
        self._known = known
        self._appendices = [[column.name for column in group] for group in known.appendices]
        self._change_prefixes = (known.steps.change_prefix,) if known.steps else ()

        # The results of the first release never take result_ before their names.
        original = _original_results(header, results)
        changes = [prefix + name for prefix in self._change_prefixes for name in original]
        self._original = {*original, *changes}

        added = merge_extras(known.extras)
        solve_layout = [*original, *changes, *(column.name for column in added)]
        solve_layout += [name for group in self._appendices for name in group]
        other_layouts = [[column.name for column in layout.columns] for layout in known.layouts]
        stems = [name if name in self._original else _without_prefix(name) for name in header]
        # The command that wrote the table is taken to be the one that explains most of its names.
        self._layout = max(
            [solve_layout, *other_layouts], key=lambda layout: len(set(layout) & set(stems))
        )
        self._is_from_solve = self._layout is solve_layout
        possible = {*self._layout, *self._original}
        self._names = {i: name for i, name in enumerate(stems) if name in possible}

        kinds = dict.fromkeys(self._original, "number")
        kinds |= {column.name: column.kind for column in results}
        kinds |= {column.name: column.kind for column in added}
        self._whole = {name for name, kind in results if kind == "integer"}
        if "kkt_residual" in stems:  # In the results of `explain`, this may be a word.
            kinds[OBJECTIVE] = "text"
        self._numeric = {
            name
            for name in self._names.values()
            if kinds.get(name) in ("number", "integer") and name not in ("regime", "prices")
        }

    def are_results(self) -> bool:
        """Whether the table as a whole holds an earlier run's results."""
        names = self._names
        original = [i for i, name in names.items() if name in self._original]
        is_marked = any(names[i] in ("status", "solver") and self._is_computed(i) for i in original)
        if is_marked and len(original) > 1:
            return True
        layouts = self._known.layouts
        distinctive = {name for layout in layouts for name in layout.distinctive}
        if len(distinctive & set(names.values())) >= _FEWEST_DISTINCTIVE:
            return True
        everyday = _IN_ANY_SHOP | {name for layout in layouts for name in layout.everyday}
        precise = {names[i] for i in names if self._has_many_digits(i)}
        has_binding = any(names[i] == "binding" and self._is_computed(i) for i in names)
        is_backed = has_binding or not precise.isdisjoint(self._original)
        return is_backed and len(precise) > 1 and not precise <= everyday

    def find_doubtful(self, ours: Collection[str]) -> list[str]:
        """Find the columns that would go stale under a result's name, if they were results."""
        return [
            name
            for i, name in self._names.items()
            if name in _MEASURES and name not in ours and self._models and self._has_many_digits(i)
        ]

    def find_ours(self) -> dict[str, int]:
        """Find the place of each result, by its name, in a table that holds results."""
        names = self._names
        rank_in_layout = {name: rank for rank, name in enumerate(self._layout)}
        ranks = {i: rank_in_layout.get(name, 0) for i, name in names.items()}
        is_shuffled = sum(a > b for a, b in pairwise(ranks.values())) > _MOST_MOVED
        start = min([i for i, name in names.items() if name in self._original] or names)

        def is_in_place(i: int) -> bool:
            follows = ranks.get(i - 1, np.inf) < ranks[i]
            leads = ranks.get(i + 1, -1) > ranks[i]
            return is_shuffled or (i >= start and (follows or leads))

        def is_ours(i: int) -> bool:
            if not self._could_be_written(i):
                return False
            if self._has_companion(names[i]) and is_in_place(i):
                return True
            return self._is_expected(names[i]) and self._is_computed(i)

        # If a table has both NAME and result_NAME, one is the user's. The one that sorts last by
        # this key is ours.
        def likelihood(i: int) -> tuple[bool, bool, int]:
            return self._has_many_digits(i), is_in_place(i), len(self._header[i])

        found = {names[i]: i for i in sorted(filter(is_ours, names), key=likelihood)}
        return found | self._find_step_columns(found)

    def _find_step_columns(self, found: Collection[str]) -> dict[str, int]:
        steps = self._known.steps
        if steps is None:
            return {}
        has_changes = any(name.startswith(steps.change_prefix) for name in found)
        if not (has_changes or {steps.parameter, steps.change} <= set(self._header)):
            return {}
        return {name: self._header.index(name) for name in steps.names if name in self._header}

    def _has_companion(self, name: str) -> bool:
        """Whether the table has a column that is always written with this one.

        Without one, the table may be from the first release, and its user may have added this.
        """
        if name in self._original:
            return True
        present = set(self._names.values()) - {name}
        for family in (*_WRITTEN_TOGETHER, *self._appendices):
            if name in family:
                return not present.isdisjoint(family)
        return self._is_expected(name) and bool(present - self._original)

    def _is_expected(self, name: str) -> bool:
        """Whether a run on this table's other columns could have written this one."""
        if name in (*GAIN, *GAIN_RANGE):
            return key(CURRENT_PRICE) in {key(column).lower() for column in self._header}
        if name == OBJECTIVE:  # Without a stated aim, only a study's own columns come with it.
            others = {*self._names.values()} - {OBJECTIVE}
            is_stated = RUN_AIM in others or any(model.stated_aim for model in self._models)
            return is_stated or any(OBJECTIVE in g and others & set(g) for g in self._appendices)
        if name.endswith("total_cost"):
            return any(model.least_cost for model in self._models)
        if self._is_from_solve and name in _MEASURES:
            return any(name in model.outputs for model in self._models) or not self._models
        return True

    def _could_be_written(self, i: int) -> bool:
        if self._names[i] in ("status", "binding"):
            return self._is_computed(i) or not self._texts(i)
        return self._names[i] not in self._numeric or self._numbers(i) is not None

    def _is_computed(self, i: int) -> bool:
        """Whether the cells themselves show that they are results."""
        name = self._names[i]
        texts = self._texts(i)
        if name == "status":
            return bool(texts) and texts <= set(STATUSES)
        if name == "solver":
            return any(map(_SOLVER.fullmatch, texts))
        if name == "message":
            return all(map(_SENTENCE.fullmatch, texts))
        if name == "binding":
            return all(map(_BINDING.fullmatch, texts))
        if name not in self._numeric:
            # A user's column may share one word with a result of ours, but hardly two.
            return name in self._original or "_" in name
        if name in self._whole or name.startswith(("cost_", *self._change_prefixes)):
            return True  # These are often round by nature, and no user names columns so.
        return self._has_many_digits(i) or self._repeats_others(i)

    def _has_many_digits(self, i: int) -> bool:
        values = self._numbers(i)
        # Compare only 12 digits, so that a spreadsheet's 12.340000000000002 counts as typed.
        return values is not None and any(
            f"{v:.12g}" != f"{v:.{_TYPED_DIGITS}g}" for v in values[values % 1 > 0].tolist()
        )

    def _repeats_others(self, i: int) -> bool:
        """Whether each round number is explained: as 0, a whole share, another result or a rule."""
        name = self._names[i]
        values = self._numbers(i)
        assert values is not None
        if self._is_named_in_a_limit(name):
            return True
        rules = {rule.on(name) for rule in LIMITS}
        explained = np.isnan(values) | (values == 0) | ((values == 1) & (name == "fill_rate"))
        for k, column in enumerate(self._header):
            is_source = column in rules or self._names.get(k, name) != name
            if is_source and (others := self._numbers(k)) is not None:
                explained |= np.isclose(np.abs(others), np.abs(values), rtol=_SAME, atol=0)
        return bool(explained.all())

    def _is_named_in_a_limit(self, result: str) -> bool:
        limits = {extra.column.name for extra in self._known.extras if extra.names_limited_results}
        limits.add(RUN_LIMITS)
        places = (k for k, name in self._names.items() if name in limits)
        return any(result in text for k in places for text in self._texts(k))

    def _texts(self, i: int) -> set[str]:
        return set(map(clean_cell, self._first[i][:_ROWS_JUDGED].tolist())) - {""}

    def _numbers(self, i: int) -> Array | None:
        """Return the column's first cells as numbers, or None if some cell is text."""
        values, unreadable, _ = read_numbers(self._first[i][:_ROWS_JUDGED], self._mark)
        return None if unreadable.any() else np.where(np.isinf(values), np.nan, values)


def _original_results(header: Sequence[str], results: Sequence[Column]) -> list[str]:
    """Return the first release's results in order, with the models' own if the table has any."""
    own = [column.name for column in results]
    has_own = bool(set(header) & (set(own) - set(RESULTS)))
    names = own if has_own else []
    return [*names, *(name for name in RESULTS if name not in names)]


def _without_prefix(name: str) -> str:
    while name.startswith(RESULT_PREFIX):
        name = name.removeprefix(RESULT_PREFIX)
    return name
