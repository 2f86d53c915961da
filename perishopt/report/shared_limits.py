"""The limits that a plan's items share: those that a stored plan had, and each one's worth."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from perishopt.batch.job import Batch, Finished, Job
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import Restriction
from perishopt.common.errors import InputError, join_words
from perishopt.common.formatting import counted, rounded, shown, words
from perishopt.engine.results import Results
from perishopt.models.catalog import load
from perishopt.models.restriction_columns import PER_TIME
from perishopt.models.rows import RowGroup
from perishopt.report.glossary import capitalised, term
from perishopt.report.item import ADVISED, stored_cells
from perishopt.report.overview import Overview
from perishopt.report.wording import Wording, figure, share
from perishopt.shop.planning.run import LimitUse, OnePlan, Planning
from perishopt.shop.planning.shared import stored_limits
from perishopt.shop.shop_columns import PLAN_BY, PLAN_LIMITS
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.input_table import InputTable
from perishopt.tables.numbers import cleaned, list_items, parse, parse_column
from perishopt.tables.validation.validate import Prepared

_SAME = 1e-4  # Plans whose profits are this close are one plan to a reader.
_AS_STORED = (
    "The plan is shown as it was stored, and is not checked against any limit. "
    "Give --limit to plan again."
)


class StoredPlan:
    """The output of `plan`, read back. Solving its items alone would break its limits unseen."""

    def __init__(self, table: InputTable, cells: dict[str, Array]) -> None:
        self._table, self._cells = table, cells
        self._stated = {name: self._distinct(name) for name in (PLAN_LIMITS, PLAN_BY)}
        self._notice = ""

    @classmethod
    def of(cls, table: InputTable) -> "StoredPlan | None":
        marks = {name: k for name, k in table.earlier.items() if name in ("status", PLAN_LIMITS)}
        found = cls(table, stored_cells(table, marks))
        if {"planned", "dropped"} & {*found._distinct("status")} or found._stated[PLAN_LIMITS]:
            return cls(table, stored_cells(table, table.earlier))
        return None

    def job(self, spec: SolverSpec, jobs: int | None, scheduler: Any, ranges: bool) -> Job | None:
        """What shows the plan. None if the items must be solved alone."""
        table, (limits, by) = self._table, self._stated.values()
        named = f"This is a plan under {join_words(map(shown, limits))}" if limits else ""
        named += f", for each {shown(by[0])}" if limits and by else ""
        lost = f"{named}." if named else "This is a plan, but its shared limits are not known."
        if len(limits) > 1:
            lost = f"These are several plans, under {join_words(map(shown, limits))}."
        elif limits and not table.swept:
            try:
                texts, column = stored_limits(limits[0]), next(iter(by), None)
                job = Planning(table, spec, jobs, scheduler, texts, column, ranges=ranges)
            except InputError as error:
                lost += f" {error}"
            else:
                self._notice = lost
                return job
        declared: list[Any] = [d for f in map(load, table.refs) for d in (*f.decisions, *f.counts)]
        if table.swept or not {"status", *(d.name for d in declared)} <= self._cells.keys():
            why = "A sweep changes it" if table.swept else "Some of its columns are gone"
            self._notice = f"{lost} {why}, so each item is solved alone, with no shared limit."
            return None
        self._notice = f"{lost} {_AS_STORED}"
        return _AsStored(table, spec, jobs, scheduler, self._cells)

    def notice(self, job: Job) -> str:
        """What became of the plan's limits, once the job has run."""
        if not (isinstance(job, Planning) and {"status", "profit"} <= self._cells.keys()):
            return self._notice
        profits = parse_column(self._cells["profit"], self._table.dialect.decimal)[0]
        was = np.nansum(profits[self._cells["status"] == "planned"])
        now = sum(one.profit for one in job.plans)
        if math.isclose(was, now, rel_tol=_SAME):
            return self._notice
        return (
            f"{self._notice} It was planned again from the inputs as they now stand, and its "
            f"profit went from {rounded(was)} to {rounded(now)}."
        )

    def _distinct(self, name: str) -> list[str]:
        return list(dict.fromkeys(filter(None, map(cleaned, self._cells.get(name, ())))))


@dataclass
class _AsStored(Job):
    """Prices a stored plan's decisions, and leaves out the items that it left out."""

    cells: dict[str, Array] = field(default_factory=dict)
    command: ClassVar[str] = "plan"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.chunk_rows = max(self.table.rows, 1)  # So a row's place is that of its cells.

    def _chunks(self, size: int) -> Iterator[Prepared]:
        # No evidence is attached: a gain over today's price would ignore the limits.
        for chunk in Batch._chunks(self, size):
            yield replace(chunk, groups=list(map(self._fixed, chunk.groups)))

    def _fixed(self, group: RowGroup) -> RowGroup:
        formulation, mark = group.model.formulation, self.table.dialect.decimal
        lists, fixed = {d.name for d in formulation.decisions if d.each}, {}
        declared: list[Any] = [*formulation.decisions, *formulation.counts]
        for decision in declared:
            name, cells = Restriction.FIX.on(decision.name), self.cells[decision.name][group.rows]
            if decision.name in lists:
                numbers = ([parse(n, mark) or parse(n) for n in list_items(c)] for c in cells)
                fixed[name] = objects([tuple(row) if all(row) else None for row in numbers])
            else:
                fixed[name] = parse_column(cells, mark)[0]
        return group.with_values(fixed)

    def _finished(self, chunk: Prepared, results: Results) -> Finished:
        was, status = self.cells["status"], results["status"]
        is_solved = np.isin(status, (*ADVISED, "unprofitable"))
        is_out = (was == "dropped") | (is_solved & (was != "planned"))
        why = objects([cleaned(cell) for cell in self.cells.get("message", was == "")])
        why[(was != "dropped") | ("message" not in self.cells)] = "It was not in the plan."
        told = {
            "status": np.where(is_out, "dropped", np.where(is_solved, "planned", status)),
            "message": np.where(is_out, why, np.where(is_solved, "", results["message"])),
        }
        kept = {name: cells for name, cells in results.items() if name != "_binding"}
        return super()._finished(chunk, kept | told)


