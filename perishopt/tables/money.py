"""What a per cent means in a column of money."""

from formulations.parts import Formulation, Parameter
from formulations.parts.vocabulary import holding_cost, unit_cost

# A holding cost in per cent is a carrying rate: a share of what the stock cost.
CARRIED, VALUED_AT = holding_cost.name, unit_cost.name


def is_carrying_rate(formulation: Formulation, rule: Parameter) -> bool:
    """Whether a per cent in this column of money is a share of another, rather than a mistake."""
    return rule.name == CARRIED and any(p.name == VALUED_AT for p in formulation.parameters)
