"""The jobs that `replenish`, `simulate` and `orders` run, from Python and from the command line."""

import math
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, fields
from functools import partial
from numbers import Integral
from typing import Any, Self

from perishopt.batch.job import FinishedChunk, RowJob, results_of
from perishopt.batch.resume import Journal
from perishopt.common.arrays import objects
from perishopt.common.errors import InputError, require_type
from perishopt.engine.results import Results
from perishopt.shop.history import history_end
from perishopt.shop.history.dates import WEEKDAYS
from perishopt.shop.history.event_calendar import EventCalendar
from perishopt.shop.ordering.best_rule import best_rule
from perishopt.shop.ordering.day_numbers import iso_date, read_date_option, weekday_of
from perishopt.shop.ordering.days_ahead import RulesCalendar
from perishopt.shop.ordering.earlier_orders import EarlierOrders
from perishopt.shop.ordering.given_rule import simulate_row
from perishopt.shop.ordering.history_notes import HistoryNotes
from perishopt.shop.ordering.input_notes import InputNotes
from perishopt.shop.ordering.joined_rows import JoinedFiles
from perishopt.shop.ordering.order_log import OrderLog
from perishopt.shop.ordering.past_sales import PastSales
from perishopt.shop.ordering.refusals import Invalid
from perishopt.shop.ordering.replay import replay_rows
from perishopt.shop.ordering.returning_items import ReturningItems
from perishopt.shop.ordering.schemas import REPLENISH, SIMULATE, Row
from perishopt.shop.ordering.stock_file import StockFile
from perishopt.shop.ordering.stored_notes import note_cells, read_notes
from perishopt.shop.ordering.today import order_rows
from perishopt.tables.input_table import InputTable
from perishopt.tables.validation.schema import Records, Schema
from perishopt.tables.validation.validate import PreparedChunk

_READING_OPTIONS = ("by", "column", "date_order", "gaps", "time_unit", "time_zone", "day_starts")
_MOST_PERIODS = 10**10
_PERIODS_PER_WORKER = 5e7  # They take some three seconds, which repays starting a worker.
# The items in one chunk share a forecast, so a chunk is large enough for a whole store.
_REPLAYED_TOGETHER = 2000


@dataclass(frozen=True)
class DailyOptions:
    """What the user asked for, beside the table. The public functions document each field."""

    seed: Any = 0
    periods: Any = None
    stock: Any = None
    history: Any = None
    calendar: Any = None
    log: Any = None
    from_: Any = None
    date: Any = None
    by: str | Iterable[str] | None = None
    column: Mapping[str, str] | None = None
    date_order: str | None = None
    gaps: str | None = None
    time_unit: str | None = None
    time_zone: str | None = None
    day_starts: str | None = None
    jobs: int | None = None
    scheduler: Any = None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the options out of all the arguments of a function or a command."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})


class DailyJob(RowJob):
    """A job whose rows are joined to a stock file and a history, and carry typed notes."""

    watch: Callable[[FinishedChunk], None] | None = None  # It is shown each chunk's results.

    def __init__(
        self,
        table: InputTable,
        work: Callable[[Any], Results],
        options: DailyOptions,
        files: JoinedFiles,
        **row_job_options: Any,
    ) -> None:
        self._files = files
        self._history_notes = HistoryNotes(table, files.history)
        # A terminal shows these sentences, which say how the input was taken. None is a warning.
        self.remarks = list(files.history.remarks) if files.history else []
        self._input_notes = InputNotes(table, files)
        super().__init__(
            table, work, options.jobs, options.scheduler, attach=files.join, **row_job_options
        )

    def run(self, journal: Journal | None = None) -> Generator[FinishedChunk, None, None]:
        log = self._files.log
        with closing(super().run(journal)) as parts:
            for part in parts:
                if self.watch:
                    self.watch(part)
                if log:
                    log.add_results(part.chunk, part.results)
                yield part
        self._files.warn_of_unmatched()
        if log:
            log.write_beside()

    def recording(self) -> AbstractContextManager[None]:
        """Run the job and deliver its rows in this block. Only then does a log gain the orders."""
        return self._files.log.recording() if self._files.log else nullcontext()

    def _finish_chunk(self, chunk: PreparedChunk, results: Results) -> FinishedChunk:
        results = self._history_notes.add_to(chunk, _complete_note_kinds(results))
        return super()._finish_chunk(chunk, self._input_notes.add_to(chunk, results))


def _complete_note_kinds(results: Results) -> Results:
    """Give `note_kinds` to the rows that lack it.

    Those are the rows that the reader refused, and any that an earlier release saved for --resume.
    """
    statuses, messages = results["status"], results["message"]
    names = list(results.get("note_kinds", [None] * len(statuses)))
    for i, (status, message) in enumerate(zip(statuses, messages, strict=True)):
        if names[i] is None:
            notes = read_notes({"status": status, "message": message})
            names[i] = note_cells(notes)["note_kinds"]
    return results | {"note_kinds": objects(names)}


def replenish_job(table: InputTable, options: DailyOptions) -> DailyJob:
    seed = check_seed(options.seed)
    work = partial(_answer_each_row, REPLENISH, partial(best_rule, seed=seed))
    return DailyJob(
        table,
        work,
        options,
        JoinedFiles(),
        chunk_rows=2,
        rows_per_worker=8,
        settings={"seed": seed},
    )


