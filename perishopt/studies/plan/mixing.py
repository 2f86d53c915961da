"""The best mix of known policies: a linear program, whose duals are the prices to try next."""

from typing import Any, NamedTuple

import numpy as np

from perishopt.nlp.program import Array

_DIRECT = 1500  # With more policies than this, most are first ruled out by price.
_CUTS = 200
_EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Choices(NamedTuple):
    """Policies of which each item takes one. Profits and uses are scaled to add up to about 1."""

    item: Array
    profit: Array
    use: Array  # For each limit, and each policy.

    def take(self, which: Array) -> "Choices":
        return Choices(*(part[..., which] for part in self))


class Mix(NamedTuple):
    shares: Array  # Of each policy. No more items than there are limits have two.
    prices: Array
    value: float  # Less the penalty for going over a limit.


def best_mix(choices: Choices, available: Array, penalty: float) -> Mix:
    """A limit may be exceeded at `penalty` a unit, so that there is always an answer."""
    if len(choices.item) <= _DIRECT:
        return _solved(choices, available, penalty)
    contenders, prices = _contenders(choices, available, penalty)
    some = choices.take(contenders)
    alone = np.bincount(some.item)[some.item] == 1
    rest = available - some.use[:, alone].sum(axis=1)
    mix = _solved(some.take(~alone), rest, penalty)
    shares = np.zeros(len(choices.item))
    shares[contenders[alone]], shares[contenders[~alone]] = 1.0, mix.shares
    return Mix(shares, prices, mix.value + some.profit[alone].sum())


def _solved(choices: Choices, available: Array, penalty: float) -> Mix:
    from scipy import sparse

    count, limits = len(choices.item), len(available)
    items, rows = np.unique(choices.item, return_inverse=True)
    one_each = sparse.coo_array(
        (np.ones(count), (rows, np.arange(count))), shape=(len(items), count + limits)
    )
    found = _linear_program(
        np.concatenate([-choices.profit, np.full(limits, penalty)]),
        A_ub=np.hstack([choices.use, -np.eye(limits)]),
        b_ub=available,
        **({"A_eq": one_each, "b_eq": np.ones(len(items))} if count else {}),
    )
    return Mix(np.clip(found.x[:count], 0, 1), np.maximum(-found.ineqlin.marginals, 0), -found.fun)


def _contenders(choices: Choices, available: Array, penalty: float) -> tuple[Array, Array]:
    """The policies that are best at the best prices, and those prices, by cutting planes.

    Each plane takes one pass over the policies, so the time grows in proportion to them.
    """
    order = np.argsort(choices.item, kind="stable")
    item, profit, use = choices.take(order)
    starts = np.flatnonzero(np.diff(item, prepend=-1))
    owner = np.searchsorted(item[starts], item)
    prices, floor = np.zeros(len(available)), -np.inf
    picks, heights, slopes, weights = [], [], [], np.ones(1)
    for _ in range(_CUTS):
        worth = profit - prices @ use
        best = worth == np.maximum.reduceat(worth, starts)[owner]
        pick = np.maximum.reduceat(np.where(best, np.arange(len(item)), -1), starts)
        height, slope = profit[pick].sum(), available - use[:, pick].sum(axis=1)
        if height + prices @ slope <= floor + 1e-10:
            break
        picks.append(pick)
        heights.append(height)
        slopes.append(slope)
        found = _linear_program(
            np.append(np.zeros(len(prices)), 1.0),
            A_ub=np.column_stack([slopes, -np.ones(len(slopes))]),
            b_ub=-np.array(heights),
            bounds=[(0, penalty)] * len(prices) + [(None, None)],
        )
        prices, floor, weights = found.x[:-1], found.fun, -found.ineqlin.marginals
    used = [pick for pick, weight in zip(picks, weights, strict=True) if weight > 0]
    return order[np.unique(used)], prices


def _linear_program(costs: Array, **problem: Any) -> Any:
    from scipy.optimize import linprog  # Slow to import, and needed for plans only.

    found = linprog(costs, **problem, method="highs-ds", options=_EXACT)
    if not found.success:  # Tight tolerances can be out of reach.
        found = linprog(costs, **problem)
    if not found.success:
        raise ArithmeticError(f"The plan's linear program was not solved: {found.message}")
    return found
