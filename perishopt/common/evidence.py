"""The columns that say where a row stands today, and how sure its parameters are."""

CURRENT_PRICE = "current_price"
# Between the errors in base_demand and in price_slope or elasticity.
CORRELATION = "demand_correlation"

# The results that they lead to, in pairs.
GAIN = ("current_profit", "profit_gain")
PRICE_RANGE = ("price_low", "price_high")
GAIN_RANGE = ("profit_gain_low", "profit_gain_high")


def error_of(parameter: str) -> str:
    """The column of a parameter's standard error."""
    return f"{parameter}_se"
