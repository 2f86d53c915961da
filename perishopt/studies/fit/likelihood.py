"""Fits that least squares cannot make: sales that are only a floor, and logarithms of zero."""

import math
from typing import NamedTuple

import numpy as np

from perishopt.nlp.program import Array
from perishopt.studies.fit.noise import Noise, laws_for
from perishopt.studies.fit.regression import Design, Line

_STEP = 1e-3  # Of the differences that stand for derivatives. Both arguments are of order 1.
_STENCIL = _STEP * np.array([[0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]])[:, :, None]
_DIFFERENCES = np.array([
    np.array([0, 1, -1, 0, 0, 0, 0]) / (2 * _STEP),
    np.array([0, 0, 0, 1, -1, 0, 0]) / (2 * _STEP),
    np.array([-2, 1, 1, 0, 0, 0, 0]) / _STEP**2,
    np.array([-2, 0, 0, 1, 1, 0, 0]) / _STEP**2,
    np.array([2, -1, -1, -1, -1, 1, 1]) / (2 * _STEP**2),
])  # fmt: skip
_ITERATIONS = 40


class Censored(NamedTuple):
    line: Line
    demand: Array  # Sales, with the mean demand in place of each floor.


class Summit(NamedTuple):
    """Where a search ended, and the shape of the log-likelihood there."""

    height: float
    point: Array
    scores: Array
    curvature: Array
    mixed: Array


def poisson(design: Design, sold: Array) -> Line:
    """Poisson pseudo-likelihood for a log-linear mean. It asks only that the mean be right."""
    columns, shares = _columns(design), sold / sold.mean()
    # Keeps the coefficient finite for a weekday on which nothing is ever sold.
    ridge = 1e-7 * np.eye(columns.shape[1])
    mean = (shares + 1) / 2
    index = np.log(mean)
    for _ in range(_ITERATIONS):
        curvature = (columns.T * mean) @ columns + ridge
        coefficients = np.linalg.solve(curvature, columns.T @ (mean * index + shares - mean))
        index, before = np.clip(columns @ coefficients, -30, 30), mean
        mean = np.exp(index)
        if abs(mean - before).max() < 1e-6:
            break
    residuals = shares - mean
    scores = columns * residuals[:, None]
    influence = _influence(design, coefficients, scores, curvature, columns.T * mean)
    noise = sold.mean() * math.sqrt(residuals @ residuals / max(design.spare, 1))
    influence[1] = residuals / len(sold)  # The plain mean's, which such a weekday does not upset.
    return Line.of(design, _slope(design, coefficients), influence, residuals, noise)


def censored(design: Design, sold: Array, sold_out: Array, in_logs: bool) -> Censored | None:
    """Maximum likelihood, under whichever law of noise fits best. None if no fit settles."""
    best: tuple[_Search, Summit] | None = None
    with np.errstate(all="ignore"):
        for noise in laws_for(sold, sold_out):
            search = _Search(design, noise, in_logs)
            if summit := search.climb(best and best[1]):
                best = search, summit
        return best and best[0].fit(best[1])


