"""The manager's page: today's order, what to sell first, and how the rules did on past sales."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import Any, NamedTuple

from perishopt.common.errors import InputError, join_words
from perishopt.common.formatting import counted
from perishopt.report.daily_results import UNANSWERED, Result, Results, marks_of
from perishopt.report.overview import HISTORY_REVENUE, Promise
from perishopt.report.page import filled
from perishopt.report.wording import Wording, figure, share

_POLICIES = {
    "replay": "These rules",
    "last_week": "Topping up to last week's mean",
    "solve": "The same order every time",
}


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    minor: list[bool]  # For each column, whether a phone leaves it out.


class _Column(NamedTuple):
    heading: str
    cell: Callable[[Result], str]
    minor: bool = False


class DailyPage:
    def __init__(self, files: Sequence[Results]) -> None:
        self._files, self._rows = files, dict[str, list[Result]]()
        for file in files:
            for kind in file.kinds:
                if kind in self._rows:
                    raise InputError(f"{file.name} is a second file of {kind}. Give one of each.")
                self._rows[kind] = file.rows
        self.counts = Counter(row.status for file in files for row in file.rows)

    def render(self) -> str:
        orders, replay, rules = map(self._rows.get, ("orders", "replay", "rules"))
        marks = marks_of([row for file in self._files for row in file.rows])
        attention = [mark for mark in marks if mark.needs_attention]
        content = {
            "name": join_words(file.name for file in self._files),
            "cautions": self.cautions(),
            "orders": orders and _orders(orders),
            "selling": orders and _selling(orders),
            "replay": replay and _replay(replay),
            "rules": rules and _rules(rules),
            "attention": attention,
            "flagged": len({name for mark in attention for name in mark.names}),
            "noted": [mark for mark in marks if not mark.needs_attention],
        }
        return filled("daily", content)

    def cautions(self) -> list[str]:
        promises = [(row, row.number("revenue")) for row in self._rows.get("rules", ())] or [
            (row, row.number("price") * _sheets_demand(row))
            for row in self._rows.get("orders", ())
            if row.text("forecast_from") == "sheet"
        ]
        size = len(self._rows.get("rules") or self._rows.get("orders", ()))
        sums: dict[Wording, Promise] = {}
        for row, promised in promises if 2 * len(promises) > size else ():
            if (took := row.number(HISTORY_REVENUE)) >= 0 and promised > 0:
                say = row.say.without_quantity()
                sums.setdefault(say, Promise(say)).add(row.name, promised, took)
        return list(filter(None, (promise.caution() for promise in sums.values())))


def _sheets_demand(row: Result) -> float:
    """Today's forecast without its weekday, where the sheet gave it."""
    day, factors = row.day("date"), row.text("weekday_factors").replace(",", ".").split()
    try:
        return row.number("forecast_today") / (float(factors[day.weekday()]) if day else 1)
    except (IndexError, ValueError, ZeroDivisionError):
        return row.number("forecast_today")


def _table(rows: Sequence[Result], *columns: _Column) -> Table:
    """With a first column of names, and without those that would be empty."""
    cells = {c: [c.cell(row) for row in rows] for c in (_Column("Item", _name), *columns)}
    kept = {column: texts for column, texts in cells.items() if any(texts)}
    lines = [list(line) for line in zip(*kept.values(), strict=True)]
    return Table([c.heading for c in kept], lines, [c.minor for c in kept])


def _name(row: Result) -> str:
    return row.name


def _money(row: Result, amount: float) -> str:
    return "" if math.isnan(amount) else row.say.money(amount)


def _shown(column: str, how: Callable[[Result, float], str]) -> Callable[[Result], str]:
    return lambda row: "" if math.isnan(value := row.number(column)) else how(row, value)


def _sum(rows: Iterable[Result], amount: Callable[[Result], float]) -> str:
    """Money, with a sum for each currency."""
    sums: dict[str, tuple[Wording, float]] = {}
    for row in rows:
        say, total = sums.get(row.say.units.currency, (row.say, 0.0))
        sums[say.units.currency] = say, total + amount(row)
    return " and ".join(say.money(total) for say, total in sums.values())


