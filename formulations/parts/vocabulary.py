"""The parameters that the papers share. Use one as it is, or call it with a symbol."""

import math

from formulations.parts.declarations import Choice, Parameter

_WITH_SHORTAGES = ("shortages", "yes")

base_demand = Parameter("base_demand", "Scale of demand", "units/time", positive=True)
price_slope = Parameter("price_slope", "Demand lost per unit of price", "units/time/price")
elasticity = Parameter("elasticity", "Price elasticity of demand", "number")
stock_effect = Parameter("stock_effect", "Demand drawn by a unit on display", "1/time")
demand_decline = Parameter("demand_decline", "Rate at which demand falls in a cycle", "1/time")
trend_linear = Parameter("trend_linear", "Linear rise of demand", "1/time", minimum=-math.inf)
trend_quadratic = Parameter("trend_quadratic", "Quadratic fall of demand", "1/time^2")
noise_mean = Parameter("noise_mean", "Mean of random demand", "units/time", minimum=-math.inf)
noise_sd = Parameter("noise_sd", "Standard deviation of random demand", "units/time")

order_cost = Parameter("order_cost", "Cost of placing an order", "money")
unit_cost = Parameter("unit_cost", "Purchase cost", "money/unit")
holding_cost = Parameter("holding_cost", "Cost of keeping stock", "money/unit/time")
shortage_cost = Parameter(
    "shortage_cost", "Cost of a waiting backlog", "money/unit/time", used_when=_WITH_SHORTAGES
)
stockout_cost = Parameter(
    "stockout_cost",
    "Cost of a unit short, whatever the wait",
    "money/unit",
    used_when=_WITH_SHORTAGES,
)
lost_sale_cost = Parameter("lost_sale_cost", "Cost of a lost sale", "money/unit")
spoilage_cost = Parameter("spoilage_cost", "Cost of decay, on top of purchase", "money/unit")

order_cost_learning = Parameter("order_cost_learning", "Order cost that learning cuts", "money")
order_learning_exponent = Parameter(
    "order_learning_exponent", "Speed of learning to order", "number"
)
holding_cost_learning = Parameter(
    "holding_cost_learning", "Holding cost that learning cuts", "money/unit/time"
)
holding_learning_exponent = Parameter(
    "holding_learning_exponent", "Speed of learning to hold", "number"
)
cycle_number = Parameter(
    "cycle_number", "Cycles of experience, this one included", "number", minimum=1
)

decay_rate = Parameter("decay_rate", "Rate of decay, once it begins", "1/time")
fresh_time = Parameter("fresh_time", "Age at which decay begins", "time")
preservation_effect = Parameter(
    "preservation_effect", "How strongly spending slows decay", "time/money"
)
impatience = Parameter("impatience", "How fast a wait drives customers off", "1/time")
backlog_fraction = Parameter(
    "backlog_fraction",
    "Share of unmet demand that waits",
    "number",
    maximum=1,
    used_when=_WITH_SHORTAGES,
)

shortages = Choice("shortages", "Whether stock may run out before the next order", ("yes", "no"))
variant = Choice(
    "variant",
    "Bill spoiled units as the paper does, or only units sold",
    ("published", "corrected"),
)
