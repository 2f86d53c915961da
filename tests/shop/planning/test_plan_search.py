"""The plan's search on items that are mere lists of policies, so that every plan can be tried."""

from itertools import product

import numpy as np
import pytest

from perishopt.common.arrays import objects
from perishopt.engine.results import Results
from perishopt.shop.planning.choosing import GUARDED_RESULTS, NoPlan, choose_plan
from perishopt.shop.planning.plan_problem import PlanProblem
from tests.helpers import slow_case

RESULTS = ["peak_stock", "order_quantity", *GUARDED_RESULTS]


def answer(policies, subproblems):
    """`policies` has, for each result, item and policy, its level."""
    levels = policies[:, subproblems.items]
    allowed = (
        (levels >= subproblems.low[..., None] - 1e-9)
        & (levels <= subproblems.high[..., None] + 1e-9)
    ).all(0)
    gains = np.where(
        allowed, levels[2] - (subproblems.charges[..., None] * levels).sum(axis=0), -np.inf
    )
    best, found = gains.argmax(axis=1), allowed.any(axis=1)
    chosen = np.where(found, levels[:, np.arange(len(best)), best], np.nan)
    status = np.where(found, "optimal", "infeasible").astype(object)
    results = Results({"status": status, "message": objects([""] * len(best))})
    results.evidence.objective = gains.max(axis=1)
    return results | dict(zip(RESULTS, chosen, strict=True))


def planned(policies, problem):
    work, reply, rounds = choose_plan(problem), None, 0
    try:
        while True:
            reply, rounds = answer(policies, work.send(reply)), rounds + 1
    except StopIteration as stop:
        return stop.value, rounds


def drawn(rng, items, options, limits, keep=0.0):
    peak = rng.uniform(1, 10, (items, options)) * rng.uniform(0.3, 3, (items, 1))
    order = peak * rng.uniform(1, 1.6, peak.shape)
    profit = np.sqrt(order) * rng.uniform(0.5, 1.5, peak.shape) * rng.uniform(1, 9, (items, 1))
    policies = np.array([peak, order, profit, np.ones_like(peak)])
    weights = rng.uniform(0.5, 2, (limits, items))
    available = (weights * policies[:limits].mean(axis=2)).sum(axis=1) * rng.uniform(0.2, 0.9)
    kept = rng.random(items) < keep
    return policies, PlanProblem(
        np.arange(items), RESULTS, np.arange(limits), weights, available, kept
    )


def best_of_all(policies, problem):
    items, options = policies.shape[1:]
    padded = np.concatenate([policies, np.zeros((4, items, 1))], axis=2)
    picks = np.array(list(product(*(range(options + (not keep)) for keep in problem.keep))))
    levels = padded[:, np.arange(items), picks]
    used = (levels[problem.limited] * problem.weights[:, None]).sum(axis=2)
    fits = (used <= problem.available[:, None]).all(axis=0)
    return levels[2].sum(axis=1)[fits].max(initial=-np.inf)


@pytest.mark.parametrize("draws", [6, slow_case(40)])
def test_a_small_plan_is_the_best_of_all(draws):
    rng = np.random.default_rng(draws)
    for _ in range(draws):
        policies, problem = drawn(rng, 6, 4, limits=rng.integers(1, 3), keep=0.3)
        if (best := best_of_all(policies, problem)) == -np.inf:
            with pytest.raises(NoPlan):
                planned(policies, problem)
            continue
        chosen, _ = planned(policies, problem)
        assert best * (1 - 5e-6) <= chosen.profit <= best * (1 + 1e-12)
        assert best * (1 - 1e-12) <= chosen.bound <= best * (1 + 5e-6)
        assert (chosen.used <= problem.available).all()


@pytest.mark.slow
def test_many_items_come_close_to_their_bound_in_few_rounds():
    policies, problem = drawn(np.random.default_rng(0), 3000, 8, limits=2, keep=0.1)
    chosen, rounds = planned(policies, problem)
    assert chosen.profit <= chosen.bound <= chosen.profit * (1 + 5e-4)
    assert (chosen.used <= problem.available).all()
    assert (chosen.results["status"][problem.keep] == "planned").all()
    assert rounds <= 30
