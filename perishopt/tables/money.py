"""What a per cent means in a column of money."""

from formulations.parts import Formulation, Parameter
from formulations.parts.vocabulary import holding_cost, unit_cost
from perishopt.tables.units import is_money

# A holding cost in per cent is a carrying rate: a share of what the stock cost.
CARRIED, VALUED_AT = holding_cost.name, unit_cost.name


def is_carrying_rate(formulation: Formulation, rule: Parameter) -> bool:
    """Whether a per cent in this column is a share of another, rather than a mistake."""
    is_valued = any(parameter.name == VALUED_AT for parameter in formulation.parameters)
    return rule.name == CARRIED and is_money(rule.unit) and is_valued
