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
    Restriction,
    error_of,
    parse_restriction,
)
from perishopt.engine.results import (
    Results,
    has_policy,
    level_of,
    merge_rows,
    results_without_policy,
)
from perishopt.models.restriction_columns import restriction_columns_of
from perishopt.models.rows import DISCARDS, RowGroup

Solve = Callable[[RowGroup], Results]

EVIDENCE = "_evidence "  # In a group's values, before the name of a column of common.evidence.
# Three draws then lie in each tail. The step is near the golden section of their number, which
# spreads a lattice most evenly.
DRAWS, _LATTICE_STEP = 60, 23
_TAIL = 0.05  # On each side of the middle 90%.
_ROWS_AT_ONCE = 30  # With their draws, about the 2,000 rows of a chunk.
_PRICE = "price"
_RESPONSES = ("price_slope", "elasticity")
_SAME_PROFIT = 1e-7  # Relative: the error of a solve.
_ROUNDS_UP = (
    "current_profit may round the order up and throw the rest away. "
    "Set surplus=discard to allow this policy the same."
)
_NO_RANGE = "Too many draws within the standard errors have no best policy for a range to be given."


def with_gains(group: RowGroup, solve: Solve, solve_draws: Solve) -> Results:
    """A group's results, and with them whatever its evidence asks for.

    Evidence that has a `profit` and a `price` is an answer in hand, which is not sought again.
    """
    evidence = {k.removeprefix(EVIDENCE): v for k, v in group.values.items() if EVIDENCE in k}
    group = replace(group, values={k: v for k, v in group.values.items() if EVIDENCE not in k})
    if "profit" in evidence:
        results = results_without_policy("optimal", [""] * len(group)) | {
            n: evidence[n] for n in ("profit", _PRICE)
        }
    else:
        results = solve(group)
    if CURRENT_PRICE in evidence:
        kept = _profit_at(evidence[CURRENT_PRICE], group, results, solve)
        results |= {"_current_profit": kept, "_profit_gain": level_of(results, "profit") - kept}
        _note_surplus(group, results)
    if errors := [values for name, values in evidence.items() if name.endswith(error_of(""))]:
        # A held price has no range: one of no width would pass for certainty.
        uncertain = (np.array(errors) > 0).any(axis=0) & np.isnan(
            group.limit(Restriction.FIX.on(_PRICE))
        )
        results |= _ranges(group, evidence, results, uncertain & has_policy(results), solve_draws)
    return results


def _note_surplus(group: RowGroup, results: Results) -> None:
    """Only a held price may leave a surplus by default, and once in a while that earns more."""
    behind = results["_profit_gain"] < -_SAME_PROFIT * abs(results["_current_profit"])
    if behind.any():
        held = group.with_values({Restriction.FIX.on(_PRICE): np.ones(len(group))})
        now, then = (g.with_surplus_settled().limit(DISCARDS) == 1 for g in (group, held))
        for row in np.flatnonzero(behind & then & ~now):
            results["message"][row] = f"{results['message'][row]} {_ROUNDS_UP}".strip()


def _profit_at(price: Array, group: RowGroup, best: Results, solve: Solve) -> Array:
    """The best profit with the price held, whatever the rules on price say, and all else free.

    The other rules hold. So on whole days and in cases, the order is rounded up as a shop's is.
    """
    is_same = level_of(best, _PRICE) == price
    profit = np.where(is_same, level_of(best, "profit"), np.nan)
    rows = np.flatnonzero(has_policy(best) & ~is_same & ~np.isnan(price))
    if len(rows):
        priced = {d.name for d in group.model.formulation.decisions if _PRICE in (d.name, d.each)}
        rules = {rule.on(name) for rule in Restriction for name in (_PRICE, *priced)}
        values = {k: v[rows] for k, v in group.values.items() if k not in rules}
        held = replace(group, rows=rows, values=values | {Restriction.FIX.on(_PRICE): price[rows]})
        profit[rows] = level_of(solve(held), "profit")
        # In a plan, the price may not fit the item's room. Without that limit the gain errs low.
        own = {k: v for k, v in held.values.items() if not k.startswith("_")}
        if len(own) < len(held.values) and (unfit := np.isnan(profit[rows])).any():
            profit[rows[unfit]] = level_of(solve(replace(held, values=own).take(unfit)), "profit")
    return profit


