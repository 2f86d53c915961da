"""One item's rule and price: tuned by simulation, then graded or replaced by the exact optimum."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import join_words
from perishopt.common.notes import Note
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.cross_entropy import MARGIN, RuleTuner, Tuning
from perishopt.shop.ordering.day import StockedProduct
from perishopt.shop.ordering.exact_rule import RuleChoice, solve_exactly
from perishopt.shop.ordering.item_row import (
    check_demand,
    notes_on_costs,
    notes_on_item,
    read_product,
    refuse_solve_only_limits,
)
from perishopt.shop.ordering.long_run import simulate_earnings
from perishopt.shop.ordering.ordering_rule import never_orders
from perishopt.shop.ordering.price_list import PriceList, allowed_prices
from perishopt.shop.ordering.refusals import Infeasible, Invalid
from perishopt.shop.ordering.schemas import Row
from perishopt.shop.ordering.stored_notes import note_cells
from perishopt.shop.ordering.stored_rule import rule_cells
from perishopt.shop.ordering.tuned_inputs import write_tuned_inputs

_ATTEMPTS = 4  # The second attempt nearly always meets the limits, if any rule can.


def best_rule(row: Row, seed: int) -> dict[str, Any]:
    """Give the results of `replenish` for one row. Raises Invalid."""
    product = read_product(row)
    refuse_solve_only_limits(row)
    terms = product.terms
    if terms.waits and not (product.shortage_cost or terms.leaves or product.limits):
        raise Invalid("Waiting is free and nobody leaves. Give a shortage_cost or an impatience.")
    price_list = allowed_prices(row, product)
    choice = _choose_rule(product, price_list, seed)
    results = choice.earnings.results(product, choice.price)
    if broken := product.broken_limits(choice.earnings.means):
        shares = [limit.partition("_")[2] for limit in broken]
        reached = join_words(f"a {share} of {results[share]:.4g}" for share in shares)
        raise Infeasible(
            f"No rule was found that meets {join_words(broken)}. The nearest has {reached}."
        )

    if price_list.prices[-1] > 0 and results["profit"] <= 0:
        status = "unprofitable"
        notes = [Note(kinds.UNPROFITABLE, "No rule was found that makes a profit.")]
    else:
        status = "optimal" if choice.is_optimal else "tuned"
        notes = list(choice.notes)
    notes += _notes_on_price(row, price_list.prices, choice.price)
    notes += notes_on_item(row, product)
    notes += notes_on_costs(product, choice.price)
    return {
        "status": status,
        **note_cells(notes),
        **results,
        **rule_cells(choice.rule, terms),
        **write_tuned_inputs(row, terms, choice.price),
    }


def _notes_on_price(row: Row, prices: Array, price: float) -> Iterator[Note]:
    for limit, end in (("min_price", prices[0]), ("max_price", prices[-1])):
        if len(prices) > 1 and row[limit] == end == price:
            yield Note(kinds.PRICE_AT_LIMIT, f"The price is at {limit}.")


def _choose_rule(product: StockedProduct, price_list: PriceList, seed: int) -> RuleChoice:
    tuner, tuning, rival_prices = _tune_at_best_price(product, price_list.prices, seed)
    exact = None
    if product.terms.whole:
        exact = solve_exactly(tuner, tuning.x, price_list._replace(prices=rival_prices), seed)
    # With limits, or with the longest backlogs cut short, the tuned rule may yet be the better.
    if exact and (exact.is_optimal or (not product.limits and exact.earnings.batches is None)):
        return exact

    tuning = max([tuning, tuner.tune(1, tuning.x)], key=lambda found: found.merit)
    tuned = _tune_within_limits(tuner, tuning.x, seed)
    if not exact or product.broken_limits(exact.earnings.means):
        return tuned
    error = tuned.earnings.error(product.worth(tuned.price))
    is_tuned_better = _profit(product, tuned) - error > _profit(product, exact)
    return tuned if is_tuned_better and not product.broken_limits(tuned.earnings.means) else exact


def _profit(product: StockedProduct, choice: RuleChoice) -> float:
    return float(product.worth(choice.price) @ choice.earnings.means)


def _tune_at_best_price(
    product: StockedProduct, prices: Array, seed: int
) -> tuple[RuleTuner, Tuning, Array]:
    """Return the best price's tuner and its tuning, and the prices that were not ruled out."""
    # No rule beats selling to everyone with no waste. The highest such ceiling is tried first.
    ceilings = np.maximum(prices - product.unit_cost, 0) * product.mean_demand(prices)
    first = len(prices) - 1 - int(np.argmax(ceilings[::-1]))
    check_demand(product, prices[first])
    tuner = RuleTuner(product, float(prices[first]), seed)
    tuning = tuner.tune(1)
    if len(prices) == 1:
        return tuner, tuning, prices

    def rough_merit(price: float) -> float:
        quick_tuner = RuleTuner(product, price, seed, weeks=600)
        if not quick_tuner.cycles:
            return quick_tuner.compass_search(tuning.x, 6, only=MARGIN).merit
        # The best batch changes with the price. A rule that never orders earns the same at every
        # price, so it would hide the way to one that pays.
        merit = quick_tuner.search_batches().merit
        if never_orders(tuner.rule(tuning.x), product.terms):
            return merit
        return max(merit, quick_tuner.compass_search(tuning.x, 6, only=MARGIN).merit)

    # Rounding and the cut at 0 can lift demand a little above its law's mean, hence the 1.1.
    rival_prices = prices[1.1 * ceilings >= min(tuning.merit, ceilings[first])]
    best_price = _search_prices(rival_prices, rough_merit)
    if best_price == tuner.price:
        return tuner, tuning, rival_prices
    tuner = RuleTuner(product, best_price, seed)
    tunings = [tuner.tune(0.6, tuning.x)]
    if tuner.cycles:
        tunings.append(tuner.tune(0.6))
    return tuner, max(tunings, key=lambda found: found.merit), rival_prices


