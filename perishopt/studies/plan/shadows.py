"""What one more unit of each limit is worth to the plan in hand."""

import numpy as np

from perishopt.nlp.program import Array
from perishopt.studies.plan.market import Asking, ask_each
from perishopt.studies.plan.mixing import best_mix
from perishopt.studies.plan.offers import Ranges
from perishopt.studies.plan.search import Search

_MANY = 200  # With more items stocked, the prices that gave the bound are the plan's own.
_NUDGE = 1e-3  # Of an item's use.


def shadow_prices(search: Search, ranges: Ranges) -> Asking[Array]:
    """Let each stocked item use a little more and less, and price the best mix of the answers.

    The search's own prices will not do for a few items: they may be those at which a dropped
    item would just pay its way, or be 0 where one item fills a limit by itself.
    """
    problem, offers, plan = search.problem, search.offers, search.plan
    assert plan is not None
    items = np.flatnonzero(~offers.is_drop(plan))
    if len(items) > _MANY and search.top.prices is not None:
        return search.top.prices
    use = offers.use(plan[items])
    tight = problem.available - use.sum(axis=1) <= 1e-4 * search.sizes
    if not (tight.any() and len(items)):
        return np.zeros(len(tight))

    nudge = _NUDGE * np.maximum(abs(use), 0.1 * search.sizes[:, None] / len(items))
    ways = np.unique([*np.eye(len(tight))[tight], tight], axis=0)
    asks = []
    for way in (*ways, *-ways):
        most = use + way[:, None] * nudge
        most = np.where((use >= 0) & (most < 0), 0.0, most)
        asks.append(problem.capped(items, ranges, np.where(tight[:, None], most, np.nan)))
    answers = yield from ask_each(asks)
    nearby = np.concatenate([plan[items], *(offers.add(items, answer) for answer in answers)])
    choices = offers.choices(nearby[~offers.is_drop(nearby)], search.money, search.sizes)
    # A little more than is used, so that at a kink the price is that of more, not of less.
    more = use.sum(axis=1) + 0.01 * nudge.min(axis=1)
    mix = best_mix(choices, np.where(tight, more, problem.available) / search.sizes, 1e7)
    return np.where(mix.prices > 1e-7, mix.prices, 0.0) * search.money / search.sizes
