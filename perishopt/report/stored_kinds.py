"""The kinds of stored results that `report` shows as they stand, and how it tells them apart.

To add a kind:

1. Write a subclass of `pipeline.Report` that is made from a list of `StoredFile`s. It reads them
   with `read_stored_rows`, and makes its `Overview` from a `find_notes` function and its topics.
2. Write its template in templates/, and its script if it needs one.
3. Add a line to `STORED_KINDS`.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from perishopt.common.column_names import SECOND_AIM
from perishopt.common.errors import InputError
from perishopt.models.catalog import Catalog
from perishopt.report.daily_page import DailyReport
from perishopt.report.frontier_page import FrontierReport
from perishopt.report.pipeline import Report
from perishopt.report.robust_page import RobustReport
from perishopt.report.stored_rows import StoredFile, column_places
from perishopt.shop.ordering.schemas import ORDERS
from perishopt.studies.study_columns import (
    BEST_PROFIT,
    POINT,
    REGRET,
    ROBUST_CRITERION,
    SECOND_VALUE,
)
from perishopt.tables.formats.reader import read_file
from perishopt.tables.source import ReadOptions, Source, Warn
from perishopt.tables.validation.header import Vocabulary
from perishopt.tables.validation.overrides import Override


class StoredKind(NamedTuple):
    name: str
    report: Callable[[Sequence[StoredFile]], Report]  # Kinds with one report can share a page.
    has: set[str]  # A file is of this kind if it has all of these columns,
    lacks: set[str]  # and none of these.


# A `solver` column means that `solve` has since been run on the file, which is then solved again.
STORED_KINDS = (
    StoredKind("orders", DailyReport, has={"order_now", "arrives"}, lacks={"solver"}),
    StoredKind("replay", DailyReport, has={"replay_profit", "last_week_profit"}, lacks={"solver"}),
    StoredKind("rules", DailyReport, has={"rule", "profit_se"}, lacks={"solver"}),
    # These have a `solver` of their own. A later `solve` drops the columns by which they are known.
    StoredKind("robust", RobustReport, has={ROBUST_CRITERION, BEST_PROFIT, REGRET}, lacks=set()),
    StoredKind("frontier", FrontierReport, has={POINT, SECOND_VALUE, SECOND_AIM}, lacks=set()),
)


def open_source(
    file: str, model: str | None, options: ReadOptions, warn: Warn, scratch: ExitStack
) -> Source:
    """Open any file that `report` takes, before its kind is known.

    Args:
        file: A path, or "-" for standard input.
        model: The model of the rows that name none.
        options: How to read the file.
        warn: The function to call with each warning.
        scratch: The stack that removes any temporary copy when it closes.
    """
    is_input = Vocabulary(Catalog(model), ORDERS).knows
    # Without the results' names, items called a and b would pass for a paper's symbols, and so
    # for the header.
    results = {name for kind in STORED_KINDS for name in kind.has}

    def is_header(cell: object) -> bool:
        return is_input(cell) or (isinstance(cell, str) and cell.strip().lower() in results)

    return read_file(file, options, is_header, warn, scratch)


def kinds_of(source: Source) -> list[StoredKind]:
    """List the kinds of results in a file. A sheet that must be solved has none."""
    columns = set(column_places(source.header))
    return [kind for kind in STORED_KINDS if kind.has <= columns and not kind.lacks & columns]


def make_stored_report(
    sources: Sequence[Source], options: ReadOptions, overrides: Sequence[Override]
) -> Report:
    """Make the one report that shows some files of results.

    Args:
        sources: The files, each of which holds at least one kind of results.
        options: How to read them.
        overrides: The user's --set and --sweep.

    Raises:
        InputError: Two files hold the same kind of results, or kinds that share no page.
    """
    make_report = kinds_of(sources[0])[0].report
    files: list[StoredFile] = []
    for source in sources:
        kinds = [kind.name for kind in kinds_of(source) if kind.report is make_report]
        file = StoredFile(source, kinds, options, overrides)
        if not kinds:
            raise InputError(
                f"{file.name} holds other results than {files[0].name}, so it needs a report of "
                "its own."
            )
        for kind in kinds:
            if any(kind in earlier.kinds for earlier in files):
                raise InputError(
                    f"{file.name} is a second file of {kind} results, and a page shows only one. "
                    "Make a report for each."
                )
        files.append(file)
    return make_report(files)
