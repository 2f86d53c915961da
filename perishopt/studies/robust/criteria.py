"""How the scenarios' outcomes add up to one number, by which policies are compared.

The conditional value at risk is that of Rockafellar and Uryasev, Optimization of Conditional
Value-at-Risk, Journal of Risk 2(3), 2000, taken for gains and not for losses.
"""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import InputError, quote, require_type, suggestion

MEAN, WORST, REGRET, CVAR = CRITERIA = ("mean", "worst", "regret", "cvar")
DEFAULT_TAIL = 0.1


@dataclass(frozen=True)
class Criterion:
    """One of `CRITERIA`. Only `cvar` reads `tail`, the share of probability that it averages."""

    name: str = MEAN
    tail: float = 1.0

    @property
    def is_linear(self) -> bool:
        """Whether it is the expected value, as `cvar` is with a tail of 1."""
        return self.name in (MEAN, CVAR) and self.tail == 1

    @property
    def text(self) -> str:
        """The criterion as the results store it, such as `worst` or `cvar 0.1`."""
        return f"{self.name} {self.tail:.15g}" if self.name == CVAR else self.name

    def score(self, outcomes: Array, weights: Array, bests: Array) -> Array:
        """Return the number to maximise, which for `regret` is minus the greatest regret.

        Args:
            outcomes: What each scenario gets, along the last axis. Where one has -inf, because the
                policy is not allowed there, so has the score.
            weights: The scenarios' probabilities, which add up to 1.
            bests: What each scenario could get alone.
        """
        if self.name in (WORST, REGRET):
            return (outcomes - bests if self.name == REGRET else outcomes).min(axis=-1)
        shares = weights if self.is_linear else self.tail_shares(outcomes, weights)
        total = (shares * np.where(shares > 0, outcomes, 0.0)).sum(axis=-1)
        return np.where(np.isneginf(outcomes).any(axis=-1), -np.inf, total)

    def tail_shares(self, outcomes: Array, weights: Array) -> Array:
        """Return each scenario's share of the tail. The one on the tail's edge counts in part."""
        order = np.argsort(outcomes, axis=-1, kind="stable")
        covered = np.minimum(np.cumsum(weights[order], axis=-1), self.tail)
        shares = np.empty(outcomes.shape)
        np.put_along_axis(shares, order, np.diff(covered, axis=-1, prepend=0.0), axis=-1)
        return shares / shares.sum(axis=-1, keepdims=True)


def choose_criterion(name: str, tail: float | None) -> Criterion:
    """Read the options --criterion and --tail."""
    require_type("criterion", name, str, f"one of {', '.join(CRITERIA)}")
    require_type("tail", tail, Real | None, "a share, such as 0.1")
    word = name.strip().lower()
    if word not in CRITERIA:
        raise InputError(f"There is no criterion {quote(name)}. {suggestion(word, CRITERIA)}")
    if word != CVAR:
        if tail is not None:
            raise InputError(f"A tail means nothing to the criterion {word}. Choose cvar with it.")
        return Criterion(word)
    if tail is not None and not 0 < tail <= 1:
        raise InputError(f"The tail is {tail:g}; it must be above 0 and at most 1, as in 0.1.")
    return Criterion(word, DEFAULT_TAIL if tail is None else float(tail))
