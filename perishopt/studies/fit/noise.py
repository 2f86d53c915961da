"""Laws for demand about its mean, which say how far it went in a period that sold out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from perishopt.nlp.program import Array

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_FEW = 0.03  # With this share sold out, the choice of law hardly matters.
_LARGEST_COUNT = 1000  # Above this mean, whole units are as good as continuous.


@dataclass
class Noise(ABC):
    """A law for demand about its mean. `spread` is the logarithm of a relative width."""

    sold: Array
    sold_out: Array

    def __post_init__(self) -> None:
        self.scale = float(self.sold.mean())
        self.seen, self.floor = self.sold[~self.sold_out], self.sold[self.sold_out]
        # Where units are whole, "at least 5" is "over 4.5" to a continuous law.
        self.edge = self.floor - 0.5 * is_whole(self.sold)

    def log_likelihood(self, mean: Array, spread: Array) -> Array:
        terms = np.empty(mean.shape)
        terms[..., ~self.sold_out] = self.log_density(mean[..., ~self.sold_out], spread)
        terms[..., self.sold_out] = self.log_tail(mean[..., self.sold_out], spread)
        return terms

    @abstractmethod
    def log_density(self, mean: Array, spread: Array) -> Array: ...

    @abstractmethod
    def log_tail(self, mean: Array, spread: Array) -> Array: ...

    @abstractmethod
    def beyond(self, mean: Array, spread: Array) -> Array:
        """The mean demand of each period that sold out."""

    @abstractmethod
    def variance(self, mean: Array, spread: Array) -> Array: ...


class Normal(Noise):
    def log_density(self, mean: Array, spread: Array) -> Array:
        width = self.scale * np.exp(spread)
        return -0.5 * ((self.seen - mean) / width) ** 2 - np.log(width) - _LOG_ROOT_2PI

    def log_tail(self, mean: Array, spread: Array) -> Array:
        return special.log_ndtr((mean - self.edge) / (self.scale * np.exp(spread)))

    def beyond(self, mean: Array, spread: Array) -> Array:
        width = self.scale * np.exp(spread)
        log_height = -0.5 * ((mean - self.edge) / width) ** 2 - _LOG_ROOT_2PI
        return mean + width * np.exp(log_height - self.log_tail(mean, spread))

    def variance(self, mean: Array, spread: Array) -> Array:
        return np.full(len(mean), (self.scale * np.exp(spread)) ** 2)


class LogNormal(Noise):
    def log_density(self, mean: Array, spread: Array) -> Array:
        z = np.log(self.seen / mean) / np.exp(spread) + np.exp(spread) / 2
        return -0.5 * z**2 - spread - np.log(self.seen) - _LOG_ROOT_2PI

    def log_tail(self, mean: Array, spread: Array) -> Array:
        return special.log_ndtr(np.log(mean / self.edge) / np.exp(spread) - np.exp(spread) / 2)

    def beyond(self, mean: Array, spread: Array) -> Array:
        weighted = self.log_tail(mean * np.exp(np.exp(2 * spread)), spread)
        return mean * np.exp(weighted - self.log_tail(mean, spread))

    def variance(self, mean: Array, spread: Array) -> Array:
        return mean**2 * np.expm1(np.exp(2 * spread))


class Gamma(Noise):
    def log_density(self, mean: Array, spread: Array) -> Array:
        shape, ratio = np.exp(-2 * spread), self.seen / mean
        return shape * (np.log(shape * ratio) - ratio) - special.gammaln(shape) - np.log(self.seen)

    def log_tail(self, mean: Array, spread: Array) -> Array:
        shape = np.exp(-2 * spread)
        return np.log(special.gammaincc(shape, shape * self.edge / mean) + 1e-300)

    def beyond(self, mean: Array, spread: Array) -> Array:
        shape = np.exp(-2 * spread)
        weighted = special.gammaincc(shape + 1, shape * self.edge / mean)
        return mean * weighted / np.exp(self.log_tail(mean, spread))

    def variance(self, mean: Array, spread: Array) -> Array:
        return mean**2 * np.exp(2 * spread)


class NegativeBinomial(Noise):
    """Counts. Its narrowest form is all but Poisson."""

    def log_density(self, mean: Array, spread: Array) -> Array:
        size, (counts, which) = self._size(spread), self._distinct
        ways = -(special.betaln(size, counts + 1) + np.log(size + counts))[..., which]
        return ways + self.seen * np.log(mean / (mean + size)) - size * np.log1p(mean / size)

    def log_tail(self, mean: Array, spread: Array) -> Array:
        size = self._size(spread)
        return np.log(special.betainc(self.floor, size, mean / (mean + size)) + 1e-300)

    def beyond(self, mean: Array, spread: Array) -> Array:
        size = self._size(spread)
        weighted = special.betainc(
            np.maximum(self.floor - 1, 1e-12), size + 1, mean / (mean + size)
        )
        return mean * weighted / np.exp(self.log_tail(mean, spread))

    def variance(self, mean: Array, spread: Array) -> Array:
        return mean + mean**2 / self._size(spread)

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        return np.unique(self.seen, return_inverse=True)

    @staticmethod
    def _size(spread: Array) -> Array:
        return 1 / (1e-4 + np.exp(2 * spread))


def laws_for(sold: Array, sold_out: Array) -> Iterator[Noise]:
    counted = is_whole(sold) and sold.mean() < _LARGEST_COUNT
    # A density stands in for the chance of a count only where counts are not tiny.
    if not counted or sold.mean() >= 5:
        yield Normal(sold, sold_out)
        if sold_out.mean() < _FEW:
            return
        if sold.min() > 0:
            yield LogNormal(sold, sold_out)
        if sold.min() > 0 and not counted:
            yield Gamma(sold, sold_out)
    if counted:
        yield NegativeBinomial(sold, sold_out)


def is_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())
