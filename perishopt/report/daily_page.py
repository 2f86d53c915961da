"""The manager's page, from the stored results of `orders`, `replenish` and `simulate`."""

from collections.abc import Iterator, Sequence
from typing import Any

from perishopt.common.errors import join_words
from perishopt.common.notes import Note
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import Wording
from perishopt.report import daily_sections
from perishopt.report.daily_notes import TOPICS, find_notes
from perishopt.report.overview import Overview
from perishopt.report.pipeline import Report
from perishopt.report.revenue_check import HISTORY_REVENUE, RevenueCheck
from perishopt.report.stored_rows import StoredFile, read_stored_rows
from perishopt.shop.ordering.schemas import ORDERS
from perishopt.tables.units import Units


class DailyReport(Report):
    template = "daily"

    def __init__(self, files: Sequence[StoredFile]) -> None:
        self.name = join_words(file.name for file in files)
        self.overview = Overview(find_notes, TOPICS)
        self._files = files
        self._rows: dict[str, list[ResultRow]] = {"orders": [], "replay": [], "rules": []}

    def read_rows(self) -> Iterator[ResultRow]:
        for file in self._files:
            rows = read_stored_rows(file, ORDERS, _shop_wording)
            self._rows |= dict.fromkeys(file.kinds, rows)
            yield from rows

    def find_general_notes(self) -> list[Note]:
        checks: dict[Wording, RevenueCheck] = {}
        for row, expected in self._expected_revenues():
            took = row.nonnegative(HISTORY_REVENUE)
            if took is not None and expected > 0:
                wording = row.wording.without_quantity()
                checks.setdefault(wording, RevenueCheck(wording)).add(row.name, expected, took)
        return [note for check in checks.values() for note in check.find_notes()]

    def page_content(self) -> dict[str, Any]:
        content: dict[str, Any] = {}
        if orders := self._rows["orders"]:
            content["orders"] = daily_sections.describe_orders(orders)
            content["selling"] = daily_sections.describe_selling(orders)
        if replay := self._rows["replay"]:
            content["replay"] = daily_sections.describe_replay(replay)
        if rules := self._rows["rules"]:
            content["rules"] = daily_sections.describe_rules(rules)
        return content

    def _expected_revenues(self) -> list[tuple[ResultRow, float]]:
        """List the daily revenue that each row counts on, where that rests on the sheet."""
        if rules := self._rows["rules"]:
            return [(row, row.number("revenue")) for row in rules]
        orders = self._rows["orders"]
        from_sheet = [row for row in orders if row.text("forecast_from") == "sheet"]
        if 2 * len(from_sheet) <= len(orders):  # The orders mostly follow recent sales.
            return []
        return [(row, row.number("price") * _usual_demand(row)) for row in from_sheet]


def _shop_wording(units: Units) -> Wording:
    return Wording(units._replace(time=units.time or "day"), for_shop=True)


def _usual_demand(row: ResultRow) -> float:
    """Return today's forecast without its weekday factor, if that factor can be read."""
    day = row.day("date")
    factors = row.text("weekday_factors").replace(",", ".").split()
    try:
        return row.number("forecast_today") / (float(factors[day.weekday()]) if day else 1)
    except (IndexError, ValueError, ZeroDivisionError):
        return row.number("forecast_today")
