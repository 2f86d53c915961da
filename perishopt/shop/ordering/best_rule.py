"""One item's rule and price: tuned by simulation, then graded or replaced by the exact optimum."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.errors import join_words
from perishopt.shop.ordering import ordering_rule
from perishopt.shop.ordering.compiled_day import OrderingRule, run
from perishopt.shop.ordering.cross_entropy import MARGIN, Trial
from perishopt.shop.ordering.day import Flows, Product
from perishopt.shop.ordering.long_run import Earnings, empty_state, simulated
from perishopt.shop.ordering.ordering_rule import MOST_CHARACTERS, exposure, packed
from perishopt.shop.ordering.schemas import (
    Infeasible,
    Invalid,
    Row,
    Unbounded,
    broken_limits,
    check_demand,
    notes_on,
    product_of,
    refuse_foreign_limits,
)
from perishopt.shop.ordering.value_iteration import Budget, Chain, Optimum, Reach, States, TooLarge

_WORK = 2e9  # For the exact optimum: up to about a second. See `value_iteration`.
_SWEEPS = 30  # The fewest that it is worth starting with.
_SHARES = (0.8, 0.25, 0.1, 0.05)  # Of that work, for each of `_reaches`.
_BUILDING = 300  # The work of making an entry of a matrix of spoilage.
_NEAR = 1e-3  # A rule this near the optimum is kept without a table, since it is easier to follow.
_SAME = 2e-6  # Just above the tolerance of value iteration.
_PRICES = 2000  # Listed where the price is free to be anything: each is 0.1% or so from the next.
_ATTEMPTS = 4  # At meeting limits. The second nearly always does, if any can.
_FEW_PRICES = 16  # Up to this many, each one's exact optimum is computed.


class Answer(NamedTuple):
    price: float
    rule: OrderingRule
    earnings: Earnings
    is_optimal: bool = False
    note: str = ""


def best_rule(row: Row, seed: int) -> dict[str, Any]:
    """The results of `replenish` for one row. Raises Invalid."""
    product = product_of(row)
    refuse_foreign_limits(row)
    if product.terms.waits and not (
        product.shortage_cost or product.terms.leaves or product.limits
    ):
        raise Invalid("Waiting is free and nobody leaves. Give a shortage_cost or an impatience.")
    prices, are_all = allowed_prices(row, product)
    answer = _answer(product, prices, are_all, seed)
    results = answer.earnings.results(product, answer.price)
    status, notes = "optimal" if answer.is_optimal else "tuned", [answer.note]
    if broken := broken_limits(product, answer.earnings.means):
        reached = join_words(f"a {n[4:]} of {results[n[4:]]:.4g}" for n in broken)
        raise Infeasible(
            f"No rule was found that meets {join_words(broken)}. The nearest has {reached}."
        )
    if prices[-1] > 0 and results["profit"] <= 0:
        status, notes = "unprofitable", ["No rule was found that makes a profit."]
    if len(prices) > 1:
        ends = zip(("min_price", "max_price"), prices[[0, -1]], strict=True)
        notes += [f"The price is at {n}." for n, end in ends if row[n] == end == answer.price]
    message = " ".join(filter(None, [*notes, *notes_on(row, product), *_cautions(product)]))
    rule = ordering_rule.columns(answer.rule, product.terms)
    return {"status": status, "message": message, **results, **rule}


def _cautions(product: Product) -> Iterator[str]:
    terms = product.terms
    if not (terms.shelf_life or terms.spoils.any() or product.holding_cost):
        yield "Stock keeps for ever at no cost: give a shelf_life, decay_rate or holding_cost."
    elif not (product.unit_cost or product.holding_cost or product.spoilage_cost):
        yield "Stock is free, so nothing holds the order down: give a unit_cost."


def allowed_prices(row: Row, product: Product) -> tuple[Array, bool]:
    """The prices to choose from, in rising order, and whether no other is allowed."""
    fixed, step, offset = row["fix_price"], row["step_price"], row["offset_price"]
    low, high = np.fmax(np.fmax(row["min_price"], fixed), 0), np.fmin(row["max_price"], fixed)
    if low > high:
        raise Infeasible("No price meets the limits on price.")
    response = product.elasticity if product.price_law == "isoelastic" else product.price_slope
    is_open = math.isnan(high)
    if is_open:
        high = max(_highest_price(product, response), 2 * low)
    elif product.price_law == "linear" and response:
        high = min(high, max((product.base_demand + product.noise_mean) / response, low))
    if product.price_law == "isoelastic" and response and low < high:
        if not (low or product.unit_cost) and response > 1:
            raise Unbounded("Profit grows without limit as the price falls. Give a unit_cost.")
        low = low or product.unit_cost or high / _PRICES

    if step > 0 and math.isnan(fixed):
        first, last = math.ceil((low - offset) / step - 1e-9), (high - offset) / step + 1e-9
        counts = np.unique(np.floor(np.linspace(first, last, _PRICES)))
        if first > last:
            raise Infeasible("No price on the steps meets the limits on price.")
        prices, are_all = (offset + step * counts).round(10), last - first < _PRICES - 1
    else:
        digits = 4 - math.ceil(math.log10(high or 1))
        inner = np.linspace(low, high, _PRICES).round(digits).clip(low, high)
        prices, are_all = np.unique([low, *inner, high]), low == high
    if not response:  # Demand is the same at any price.
        prices, are_all = prices[-1:], True
    is_sound = np.ones(len(prices), dtype=bool)
    if product.demand_law == "negative_binomial":
        mean, least = product.mean_demand(prices), min(filter(None, product.weekday_factors))
        sd = product.noise_sd if math.isnan(product.noise_cv) else product.noise_cv * mean
        is_sound = sd**2 * least > mean * (1 + 1e-9)
    prices = prices[is_sound] if is_sound.any() else prices[:1]
    check_demand(product, prices[-1])
    return prices, bool(
        are_all and is_sound.all() and not (is_open and product.price_law != "linear")
    )


def _highest_price(product: Product, response: float) -> float:
    """Where the row sets no limit: a price past which there is little or no profit."""
    if not response or (product.price_law == "isoelastic" and response <= 1):
        raise Unbounded(
            "Demand falls too little as the price rises, so profit has no maximum. Give fix_price "
            "or max_price; fix_price=0 finds the least cost."
        )
    if product.price_law == "linear":
        return (product.base_demand + product.noise_mean) / response
    if product.price_law == "isoelastic":
        return 6 * (product.unit_cost or 1) * response / (response - 1)
    return 2 * product.unit_cost + 6 / response


def _answer(product: Product, prices: Array, are_all: bool, seed: int) -> Answer:
    # No rule beats selling to everyone with no waste.
    ceilings = np.maximum(prices - product.unit_cost, 0) * product.mean_demand(prices)
    first = len(prices) - 1 - int(np.argmax(ceilings[::-1]))
    check_demand(product, prices[first])
    trial = Trial(product, float(prices[first]), seed)
    x, merit = trial.tuned(1)
    if len(prices) > 1:
        # Rounding and the cut at 0 can lift demand a little above its law's mean.
        is_rival = 1.1 * ceilings >= min(merit, ceilings[first])
        prices = prices[is_rival]

        def roughly(price: float) -> float:
            return Trial(product, price, seed, weeks=600).compass(x, 6, only=MARGIN)[1]

        if (price := _peak(prices, roughly)) != trial.price:
            trial = Trial(product, price, seed)
            x, merit = trial.tuned(0.6, x)

    exact = None
    if product.terms.whole:
        with contextlib.suppress(TooLarge):
            exact = _exactly(trial, x, prices, are_all, seed)
    # With limits, or with the longest backlogs cut short, the tuned rule may yet be the better.
    if exact and (exact.is_optimal or (not product.limits and exact.earnings.batches is None)):
        return exact
    x = max([(x, merit), trial.tuned(1, x)], key=lambda found: found[1])[0]
    tuned = _within_limits(trial, x, seed)
    if not exact or broken_limits(product, exact.earnings.means):
        return tuned
    is_beaten = _profit(product, tuned) - _error(product, tuned) > _profit(product, exact)
    return tuned if is_beaten and not broken_limits(product, tuned.earnings.means) else exact


def _profit(product: Product, answer: Answer) -> float:
    return float(product.worth(answer.price) @ answer.earnings.means)


def _error(product: Product, answer: Answer) -> float:
    return answer.earnings.error(product.worth(answer.price))


def _peak(prices: Array, merit: Callable[[float], float]) -> float:
    """A coarse grid, and then finer ones about its best."""
    seen: dict[int, float] = {}
    low, high, count = 0, len(prices) - 1, 7
    while True:
        places = np.unique(np.linspace(low, high, count).round().astype(int)).tolist()
        seen |= {i: merit(float(prices[i])) for i in places if i not in seen}
        best = max(seen, key=seen.__getitem__)
        # Profit is flat at its peak: a price 0.5% off loses about 0.01%.
        if len(places) > high - low or prices[high] - prices[low] < 0.02 * prices[best]:
            return float(prices[best])
        low = max((i for i in seen if i < best), default=best)
        high, count = min((i for i in seen if i > best), default=best), 5


def _within_limits(trial: Trial, x: Array, seed: int) -> Answer:
    """Reported on fresh draws. If they show a limit broken, it is tuned again further inside."""
    product, found = trial.product, []
    for attempt in range(_ATTEMPTS):
        rule = trial.final(x)
        earnings = simulated(product, trial.price, rule, seed, None, attempt)
        found.append(Answer(trial.price, rule, earnings))
        errors = np.array([earnings.error(row) for row in trial.excesses])
        excess = trial.excesses @ earnings.means + 2 * errors
        if not (excess > 0).any() or len(found) == _ATTEMPTS:
            break
        seen = trial.excesses @ trial.flows(rule)
        trial.slack = np.maximum(trial.slack, (excess + errors - seen) * (excess > 0))
        x, _ = trial.compass(trial.compass(x, 12, only=MARGIN)[0], 20)
    meeting = [answer for answer in found if not broken_limits(product, answer.earnings.means)]
    return (meeting or found)[-1]


def _reaches(trial: Trial, rule: OrderingRule, prices: Array) -> Iterator[Reach]:
    """Bounds on the states, from a little to well beyond all that the tuned rule does."""
    product, terms, state = trial.product, trial.terms, empty_state(trial.product)
    order = position = backlog = 0.0
    for day in range(700):
        before, today = state[:-1].sum() - state[-1], slice(day, day + 1)
        flows, _ = run(
            terms, rule, state, day, trial.demand[today], trial.newest[today], trial.luck
        )
        bought = Flows(*flows).bought
        order, position = max(order, bought), max(position, before + bought)
        backlog = max(backlog, state[-1])
    order, position = max(order, terms.least), max(position, terms.least, 1)
    usual = float(product.mean_demand(trial.price)) or 1.0
    growth = min(max(float(np.max(product.mean_demand(prices))) / usual, 1), 1.5)
    # The backlog that is passed about once in ten million periods, with a gamma law's long tail.
    periods = max(exposure(terms, day)[2] for day in range(7))
    rare = 3 * trial.sd.max() * periods**0.5 + 10 * trial.sd.max() ** 2 / (trial.mean.max() or 1)
    for room, tail in ((1.0, 0.0), (1.2, 0.3), (1.5, 0.7), (2.0, 1.2)):
        spare = terms.step + tail * rare * terms.waits
        yield Reach(
            int(min(math.ceil(growth * room * order + spare), terms.most)),
            math.ceil(growth * room * position + 1 + (spare if terms.leaves else terms.step)),
            math.ceil(backlog + (1 + tail) * rare + 2) * terms.waits,
        )


def _exactly(trial: Trial, x: Array, prices: Array, are_all: bool, seed: int) -> Answer | None:
    """Raises TooLarge."""
    product, budget, days = trial.product, Budget(_WORK), 7 if trial.product.is_weekly else 1
    solves = 1 + min(len(prices) - 1, _FEW_PRICES) / 4 + 2 * bool(product.limits)
    affordable: list[States] = []
    with contextlib.suppress(TooLarge):
        # The tightest states may take all the work. More room is worth only a part of it.
        for reach, share in zip(_reaches(trial, trial.final(x), prices), _SHARES, strict=True):
            states = States(product.terms, reach)
            entries, work = states.sales_work()
            work = days * work + (_SWEEPS + 4 * days) * states.sweep_work(entries)
            if solves * work + _BUILDING * states.thinning_entries > share * _WORK:
                break
            affordable.append(states)
    if not affordable:
        return None
    states = affordable[-1]
    while True:
        chain, optimum, are_all_seen = _best_price(product, prices, trial.price, states, budget)
        earnings, mass = chain.earnings(optimum.policy)
        is_cramped = states.is_cramped(optimum.policy, earnings, mass)
        if not is_cramped or budget.left < 0.9 * _WORK:
            break
        order, position, backlog = (math.ceil(1.3 * n + product.terms.step) for n in states.reach)
        try:
            wider = Reach(
                int(min(order, product.terms.most)), position, backlog * bool(product.terms.waits)
            )
            states = States(product.terms, wider)
            budget.spend(_BUILDING * states.thinning_entries)
        except TooLarge:
            break
    if chain.price != trial.price:
        trial = Trial(product, chain.price, seed)
        x, _ = trial.tuned(0.4, x)
    is_proved = are_all and are_all_seen and not is_cramped
    budget.left = max(budget.left, 0) + _WORK / 4  # What is found is worth finishing.
    return _graded(chain, optimum, earnings, mass, trial.final(x), is_proved, is_cramped, seed)


def _best_price(
    product: Product, prices: Array, tuned: float, states: States, budget: Budget
) -> tuple[Chain, Optimum, bool]:
    """The best price's process and its optimum, and whether every price was tried."""
    chain = Chain(product, tuned, states, budget)
    best, seen = chain.optimum(product.worth(tuned), None), {tuned}

    def weigh(price: float) -> None:
        nonlocal chain, best
        if price not in seen:
            rival = Chain(product, price, states, budget)
            found = rival.optimum(product.worth(price), best.values, beat=best.low)
            seen.add(price)
            if found.low > best.low:
                chain, best = rival, found

    if product.limits:  # The best price without them need not be the best with them.
        return chain, best, len(prices) == 1
    spare = min(_WORK / 8, budget.left / 2)  # For the winner's earnings.
    budget.left -= spare
    with contextlib.suppress(TooLarge):
        # Uphill from the tuned price in steps of 4%, 2% and 1%, so that the best come first.
        for share in (0.04, 0.02, 0.01) if len(prices) > _FEW_PRICES else ():
            here = math.nan
            while here != chain.price:
                here = chain.price
                for aim in (here * (1 + share), here * (1 - share)):
                    weigh(float(prices[np.abs(prices - aim).argmin()]))
        # Cases make profit ripple from one price to the next, so all those near are tried.
        if len(prices) <= _FEW_PRICES or np.diff(prices).min() > 0.005 * chain.price:
            for price in prices[np.abs(prices - chain.price).argsort()[:_FEW_PRICES]].tolist():
                weigh(price)
    budget.left = max(budget.left, 0) + spare
    return chain, best, len(seen) == len(prices)