class _Search:
    """Newton's method over the coefficients, and last the spread."""

    def __init__(self, design: Design, noise: Noise, in_logs: bool) -> None:
        self.design, self.noise, self.in_logs = design, noise, in_logs
        self.columns = columns = _columns(design)
        shares = noise.sold / noise.scale
        values = np.log(shares + 0.1 * (shares.min() < 0.1)) if in_logs else shares
        guess = np.linalg.solve(columns.T @ columns, columns.T @ values)
        width = np.std(shares - self._mean(columns @ guess) / noise.scale)
        self.start = np.append(guess, math.log(max(float(width), 1e-3)))
        # A faint pull towards the start keeps a weekday that always sells out finite.
        self.pull = np.zeros(len(self.start))
        self.pull[1 : design.controls.shape[1]] = 4 / len(shares)
        self.pull[-1] = 0.05

    def climb(self, rival: Summit | None) -> Summit | None:
        """The top, unless it is not reached or is lower than the rival's."""
        point, to_beat = (rival.point, rival.height) if rival else (self.start, -math.inf)
        for _ in range(_ITERATIONS):
            here = self._shape(point)
            if not np.isfinite(here.curvature).all():
                return None
            gradient = here.scores.sum(axis=0) - self.pull * (point - self.start)
            sizes, axes = np.linalg.eigh(here.curvature)
            step = axes @ (axes.T @ gradient / np.maximum(abs(sizes), 1e-9))
            rise = gradient @ step / 2
            if sizes[0] > 0 and here.height + 4 * rise < to_beat:
                return None
            if rise < 0.02:
                top = here._replace(height=here.height + rise, point=point + step)
                return top if top.height > to_beat else None
            trials = (point + step / 2**halved for halved in range(20))
            point = next((trial for trial in trials if self._height(trial) > here.height), point)
        return None

    def fit(self, top: Summit) -> Censored | None:
        design, noise, coefficients, spread = self.design, self.noise, top.point[:-1], top.point[-1]
        mean, demand = self._mean(self.columns @ coefficients), noise.sold.copy()
        demand[noise.sold_out] = np.fmax(noise.beyond(mean[noise.sold_out], spread), noise.floor)
        unit = 1.0 if self.in_logs else noise.scale
        influence = unit * _influence(design, coefficients, top.scores, top.curvature, top.mixed)
        variance = noise.variance(mean, spread).mean() * len(mean) / max(design.spare, 1)
        if _is_instrumented(design) and not self.in_logs:
            variance += np.var(unit * coefficients[-1] * self.columns[:, -1])
        slope = unit * _slope(design, coefficients)
        line = Line.of(design, slope, influence, top.scores[:, 0], math.sqrt(variance))
        return Censored(line, demand) if np.isfinite([*line, demand.sum()]).all() else None

    def _mean(self, index: Array) -> Array:
        if self.in_logs:
            return self.noise.scale * np.exp(index)
        # A straight line, but for a short bend that keeps it above 0.
        return self.noise.scale * (index + np.sqrt(index**2 + 1e-4)) / 2

    def _penalty(self, point: Array) -> float:
        return float(self.pull @ (point - self.start) ** 2 / 2)

    def _height(self, point: Array) -> float:
        terms = self.noise.log_likelihood(self._mean(self.columns @ point[:-1]), point[-1])
        return float(terms.sum()) - self._penalty(point)

    def _shape(self, point: Array) -> Summit:
        """From each period's term, differentiated by its index (i) and by the spread (s)."""
        columns = self.columns
        mean = self._mean(columns @ point[:-1] + _STENCIL[0])
        terms = self.noise.log_likelihood(mean, point[-1] + _STENCIL[1])
        i, s, ii, ss, si = _DIFFERENCES @ terms
        mixed = -np.vstack([columns.T * ii, si])
        curvature = np.column_stack([mixed @ columns, -np.append(columns.T @ si, ss.sum())])
        scores = np.column_stack([columns * i[:, None], s])
        height = float(terms[0].sum()) - self._penalty(point)
        return Summit(height, point, scores, curvature + np.diag(self.pull), mixed)


def _is_instrumented(design: Design) -> bool:
    unexplained = design.price - design.lever
    return design.has_slope and unexplained @ unexplained > 1e-9 * (design.price @ design.price)


def _columns(design: Design) -> Array:
    """The controls, then price, then the part of price that the instruments do not explain.

    Holding that last part steady is what instruments do, in a fit that is not least squares.
    """
    extra = [design.price] * design.has_slope
    extra += [design.price - design.lever] * int(_is_instrumented(design))
    return np.column_stack([design.controls, *(c / np.linalg.norm(design.price) for c in extra)])


def _slope(design: Design, coefficients: Array) -> float:
    if not design.has_slope:
        return 0.0
    return float(coefficients[design.controls.shape[1]] / np.linalg.norm(design.price))


def _influence(
    design: Design, coefficients: Array, scores: Array, curvature: Array, mixed: Array
) -> Array:
    """On the slope and on the level. `mixed` is how the scores fall as each index rises."""
    size = np.linalg.norm(design.price)
    if design.instruments is not None and _is_instrumented(design):
        # The first stage is an estimate too, and its error moves the last column.
        first = np.hstack([design.controls, design.instruments])
        error = first * (design.price - design.lever)[:, None]
        scores = scores + error @ (mixed @ first).T * (coefficients[-1] / size)
    inverse = np.linalg.pinv(curvature, hermitian=True)
    on_slope = inverse[design.controls.shape[1]] / size if design.has_slope else 0 * inverse[0]
    return np.array([on_slope, inverse[0] * design.controls[0, 0]]) @ scores.T
