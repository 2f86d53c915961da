"""The columns of the shop's commands that any other command may meet in its input.

`KNOWN_COLUMNS` joins them to those of the studies, and whoever opens a user's table hands it to
the reader. Every command imports this module, so it must import none of the shop's other modules.
"""

from perishopt.studies.study_columns import (
    EXPLAIN_COLUMNS,
    FRONTIER_COLUMNS,
    ROBUST_COLUMNS,
    SENSITIVITY_EXTRAS,
    STEP_COLUMNS,
)
from perishopt.tables.known_columns import (
    EstimateColumns,
    ExtraColumn,
    KnownColumns,
    ResultLayout,
    TypesetColumns,
)
from perishopt.tables.source import Column, ColumnKind


def _columns(kind: ColumnKind, names: str) -> tuple[Column, ...]:
    return tuple(Column(name, kind) for name in names.split())


# `fit` writes these for the commands that follow it.
FIT_STATUS = "fit_status"
FIT_READING = "fit_reading"  # How the history was read, so that they can read it in the same way.
FIT_DOUBTS = "fit_doubts"  # The kinds of those notes in `fit_message` that could change an order.
_FITTED_SETTINGS = ("weekday_factors", "shut_days", "whole_units", "noise_cv")

# `plan` writes its limits as they were typed, and the column that it planned by.
PLAN_LIMITS = "plan_limits"
PLAN_BY = "plan_by"
PLAN_EXTRAS = (
    ExtraColumn(Column(PLAN_LIMITS, "text"), names_limited_results=True),
    ExtraColumn(Column(PLAN_BY, "text")),
)

# The results of `replenish`, `simulate` and `orders`, in the order of their output.
RULE_LISTS = ("rule_level", "rule_reorder", "rule_weights", "rule_demand", "rule_sd")
POLICIES = ("replay", "last_week", "solve")  # The rule, and the two that it is replayed beside.
_VERDICT = _columns("text", "status message")
_RULE = (
    Column("rule", "text"),
    *(Column(name, "list") for name in RULE_LISTS),
    Column("rule_pace", "number"),
    *_columns("text", "rule_terms rule_table rule_inputs"),
)
_NOTE_KINDS = Column("note_kinds", "text")
REPLENISH_RESULTS = (
    *_VERDICT,
    *_columns("number", "price profit profit_se fill_rate spoiled_share order_quantity cycle_time"),
    *_columns("number", "peak_stock units_sold units_spoiled units_lost revenue cost_ordering"),
    *_columns("number", "cost_purchase cost_holding cost_shortage cost_lost_sales cost_spoilage"),
    *_RULE,
    _NOTE_KINDS,
)
REPLAY_RESULTS = (
    *_VERDICT,
    *_columns("number", "price profit fill_rate spoiled_share"),
    *_columns("text", "replay_from replay_to"),
    Column("replay_periods", "integer"),
    Column("replay_demand", "number"),
    *(
        Column(f"{policy}_{figure}", "number")
        for policy in POLICIES
        for figure in ("profit", "spoiled", "lost")
    ),
    *_RULE,
    _NOTE_KINDS,
)
ORDERS_RESULTS = (
    *_VERDICT,
    Column("date", "text"),
    *_columns("number", "order_now cases"),
    *_columns("text", "arrives next_delivery"),
    *_columns("number", "expected_demand expiring sell_first forecast_today"),
    Column("forecast_from", "text"),
    *_columns("list", "stock_now stock_due"),
    Column("price", "number"),
    *_RULE,
    Column("order_parts", "text"),
    Column("stock_undated", "number"),
    _NOTE_KINDS,
)
_RULE_NAMES = tuple(column.name for column in _RULE)

# The inputs of those three commands that `solve` has no use for.
STATE = ("on_hand", "on_order", "forecast")  # They differ from day to day.
_DAILY_SETTINGS = ("lead_time", "shelf_life", "lifo_share", "demand_law", "delivery_days")
_SETTINGS = {
    **dict.fromkeys(
        (*_DAILY_SETTINGS, *_FITTED_SETTINGS),
        "`perishopt replenish`, `simulate` and `orders` use it",
    ),
    **dict.fromkeys(("order_up_to", "reorder_point"), "`perishopt simulate` and `orders` use it"),
}
_LEFTOVER = "(?:leftovers?|unsold|waste|scrap|residual|resale|dayold|clearance|buyback|recovery)"
_SALVAGE = rf"(?:unit)?(?:salvage.*|{_LEFTOVER}(?:value|price|revenue|credit).*|restwert)"
_LOOKALIKES = {
    _SALVAGE: "`perishopt replenish`, `simulate` and `orders` take what a leftover unit fetches "
    "as a negative spoilage_cost, such as -0.30.",
}

KNOWN_COLUMNS = KnownColumns(
    layouts=(
        ResultLayout(REPLENISH_RESULTS, distinctive=_RULE_NAMES),
        ResultLayout(REPLAY_RESULTS, distinctive=_RULE_NAMES),
        ResultLayout(ORDERS_RESULTS, distinctive=_RULE_NAMES, everyday=("date",)),
    ),
    extras=(*SENSITIVITY_EXTRAS, *PLAN_EXTRAS),
    appendices=(EXPLAIN_COLUMNS, ROBUST_COLUMNS, FRONTIER_COLUMNS),
    steps=STEP_COLUMNS,
    estimates=EstimateColumns(FIT_STATUS, for_later_commands=_FITTED_SETTINGS),
    settings=_SETTINGS,
    lookalikes=_LOOKALIKES,
    state=STATE,
    labels=("store", "shop", "supplier"),
    typesetting=TypesetColumns(
        details=("plan_.*", "scenario_weight", "observations", "sold_out", "history_.*"),
        sentences=("fit_message", "rule"),
        omitted=("rule_.*", _NOTE_KINDS.name, FIT_READING, FIT_DOUBTS),
    ),
)