def simulate_job(table: InputTable, options: DailyOptions) -> DailyJob:
    if (options.history is None) != (options.from_ is None):
        raise InputError("A replay needs both --history and --from, its first day.")
    if options.history is not None:
        return _replay_job(table, options)
    if options.calendar is not None:
        raise InputError("Random demand has no dates, so --calendar needs --history and --from.")
    seed = check_seed(options.seed)
    periods = options.periods
    if periods is not None:
        periods = check_whole_number("periods", periods, 1, _MOST_PERIODS)
    work = partial(_answer_each_row, SIMULATE, partial(simulate_row, seed=seed, periods=periods))
    # A default run has about a million periods, and setting up a row costs a tenth of that.
    rows_per_worker = math.ceil(_PERIODS_PER_WORKER / max(periods or 10**6, 10**5))
    return DailyJob(
        table,
        work,
        options,
        JoinedFiles(),
        chunk_rows=min(rows_per_worker, 10),
        rows_per_worker=rows_per_worker,
        settings={"seed": seed, "periods": periods},
    )


def _replay_job(table: InputTable, options: DailyOptions) -> DailyJob:
    if options.periods is not None:
        raise InputError("A replay runs to the end of the history, so it takes no --periods.")
    first_day = read_date_option(options.from_, "--from", options.date_order)
    history = _read_history(table, options, first_day, is_replay=True)
    settings = {"from": first_day, "history": history.digest()}
    calendar = _read_calendar(table, options, history, first_day, settings)
    returning = ReturningItems(table, history)
    history.find_sell_outs(table)
    return DailyJob(
        table,
        replay_rows,
        options,
        JoinedFiles(history, calendar=calendar, returning=returning),
        chunk_rows=_REPLAYED_TOGETHER,
        rows_per_worker=_REPLAYED_TOGETHER,
        settings=settings,
    )


def orders_job(table: InputTable, options: DailyOptions) -> DailyJob:
    today = history = stock = None
    settings: dict[str, Any] = {}
    reason = "the calendar's date"
    is_live = isinstance(options.date, str) and options.date.strip().lower() == "today"
    if is_live:
        today = history_end.calendar_today()
    elif options.date is not None:
        today = read_date_option(options.date, "--date", options.date_order)
        reason = "as --date says"
    if options.history is not None:
        history = _read_history(table, options, today, is_replay=False)
        if today is None and history.sales.is_dated:
            today, reason, _ = history.today
        settings["history"] = history.digest()
    today = today or history_end.calendar_today()
    settings["date"] = today
    if options.stock is not None:
        stock = StockFile(table, options.stock, today, options.date_order)
        if is_live:  # Under cron, nobody sees that the count was not done.
            stock.note_if_not_renewed(options.stock, today)
    earlier = EarlierOrders(table, today, options.date_order)
    calendar = _read_calendar(table, options, history, today, settings)
    returning = ReturningItems(table, history) if history else None
    log = None if options.log is None else OrderLog(table, options.log, today, calendar)
    if history:
        history.find_sell_outs(table, log)
    job = DailyJob(
        table,
        partial(order_rows, today=today),
        options,
        JoinedFiles(history, stock, earlier, calendar, returning, log),
        chunk_rows=2000,
        rows_per_worker=20_000,
        settings=settings,
        discontinued={"order_now": 0.0},
    )
    job.remarks.append(
        f"The orders are for {WEEKDAYS[weekday_of(today)]} {iso_date(today)}, {reason}."
    )
    if log and log.is_new:
        job.remarks.append(f"This starts the log {options.log}.")
    return job


def _read_history(
    table: InputTable, options: DailyOptions, day: int | None, is_replay: bool
) -> PastSales:
    given = {name: value for name in _READING_OPTIONS if (value := getattr(options, name))}
    return PastSales(table, options.history, day, is_replay, **given)


def _read_calendar(
    table: InputTable,
    options: DailyOptions,
    history: PastSales | None,
    first_day: int,
    settings: dict[str, Any],
) -> RulesCalendar | None:
    """Open the calendar if there is one, hand it to the history, and add it to the `settings`."""
    if options.calendar is None:
        return None
    calendar = EventCalendar(options.calendar, table.options, options.date_order, table.warn)
    settings["calendar"] = calendar.digest()
    if history:
        history.use_calendar(calendar)
    return RulesCalendar(table, calendar, first_day)


def _answer_each_row(
    schema: Schema, answer: Callable[[Row], Mapping[str, Any]], rows: Records
) -> Results:
    results = []
    for row in rows.each():
        try:
            results.append(answer(row))
        except Invalid as refusal:
            results.append(refusal.results())
    return results_of(results, schema)


def check_seed(seed: Any) -> int:
    return check_whole_number("seed", seed, 0, 2**63)


def check_whole_number(name: str, value: Any, least: int, most: int) -> int:
    """Return an option as an int, or raise InputError. A float such as 1e6 is taken too."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    require_type(name, value, Integral, "a whole number")
    if not least <= value <= most:
        raise InputError(f"{name} is {value}; it must be from {least} to {most:,}.")
    return int(value)
