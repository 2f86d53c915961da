"""The sections of the manager's page that follow the order lists.

Each function gives one section's variables.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from perishopt.common.formatting import format_count
from perishopt.display.result_row import UNANSWERED, ResultRow
from perishopt.display.wording import count_places, share
from perishopt.report.daily_amounts import (
    MoneyColumn,
    cost_of,
    format_expected,
    format_stock,
    has_guessed_ages,
    keeps_one_day,
    round_expected,
)
from perishopt.report.page_tables import PageColumn, make_table, money_column, number_column
from perishopt.report.price_doubts import describe_stored_doubts
from perishopt.report.shop_rows import ShopRow
from perishopt.report.shop_words import format_full_date

# The ways of ordering that a replay compares, by the prefix of their columns.
_POLICIES = {
    "replay": "These rules",
    "last_week": "Topping up to last week's mean",
    "solve": "The same order every time",
}


def describe_selling(rows: Sequence[ShopRow]) -> dict[str, Any]:
    """Describe what to sell first, from the results of `orders`."""

    def expiring(row: ResultRow) -> float:
        return max(0.0, round_expected(row, row.number("expiring")))

    def on_last_day(row: ShopRow) -> float:
        return max(0.0, round_expected(row, row.number("sell_first")))

    def is_urgent(row: ShopRow) -> bool:
        # Goods that keep for a day are always on their last, which is no news.
        return not keeps_one_day(row) and (expiring(row) > 0 or on_last_day(row) > 0)

    def format_last_day(row: ShopRow) -> str:
        return format_expected(row, on_last_day(row)) if on_last_day(row) else ""

    urgent = list(filter(is_urgent, rows))
    urgent.sort(key=lambda row: (-cost_of(row, expiring(row)), -expiring(row)))
    losses = MoneyColumn(urgent, lambda row: cost_of(row, expiring(row)) or math.nan)
    return {
        "lost": losses.format_total(urgent),
        "guessed": sum(map(has_guessed_ages, rows)),
        "table": make_table(
            urgent,
            PageColumn("Likely to be thrown away", lambda row: format_expected(row, expiring(row))),
            PageColumn("On its last day", format_last_day),
            PageColumn("In stock", format_stock),
            PageColumn("Ages", lambda row: "guessed" if has_guessed_ages(row) else ""),
            number_column("Expected to sell today", "forecast_today", format_expected, True),
            PageColumn("Cost of the waste", losses.format_cell, is_minor=True),
        ),
    }


def describe_replay(rows: Sequence[ShopRow]) -> dict[str, Any]:
    """Describe how the rules did on past sales, from the results of `simulate --history`."""
    rows = _rows_with(rows, "replay_profit")
    by_currency: dict[str, list[ShopRow]] = {}
    for row in rows:
        by_currency.setdefault(row.wording.units.currency, []).append(row)
    days = [day for row in rows for end in ("replay_from", "replay_to") if (day := row.day(end))]
    span = "On past sales"
    if days:
        span = f"From {format_full_date(min(days))} to {format_full_date(max(days))}"
    return {
        "span": span,
        "totals": list(map(_describe_replay_totals, by_currency.values())),
        "table": make_table(
            rows,
            money_column("Profit", "replay_profit", rows),
            number_column("Thrown away", "replay_spoiled", format_expected, is_minor=True),
            number_column("Sales missed", "replay_lost", format_expected, is_minor=True),
            money_column("Profit by last week's mean", "last_week_profit", rows),
            money_column("Profit by the same order", "solve_profit", rows),
        ),
    }


def _describe_replay_totals(rows: Sequence[ShopRow]) -> dict[str, Any]:
    """Compare the ways of ordering, over rows that have one currency."""
    coverage = {policy: _rows_with(rows, f"{policy}_profit") for policy in _POLICIES}
    profits = {
        policy: _sum_column(covered, f"{policy}_profit")
        for policy, covered in coverage.items()
        if covered
    }

    def money(amount: float) -> str:
        return rows[0].wording.rounded_money(amount, count_places(profits.values()))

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


def describe_rules(rows: Sequence[ShopRow], says_how: bool) -> dict[str, Any]:
    """Describe what each rule should earn, from the results of `replenish` or `simulate`.

    Args:
        rows: The results.
        says_how: Whether to give each rule's own sentence.
    """
    rows = [row for row in _rows_with(rows, "profit") if row.status not in UNANSWERED]
    stocked = [row for row in rows if row.status != "unprofitable"]
    has_prices = any(row.number("price") > 0 for row in rows)
    aim = "profit" if has_prices else "cost"
    spans = {row.wording.per for row in stocked}
    per = spans.pop() if len(spans) == 1 else ""
    outcomes = MoneyColumn(rows, lambda row: row.number("profit") * (1 if has_prices else -1))

    def format_outcome(row: ShopRow) -> str:
        return f"{outcomes.format_cell(row)} {'' if per else row.wording.per}"

    def format_price(row: ShopRow, price: float) -> str:
        return row.wording.rounded_money(price, 2) if price > 0 else ""

    def explain(row: ShopRow) -> str:
        doubts = list(describe_stored_doubts(row)) if _changes_price(row) else []
        return " ".join([row.text("rule"), *doubts] if says_how else doubts)

    return {
        "aim": aim,
        "total": outcomes.format_total(stocked) if per else "",
        "per": per,
        "count": len(stocked),
        "changes_prices": any(map(_changes_price, stocked)),
        "explain": explain,
        "table": make_table(
            rows,
            PageColumn(f"{aim.title()} {per}".strip(), format_outcome),
            number_column("Price", "price", format_price),
            number_column(
                "Price now",
                "current_price",
                lambda row, now: format_price(row, now) if _changes_price(row) else "",
            ),
            number_column("Thrown away", "spoiled_share", lambda row, x: share(x), is_minor=True),
            number_column("Demand met", "fill_rate", lambda row, x: share(x), is_minor=True),
        ),
    }


def _changes_price(row: ResultRow) -> bool:
    """Tell whether a rule's price differs from today's by a cent or more."""
    price = row.number("price")
    return bool(row.current_price and price > 0 and round(price, 2) != round(row.current_price, 2))


def _rows_with(rows: Iterable[ShopRow], column: str) -> list[ShopRow]:
    return [row for row in rows if not math.isnan(row.number(column))]


def _sum_column(rows: Iterable[ResultRow], column: str) -> float:
    return sum(row.number(column) for row in rows)


def _format_part(part: float, whole: float) -> str:
    return f"{part:,.0f} ({share(part / whole)})" if whole > 0 else ""
