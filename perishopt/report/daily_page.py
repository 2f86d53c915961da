"""The manager's page, from the stored results of `orders`, `replenish` and `simulate`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from perishopt.common.errors import join_words
from perishopt.common.notes import Note
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import Wording
from perishopt.report import daily_sections
from perishopt.report.daily_notes import LISTED_TWICE, find_notes, find_profit_notes, is_left_out
from perishopt.report.daily_overview import DailyOverview
from perishopt.report.order_lists import OrderBook
from perishopt.report.pipeline import Report
from perishopt.report.revenue_check import HISTORY_REVENUE, RevenueCheck
from perishopt.report.shop_rows import ShopRow, read_shop_rows
from perishopt.report.stored_rows import StoredFile
from perishopt.shop.ordering.note_kinds import NO_RULE


class DailyReport(Report):
    template = "daily"
    overview: DailyOverview

    def __init__(self, files: Sequence[StoredFile]) -> None:
        self.name = join_words(file.name for file in files)
        self.overview = DailyOverview(self._find_notes)
        self._files = files
        self._rows: dict[str, list[ShopRow]] = {"orders": [], "replay": [], "rules": []}

    def read_rows(self) -> list[ShopRow]:
        every_row = []
        for file in self._files:
            rows = read_shop_rows(file)
            self._rows |= dict.fromkeys(file.kinds, rows)
            every_row += rows
        return every_row

    def find_general_notes(self) -> list[Note]:
        checks: dict[Wording, RevenueCheck] = {}
        for row, expected in self._expected_revenues():
            took = row.nonnegative(HISTORY_REVENUE)
            if took is not None and expected > 0:
                wording = row.wording.without_quantity()
                checks.setdefault(wording, RevenueCheck(wording)).add(row.name, expected, took)
        return [note for check in checks.values() for note in check.find_notes()]

    def page_content(self) -> dict[str, Any]:
        shops = (row.shop for rows in self._rows.values() for row in rows)
        content: dict[str, Any] = {"shop": next(shops, "")}
        if orders := self._rows["orders"]:
            content["orders"] = OrderBook(orders, lacks_items=self.overview.has_note(NO_RULE))
            content["selling"] = daily_sections.describe_selling(orders)
        if replay := self._rows["replay"]:
            content["replay"] = daily_sections.describe_replay(replay)
        if rules := self._rows["rules"]:
            # A rule's sentence is for the sheet's demand, so it could contradict today's order.
            content["rules"] = daily_sections.describe_rules(rules, says_how=not orders)
        return content

    def _find_notes(self, row: ResultRow) -> Iterator[Note]:
        """Give a row's notes. Today's orders have the last word, where the page has them."""
        if self._rows["orders"] and not row.has_column("order_now"):
            yield from find_profit_notes(row)
            return
        if self._orders_per_item[row.name, row.text("date")] > 1:
            yield Note(LISTED_TWICE, "")
        yield from find_notes(row)

    @cached_property
    def _orders_per_item(self) -> Counter[tuple[str, str]]:
        rows = (row for row in self._rows["orders"] if not is_left_out(row))
        return Counter((row.name, row.text("date")) for row in rows)

    def _expected_revenues(self) -> list[tuple[ResultRow, float]]:
        """List the daily revenue that each row counts on, where that rests on the sheet."""
        orders = self._rows["orders"]
        from_sheet = [row for row in orders if row.text("forecast_from") == "sheet"]
        if rules := self._rows["rules"]:
            return [(row, row.number("revenue")) for row in rules]
        if 2 * len(from_sheet) <= len(orders):  # The orders mostly follow recent sales.
            return []
        return [(row, row.number("price") * _usual_demand(row)) for row in from_sheet]


def _usual_demand(row: ResultRow) -> float:
    """Return today's forecast without its weekday factor, if that factor can be read."""
    day = row.day("date")
    factors = row.text("weekday_factors").replace(",", ".").split()
    try:
        return row.number("forecast_today") / (float(factors[day.weekday()]) if day else 1)
    except (IndexError, ValueError, ZeroDivisionError):
        return row.number("forecast_today")
