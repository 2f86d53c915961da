"""The columns that the studies add to the results of `solve`."""

from perishopt.common.column_names import OBJECTIVE, SECOND_AIM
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

PROBABILITY = "probability"  # The input that weighs a scenario in `robust`.
BEST_PROFIT, REGRET = "best_profit", "regret"
# Under a stated aim, these are its value in the scenario at the shared policy, and at its own.
SCENARIO_OBJECTIVE, BEST_OBJECTIVE = "scenario_objective", "best_objective"
WEIGHT, EVPI, VSS = "scenario_weight", "evpi", "vss"
ROBUST_CRITERION, ROBUST_BY = "robust_criterion", "robust_by"
ROBUST_SHARED, ROBUST_ADAPTING = "robust_shared", "robust_adapting"  # These list decisions.
ROBUST_COLUMNS = (
    *(Column(name, "number") for name in (OBJECTIVE, BEST_PROFIT, REGRET)),
    *(Column(name, "number") for name in (SCENARIO_OBJECTIVE, BEST_OBJECTIVE, WEIGHT, EVPI, VSS)),
    *(Column(name, "text") for name in (ROBUST_CRITERION, ROBUST_SHARED, ROBUST_ADAPTING)),
    Column(ROBUST_BY, "text"),
)
