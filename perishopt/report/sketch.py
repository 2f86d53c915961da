"""A small, quick drawing of stock over time, as the corners of SVG polygons."""

from typing import NamedTuple

import numpy as np

from perishopt.common.errors import InputError
from perishopt.display.wording import Wording
from perishopt.studies.curve_check import describe_disagreement
from perishopt.studies.solved import SolvedScenario

# The size of the drawing, which is the viewBox in templates/items.html.
WIDTH = 320
HEIGHT = 110
_POINTS = 24  # With these, the curve is within a pixel of the exact one.
_PHASES = {
    "production": "being made",
    "fresh": "fresh",
    "decaying": "spoiling",
    "shortage": "sold out, with customers waiting",
}


class Sketch(NamedTuple):
    areas: list[tuple[str, str]]  # Each phase's kind, and the corners of its polygon.
    zero: float  # The height at which there is no stock.
    key: dict[str, str]  # The words for each kind of phase.
    peak: str
    length: str


def sketch_stock(solved: SolvedScenario, wording: Wording) -> Sketch | None:
    """Sketch one cycle's stock, or return None if the model does not say truly how it moves."""
    if solved.member_curves:  # One item's stock would pass for that of the whole row.
        return None
    try:
        phases, flows = solved.history(rough=True)
    except InputError:
        return None
    if describe_disagreement(solved, flows) or getattr(flows, "name", ""):
        return None  # A sketch has no room to say what it shows, if that is not the row's stock.
    times = [np.linspace(p.start, p.end, max(3, _POINTS // len(phases))) for p in phases]
    stocks = [np.array([flows.stock(t) for t in moments]) for moments in times]
    levels = np.concatenate([[0.0], *stocks])
    if not (np.isfinite(levels).all() and np.ptp(levels) > 0):
        return None
    top = levels.max()
    length = max(phase.end for phase in phases)
    scale = HEIGHT / np.ptp(levels)

    def corners(t: np.ndarray, stock: np.ndarray) -> str:
        x = np.r_[t[0], t, t[-1]] * WIDTH / length
        y = (top - np.r_[0, stock, 0]) * scale
        return " ".join(f"{across:.0f},{down:.1f}" for across, down in zip(x, y, strict=True))

    kinds = [phase.kind for phase in phases]
    return Sketch(
        areas=list(zip(kinds, map(corners, times, stocks), strict=True)),
        zero=round(top * scale, 1),
        key={kind: _PHASES.get(kind, kind) for kind in kinds},
        peak=wording.quantity(top),
        length=wording.span(length),
    )
