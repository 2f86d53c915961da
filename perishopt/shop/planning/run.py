"""A run of `plan` over one table: its rows, and what came of each limit."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from perishopt.batch.job import FinishedChunk, Job
from perishopt.batch.resume import Journal
from perishopt.batch.stream import set_aside, solve_chunks
from perishopt.batch.workers import Workers, workers_for
from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, join_words, quote
from perishopt.common.formatting import format_cell, format_number, tally
from perishopt.engine.results import Results, level_of, merge_rows
from perishopt.models.model import model_for
from perishopt.models.restriction_columns import ORDER
from perishopt.models.rows import RowGroup
from perishopt.models.solve_request import SolveRequest
from perishopt.shop.planning.choosing import GUARDED_RESULTS, ChosenPlan, NoPlan, choose_plan
from perishopt.shop.planning.plan_items import PlanItems
from perishopt.shop.planning.plan_problem import PlanProblem
from perishopt.shop.planning.shared import describe_use, split_by
from perishopt.shop.planning.subproblem import Solving, SubproblemSolver
from perishopt.shop.shop_columns import PLAN_BY, PLAN_EXTRAS, PLAN_LIMITS
from perishopt.solvers.registry import PAPER
from perishopt.tables.limit_grammar import (
    LIMIT_SEPARATOR,
    StatedLimit,
    column_of,
    numeric_results,
    parse_limit,
)
from perishopt.tables.validation.validate import PreparedChunk

_PASSES = 10  # About how many times each item is solved.
_SUMS = (
    "Each limit adds up the items' own figures, as if all deliveries came at once. "
    "So it holds even if they do, and staggered deliveries would need less."
)
_PER_CYCLE = "{0} is per cycle, and cycles differ between items; {0}/cycle_time is per unit time."
_REALLY = (
    "The plan really earns {} {}. What follows bills spoiled units, as the papers do: "
    "set variant=corrected to plan for what is really earned."
)
_RESTS_ON = (
    "The bound is no proof: it takes each item's best policy at each price to have been found."
)
_AT_LEAST = (
    " It takes no item to give a >= limit more than twice the whole, or twice what it gives alone."
)


class LimitUse(NamedTuple):
    """How much of one limit a plan uses, and what more of it would be worth."""

    limit: StatedLimit
    used: float
    available: float
    shadow_price: float  # The profit from one more unit of `available`.
    bulk_price: float = 0.0  # The same on average, over enough for a further step or item.

    @property
    def sentence(self) -> str:
        return describe_use(*self)


class OnePlan(NamedTuple):
    """The summary of one plan. A run makes several if it is given a column to plan by."""

    label: str  # Its value of the `by` column, or "".
    rows: Array  # Its items' places in the table.
    basis: str  # What its profits are reckoned over.
    limits: list[LimitUse]
    profit: float
    bound: float
    counts: dict[str, int]  # Of its items, by status.
    least_cost: bool = False  # No item has revenue, so the profit is minus a cost.
    billed: float = 0.0  # The part of the profit that a paper takes for spoiled units.

    @property
    def left_out(self) -> str:
        """A sentence on the items that took no part, if there are any."""
        others = {s: n for s, n in self.counts.items() if s not in ("planned", "dropped")}
        return f"Left out of the plan and of its limits: {tally(others)}." if others else ""

    @property
    def sentences(self) -> list[str]:
        sign, verb, way = (-1, "costs", "less") if self.least_cost else (1, "earns", "more")
        bound = f"no plan within the limits {verb} {way} than {format_number(sign * self.bound, 7)}"
        if math.isinf(self.bound):
            bound = "no bound was found on other plans"
        earns = f"The plan {verb} {format_number(sign * self.profit, 7)} {self.basis}".strip()
        found = [f"{earns}; {bound}.", *(use.sentence for use in self.limits)]
        if self.billed > 1e-9 * abs(self.profit):
            found.insert(0, _REALLY.format(format_number(self.profit - self.billed, 7), self.basis))
        return [*found, self.left_out] if self.left_out else found


@dataclass
class Planning(Job):
    """The job of `plan`. Its `run` gives all of the rows at once. After that, `plans` is set."""

    limits: Sequence[str] = ()
    by: str | None = None
    # Called after each chunk is solved, with its number of rows and that of its whole pass.
    advance: Callable[[int, int], None] = lambda done, rows: None
    plans: list[OnePlan] = field(default_factory=list, init=False)
    command: ClassVar[str] = "plan"
    extras = PLAN_EXTRAS
    resumable: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spec.name == PAPER:
            raise InputError("A paper's procedure knows nothing of shared limits; use a solver.")
        if not self.limits:
            raise InputError("A plan needs a limit, such as space*peak_stock<=1000.")
        if not (self.rows and self.table.refs):
            raise InputError("There are no items with a known model to plan.")
        models = [model_for(ref) for ref in self.table.refs]
        for model in (model for model in models if not model.aim.is_profit):
            raise InputError(
                f"A plan adds up its items' profits, and {model.name} seeks {model.aim.name} "
                'instead. To plan it by profit, use its extended(maximize="profit").'
            )
        self._limits = [parse_limit(t, self.table.validator.header, models) for t in self.limits]
        self._signs = np.array([limit.sign for limit in self._limits])
        self._items = PlanItems(self.table, self._limits, self.by)
        names = [*(limit.result for limit in self._limits), *GUARDED_RESULTS]
        self._is_stepped = np.zeros(self._items.count, dtype=bool)
        for group in self._items.groups:
            self._is_stepped[group.rows] = group.has_steps()
        if self._is_stepped.any():  # An enumerated policy is a value of each of these.
            names += [
                ORDER,
                *(d.name for m in models for d in m.formulation.decisions if not d.each),
            ]
        self._results = list(dict.fromkeys(names))
        self._rows_by_label = {
            label: rows for label, rows in self._items.plans().items() if label or not self.by
        }

    @property
    def assumptions(self) -> list[str]:
        """What the sums and the bounds take for granted, in sentences."""
        results = dict.fromkeys(limit.result for limit in self._limits)
        notes = [_SUMS] if results.keys() & {"peak_stock", "order_quantity"} else []
        if any("cycle_time" in model_for(ref).result_columns for ref in self.table.refs):
            flows = (name for name in results if name.startswith("units_") and "/" not in name)
            notes += [_PER_CYCLE.format(name) for name in flows]
        return [*notes, _RESTS_ON + _AT_LEAST * bool((self._signs < 0).any())]

    @property
    def by_places(self) -> dict[str, int | None]:
        """The place among the inputs of each column of --by."""
        header = self.table.validator.header
        names = [] if self.by is None else split_by(self.by, header)
        return {name: column_of(name, header) for name in names}

    def sentences(self) -> list[str]:
        """Return each plan in words, and then the assumptions."""
        sentences = (
            f"{format_cell(one.label)}: {sentence}" if one.label else sentence
            for one in self.plans
            for sentence in one.sentences
        )
        return [*sentences, *self.assumptions]

    def run(self, journal: Journal | None = None) -> Generator[FinishedChunk, None, None]:
        items = self._items
        bases = [items.check_basis(rows) for rows in self._rows_by_label.values()]
        problems = {label: self._problem(rows) for label, rows in self._rows_by_label.items()}
        chunks, size = math.ceil(self.rows / self.chunk_rows), self._plain_sizing.chunk_rows
        repaid = _PASSES * self.rows // self._rows_per_worker
        with workers_for(self.jobs, self.scheduler, chunks, repaid) as workers:
            solver = SubproblemSolver(items, self._results, self.spec, workers, size, self.advance)
            found = solver.run([self._choose(*pair) for pair in problems.items()])
            parts = [(p.rows, c.results) for p, c in zip(problems.values(), found, strict=True)]
            results = merge_rows(items.count, [set_aside(items.faults), *parts])
            room = _room_for_each([*problems.values()], [c.used for c in found], results)
            self._add_gains(results, room, workers)

        self.plans = [
            self._sum_up(label, basis, problems[label], chosen, results)
            for label, basis, chosen in zip(problems, bases, found, strict=True)
        ]
        terms = {PLAN_LIMITS: LIMIT_SEPARATOR.join(self.limits), PLAN_BY: self.by}
        results.added |= {name: np.full(items.count, cell, object) for name, cell in terms.items()}
        yield self._finish_chunk(items.chunk, results)

    def _add_gains(self, results: Results, room: SolveRequest, workers: Workers) -> None:
        """Add what each planned item gains over its current price, within the room that it has."""
        groups = self.estimates.attach(self._items.chunk).groups
        chunks = (
            PreparedChunk([], group.rows, {}, [replace(group, rows=np.arange(len(group)))])
            for group in _planned_rows(groups, room, results, self.chunk_rows)
        )
        parts = [(chunk.lines, found) for chunk, found in solve_chunks(chunks, self.spec, workers)]
        gains = merge_rows(self.rows, parts).added
        results.added |= {name: gains[name] for name in self.estimates.results if name in gains}

    def _problem(self, rows: Array) -> PlanProblem:
        items, valid = self._items, rows[self._items.valid[rows]]
        return PlanProblem(
            rows=valid,
            results=self._results,
            limited=np.array([self._results.index(limit.result) for limit in self._limits]),
            weights=self._signs[:, None] * items.weights[:, valid],
            available=self._signs * [items.available(limit, rows) for limit in self._limits],
            keep=items.keep[valid],
            is_stepped=self._is_stepped[valid],
        )

    def _choose(self, label: str, problem: PlanProblem) -> Solving[ChosenPlan]:
        try:
            return (yield from choose_plan(problem))
        except NoPlan as unmet:
            blamed = [t for t, bad in zip(self.limits, unmet.limits, strict=False) if bad]
            names = join_words(map(quote, blamed or self.limits))
            where = f" for {quote(label)}" if label else ""
            kept = " with the items that must be kept" if problem.keep.any() else ""
            raise InputError(
                f"No plan was found that meets {names}{where}{kept}. "
                "Relax a limit, or the items' own rules."
            ) from None

    def _sum_up(
        self, label: str, basis: str, problem: PlanProblem, chosen: ChosenPlan, results: Results
    ) -> OnePlan:
        rows = self._rows_by_label[label]
        # Rounding may leave a sum a hair past its limit.
        used = np.minimum(chosen.used, problem.available)
        figures = (
            self._signs * np.array([used, problem.available, chosen.prices, chosen.bulk_prices])
            + 0.0
        )
        uses = [
            LimitUse(limit, *f) for limit, f in zip(self._limits, figures.T.tolist(), strict=True)
        ]
        names, counts = np.unique(results["status"][rows].astype(str), return_counts=True)
        by_status = dict(zip(names.tolist(), counts.tolist(), strict=True))
        costs = all(model_for(ref).least_cost for ref in self.table.refs)
        billed = level_of(results, "profit") - level_of(results, "profit_corrected")
        profits = chosen.profit, chosen.bound
        return OnePlan(
            label, rows, basis, uses, *profits, by_status, costs, np.nansum(billed[rows])
        )


_ROUNDING = 1e-9  # Of a limit. With this much to spare, an item's own policy fits its room.


def _room_for_each(
    problems: Sequence[PlanProblem], used: Sequence[Array], results: Results
) -> SolveRequest:
    """Return limits on every row: what its plan gave it, and all that the plan leaves unused."""
    lower: dict[str, Array] = {}
    upper: dict[str, Array] = {}
    for problem, taken in zip(problems, used, strict=True):
        unused = np.maximum(problem.available - taken, 0) + _ROUNDING * abs(problem.available)
        for k, weights, spare in zip(problem.limited, problem.weights, unused, strict=True):
            name = problem.results[k]
            for side, tighter, some in (
                (upper, np.fmin, weights > 0),
                (lower, np.fmax, weights < 0),
            ):
                rows = problem.rows[some]
                level = level_of(results, name)[rows] + spare / weights[some]
                if not np.isnan(level).all():
                    ends = side.setdefault(name, np.full(results.count, np.nan))
                    ends[rows] = tighter(ends[rows], level)
    return SolveRequest(lower=lower, upper=upper)


def _planned_rows(
    groups: Sequence[RowGroup], room: SolveRequest, results: Results, size: int
) -> Iterator[RowGroup]:
    """Yield the planned rows that have estimates, `size` at a time, with their room and policy."""
    for group in (group for group in groups if group.estimates):
        known = numeric_results(group.model)
        request = SolveRequest(
            lower={name: ends for name, ends in room.lower.items() if name in known},
            upper={name: ends for name, ends in room.upper.items() if name in known},
            known_answer={name: level_of(results, name) for name in ("profit", "price")},
        )
        planned = np.flatnonzero(results["status"][group.rows] == "planned")
        for first in range(0, len(planned), size):
            some = group.take(planned[first : first + size])
            yield some.with_request(request.take(some.rows))
