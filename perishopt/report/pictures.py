"""A matplotlib figure as an image that the page can hold."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perishopt.report.wording import EITHER_BASIS, Wording

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "perishopt",
    "font.size": 10.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "text.parse_math": False,  # A dollar sign is a dollar sign.
}


class Picture(NamedTuple):
    title: str
    caption: str
    uri: str


def picture(title: str, caption: str, draw: Callable[[Axes], Any], say: Wording) -> Picture:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser's fonts draw the text.
        figure, svg = Figure(figsize=(5.2, 3.6), layout="constrained"), io.BytesIO()
        draw(figure.add_subplot())
        for ax in figure.axes:
            for label in (ax.xaxis.label, ax.yaxis.label):
                label.set_text(_in_units(label.get_text(), say))
        figure.savefig(svg, format="svg", dpi=120, metadata=dict.fromkeys(("Creator", "Date")))
    return Picture(
        title, caption, "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    )


def _in_units(label: str, say: Wording) -> str:
    """A label ends in its dimension: "Price (money/unit)" becomes "Price ($/kg)"."""
    label = label.replace(EITHER_BASIS, say.basis)
    return re.sub(r"\(([^()]*)\)$", lambda end: f"({say.unit(end[1]) or end[1]})", label)