def _in_full(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def _orders(rows: Sequence[Result]) -> dict[str, Any]:
    def cost(row: Result) -> float:
        return row.worth(row.order)

    wanted = [row for row in rows if row.order > 0]
    days = {row.day("date"): row.text("date") for row in rows if row.text("date")}
    arrivals = {row.when("arrives") for row in wanted}
    ends = {row.when("next_delivery") for row in wanted}
    until = f" before {ends.pop()}" if len(ends) == 1 and all(ends) else ""
    sources = Counter(row.text("forecast_from") for row in wanted)
    unanswered = [r.name for r in rows if r.status in UNANSWERED and not r.is_left_out]
    return {
        "today": ", ".join(
            f"{day:%A} {_in_full(day)}" if day else text for day, text in days.items()
        ),
        "count": len(wanted),
        "cost": _sum(wanted, cost) if wanted and all(map(cost, wanted)) else "",
        "arrives": next(iter(arrivals)) if len(arrivals) == 1 else "",
        "table": _table(
            wanted,
            _Column("Order", lambda row: row.exactly(row.order)),
            _Column("Cases", _shown("cases", lambda row, cases: figure(cases))),
            _Column("Arrives", lambda row: row.when("arrives") * (len(arrivals) > 1)),
            _Column("In stock", lambda row: row.exactly(row.total("stock_now"))),
            _Column("On its way", lambda r: r.exactly(r.total("stock_due") or math.nan), True),
            _Column(f"Expected to sell{until}", _shown("expected_demand", Result.about), True),
            _Column("Before", lambda row: row.when("next_delivery") * (not until), True),
            _Column("Cost", lambda row: _money(row, cost(row) or math.nan), True),
        ),
        "enough": [row.name for row in rows if row.order == 0 and not row.is_left_out],
        "unanswered": unanswered,
        "from_sheet": sources["sheet"],
    }


def _selling(rows: Sequence[Result]) -> dict[str, Any]:
    def expiring(row: Result) -> float:
        return max(0.0, row.number("expiring"))

    def is_listed(row: Result) -> bool:
        return row.number("sell_first") > 0 or expiring(row) > (0.5 if row.is_counted else 0.05)

    def last_day(row: Result) -> str:
        return row.about(row.number("sell_first") or math.nan)

    def lost(row: Result) -> float:
        return row.worth(expiring(row))

    urgent = sorted(filter(is_listed, rows), key=lambda row: (-lost(row), -expiring(row)))
    return {
        "lost": _sum(urgent, lost) if any(map(lost, urgent)) else "",
        "table": _table(
            urgent,
            _Column("On its last day", last_day),
            _Column("In stock", lambda row: row.exactly(row.total("stock_now")), True),
            _Column("Expected to sell today", _shown("forecast_today", Result.about)),
            _Column("Likely to be thrown away", lambda row: row.about(expiring(row))),
            _Column("Its cost", lambda row: _money(row, lost(row) or math.nan), True),
        ),
    }


def _replay(rows: Sequence[Result]) -> dict[str, Any]:
    rows = [row for row in rows if not math.isnan(row.number("replay_profit"))]
    by_currency: dict[str, list[Result]] = {}
    for row in rows:
        by_currency.setdefault(row.say.units.currency, []).append(row)
    days = [day for row in rows for end in ("replay_from", "replay_to") if (day := row.day(end))]
    return {
        "span": f"From {_in_full(min(days))} to {_in_full(max(days))}" if days else "On past sales",
        "totals": list(map(_replay_totals, by_currency.values())),
        "table": _table(
            rows,
            _Column("Profit", _shown("replay_profit", _money)),
            _Column("Thrown away", _shown("replay_spoiled", Result.about), True),
            _Column("Sales missed", _shown("replay_lost", Result.about), True),
            _Column("Profit by last week's mean", _shown("last_week_profit", _money)),
            _Column("Profit by the same order", _shown("solve_profit", _money)),
        ),
    }


def _replay_totals(rows: Sequence[Result]) -> dict[str, Any]:
    say, profits, lines, notes = rows[0].say, {}, [], []
    for policy, title in _POLICIES.items():
        had = [row for row in rows if not math.isnan(row.number(f"{policy}_profit"))]
        profit, spoiled, lost, demand, ours = (
            sum(row.number(column) for row in had)
            for column in (
                *(f"{policy}_{name}" for name in ("profit", "spoiled", "lost")),
                "replay_demand",
                "replay_profit",
            )
        )
        if 0 < len(had) < len(rows):
            notes.append(
                f"\u201c{title}\u201d covers only {len(had):,} of the {len(rows):,} items. On "
                f"those, these rules earned {say.money(ours)}."
            )
        if had:
            profits[policy] = profit
            wasted, missed = _of(spoiled, spoiled + demand - lost), _of(lost, demand)
            lines.append((title, say.money(profit), wasted, missed))
    ours, top = profits["replay"], max(*profits.values(), 1e-9)
    gain = ours - profits.get("last_week", math.nan)
    return {
        "profit": say.money(ours),
        "items": counted(len(rows), "item"),
        "gain": ""
        if math.isnan(gain)
        else f"{say.money(abs(gain))} {'less' if gain < 0 else 'more'}",
        "lines": [
            (*line, round(100 * max(profit, 0) / top))
            for line, profit in zip(lines, profits.values(), strict=True)
        ],
        "notes": notes,
    }


def _of(part: float, whole: float) -> str:
    return f"{part:,.0f} ({share(part / whole)})" if whole > 0 else ""


def _rules(rows: Sequence[Result]) -> dict[str, Any]:
    def price(row: Result, value: float) -> str:
        now = row.number("current_price")
        is_new = now > 0 and row.say.price(now) != row.say.price(value)
        return (row.say.price(value) + f" (now {row.say.price(now)})" * is_new) * (value > 0)

    rows = [r for r in rows if r.status not in UNANSWERED and not math.isnan(r.number("profit"))]
    stocked = [row for row in rows if row.status != "unprofitable"]
    # With no price, a result is a cost.
    aim, sign = ("profit", 1) if any(row.number("price") > 0 for row in rows) else ("cost", -1)
    spans = {row.say.per for row in stocked}
    per = next(iter(spans)) if len(spans) == 1 else ""
    return {
        "aim": aim,
        "total": _sum(stocked, lambda row: sign * row.number("profit")) if per else "",
        "per": per,
        "count": len(stocked),
        "table": _table(
            rows,
            _Column("How to order", lambda row: row.text("rule")),
            _Column("Price", _shown("price", price)),
            _Column("Thrown away", _shown("spoiled_share", lambda row, x: share(x)), True),
            _Column("Demand met", _shown("fill_rate", lambda row, x: share(x)), True),
            _Column(
                f"{aim.title()} {per}".strip(),
                lambda r: f"{r.say.money(sign * r.number('profit'))} {'' if per else r.say.per}",
            ),
        ),
    }