def _search_prices(prices: Array, merit: Callable[[float], float]) -> float:
    """Find the price of greatest merit on a coarse grid, and then on finer ones around the best."""
    merits: dict[int, float] = {}
    low, high = 0, len(prices) - 1
    grid_size = 7
    while True:
        places = np.unique(np.linspace(low, high, grid_size).round().astype(int)).tolist()
        merits |= {i: merit(float(prices[i])) for i in places if i not in merits}
        best = max(merits, key=merits.__getitem__)
        # Profit is flat at its peak: a price 0.5% off loses about 0.01%.
        if len(places) > high - low or prices[high] - prices[low] < 0.02 * prices[best]:
            return float(prices[best])
        low = max((i for i in merits if i < best), default=best)
        high = min((i for i in merits if i > best), default=best)
        grid_size = 5


def _tune_within_limits(tuner: RuleTuner, x: Array, seed: int) -> RuleChoice:
    """Evaluate the settings on fresh draws. While a limit may be broken, tune further inside it."""
    product = tuner.product
    choices = []
    for attempt in range(_ATTEMPTS):
        rule = tuner.final_rule(x)
        earnings = simulate_earnings(product, tuner.price, rule, seed, None, attempt)
        choices.append(RuleChoice(tuner.price, rule, earnings))
        errors = np.array([earnings.error(weights) for weights in tuner.excesses])
        excess = tuner.excesses @ earnings.means + 2 * errors
        if not (excess > 0).any() or len(choices) == _ATTEMPTS:
            break
        excess_in_tuning = tuner.excesses @ tuner.mean_flows(rule)
        tuner.slack = np.maximum(tuner.slack, (excess + errors - excess_in_tuning) * (excess > 0))
        x = tuner.compass_search(x, 12, only=MARGIN).x
        x = tuner.compass_search(x, 20).x
    within_limits = [c for c in choices if not product.broken_limits(c.earnings.means)]
    return (within_limits or choices)[-1]
