"""What a shop watches: the most stock that it holds, the share that spoils, the demand met."""

import pyomo.environ as pyo

from formulations.parts.declarations import Expr, Parameter

MEASURES = (
    Parameter("peak_stock", "Stock just after a delivery, once the backlog is served", "units"),
    Parameter("spoiled_share", "Share of the order that spoils", "share", maximum=1),
    Parameter("fill_rate", "Share of all demand that is met at once", "share", maximum=1),
)
# The Expressions from which each follows, unless the model states it.
NEEDS = {
    "peak_stock": ("initial_stock",),
    "spoiled_share": ("units_spoiled", "order_quantity"),
    "fill_rate": ("units_sold", "units_backlogged", "units_lost"),
}


def add_measures(m: pyo.Block) -> None:
    """Add each measure whose name is free, and that the model has the quantities for."""

    def add(name: str, expr: Expr) -> None:
        if not hasattr(m, name):
            m.add_component(name, pyo.Expression(expr=expr))

    if states(m, *NEEDS["peak_stock"]):
        add("peak_stock", m.initial_stock)
    elif states(m, "order_quantity", "units_backlogged"):
        add("peak_stock", m.order_quantity - m.units_backlogged)
    if states(m, *NEEDS["spoiled_share"]):
        add("spoiled_share", m.units_spoiled / m.order_quantity)
    if states(m, *NEEDS["fill_rate"]):
        add("fill_rate", (m.units_sold - m.units_backlogged) / (m.units_sold + m.units_lost))


def states(m: pyo.Block, *names: str) -> bool:
    """Whether each name is that of one Expression or Var of the block."""
    return all(
        getattr(part := m.component(name), "ctype", None) in (pyo.Expression, pyo.Var)
        and not part.is_indexed()
        for name in names
    )
