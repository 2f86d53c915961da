"""What a row's advice gains over keeping today's price, and how sure that is."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from statistics import NormalDist

import numpy as np

from formulations.parts import Parameter
from perishopt.common.arrays import Array
from perishopt.common.column_names import (
    CORRELATION,
    CURRENT_PRICE,
    GAIN,
    GAIN_RANGE,
    OBJECTIVE,
    OBJECTIVE_GAIN,
    OBJECTIVE_GAIN_RANGE,
    PRICE_RANGE,
    Restriction,
    error_of,
    parse_restriction,
)
from perishopt.engine.results import (
    Results,
    add_message,
    has_policy,
    level_of,
    merge_rows,
    replace_rows,
    select_rows,
)
from perishopt.models.restriction_columns import restriction_columns_of
from perishopt.models.rows import RowGroup
from perishopt.models.solve_request import SolveRequest

Solve = Callable[[RowGroup], Results]

# Three draws then lie in each tail. The step is near the golden section of their number, which
# spreads a lattice most evenly.
DRAWS, _LATTICE_STEP = 60, 23
_TAIL = 0.05  # On each side of the middle 90%.
_ROWS_AT_ONCE = 30  # With their draws these are 1,800 rows, which is the size of a chunk.
_PRICE = "price"
_CURRENT_PROFIT, _PROFIT_GAIN = GAIN
_CURRENT_OBJECTIVE, _OBJECTIVE_GAIN = OBJECTIVE_GAIN
_RESPONSES = ("price_slope", "elasticity")
_SAME_PROFIT = 1e-7  # Relative: the error of a solve.
_ROUNDS_UP = (
    "current_profit may round the order up and throw the rest away. "
    "Set surplus=discard to allow this policy the same."
)
_NO_RANGE = "Too many draws within the standard errors have no best policy for a range to be given."


def with_gains(group: RowGroup, results: Results, solve: Solve, solve_draws: Solve) -> Results:
    """Add to a group's results whatever its `estimates` ask for.

    Args:
        group: The rows.
        results: Their answers, of which only the price, the profit and the objective are read.
        solve: Solves the rows again, with the price held.
        solve_draws: Solves the many rows that are drawn within the standard errors.
    """
    estimates = group.estimates
    if CURRENT_PRICE in estimates:
        current = _solve_at_price(estimates[CURRENT_PRICE], group, results, solve)
        results.added[_CURRENT_PROFIT] = level_of(current, "profit")
        results.added[_PROFIT_GAIN] = _profit_gain(results, current)
        if group.model.stated_aim:
            results.added[_CURRENT_OBJECTIVE] = _objective_of(current)
            results.added[_OBJECTIVE_GAIN] = _objective_gain(group, results, current)
        if group.model.aim.is_profit:  # Under another aim, profit may well fall.
            _note_surplus(group, results)
    if errors := [values for name, values in estimates.items() if name.endswith(error_of(""))]:
        # A held price has no range: one of no width would pass for certainty.
        is_free = np.isnan(group.limit(Restriction.FIX.on(_PRICE)))
        is_uncertain = (np.array(errors) > 0).any(axis=0) & is_free
        _add_ranges(group, results, is_uncertain & has_policy(results), solve_draws)
    return results


def _profit_gain(advised: Results, current: Results) -> Array:
    return level_of(advised, "profit") - level_of(current, "profit")


def _objective_gain(group: RowGroup, advised: Results, current: Results) -> Array:
    """Return how much better a stated aim is met. A gain is positive, even where less is better."""
    return group.model.aim.direction * (_objective_of(advised) - _objective_of(current)) + 0.0


def _objective_of(results: Results) -> Array:
    return results.added.get(OBJECTIVE, np.full(results.count, np.nan))


def _note_surplus(group: RowGroup, results: Results) -> None:
    """Explain a negative gain where it comes from a surplus.

    Only a held price may leave a surplus by default, and once in a while that earns more.
    """
    behind = results.added[_PROFIT_GAIN] < -_SAME_PROFIT * abs(results.added[_CURRENT_PROFIT])
    if behind.any():
        held = group.with_values({Restriction.FIX.on(_PRICE): np.ones(len(group))})
        only_if_held = held.settle_surplus().may_discard() & ~group.settle_surplus().may_discard()
        for row in np.flatnonzero(behind & only_if_held):
            add_message(results, row, _ROUNDS_UP)


def _solve_at_price(price: Array, group: RowGroup, best: Results, solve: Solve) -> Results:
    """Return the best policies with the price held, whatever the restrictions on price say.

    The other restrictions hold. So on whole days and in cases, the order is rounded up as a
    shop's is.
    """
    is_same = level_of(best, _PRICE) == price
    found = merge_rows(len(group), [(is_same, select_rows(best, is_same))])
    rows = np.flatnonzero(has_policy(best) & ~is_same & ~np.isnan(price))
    if not len(rows):
        return found
    prices = {d.name for d in group.model.formulation.decisions if _PRICE in (d.name, d.each)}
    on_price = {kind.on(name) for kind in Restriction for name in (_PRICE, *prices)}
    some = group.take(rows)
    values = {name: column for name, column in some.values.items() if name not in on_price}
    held = replace(some, values=values | {Restriction.FIX.on(_PRICE): price[rows]})
    found = replace_rows(found, rows, solve(held))
    # In a plan, the price may not fit the item's room. Without that limit the gain errs low.
    if not held.request.is_empty and (unfit := ~has_policy(found)[rows]).any():
        unlimited = held.take(unfit).with_request(SolveRequest())
        found = replace_rows(found, rows[unfit], solve(unlimited))
    return found


def _add_ranges(group: RowGroup, results: Results, wanted: Array, solve: Solve) -> None:
    """Add the middle 90% of the best price, and of the advised price's gain, over the draws."""
    rows = np.flatnonzero(wanted & ~np.isnan(level_of(results, _PRICE)))

    def put(columns: tuple[str, str], some: Array, draws: Array, answers: Array) -> None:
        for name, end in zip(columns, _middle_range(draws, answers[some]), strict=True):
            results.added.setdefault(name, group.empty_column())[some] = end

    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[first : first + _ROWS_AT_ONCE]
        each = np.repeat(some, DRAWS)
        drawn = _draw_parameters(group.take(each))
        best = solve(drawn)
        put(PRICE_RANGE, some, level_of(best, _PRICE), results[_PRICE])
        if CURRENT_PRICE in group.estimates:
            advised = _solve_at_price(results[_PRICE][each], drawn, best, solve)
            current = _solve_at_price(drawn.estimates[CURRENT_PRICE], drawn, best, solve)
            put(GAIN_RANGE, some, _profit_gain(advised, current), results.added[_PROFIT_GAIN])
            if group.model.stated_aim:
                gains = _objective_gain(group, advised, current)
                put(OBJECTIVE_GAIN_RANGE, some, gains, results.added[_OBJECTIVE_GAIN])
        for row in some[np.isnan(results.added[PRICE_RANGE[0]][some])]:
            add_message(results, row, _NO_RANGE)


