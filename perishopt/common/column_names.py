"""The grammar of column names: restrictions on a subject, today's price, and standard errors."""

from enum import StrEnum


class Restriction(StrEnum):
    FIX = "fix"
    MIN = "min"
    MAX = "max"
    STEP = "step"
    OFFSET = "offset"

    def on(self, subject: str) -> str:
        """Return the name of the column that puts this restriction on `subject`."""
        return f"{self}_{subject}"


LIMITS = (Restriction.FIX, Restriction.MIN, Restriction.MAX)
_BY_PREFIX = {rule.value: rule for rule in Restriction}


def parse_restriction(column: str) -> tuple[Restriction | None, str]:
    """Split a column's name into its restriction and its subject.

    A name with no restriction gives None and the whole name.
    """
    prefix, _, subject = column.partition("_")
    return (_BY_PREFIX[prefix], subject) if subject and prefix in _BY_PREFIX else (None, column)


def range_columns(subject: str) -> tuple[str, str]:
    """Name the columns that hold the least and the greatest value of `subject`."""
    return Restriction.MIN.on(subject), Restriction.MAX.on(subject)


CURRENT_PRICE = "current_price"
# This is the correlation between the errors in base_demand and in price_slope or elasticity.
CORRELATION = "demand_correlation"

# These pairs of results follow from the current price and the standard errors.
GAIN = ("current_profit", "profit_gain")
PRICE_RANGE = ("price_low", "price_high")
GAIN_RANGE = ("profit_gain_low", "profit_gain_high")

SURPLUS, UNITS_SURPLUS = "surplus", "units_surplus"

# Further results that the engine adds to a model's own.
BINDING = "binding"
TOTAL_COST = "total_cost"
PROFIT_BOUND = "profit_bound"
BOUND_RANGE = "bound_range"

# These results speak of a stated aim, as their namesakes do of profit.
OBJECTIVE = "objective"
OBJECTIVE_BOUND = "objective_bound"
OBJECTIVE_GAIN = ("current_objective", "objective_gain")
OBJECTIVE_GAIN_RANGE = ("objective_gain_low", "objective_gain_high")
# A run writes its --maximize or --minimize, and its --limit, in these columns.
RUN_AIM, RUN_LIMITS = "run_aim", "run_limits"
SECOND_AIM = "second_aim"  # A frontier writes its own in this one.


def error_of(parameter: str) -> str:
    """Name the column that holds a parameter's standard error."""
    return f"{parameter}_se"
