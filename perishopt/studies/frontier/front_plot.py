"""The figure of a Pareto front."""

from collections.abc import Callable, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perishopt.batch.output import replace_atomically, report_write_errors
from perishopt.common.errors import InputError, join_words
from perishopt.studies.frontier.fronts import Front

# Okabe and Ito's colours. With the markers, they tell apart as many fronts as a legend can hold.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
_MARKERS = "osD^v"
_MOST_DRAWN = 12
_MOST_NUMBERED = 25  # With more points, their numbers would run together.
_LONGEST_LABEL = 40
_NUMBER_STYLE: dict[str, Any] = {"ha": "center", "fontsize": "small"}


def draw_fronts(fronts: Sequence[Front], ax: Axes, warn: Callable[[str], None]) -> Axes:
    """Draw the first aim against the second. `warn` is told of any front that is left out."""
    drawn = [front for front in fronts if len(front.rows)]
    if not drawn:
        raise InputError("No scenario has a front to draw.")
    if len(drawn) > _MOST_DRAWN:
        warn(f"The figure shows only the first {_MOST_DRAWN} fronts.")
        drawn = drawn[:_MOST_DRAWN]
    lines = []
    for front, colour, marker in zip(drawn, cycle(_COLOURS), cycle(_MARKERS), strict=False):
        # The line is dotted because a front may have no policy between two of its points.
        size = 6 if len(front.rows) <= _MOST_NUMBERED else 3
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markersize": size,
            "linestyle": ":",
        }
        lines += ax.plot(front.second, front.first, **style)
    if len(drawn) > 1:
        labels = [front.label[:_LONGEST_LABEL] for front in drawn]
        for text in ax.legend(lines, labels, frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)
    elif len(drawn[0].rows) <= _MOST_NUMBERED:
        rises = (drawn[0].first[-1] > drawn[0].first[0]) == (
            drawn[0].second[-1] > drawn[0].second[0]
        )
        offset = (-8 if rises else 8, 5)  # Clear of the line.
        for number, at in enumerate(zip(drawn[0].second, drawn[0].first, strict=True), 1):
            ax.annotate(str(number), at, offset, textcoords="offset points", **_NUMBER_STYLE)
    aims = join_words(dict.fromkeys(front.first_aim for front in drawn), "or")
    ax.set_xlabel(drawn[0].second_aim, parse_math=False)
    ax.set_ylabel(aims.title() if aims in ("profit", "cost") else aims, parse_math=False)
    ax.margins(0.06, 0.08)
    ax.locator_params(axis="x", nbins=6)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def save_fronts(
    fronts: Sequence[Front], target: Path, ending: str, warn: Callable[[str], None]
) -> None:
    """Draw the fronts in a picture file. If there are none, warn and write nothing."""
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    try:
        draw_fronts(fronts, figure.add_subplot(), warn)
    except InputError as error:
        warn(f"{error} {target.name} is not written.")
        return
    with replace_atomically(target) as partial, report_write_errors(target):
        figure.savefig(partial, format=ending[1:].lower(), dpi=150)
