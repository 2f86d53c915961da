"""Compares a stock curve with the row that it is drawn for.

The curve comes from a model's rates, and the row from its expressions. An extension can change one
and not the other.
"""

import numpy as np

from formulations.parts import Flows
from perishopt.common.column_names import UNITS_SURPLUS
from perishopt.common.formatting import format_number
from perishopt.studies.solved import SolvedScenario, StockCurve

# This share of all the units would not show in a figure, and is above a rough integration's error.
_UNSEEN = 5e-3


def describe_disagreement(solved: SolvedScenario, flows: Flows | StockCurve) -> str:
    """Say how the curve differs from the row's own results, or return nothing if it does not."""
    surplus = solved.result.added.get(UNITS_SURPLUS, 0.0)
    surplus = surplus if surplus > 0 else 0.0
    drawn = _quantities_of(flows)
    size = max((value for value in drawn.values() if np.isfinite(value)), default=0.0)
    for name, value in drawn.items():
        stated = solved.result.get(name)
        if stated is None:
            continue
        value += surplus * (name != "units_sold")  # The curve leaves out what is only thrown away.
        # A stock that is stated in rates may rise after its last delivery, above `peak_stock`.
        gap = abs(stated - value) if isinstance(flows, Flows) else stated - value
        if not gap <= _UNSEEN * size:
            return (
                f"The stock curve disagrees with this answer: it gives {format_number(value, 4)} "
                f"for {name}, and the answer has {format_number(stated, 4)}. The model's rates do "
                "not match its expressions; `perishopt check` says where."
            )
    return ""


def _quantities_of(flows: Flows | StockCurve) -> dict[str, float]:
    """Return the results that the curve implies, by name."""
    if isinstance(flows, Flows):
        return {
            "peak_stock": flows.initial_stock,
            "order_quantity": flows.initial_stock + flows.units_backlogged,
            "units_sold": flows.units_sold,
            "units_spoiled": flows.units_spoiled,
            "units_lost": flows.units_lost,
        }
    if flows.name:
        return {}
    peaks: dict[int, float] = {}  # The result is the sum of each stock's own peak.
    for path in flows.paths:
        stock = id(path.stretch.owner)
        peaks[stock] = max(peaks.get(stock, 0.0), float(path.stock.max()))
    return {"peak_stock": sum(peaks.values())}