class Gauge(NamedTuple):
    name: str
    meaning: str
    use: str
    percent: int  # How full its bar is.
    worth: str


class PlanLimits(NamedTuple):
    label: str  # Its value of the column that the items were planned by, if any.
    gauges: list[Gauge]
    bound: str


def limits_of(overview: Overview) -> list[PlanLimits]:
    job = overview.summary.job
    return [_told(one, overview) for one in job.plans] if isinstance(job, Planning) else []


def assumptions_of(overview: Overview) -> list[str]:
    job = overview.summary.job
    return job.assumptions if isinstance(job, Planning) else []


def in_sentences(overview: Overview) -> Iterator[str]:
    for label, gauges, bound in limits_of(overview):
        whose = f"{label}: " * bool(label)
        yield from (f"{whose}{g.name}: {g.use}. {g.worth}" for g in gauges)
        yield whose + bound


def _told(one: OnePlan, overview: Overview) -> PlanLimits:
    members = set(one.rows.tolist())
    items = [e.item for e in overview.entries if e.item.row.number - 1 in members]
    answered = [item for item in items if item.has_policy]
    wordings = {item.say for item in answered}
    if len({(say.units.currency, say.per) for say in wordings}) == 1:
        say = wordings.pop() if len(wordings) == 1 else wordings.pop().without_quantity()
    else:
        say = Wording(overview.summary.table.units, one.basis)
    billed = " as the papers count it" * any(item.paper is not None for item in answered)
    least_cost = bool(answered) and all(item.least_cost for item in answered)
    gauges = [_gauge(use, say, overview) for use in one.limits]
    return PlanLimits(shown(one.label), gauges, _bound(one, say, least_cost, billed))


def _bound(one: OnePlan, say: Wording, least_cost: bool, billed: str) -> str:
    verb, sign = ("costs", -1) if least_cost else ("earns", 1)
    stocked = counted(one.counts.get("planned", 0), "item")
    outcome = f"This plan of {stocked} {verb} {say.money(sign * one.profit)} {say.per}{billed}"
    if not math.isfinite(one.bound):
        return f"{outcome}. No bound was found on other plans."
    gap = one.bound - one.profit
    by = f" by more than {say.money(gap)}" * (gap > 1e-6 * abs(one.profit))
    return f"{outcome}. The search found that no plan within the limits can beat it{by}."


def _gauge(use: LimitUse, say: Wording, overview: Overview) -> Gauge:
    limit, subject = use.limit, use.limit.result.removesuffix(PER_TIME)
    found = term(subject, map(load, overview.summary.table.refs))
    result = found.meaning if found else words(subject)
    result += f" {Wording(say.units).per}" * (subject != limit.result)
    dimension = found.dimension if found and limit.weight == 1 else ""
    name, summed, one_more = result, f"the {result}", "one more"
    if isinstance(limit.weight, str):
        is_money = re.search("cost|price|value", limit.weight.lower())
        weight = shown(limit.weight)
        name, summed = ("money" if is_money else weight), f"its {weight} times the {result}"
        dimension, one_more = "money" if is_money else "", f"one more unit of {weight}"
    elif limit.weight != 1:
        summed = f"{figure(limit.weight, 3)} times the {result}"
    if dimension == "units":
        one_more = f"one more {say.unit('unit')}"
    elif dimension == "money":
        sign = say.units.currency
        one_more = (
            f"another {say.money(1).removesuffix('.00')}" if sign else "one more unit of money"
        )

    used, available = (say.amount(value, dimension) for value in (use.used, use.available))
    full = use.used / use.available if use.available > 0 else 1.0
    price = f"{say.money(abs(use.shadow_price))} {say.per}"
    if limit.sign < 0:
        told = f"{used} reached, for {available} needed"
        worth = f"Asking for {one_more} costs {price}." if use.shadow_price else "It costs nothing."
    else:
        told = f"{used} of {available} used ({share(min(full, 1))})"
        worth = f"{one_more} is worth {price if use.shadow_price else 'nothing'}."
    meaning = f"{shown(limit.text)} adds up, for each item, {summed}."
    percent = round(100 * min(max(full, 0), 1))
    return Gauge(capitalised(name), meaning, told, percent, capitalised(worth))