def _middle_range(draws: Array, answer: Array) -> Iterator[Array]:
    """Yield the lower and the upper end of each row's range.

    A draw with no answer could lie at either end, and a range always holds the row's own answer.
    """
    draws = draws.reshape(-1, DRAWS)
    missing = np.isnan(draws)
    for share, outer in ((_TAIL, np.fmin), (1 - _TAIL, np.fmax)):
        filled = np.where(missing, outer.reduce(draws, axis=1)[:, None], draws)
        level = outer(np.quantile(filled, share, axis=1, method="hazen"), answer)
        yield np.where(missing.mean(axis=1) < _TAIL, level, np.nan)


def _draw_parameters(group: RowGroup) -> RowGroup:
    """Spread each run of DRAWS equal rows by their standard errors. Steps are left out."""
    formulation, estimates = group.model.formulation, group.estimates
    values = group.model.completed(group.values)
    errors = {
        p: np.nan_to_num(estimates[error_of(p.name)])
        for p in formulation.parameters
        if error_of(p.name) in estimates
    }
    moved, with_response, in_logs = {}, np.zeros(len(group)), np.zeros(len(group), dtype=bool)
    # base_demand goes last: it moves with the response, so that the curve turns about the data.
    for p in sorted(errors, key=lambda p: p.name == "base_demand"):
        value, se = values[p.name], errors[p]
        z = np.tile(_deviates(p.name), len(group) // DRAWS)
        if p.name == "base_demand":
            shared = np.clip(np.nan_to_num(estimates.get(CORRELATION, 0.0)), -1, 1)
            z = shared * with_response + np.sqrt(1 - shared**2) * z
            z = np.where(in_logs & (se > 0), np.expm1(z * se / value) * value / se, z)
        draw = _clip_to_range(p, value + z * se, value)
        if p.name in _RESPONSES:
            with_response = np.where(se > 0, (draw - value) / se, with_response)
            in_logs |= (p.name == "elasticity") & (value > 0)
        moved[p.name] = np.where(se > 0, draw, group.values[p.name])
    steps = {
        c
        for c in restriction_columns_of(formulation)
        if parse_restriction(c)[0] in (Restriction.STEP, Restriction.OFFSET)
    }
    values = {name: column for name, column in group.values.items() if name not in steps}
    return replace(group, rows=np.arange(len(group)), values=values | moved)


def _clip_to_range(parameter: Parameter, draws: Array, value: Array) -> Array:
    least = 1e-6 * value if parameter.positive else parameter.minimum
    return np.clip(draws, least, parameter.maximum)


@cache
def _deviates(parameter: str) -> Array:
    """Return evenly spaced normal quantiles, in an order that is this parameter's own.

    Together, the parameters' orders make a Latin hypercube, which is the same for every row.
    """
    quantiles = np.array([NormalDist().inv_cdf((k + 0.5) / DRAWS) for k in range(DRAWS)])
    if parameter in _RESPONSES:
        return quantiles
    if parameter == "base_demand":  # These two matter most, and a lattice covers them evenly.
        return quantiles[np.arange(DRAWS) * _LATTICE_STEP % DRAWS]
    random = np.random.default_rng(list(parameter.encode()))
    shuffles = random.permuted(np.tile(quantiles, (50, 1)), axis=1)
    likeness = abs(shuffles @ np.array([quantiles, _deviates("base_demand")]).T).sum(axis=1)
    return shuffles[likeness.argmin()]