def _ranges(
    group: RowGroup, evidence: dict[str, Array], results: Results, wanted: Array, solve: Solve
) -> Results:
    """The middle 90% of the best price, and of what the advised price gains, over the draws."""
    rows, parts = np.flatnonzero(wanted & ~np.isnan(level_of(results, _PRICE))), []
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[first : first + _ROWS_AT_ONCE]
        each = np.repeat(some, DRAWS)
        drawn = _drawn(group.take(each), {name: v[each] for name, v in evidence.items()})
        best = solve(drawn)
        found = {_PRICE: level_of(best, _PRICE)}
        if CURRENT_PRICE in evidence:
            advised, current = (
                _profit_at(price[each], drawn, best, solve)
                for price in (results[_PRICE], evidence[CURRENT_PRICE])
            )
            found["profit_gain"] = advised - current
        answers = {
            _PRICE: results[_PRICE][some],
            "profit_gain": level_of(results, "_profit_gain")[some],
        }
        parts.append((some, {k: v for n in found for k, v in _ends(n, found[n], answers[n])}))
    ranges = merge_rows(len(group), parts)
    for row in rows[np.isnan(ranges["_price_low"][rows])] if parts else ():
        results["message"][row] = f"{results['message'][row]} {_NO_RANGE}".strip()
    return ranges


def _ends(name: str, draws: Array, answer: Array) -> Iterator[tuple[str, Array]]:
    """A draw with no answer could lie at either end, and a range always holds the row's own."""
    draws = draws.reshape(-1, DRAWS)
    missing = np.isnan(draws)
    for end, share, outer in (("low", _TAIL, np.fmin), ("high", 1 - _TAIL, np.fmax)):
        filled = np.where(missing, outer.reduce(draws, axis=1)[:, None], draws)
        level = outer(np.quantile(filled, share, axis=1, method="hazen"), answer)
        yield f"_{name}_{end}", np.where(missing.mean(axis=1) < _TAIL, level, np.nan)


def _drawn(group: RowGroup, evidence: dict[str, Array]) -> RowGroup:
    """Each run of DRAWS equal rows, spread by their standard errors. Steps are left out."""
    formulation, values = group.model.formulation, group.model.completed(group.values)
    errors = {
        p: np.nan_to_num(evidence[error_of(p.name)])
        for p in formulation.parameters
        if error_of(p.name) in evidence
    }
    moved, with_response, in_logs = {}, np.zeros(len(group)), np.zeros(len(group), dtype=bool)
    # base_demand goes last: it moves with the response, so that the curve turns about the data.
    for p in sorted(errors, key=lambda p: p.name == "base_demand"):
        value, se = values[p.name], errors[p]
        z = np.tile(_deviates(p.name), len(group) // DRAWS)
        if p.name == "base_demand":
            shared = np.clip(np.nan_to_num(evidence.get(CORRELATION, 0.0)), -1, 1)
            z = shared * with_response + np.sqrt(1 - shared**2) * z
            z = np.where(in_logs & (se > 0), np.expm1(z * se / value) * value / se, z)
        draw = _allowed(p, value + z * se, value)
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


def _allowed(parameter: Parameter, draws: Array, value: Array) -> Array:
    least = 1e-6 * value if parameter.positive else parameter.minimum
    return np.clip(draws, least, parameter.maximum)


@cache
def _deviates(parameter: str) -> Array:
    """Evenly spaced normal quantiles in an order of its own: a Latin hypercube, for every row."""
    quantiles = np.array([NormalDist().inv_cdf((k + 0.5) / DRAWS) for k in range(DRAWS)])
    if parameter in _RESPONSES:
        return quantiles
    if parameter == "base_demand":  # These two matter most, and a lattice covers them evenly.
        return quantiles[np.arange(DRAWS) * _LATTICE_STEP % DRAWS]
    random = np.random.default_rng(list(parameter.encode()))
    shuffles = random.permuted(np.tile(quantiles, (50, 1)), axis=1)
    likeness = abs(shuffles @ np.array([quantiles, _deviates("base_demand")]).T).sum(axis=1)
    return shuffles[likeness.argmin()]
