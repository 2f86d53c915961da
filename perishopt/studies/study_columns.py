"""The columns that `sensitivity` and `explain` add to the results of `solve`."""

from perishopt.common.column_names import SECOND_AIM
from perishopt.tables.known_columns import ExtraColumn, StepColumns
from perishopt.tables.source import Column

STEP_COLUMNS = StepColumns("parameter", "change_pct", "value", change_prefix="pct_")
SENSITIVITY_EXTRAS = (
    ExtraColumn(Column("pct_total_cost", "number"), after="total_cost"),
    ExtraColumn(Column("pct_objective", "number"), after="objective"),
)

# `frontier` names its two aims as --maximize and --minimize would: `minimize spoiled_share`.
POINT, TRADE_OFF, SECOND_VALUE, FIRST_AIM = "point", "trade_off", "second_value", "first_aim"
FRONTIER_COLUMNS = (
    Column(POINT, "integer"),
    *(Column(name, "number") for name in (SECOND_VALUE, TRADE_OFF)),
    *(Column(name, "text") for name in (FIRST_AIM, SECOND_AIM)),
)

EXPLAIN_COLUMNS = (
    Column("objective", "text"),
    Column("variables", "text"),
    Column("gradient", "list"),
    Column("active_constraints", "text"),
    Column("multipliers", "list"),
    Column("kkt_residual", "number"),
    Column("hessian", "list"),
    Column("leading_minors", "list"),
    Column("eigenvalues", "list"),
    Column("reduced_eigenvalues", "list"),
    Column("evidence", "text"),
)
