"""The results of `frontier`, read back as one front for each scenario, for any view of them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import OBJECTIVE, SECOND_AIM, TOTAL_COST
from perishopt.common.errors import InputError
from perishopt.common.formatting import format_cell, format_label, format_number
from perishopt.studies.study_columns import FIRST_AIM, POINT, SECOND_VALUE, TRADE_OFF
from perishopt.tables.added_columns import RESULT_PREFIX
from perishopt.tables.numbers import clean_cell, list_items, parse

_MOST_IN_LABEL = 3  # More inputs would not fit a legend.
_AFTER_POLICY = ("units_sold", "units_spoiled", "units_lost", "profit")


class Front(NamedTuple):
    """One scenario's efficient policies. Each array and list runs over its points.

    Attributes:
        label: What sets the scenario apart from the table's others, or "" if it is alone.
        rows: The places of the points in the table.
        first_aim: The name of the model's own aim.
        second_aim: The name of the other.
        first: The values of the first aim.
        second: The values of the second.
        trade_offs: How much of the first is given up for one more unit of the second.
        policies: The text of each decision and of the order, by name.
        messages: The messages of its rows, each after the points that have it.
    """

    label: str
    rows: Array
    first_aim: str
    second_aim: str
    first: Array
    second: Array
    trade_offs: Array
    policies: dict[str, list[str]]
    messages: list[str]

    def describe(self) -> str:
        """Say what going from one end to the other gains, and what it costs."""
        if len(self.rows) < 2:
            return ""
        moves = [
            f"{name} {'rises' if values[-1] > values[0] else 'falls'} from "
            f"{format_number(values[0])} to {format_number(values[-1])}"
            for name, values in ((self.second_aim, self.second), (self.first_aim, self.first))
        ]
        return f"As {moves[0]}, {moves[1]}."

    @property
    def trade_off_meaning(self) -> str:
        way = "less" if len(self.rows) > 1 and self.second[-1] < self.second[0] else "more"
        lost = "cost added" if self.first_aim == "cost" else f"{self.first_aim} given up"
        return f"{lost} for one unit {way} of {self.second_aim}"

    def as_table(self) -> tuple[list[str], list[list[str]]]:
        """Return the headings of a table of the points, and its rows."""
        columns = {
            POINT: [str(k + 1) for k in range(len(self.rows))],
            self.second_aim: _format_numbers(self.second),
            self.first_aim: _format_numbers(self.first),
            TRADE_OFF: _format_numbers(self.trade_offs),
        }
        columns |= {name: cells for name, cells in self.policies.items() if name not in columns}
        return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def read_fronts(columns: Mapping[Any, Iterable[Any]], mark: str = ".") -> list[Front]:
    """Split a table of results into its fronts.

    Args:
        columns: The table's cells, by column and in the order of the output.
        mark: The decimal mark of any numbers that are text.

    Raises:
        InputError: The table holds no results of `frontier`.
    """
    table = _FrontierTable(columns, mark)
    points, second, trade_offs = map(table.numbers, (POINT, SECOND_VALUE, TRADE_OFF))
    by_aim = {"profit": table.numbers("profit"), "cost": table.numbers(TOTAL_COST)}
    stated = table.numbers(OBJECTIVE)
    inputs = [
        [clean_cell(cells[row]) for cells in table.inputs.values()] for row in range(len(points))
    ]
    # A scenario's rows share their inputs, and its points rise. So two equal scenarios stay apart.
    starts, highest = [], 0.0
    for row, point in enumerate(points):
        if not row or inputs[row] != inputs[row - 1] or point <= highest:
            starts.append(row)
            highest = 0.0
        highest = np.fmax(highest, point)

    fronts = []
    labels = table.labels(starts)
    for label, rows in zip(labels, np.split(np.arange(len(points)), starts[1:]), strict=False):
        on_front = rows[~np.isnan(points[rows])]
        first_aim = table.text(FIRST_AIM, rows[0]).partition(" ")[2]
        fronts.append(
            Front(
                label=label,
                rows=on_front,
                first_aim=first_aim,
                second_aim=table.text(SECOND_AIM, rows[0]).partition(" ")[2],
                first=by_aim.get(first_aim, stated)[on_front],
                second=second[on_front],
                trade_offs=trade_offs[on_front],
                policies=table.policies(on_front),
                messages=table.messages(rows, points),
            )
        )
    return fronts


class _FrontierTable:
    """The columns of a table of results, found by the names that they have if none clashes."""

    def __init__(self, columns: Mapping[Any, Iterable[Any]], mark: str) -> None:
        self._mark = mark
        names = list(columns)
        start = names.index("status") if "status" in names else 0
        self.inputs = {str(name): list(columns[name]) for name in names[:start]}
        # Where both NAME and result_NAME are there, the result is the later one.
        self._results = {
            str(name).removeprefix(RESULT_PREFIX): list(columns[name]) for name in names[start:]
        }
        if not {POINT, SECOND_VALUE, SECOND_AIM} <= self._results.keys():
            raise InputError("These are no results of perishopt.frontier.")

    def _column(self, name: str) -> list[Any]:
        return self._results.get(name) or [None] * len(self._results[POINT])

    def text(self, name: str, row: int) -> str:
        return format_cell(clean_cell(self._column(name)[row]))

    def numbers(self, name: str) -> Array:
        return np.array([parse(cell, self._mark) for cell in self._column(name)], dtype=float)

    def labels(self, starts: Sequence[int]) -> list[str]:
        """Name each scenario by the first inputs that tell it from the others: words, if any."""
        cells = {name: [column[row] for row in starts] for name, column in self.inputs.items()}
        is_number = {n: None not in (parse(c, self._mark) for c in cells[n]) for n in self.inputs}
        labels: list[tuple[str, ...]] = [()] * len(starts)
        for name in sorted(self.inputs, key=is_number.__getitem__):
            words = map(self._label_cell, [name] * len(starts), cells[name])
            longer = [(*label, word) for label, word in zip(labels, words, strict=True)]
            if len(set(longer)) > len(set(labels)) and len(longer[0]) <= _MOST_IN_LABEL:
                labels = longer
        texts = [", ".join(filter(None, label)) for label in labels]
        if len(set(texts)) < len(texts):
            return [", ".join(filter(None, (f"scenario {k}", t))) for k, t in enumerate(texts, 1)]
        return texts

    def _label_cell(self, name: str, cell: Any) -> str:
        number = parse(cell, self._mark)
        if number is None:
            return format_cell(clean_cell(cell))
        if (label := format_label(cell)).isdigit():  # It may be a code, which must not be rounded.
            return f"{format_cell(name)}={label}"
        return "" if np.isnan(number) else f"{format_cell(name)}={number:.10g}"

    def policies(self, rows: Array) -> dict[str, list[str]]:
        """Word the decisions and the order, which come first among a model's results."""
        names = takewhile(lambda name: name not in _AFTER_POLICY, self._results)
        found = {
            name: [self._format_decision(self._column(name)[row]) for row in rows]
            for name in names
            if name not in ("status", "message", "regime")
        }
        return {name: cells for name, cells in found.items() if any(cells)}

    def _format_decision(self, cell: Any) -> str:
        numbers = [parse(item, self._mark) or parse(item) for item in list_items(cell)]
        values = np.array(numbers, dtype=float)
        if (values % 1 == 0).all():  # A count, or a step that is a whole number.
            return " ".join(f"{value:,.0f}" for value in values)
        return " ".join(_format_numbers(values))

    def messages(self, rows: Array, points: Array) -> list[str]:
        having: dict[str, list[str]] = {}
        for row in rows.tolist():
            if text := self.text("message", row):
                if np.isnan(points[row]):
                    having.setdefault(f"{self.text('status', row).title()}. {text}", [])
                else:
                    having.setdefault(text, []).append(f"{points[row]:.0f}")
        return [
            f"Point{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {text}" if numbers else text
            for text, numbers in having.items()
        ]


def _format_numbers(values: Array) -> list[str]:
    return ["" if np.isnan(value) else format_number(value) for value in values.tolist()]
