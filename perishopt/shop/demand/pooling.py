"""Lending a group's elasticity to those of its items whose own history cannot tell.

The group's is the random-effects mean of DerSimonian and Laird (1986), Meta-analysis in clinical
trials, Controlled Clinical Trials 7.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from perishopt.common.errors import quote
from perishopt.common.formatting import format_count, format_number
from perishopt.common.notes import Note
from perishopt.shop.demand import fit_notes as kinds
from perishopt.shop.demand.demand_curve import (
    DemandRegression,
    PriceResponse,
)
from perishopt.shop.demand.item_fit import (
    POOLED,
    PRICE_HELD,
    ItemFit,
)

_CONTRADICTS = 3  # An item's own estimate rules out its group's if it is this many errors lower.
_PLENTY = 1e6  # With so many degrees of freedom, a mean over items counts as normal.


def pool_groups(fits: Iterable[ItemFit]) -> None:
    """Lend each group's elasticity to those of its items whose price would be held."""
    groups: dict[Any, list[ItemFit]] = {}
    for fit in fits:
        if fit.item.group is not None:
            groups.setdefault(fit.item.group, []).append(fit)
    for name, members in groups.items():
        # Wrong signs count too: a mean of the clear ones alone would be too steep.
        measured = [fit.demand for fit in members if fit.demand and fit.is_measured]
        elasticity = _random_effects_mean(measured)
        source = f"{quote(name)}, from {format_count(len(measured), 'item')}" if measured else ""
        for fit in members:
            if fit.status == PRICE_HELD and fit.demand:
                _lend_elasticity(fit, fit.demand, elasticity, source)


def _random_effects_mean(demands: Sequence[DemandRegression]) -> PriceResponse | None:
    """Return the mean elasticity, or None if it is not clearly above 0.

    Its standard error is that of using it for one item, so it includes the spread between items.
    """
    if not demands:
        return None
    values, errors = np.array([np.multiply(d.response[:2], d.per_elasticity) for d in demands]).T
    weights = errors**-2
    between = 0.0
    if len(demands) > 1:
        cochran_q = weights @ (values - np.average(values, weights=weights)) ** 2
        spread = weights.sum() - weights @ weights / weights.sum()
        between = max(cochran_q - len(demands) + 1, 0) / spread if spread > 0 else 0.0
    weights = 1 / (errors**2 + between)
    mean = PriceResponse(float(np.average(values, weights=weights)), weights.sum() ** -0.5, _PLENTY)
    # A few items cannot show that items are alike.
    between = max(between, (mean.value / (2 * len(demands))) ** 2)
    return mean._replace(se=math.sqrt(mean.se**2 + between)) if mean.is_clear else None


def _lend_elasticity(
    fit: ItemFit, demand: DemandRegression, elasticity: PriceResponse | None, source: str
) -> None:
    if elasticity is None:
        detail = f" ({source})" if source else ""
        fit.verdict.append(Note(kinds.GROUP_CANNOT_LEND, f"Its group cannot tell either{detail}."))
        return
    own = demand.response
    scale = demand.per_elasticity
    lent = elasticity._replace(value=elasticity.value / scale, se=elasticity.se / scale)
    figure = f"elasticity of {format_number(elasticity.value, 3)} ({source})"
    if fit.is_measured and own.value + _CONTRADICTS * own.se < lent.value:
        fit.verdict.append(Note(kinds.GROUP_CANNOT_LEND, f"That rules out its group's {figure}."))
    else:
        fit.status = POOLED
        fit.response = lent
        fit.verdict.append(Note(kinds.GROUP_LENDS, f"It borrows its group's {figure}."))
