"""The page's figures as embedded images, and the figures of how profit varies over a batch."""

import base64
import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from perishopt import plot
from perishopt.batch.job import FinishedChunk
from perishopt.common.arrays import Array
from perishopt.display.glossary import column_meanings
from perishopt.display.wording import EITHER_BASIS, Wording
from perishopt.tables.input_table import InputTable

# Sizes are in inches. A figure of this width fills a phone's screen with text of 12 pixels.
_WIDTH, _HEIGHT = 4.0, 3.2
_FONT_SIZE = 10.5
_LINE_HEIGHT = 0.2
_MARGINS = 0.9  # This is the height of the axis below the bars, with its label.
_LABEL_WIDTH = 28  # In characters. A longer label of an axis would be cut off.
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "perishopt",
    "font.size": _FONT_SIZE,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "text.parse_math": False,  # A dollar sign is a dollar sign.
}


class Picture(NamedTuple):
    title: str
    caption: str
    uri: str
    width: int  # With the height, it lets the page keep room for the picture.
    height: int


def draw_picture(
    title: str, caption: str, draw: Callable[[Axes], Any], wording: Wording
) -> Picture:
    """Call `draw` on new axes, and return the figure as SVG with the sheet's units on its axes."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser's fonts draw the text.
        figure = Figure(figsize=(_WIDTH, _HEIGHT), layout="constrained")
        svg = io.BytesIO()
        draw(figure.add_subplot())
        for ax in figure.axes:
            for label in (ax.xaxis.label, ax.yaxis.label):
                label.set_text(textwrap.fill(_state_units(label.get_text(), wording), _LABEL_WIDTH))
        _make_legible(figure)
        figure.savefig(svg, format="svg", dpi=120, metadata=dict.fromkeys(("Creator", "Date")))
    uri = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    width, height = (round(100 * inches) for inches in figure.get_size_inches())
    return Picture(title, caption, uri, width, height)


def _make_legible(figure: Figure) -> None:
    """Raise all small text to the usual size, and make room for the labels of the bars."""
    for text in figure.findobj(Text):
        text.set_fontsize(max(text.get_fontproperties().get_size_in_points(), _FONT_SIZE))
    for ax in figure.axes:
        lines = [label.get_text().count("\n") + 1 for label in ax.get_yticklabels()]
        if max(lines, default=1) > 1:
            figure.set_figheight(max(_HEIGHT, _MARGINS + _LINE_HEIGHT * max(lines) * len(lines)))


def _state_units(label: str, wording: Wording) -> str:
    """Replace the dimension that ends a label: "Price (money/unit)" becomes "Price ($/kg)"."""
    label = label.replace(EITHER_BASIS, wording.basis)
    return re.sub(r"\(([^()]*)\)$", lambda end: f"({wording.unit(end[1]) or end[1]})", label)


_FEWEST_SPREAD = 10  # A histogram of fewer rows says less than their table.


class ProfitSpread:
    """Every row's earned profit, with the swept columns or else the one or two inputs that vary."""

    def __init__(self, table: InputTable) -> None:
        self._table = table
        swept = table.swept[:2]
        numeric = [k for k, column in enumerate(table.inputs) if column.kind == "number"]
        self._columns: dict[int, list[Array]] = {k: [] for k in swept or numeric}
        self._varying = set(swept)
        self._profits: list[Array] = []

    def add(self, part: FinishedChunk) -> None:
        count = len(part.chunk.lines)
        profit = part.results.get("profit", np.full(count, np.nan))
        corrected = part.results.get("profit_corrected", profit)
        self._profits.append(np.where(np.isnan(corrected), profit, corrected))
        for k, parts in self._columns.items():
            cells = part.table[k]
            first = (parts[0] if parts else cells)[:1]
            if k in self._varying or not pd.Series(cells).equals(pd.Series(first.repeat(count))):
                self._varying.add(k)
            # A column that has not varied yet is kept as one value, which takes no memory.
            parts.append(cells if k in self._varying else np.broadcast_to(first.copy(), count))
        if len(self._varying) > 2:  # No figure can show more than two.
            self._columns.clear()

    def quantiles(self, aim: str, wording: Wording) -> list[tuple[str, str]]:
        outcomes = self._outcomes(aim)
        if np.isnan(outcomes).all():
            return []
        names = ("Lowest", "Lower quartile", "Median", "Upper quartile", "Highest")
        values = np.nanpercentile(outcomes, [0, 25, 50, 75, 100])
        return [(name, wording.money(value)) for name, value in zip(names, values, strict=True)]

    def pictures(self, aim: str, wording: Wording) -> Iterator[Picture]:
        frame = pd.DataFrame({"profit" if aim == "profit" else "total_cost": self._outcomes(aim)})
        if frame.iloc[:, 0].isna().all():
            return
        caption = "Rows with no policy are left out."
        if frame.iloc[:, 0].count() >= _FEWEST_SPREAD:
            histogram = partial(plot.profit_spread, frame)
            yield draw_picture(f"The spread of {aim}", caption, histogram, wording)
        inputs = self._table.inputs
        chosen = {inputs[k].name: v for k, v in self._columns.items() if k in self._varying}
        if chosen:
            frame = frame.assign(**{name: np.concatenate(parts) for name, parts in chosen.items()})
            title = f"{aim.title()} over {' and '.join(chosen)}"
            caption = " ".join([*column_meanings(self._table, chosen), caption])
            names = list(chosen)
            draw = partial(plot.sweep, frame, names[0], names[1] if len(names) > 1 else None)
            yield draw_picture(title, caption, draw, wording)

    def _outcomes(self, aim: str) -> Array:
        return np.concatenate(self._profits) * (1 if aim == "profit" else -1)
