"""The columns that `sensitivity` and `explain` add to the results of `solve`."""

from perishopt.tables.known_columns import ExtraColumn, StepColumns
from perishopt.tables.source import Column

STEP_COLUMNS = StepColumns("parameter", "change_pct", "value", change_prefix="pct_")
SENSITIVITY_EXTRAS = (ExtraColumn(Column("pct_total_cost", "number"), after="total_cost"),)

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
