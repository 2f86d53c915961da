"""The limits that a plan's items share, in words: how much of each is used, and its worth."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from perishopt.common.formatting import format_cell, format_count, words
from perishopt.display.glossary import find_term
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import Wording, capitalise, figure, share
from perishopt.models.aims import PER_TIME
from perishopt.models.catalog import load
from perishopt.report.run_overview import RunOverview
from perishopt.shop.planning.run import LimitUse, OnePlan, Planning


class Gauge(NamedTuple):
    name: str
    meaning: str
    use: str
    percent: int  # How full its bar is.
    worth: str


class PlanLimits(NamedTuple):
    label: str  # The plan's value in the column that the items were planned by, if any.
    gauges: list[Gauge]
    bound: str


def limits_of(overview: RunOverview) -> list[PlanLimits]:
    """Describe the limits of each plan of a run. A run that shares no limits has none."""
    job = overview.summary.job
    plans = job.plans if isinstance(job, Planning) else []
    return [_describe_plan(plan, overview) for plan in plans]


def assumptions_of(overview: RunOverview) -> list[str]:
    job = overview.summary.job
    return job.assumptions if isinstance(job, Planning) else []


def describe_limits(overview: RunOverview) -> Iterator[str]:
    """Give the limits as lines of plain text, for a view that has no gauges."""
    for label, gauges, bound in limits_of(overview):
        prefix = f"{label}: " if label else ""
        for gauge in gauges:
            yield f"{prefix}{gauge.name}: {gauge.use}. {gauge.worth}"
        yield prefix + bound


def _describe_plan(plan: OnePlan, overview: RunOverview) -> PlanLimits:
    members = set(plan.rows.tolist())
    rows = [row for row in overview.listed_rows if row.position - 1 in members and row.has_policy]
    wordings = {row.wording for row in rows}
    if len(wordings) == 1:
        wording = wordings.pop()
    elif len({(each.units.currency, each.per) for each in wordings}) == 1:
        wording = wordings.pop().without_quantity()
    else:
        wording = Wording(overview.summary.table.units, plan.basis)
    gauges = [_make_gauge(use, wording, overview) for use in plan.limits]
    return PlanLimits(format_cell(plan.label), gauges, _describe_bound(plan, rows, wording))


def _describe_bound(plan: OnePlan, rows: Sequence[ResultRow], wording: Wording) -> str:
    stocked = format_count(plan.counts.get("planned", 0), "item")
    if rows and all(row.least_cost for row in rows):
        outcome = f"This plan of {stocked} costs {wording.money(-plan.profit)} {wording.per}"
    else:
        outcome = f"This plan of {stocked} earns {wording.money(plan.profit)} {wording.per}"
    if any(row.paper_profit is not None for row in rows):
        outcome += " as the papers count it"
    if not math.isfinite(plan.bound):
        return f"{outcome}. No bound was found on other plans."
    gap = plan.bound - plan.profit
    margin = f" by more than {wording.money(gap)}" if gap > 1e-6 * abs(plan.profit) else ""
    return f"{outcome}. The search found that no plan within the limits can beat it{margin}."


def _make_gauge(use: LimitUse, wording: Wording, overview: RunOverview) -> Gauge:
    limit = use.limit
    subject = limit.result.removesuffix(PER_TIME)
    term = find_term(subject, map(load, overview.summary.table.refs))
    result = term.meaning if term else words(subject)
    if subject != limit.result:
        result += f" {Wording(wording.units).per}"

    name = result
    summand = f"the {result}"
    one_more = "one more"
    dimension = term.dimension if term and limit.weight == 1 else ""
    if isinstance(limit.weight, str):  # Each item's result is weighted by one of its columns.
        name = format_cell(limit.weight)
        summand = f"its {name} times the {result}"
        one_more = f"one more unit of {name}"
        if re.search("cost|price|value", limit.weight.lower()):
            name = dimension = "money"
    elif limit.weight != 1:
        summand = f"{figure(limit.weight, 3)} times the {result}"
    if dimension == "units":
        one_more = f"one more {wording.unit('unit')}"
    elif dimension == "money" and wording.units.currency:
        one_more = f"another {wording.money(1).removesuffix('.00')}"
    elif dimension == "money":
        one_more = "one more unit of money"

    used = wording.amount(use.used, dimension)
    available = wording.amount(use.available, dimension)
    fullness = use.used / use.available if use.available > 0 else 1.0
    price = f"{wording.money(abs(use.shadow_price))} {wording.per}"
    if limit.sign < 0:  # The limit is a minimum.
        usage = f"{used} reached, for {available} needed"
        worth = f"Asking for {one_more} costs {price}." if use.shadow_price else "It costs nothing."
    else:
        usage = f"{used} of {available} used ({share(min(fullness, 1))})"
        worth = f"{one_more} is worth {price if use.shadow_price else 'nothing'}."
    return Gauge(
        name=capitalise(name),
        meaning=f"{format_cell(limit.text)} adds up, for each item, {summand}.",
        use=usage,
        percent=round(100 * min(max(fullness, 0), 1)),
        worth=capitalise(worth),
    )
