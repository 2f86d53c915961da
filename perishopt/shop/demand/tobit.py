"""Right-censored (Tobit) maximum likelihood, and Poisson pseudo-maximum likelihood.

A period that sold out shows only that demand was at least its sales. Tobin (1958), Estimation of
relationships for limited dependent variables, Econometrica 26, has the normal case. For the
pseudo-likelihood, see Santos Silva and Tenreyro (2006), The log of gravity, Review of Economics
and Statistics 88.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from perishopt.common.arrays import Array, is_whole
from perishopt.shop.demand.regression import Design, LineFit

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_FEW = 0.03  # With this share sold out, the choice of law hardly matters.
_LARGEST_COUNT = 1000  # Above this mean, whole units are as good as continuous.


@dataclass
class NoiseLaw(ABC):
    """A law for demand about its mean. `log_dispersion` is the logarithm of a relative width."""

    sold: Array
    sold_out: Array

    def __post_init__(self) -> None:
        self.scale = float(self.sold.mean())
        self.uncensored = self.sold[~self.sold_out]
        self.censored_at = self.sold[self.sold_out]
        # Where units are whole, "at least 5" is "over 4.5" to a continuous law.
        self.edge = self.censored_at - 0.5 * is_whole(self.sold)

    def log_likelihood(self, mean: Array, log_dispersion: Array) -> Array:
        terms = np.empty(mean.shape)
        terms[..., ~self.sold_out] = self.log_density(mean[..., ~self.sold_out], log_dispersion)
        terms[..., self.sold_out] = self.log_survival(mean[..., self.sold_out], log_dispersion)
        return terms

    @abstractmethod
    def log_density(self, mean: Array, log_dispersion: Array) -> Array: ...

    @abstractmethod
    def log_survival(self, mean: Array, log_dispersion: Array) -> Array: ...

    @abstractmethod
    def tail_mean(self, mean: Array, log_dispersion: Array) -> Array:
        """Return the mean demand of each period that sold out."""

    @abstractmethod
    def variance(self, mean: Array, log_dispersion: Array) -> Array: ...


class Normal(NoiseLaw):
    def log_density(self, mean: Array, log_dispersion: Array) -> Array:
        width = self.scale * np.exp(log_dispersion)
        return -0.5 * ((self.uncensored - mean) / width) ** 2 - np.log(width) - _LOG_ROOT_2PI

    def log_survival(self, mean: Array, log_dispersion: Array) -> Array:
        return special.log_ndtr((mean - self.edge) / (self.scale * np.exp(log_dispersion)))

    def tail_mean(self, mean: Array, log_dispersion: Array) -> Array:
        width = self.scale * np.exp(log_dispersion)
        log_pdf = -0.5 * ((mean - self.edge) / width) ** 2 - _LOG_ROOT_2PI
        return mean + width * np.exp(log_pdf - self.log_survival(mean, log_dispersion))

    def variance(self, mean: Array, log_dispersion: Array) -> Array:
        return np.full(len(mean), (self.scale * np.exp(log_dispersion)) ** 2)


class LogNormal(NoiseLaw):
    def log_density(self, mean: Array, log_dispersion: Array) -> Array:
        z = np.log(self.uncensored / mean) / np.exp(log_dispersion) + np.exp(log_dispersion) / 2
        return -0.5 * z**2 - log_dispersion - np.log(self.uncensored) - _LOG_ROOT_2PI

    def log_survival(self, mean: Array, log_dispersion: Array) -> Array:
        return special.log_ndtr(
            np.log(mean / self.edge) / np.exp(log_dispersion) - np.exp(log_dispersion) / 2
        )

    def tail_mean(self, mean: Array, log_dispersion: Array) -> Array:
        weighted = self.log_survival(mean * np.exp(np.exp(2 * log_dispersion)), log_dispersion)
        return mean * np.exp(weighted - self.log_survival(mean, log_dispersion))

    def variance(self, mean: Array, log_dispersion: Array) -> Array:
        return mean**2 * np.expm1(np.exp(2 * log_dispersion))


class Gamma(NoiseLaw):
    def log_density(self, mean: Array, log_dispersion: Array) -> Array:
        shape = np.exp(-2 * log_dispersion)
        ratio = self.uncensored / mean
        return (
            shape * (np.log(shape * ratio) - ratio)
            - special.gammaln(shape)
            - np.log(self.uncensored)
        )

    def log_survival(self, mean: Array, log_dispersion: Array) -> Array:
        shape = np.exp(-2 * log_dispersion)
        return np.log(special.gammaincc(shape, shape * self.edge / mean) + 1e-300)

    def tail_mean(self, mean: Array, log_dispersion: Array) -> Array:
        shape = np.exp(-2 * log_dispersion)
        weighted = special.gammaincc(shape + 1, shape * self.edge / mean)
        return mean * weighted / np.exp(self.log_survival(mean, log_dispersion))

    def variance(self, mean: Array, log_dispersion: Array) -> Array:
        return mean**2 * np.exp(2 * log_dispersion)


class NegativeBinomial(NoiseLaw):
    """A law for counts. Its narrowest form is all but Poisson."""

    def log_density(self, mean: Array, log_dispersion: Array) -> Array:
        size = self._size(log_dispersion)
        (counts, which) = self._distinct
        ways = -(special.betaln(size, counts + 1) + np.log(size + counts))[..., which]
        return ways + self.uncensored * np.log(mean / (mean + size)) - size * np.log1p(mean / size)

    def log_survival(self, mean: Array, log_dispersion: Array) -> Array:
        size = self._size(log_dispersion)
        return np.log(special.betainc(self.censored_at, size, mean / (mean + size)) + 1e-300)

    def tail_mean(self, mean: Array, log_dispersion: Array) -> Array:
        size = self._size(log_dispersion)
        weighted = special.betainc(
            np.maximum(self.censored_at - 1, 1e-12), size + 1, mean / (mean + size)
        )
        return mean * weighted / np.exp(self.log_survival(mean, log_dispersion))

    def variance(self, mean: Array, log_dispersion: Array) -> Array:
        return mean + mean**2 / self._size(log_dispersion)

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        return np.unique(self.uncensored, return_inverse=True)

    @staticmethod
    def _size(log_dispersion: Array) -> Array:
        return 1 / (1e-4 + np.exp(2 * log_dispersion))


def laws_for(sold: Array, sold_out: Array) -> Iterator[NoiseLaw]:
    """Yield the laws of noise that are worth trying on these sales."""
    are_counts = is_whole(sold) and sold.mean() < _LARGEST_COUNT
    # A density stands in for the chance of a count only where counts are not tiny.
    if not are_counts or sold.mean() >= 5:
        yield Normal(sold, sold_out)
        if sold_out.mean() < _FEW:
            return
        if sold.min() > 0:
            yield LogNormal(sold, sold_out)
        if sold.min() > 0 and not are_counts:
            yield Gamma(sold, sold_out)
    if are_counts:
        yield NegativeBinomial(sold, sold_out)


_STEP = 1e-3  # The step of the finite differences. Both arguments are of order 1.
_STENCIL = _STEP * np.array([[0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]])[:, :, None]
# Each row turns the values at the stencil's seven points into one derivative.
_DIFFERENCES = np.array(
    [
        np.array([0, 1, -1, 0, 0, 0, 0]) / (2 * _STEP),  # By the index.
        np.array([0, 0, 0, 1, -1, 0, 0]) / (2 * _STEP),  # By the dispersion.
        np.array([-2, 1, 1, 0, 0, 0, 0]) / _STEP**2,  # Twice by the index.
        np.array([-2, 0, 0, 1, 1, 0, 0]) / _STEP**2,  # Twice by the dispersion.
        np.array([2, -1, -1, -1, -1, 1, 1]) / (2 * _STEP**2),  # By both.
    ]
)
_ITERATIONS = 40  # Newton's method needs far fewer, if it converges at all.
_CONVERGED = 0.02  # With this much log-likelihood to gain, it is a fifth of a standard error off.
_HALVINGS = 20  # A step that overshoots is halved down to a millionth of itself.


class CensoredFit(NamedTuple):
    line: LineFit
    demand: Array  # Sales, with the mean demand in place of each that is right-censored.


class _Iterate(NamedTuple):
    """A step on the way to the maximum-likelihood estimate, or that estimate itself."""

    log_likelihood: float
    point: Array
    scores: Array
    information: Array
    mixed: Array


def fit_poisson(design: Design, sold: Array) -> LineFit:
    """Fit a log-linear mean by Poisson pseudo-likelihood, which needs only the mean to be right."""
    columns = _regressors(design)
    shares = sold / sold.mean()
    # The ridge keeps the coefficient finite for a weekday on which nothing is ever sold.
    ridge = 1e-7 * np.eye(columns.shape[1])
    mean = (shares + 1) / 2
    index = np.log(mean)
    for _ in range(_ITERATIONS):
        information = (columns.T * mean) @ columns + ridge
        coefficients = np.linalg.solve(information, columns.T @ (mean * index + shares - mean))
        index = np.clip(columns @ coefficients, -30, 30)
        before = mean
        mean = np.exp(index)
        if abs(mean - before).max() < 1e-6:
            break
    residuals = shares - mean
    scores = columns * residuals[:, None]
    influence = _influence(design, coefficients, scores, information, columns.T * mean)
    noise = sold.mean() * math.sqrt(residuals @ residuals / max(design.residual_df, 1))
    # The level's error is that of the plain mean, which such a weekday does not upset.
    influence[1] = residuals / len(sold)
    return LineFit.of(design, _slope(design, coefficients), influence, residuals, noise)


def fit_censored(design: Design, sold: Array, sold_out: Array, in_logs: bool) -> CensoredFit | None:
    """Fit by maximum likelihood under the best law of noise. Return None if no fit converges."""
    best: tuple[_CensoredNewton, _Iterate] | None = None
    with np.errstate(all="ignore"):
        for noise in laws_for(sold, sold_out):
            newton = _CensoredNewton(design, noise, in_logs)
            if estimate := newton.maximise(best and best[1]):
                best = newton, estimate
        return best and best[0].fit(best[1])


class _CensoredNewton:
    """Newton's method for one law of noise. A point is the coefficients, then the dispersion."""

    def __init__(self, design: Design, noise: NoiseLaw, in_logs: bool) -> None:
        self.design = design
        self.noise = noise
        self.in_logs = in_logs
        columns = _regressors(design)
        self.columns = columns
        shares = noise.sold / noise.scale
        values = np.log(shares + 0.1 * (shares.min() < 0.1)) if in_logs else shares
        guess = np.linalg.solve(columns.T @ columns, columns.T @ values)
        width = np.std(shares - self._mean(columns @ guess) / noise.scale)
        self.start = np.append(guess, math.log(max(float(width), 1e-3)))
        # A faint ridge towards the start keeps a weekday that always sells out finite.
        self.ridge = np.zeros(len(self.start))
        self.ridge[1 : design.controls.shape[1]] = 4 / len(shares)
        self.ridge[-1] = 0.05

    def maximise(self, incumbent: _Iterate | None) -> _Iterate | None:
        """Return the maximum, or None if it is not reached or the incumbent is better."""
        point = incumbent.point if incumbent else self.start
        to_beat = incumbent.log_likelihood if incumbent else -math.inf
        for _ in range(_ITERATIONS):
            here = self._expand_at(point)
            if not np.isfinite(here.information).all():
                return None
            gradient = here.scores.sum(axis=0) - self.ridge * (point - self.start)
            sizes, axes = np.linalg.eigh(here.information)
            step = axes @ (axes.T @ gradient / np.maximum(abs(sizes), 1e-9))
            rise = gradient @ step / 2
            if sizes[0] > 0 and here.log_likelihood + 4 * rise < to_beat:
                return None
            if rise < _CONVERGED:
                mle = here._replace(log_likelihood=here.log_likelihood + rise, point=point + step)
                return mle if mle.log_likelihood > to_beat else None
            trials = (point + step / 2**halved for halved in range(_HALVINGS))
            point = next(
                (trial for trial in trials if self._log_likelihood(trial) > here.log_likelihood),
                point,
            )
        return None

    def fit(self, mle: _Iterate) -> CensoredFit | None:
        design = self.design
        noise = self.noise
        coefficients = mle.point[:-1]
        log_dispersion = mle.point[-1]
        mean = self._mean(self.columns @ coefficients)
        demand = noise.sold.copy()
        demand[noise.sold_out] = np.fmax(
            noise.tail_mean(mean[noise.sold_out], log_dispersion), noise.censored_at
        )
        unit = 1.0 if self.in_logs else noise.scale
        influence = unit * _influence(design, coefficients, mle.scores, mle.information, mle.mixed)
        variance = (
            noise.variance(mean, log_dispersion).mean() * len(mean) / max(design.residual_df, 1)
        )
        if _is_instrumented(design) and not self.in_logs:
            variance += np.var(unit * coefficients[-1] * self.columns[:, -1])
        slope = unit * _slope(design, coefficients)
        line = LineFit.of(design, slope, influence, mle.scores[:, 0], math.sqrt(variance))
        return CensoredFit(line, demand) if np.isfinite([*line, demand.sum()]).all() else None

    def _mean(self, index: Array) -> Array:
        if self.in_logs:
            return self.noise.scale * np.exp(index)
        # The mean is a straight line, but for a short bend that keeps it above 0.
        return self.noise.scale * (index + np.sqrt(index**2 + 1e-4)) / 2

    def _penalty(self, point: Array) -> float:
        return float(self.ridge @ (point - self.start) ** 2 / 2)

    def _log_likelihood(self, point: Array) -> float:
        terms = self.noise.log_likelihood(self._mean(self.columns @ point[:-1]), point[-1])
        return float(terms.sum()) - self._penalty(point)

    def _expand_at(self, point: Array) -> _Iterate:
        """Differentiate each period's term by its index (i) and by the dispersion (s)."""
        columns = self.columns
        mean = self._mean(columns @ point[:-1] + _STENCIL[0])
        terms = self.noise.log_likelihood(mean, point[-1] + _STENCIL[1])
        i, s, ii, ss, si = _DIFFERENCES @ terms
        mixed = -np.vstack([columns.T * ii, si])
        information = np.column_stack([mixed @ columns, -np.append(columns.T @ si, ss.sum())])
        scores = np.column_stack([columns * i[:, None], s])
        log_likelihood = float(terms[0].sum()) - self._penalty(point)
        return _Iterate(log_likelihood, point, scores, information + np.diag(self.ridge), mixed)


