"""The sections of the manager's page. Each function gives one section's variables."""

import math
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import Any, NamedTuple

from perishopt.common.formatting import format_count
from perishopt.display.result_row import UNANSWERED, ResultRow
from perishopt.display.wording import Wording, figure, share
from perishopt.report.daily_amounts import (
    cost_of,
    format_day,
    format_exact,
    format_expected,
    format_money,
    has_whole_units,
    order_today,
)
from perishopt.report.daily_notes import is_left_out

# The ways of ordering that a replay compares, by the prefix of their columns.
_POLICIES = {
    "replay": "These rules",
    "last_week": "Topping up to last week's mean",
    "solve": "The same order every time",
}


class PageTable(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    minor: list[bool]  # For each column, whether a phone leaves it out.


class _PageColumn(NamedTuple):
    heading: str
    cell: Callable[[ResultRow], str]
    minor: bool = False


def describe_orders(rows: Sequence[ResultRow]) -> dict[str, Any]:
    """Describe the order list, from the results of `orders`."""

    def cost(row: ResultRow) -> float:
        return cost_of(row, order_today(row))

    def on_its_way(row: ResultRow) -> str:
        units = row.list_total("stock_due")
        return format_exact(row, units) if units else ""

    wanted = [row for row in rows if order_today(row) > 0]
    # A date that all the orders share is said once, and its column stays empty.
    arrival = _shared_day(wanted, "arrives")
    next_delivery = _shared_day(wanted, "next_delivery")
    table = _make_table(
        wanted,
        _PageColumn("Order", lambda row: format_exact(row, order_today(row))),
        _number_column("Cases", "cases", lambda row, cases: figure(cases)),
        _PageColumn("Arrives", lambda row: "" if arrival else format_day(row, "arrives")),
        _PageColumn("In stock", _format_stock),
        _PageColumn("On its way", on_its_way, minor=True),
        _number_column(
            f"Expected to sell before {next_delivery}" if next_delivery else "Expected to sell",
            "expected_demand",
            format_expected,
            minor=True,
        ),
        _PageColumn(
            "Before",
            lambda row: "" if next_delivery else format_day(row, "next_delivery"),
            minor=True,
        ),
        _PageColumn("Cost", lambda row: _format_cost(row, cost(row)), minor=True),
    )
    days = {row.day("date"): row.text("date") for row in rows if row.text("date")}
    on_sale = [row for row in rows if not is_left_out(row)]
    return {
        "today": ", ".join(
            f"{day:%A} {_format_full_date(day)}" if day else text for day, text in days.items()
        ),
        "count": len(wanted),
        "cost": _sum_money(wanted, cost) if wanted and all(map(cost, wanted)) else "",
        "arrives": arrival,
        "table": table,
        "enough": [row.name for row in on_sale if order_today(row) == 0],
        "unanswered": [row.name for row in on_sale if row.status in UNANSWERED],
        "from_sheet": sum(row.text("forecast_from") == "sheet" for row in wanted),
    }


def describe_selling(rows: Sequence[ResultRow]) -> dict[str, Any]:
    """Describe what to sell first, from the results of `orders`."""

    def expiring(row: ResultRow) -> float:
        return max(0.0, row.number("expiring"))

    def is_urgent(row: ResultRow) -> bool:
        rounds_to_nothing = 0.5 if has_whole_units(row) else 0.05
        return row.number("sell_first") > 0 or expiring(row) > rounds_to_nothing

    def on_last_day(row: ResultRow, units: float) -> str:
        return format_expected(row, units) if units else ""

    def loss(row: ResultRow) -> float:
        return cost_of(row, expiring(row))

    urgent = sorted(filter(is_urgent, rows), key=lambda row: (-loss(row), -expiring(row)))
    return {
        "lost": _sum_money(urgent, loss) if any(map(loss, urgent)) else "",
        "table": _make_table(
            urgent,
            _number_column("On its last day", "sell_first", on_last_day),
            _PageColumn("In stock", _format_stock, minor=True),
            _number_column("Expected to sell today", "forecast_today", format_expected),
            _PageColumn(
                "Likely to be thrown away", lambda row: format_expected(row, expiring(row))
            ),
            _PageColumn("Its cost", lambda row: _format_cost(row, loss(row)), minor=True),
        ),
    }


def describe_replay(rows: Sequence[ResultRow]) -> dict[str, Any]:
    """Describe how the rules did on past sales, from the results of `simulate --history`."""
    rows = _rows_with(rows, "replay_profit")
    by_currency: dict[str, list[ResultRow]] = {}
    for row in rows:
        by_currency.setdefault(row.wording.units.currency, []).append(row)
    days = [day for row in rows for end in ("replay_from", "replay_to") if (day := row.day(end))]
    span = "On past sales"
    if days:
        span = f"From {_format_full_date(min(days))} to {_format_full_date(max(days))}"
    return {
        "span": span,
        "totals": list(map(_describe_replay_totals, by_currency.values())),
        "table": _make_table(
            rows,
            _number_column("Profit", "replay_profit", format_money),
            _number_column("Thrown away", "replay_spoiled", format_expected, minor=True),
            _number_column("Sales missed", "replay_lost", format_expected, minor=True),
            _number_column("Profit by last week's mean", "last_week_profit", format_money),
            _number_column("Profit by the same order", "solve_profit", format_money),
        ),
    }


def _describe_replay_totals(rows: Sequence[ResultRow]) -> dict[str, Any]:
    """Compare the ways of ordering, over rows that have one currency."""
    money = rows[0].wording.money
    coverage = {policy: _rows_with(rows, f"{policy}_profit") for policy in _POLICIES}
    profits = {
        policy: _sum_column(covered, f"{policy}_profit")
        for policy, covered in coverage.items()
        if covered
    }
    longest_bar = max(*profits.values(), 1e-9)
    lines = []
    remarks = []
    for policy, profit in profits.items():
        title = _POLICIES[policy]
        covered = coverage[policy]
        spoiled = _sum_column(covered, f"{policy}_spoiled")
        lost = _sum_column(covered, f"{policy}_lost")
        demand = _sum_column(covered, "replay_demand")
        wasted = _format_part(spoiled, spoiled + demand - lost)
        width = round(100 * max(profit, 0) / longest_bar)
        lines.append((title, money(profit), wasted, _format_part(lost, demand), width))
        if len(covered) < len(rows):
            remarks.append(
                f"\u201c{title}\u201d covers only {len(covered):,} of the {len(rows):,} items. On "
                f"those, these rules earned {money(_sum_column(covered, 'replay_profit'))}."
            )
    comparison = ""
    if "last_week" in profits:
        gain = profits["replay"] - profits["last_week"]
        comparison = f"{money(abs(gain))} {'less' if gain < 0 else 'more'}"
    return {
        "profit": money(profits["replay"]),
        "items": format_count(len(rows), "item"),
        "gain": comparison,
        "lines": lines,
        "remarks": remarks,
    }


def describe_rules(rows: Sequence[ResultRow]) -> dict[str, Any]:
    """Describe each rule and what it should earn, from the results of `replenish` or `simulate`."""
    rows = [row for row in _rows_with(rows, "profit") if row.status not in UNANSWERED]
    stocked = [row for row in rows if row.status != "unprofitable"]
    has_prices = any(row.number("price") > 0 for row in rows)
    aim = "profit" if has_prices else "cost"
    spans = {row.wording.per for row in stocked}
    per = spans.pop() if len(spans) == 1 else ""

    def outcome(row: ResultRow) -> float:
        return row.number("profit") if has_prices else -row.number("profit")

    def format_outcome(row: ResultRow) -> str:
        return f"{row.wording.money(outcome(row))} {'' if per else row.wording.per}"

    return {
        "aim": aim,
        "total": _sum_money(stocked, outcome) if per else "",
        "per": per,
        "count": len(stocked),
        "table": _make_table(
            rows,
            _PageColumn("How to order", lambda row: row.text("rule")),
            _number_column("Price", "price", _format_price),
            _number_column("Thrown away", "spoiled_share", lambda row, x: share(x), minor=True),
            _number_column("Demand met", "fill_rate", lambda row, x: share(x), minor=True),
            _PageColumn(f"{aim.title()} {per}".strip(), format_outcome),
        ),
    }


def _make_table(rows: Sequence[ResultRow], *columns: _PageColumn) -> PageTable:
    """Make a table that starts with the items' names, and has no empty column."""
    names = _PageColumn("Item", lambda row: row.name)
    cells = {column: list(map(column.cell, rows)) for column in (names, *columns)}
    kept = {column: texts for column, texts in cells.items() if any(texts)}
    return PageTable(
        headings=[column.heading for column in kept],
        rows=[list(line) for line in zip(*kept.values(), strict=True)],
        minor=[column.minor for column in kept],
    )


def _number_column(
    heading: str, column: str, to_text: Callable[[ResultRow, float], str], minor: bool = False
) -> _PageColumn:
    """Make a column that shows a stored number, and is empty where the row has none."""

    def cell(row: ResultRow) -> str:
        value = row.number(column)
        return "" if math.isnan(value) else to_text(row, value)

    return _PageColumn(heading, cell, minor)


def _rows_with(rows: Iterable[ResultRow], column: str) -> list[ResultRow]:
    return [row for row in rows if not math.isnan(row.number(column))]


def _shared_day(rows: Iterable[ResultRow], column: str) -> str:
    """Word the date in a column if all the rows have the same, and otherwise return nothing."""
    days = {format_day(row, column) for row in rows}
    return days.pop() if len(days) == 1 else ""


def _sum_column(rows: Iterable[ResultRow], column: str) -> float:
    return sum(row.number(column) for row in rows)


def _sum_money(rows: Iterable[ResultRow], amount: Callable[[ResultRow], float]) -> str:
    """Add up the rows' amounts, and word one sum for each currency."""
    sums: dict[str, tuple[Wording, float]] = {}
    for row in rows:
        currency = row.wording.units.currency
        wording, total = sums.get(currency, (row.wording, 0.0))
        sums[currency] = wording, total + amount(row)
    return " and ".join(wording.money(total) for wording, total in sums.values())


def _format_stock(row: ResultRow) -> str:
    return format_exact(row, row.list_total("stock_now"))


def _format_cost(row: ResultRow, cost: float) -> str:
    """Word a cost, unless it is 0, which stands for one that is not known."""
    return row.wording.money(cost) if cost else ""


def _format_price(row: ResultRow, price: float) -> str:
    """Word a rule's price, with today's beside it where that differs."""
    if price <= 0:
        return ""
    text = row.wording.price(price)
    if row.current_price and (today := row.wording.price(row.current_price)) != text:
        return f"{text} (now {today})"
    return text


def _format_part(part: float, whole: float) -> str:
    return f"{part:,.0f} ({share(part / whole)})" if whole > 0 else ""


def _format_full_date(day: date) -> str:
    return f"{day.day} {day:%B %Y}"