def _graded(
    chain: Chain,
    optimum: Optimum,
    earnings: Earnings,
    mass: Array,
    rule: OrderingRule,
    is_proved: bool,
    is_cramped: bool, seed: int,
) -> Answer | None:  # fmt: skip
    """The tuned rule if it is all but optimal, and else the same with a table."""
    product, price, states = chain.product, chain.price, chain.states
    worth, policy = product.worth(price), optimum.policy
    ceiling = optimum.high
    if broken_limits(product, earnings.means):
        if not (found := _priced_limits(chain, optimum)):
            return None
        policy, earnings, mass = found
        is_proved = False
    best = float(worth @ earnings.means)
    scale = max(abs(best), 1e-3 * float(np.abs(worth) @ earnings.means), 1e-12)
    is_proved = is_proved and ceiling - best <= _SAME * scale

    own = states.policy_of(rule, len(policy))
    gap = math.nan
    with contextlib.suppress(TooLarge):
        plain, plain_mass = chain.earnings(own)
        if plain_mass[own >= states.allowed].sum() < 1e-12 and not is_cramped:
            gap = (best - worth @ plain.means) / scale
    if gap <= _NEAR and not broken_limits(product, plain.means):
        is_optimal = is_proved and gap <= _SAME
        note = f"It is within {max(gap, 1e-4):.2%} of the exact optimum."
        note *= is_proved and not is_optimal
        return Answer(price, rule, plain, is_optimal, note)

    for only in (None, mass > 0):
        if len(packed(tabled := states.tabled(rule, policy, only))) <= MOST_CHARACTERS:
            if is_cramped and product.terms.waits:  # The longest backlogs were cut short.
                earnings = simulated(product, price, tabled, seed, None)
            note = f"Without its table the rule earns {gap:.1%} less." * bool(gap > _NEAR)
            return Answer(price, tabled, earnings, is_proved, note)
    return None


def _priced_limits(chain: Chain, optimum: Optimum) -> tuple[Array, Earnings, Array] | None:
    """The best policy found within the limits, by Lagrangian relaxation of the one it breaks."""
    product, worth = chain.product, chain.product.worth(chain.price)
    free, _ = chain.earnings(optimum.policy)
    excess = product.excesses()[np.argmax(product.excesses() @ free.means)]
    low, high, charge = 0.0, math.inf, float(np.abs(worth).sum()) / 4
    found = None
    with contextlib.suppress(TooLarge):
        for _ in range(14):
            optimum = chain.optimum(worth - charge * excess, optimum.values)
            earnings, mass = chain.earnings(optimum.policy)
            low, high = (charge, high) if excess @ earnings.means > 0 else (low, charge)
            if not broken_limits(product, earnings.means) and (
                found is None or worth @ earnings.means > worth @ found[1].means
            ):
                found = optimum.policy, earnings, mass
            charge = (low + high) / 2 if high < math.inf else 4 * charge
    return found