def _is_instrumented(design: Design) -> bool:
    unexplained = design.price - design.first_stage
    return design.has_slope and unexplained @ unexplained > 1e-9 * (design.price @ design.price)


def _regressors(design: Design) -> Array:
    """Return the controls, then price, then the part of price that instruments do not explain.

    That last is a control function: it does what instruments do, in a fit that is not linear.
    """
    extra = [design.price] if design.has_slope else []
    if _is_instrumented(design):
        extra.append(design.price - design.first_stage)
    return np.column_stack([design.controls, *(c / np.linalg.norm(design.price) for c in extra)])


def _slope(design: Design, coefficients: Array) -> float:
    if not design.has_slope:
        return 0.0
    return float(coefficients[design.controls.shape[1]] / np.linalg.norm(design.price))


def _influence(
    design: Design, coefficients: Array, scores: Array, information: Array, mixed: Array
) -> Array:
    """Return each period's influence on the slope, and on the level.

    `mixed` is how the scores fall as each period's index rises.
    """
    size = np.linalg.norm(design.price)
    if design.instruments is not None and _is_instrumented(design):
        # The first stage is an estimate too, and its error moves the last column.
        first = np.hstack([design.controls, design.instruments])
        error = first * (design.price - design.first_stage)[:, None]
        scores = scores + error @ (mixed @ first).T * (coefficients[-1] / size)
    inverse = np.linalg.pinv(information, hermitian=True)
    on_slope = inverse[design.controls.shape[1]] / size if design.has_slope else 0 * inverse[0]
    return np.array([on_slope, inverse[0] * design.controls[0, 0]]) @ scores.T
