"""The peaks of a landscape that has too many axes for a grid. Each returns as a grid does."""

import numpy as np

from perishopt.nlp.program import Array
from perishopt.search.grid import POINTS_AT_ONCE
from perishopt.search.landscape import Landscape
from perishopt.search.region import WALL

_POINTS_A_START = 128
_ON_A_WALL = 0.04  # The share of an axis's points that lie on each of its ends.
_SPREADS = (1.0, 0.6, 1.0, 3.0)  # In turn, of each start's points about the typical policy.
_DIAGONAL = np.array([1, 2, 3.5, 6, 9, 12, WALL])


def sample_peaks(landscape: Landscape, starts: int) -> tuple[Array, Array]:
    """The best point of each run of a space-filling sequence, the highest first."""
    region, axes = landscape.region, landscape.axes
    shares = evenly(starts * _POINTS_A_START, len(axes)).reshape(len(axes), starts, -1)
    spread = np.resize(_SPREADS, starts)[:, None] * np.log(shares / (1 - shares))
    u = np.zeros((len(region.lower), starts, _POINTS_A_START))
    u[axes] = np.where(abs(shares - 0.5) > 0.5 - _ON_A_WALL, WALL * np.sign(spread), spread)

    peaks = np.empty((starts, len(u), len(region)))
    heights = np.empty((starts, len(region)))
    width = max(1, POINTS_AT_ONCE // u[0].size)
    for first in range(0, len(region), width):
        part = slice(first, first + width)
        found = np.fmax(landscape.take(part).height(u[..., None]), -np.inf)
        order = np.argsort(-found.max(axis=1), axis=0, kind="stable")
        best = np.take_along_axis(found.argmax(axis=1), order, axis=0)
        peaks[..., part] = u[:, order, best].swapaxes(0, 1)
        heights[:, part] = np.take_along_axis(found.max(axis=1), order, axis=0)
    return peaks, heights


def diagonal_peaks(landscape: Landscape) -> tuple[Array, Array]:
    """For very many variables: the typical point, and the best with all low and with all high."""
    size, count = landscape.region.lower.shape
    levels = np.array([0 * _DIAGONAL, -_DIAGONAL, _DIAGONAL])
    found = np.fmax(landscape.height([levels[..., None]] * size), -np.inf)
    best = np.take_along_axis(levels, found.argmax(axis=1), axis=1)
    return np.broadcast_to(best[:, None], (3, size, count)), found.max(axis=1)


def evenly(count: int, dimensions: int) -> Array:
    """M. Roberts's additive recurrence: points in the unit cube that leave no large gap."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    steps = ratio ** -np.arange(1.0, dimensions + 1)
    return (0.5 + steps[:, None] * np.arange(1, count + 1)) % 1
