"""What a search seeks: the most profit, the least cost, or the most or least of another result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from formulations.parts import Formulation
from formulations.parts.declarations import Expr, FormulationError
from formulations.parts.lists import component_named, list_name
from perishopt.common.errors import InputError, suggestion

PER_TIME = "/cycle_time"  # After a result's name: so much per unit time.


class Aim(NamedTuple):
    """One result to make as large or as small as possible.

    Attributes:
        name: What messages call the amount that is sought.
        result: The result that gives it. This may end in `/cycle_time`.
        sign: Every search maximises this, 1 or -1, times the result.
        is_negated: Whether the amount is minus the result, as a cost is minus the profit.
    """

    name: str
    result: str
    sign: int
    is_negated: bool = False

    @property
    def direction(self) -> int:
        """1 if more of the amount is better, and -1 if less is.

        The amount is this times what the search maximises.
        """
        return -self.sign if self.is_negated else self.sign

    @property
    def is_profit(self) -> bool:
        """Whether the search maximises profit, as it does for the least cost."""
        return self.result == "profit" and self.sign > 0

    @property
    def improving(self) -> str:
        """The word for what the amount does as a policy gets better."""
        return "rising" if self.direction > 0 else "falling"

    @property
    def subject(self) -> str:
        """The name as it begins a sentence. A column's name keeps its spelling."""
        return self.name.title() if self.name in ("profit", "cost") else self.name

    @property
    def unweighted_name(self) -> str:
        """The name without the weight that a run may put before it, as in `space*peak_stock`."""
        return self.name.rpartition("*")[2]

    @property
    def extreme(self) -> str:
        """The word for the best amount."""
        return "most" if self.direction > 0 else "least"

    @property
    def ties(self) -> str:
        """The sentence for an answer that is not the only best one."""
        return f"Other policies {'earn' if self.name == 'profit' else 'have'} the same {self.name}."

    def agrees_with(self, other: "Aim") -> bool:
        """Tell whether two aims rank policies alike, whatever they are called."""
        return (self.result, self.sign) == (other.result, other.sign)

    def maximised_in(self, results: Mapping[str, Any]) -> Any:
        """Return what the search maximises, from the results of one row that has a policy."""
        level = results[self.result.removesuffix(PER_TIME)]
        if self.result.endswith(PER_TIME):
            level = level / results["cycle_time"]
        return self.sign * level

    def amount(self, level: Any) -> Any:
        """Return the amount that is sought, given the level of the result."""
        return 0.0 - level if self.is_negated else level


MOST_PROFIT = Aim("profit", "profit", 1)
LEAST_COST = Aim("cost", "profit", 1, is_negated=True)


def declared_aim(formulation: Formulation) -> Aim | None:
    """Return the aim that a formulation states with `maximize` or `minimize`, if it does."""
    name = formulation.maximize or formulation.minimize
    return Aim(name, name, 1 if formulation.maximize else -1) if name else None


def check_declared_aim(m: pyo.Block, formulation: Formulation) -> None:
    """Refuse a built model that lacks the Expression which its formulation aims at."""
    if not (aim := declared_aim(formulation)):
        return
    name, field = aim.result.removesuffix(PER_TIME), "maximize" if aim.sign > 0 else "minimize"
    part = m.component(name)
    if name in (count.name for count in formulation.counts):
        return
    if getattr(part, "ctype", None) not in (pyo.Expression, pyo.Var):
        advice = suggestion(name, m.component_map(pyo.Expression))
        raise FormulationError(f"{field} names {name}, which is no Expression. {advice}", field)
    if part.is_indexed():
        raise FormulationError(f"{field} needs one number, and {name} is indexed.", field)


def add_objective(m: pyo.Block, aim: Aim) -> pyo.Objective:
    """Add the Objective for an aim. It is named `objective`, unless the model uses that name."""
    sense = pyo.maximize if aim.sign > 0 else pyo.minimize
    objective = pyo.Objective(expr=result_expression(m, aim.result), sense=sense)
    m.add_component(unique_component_name(m, "objective"), objective)
    return objective


def result_expression(m: pyo.Block, name: str) -> Expr:
    """Return a result of a built model, by a name that may end in `/cycle_time`."""
    if name.endswith(PER_TIME):
        return result_expression(m, name.removesuffix(PER_TIME)) / m.cycle_time
    if name != list_name(name) and (element := component_named(m, name)) is not None:
        return element
    if not hasattr(m, name):
        raise InputError(f"{name} is limited or sought, so every regime must have that Expression.")
    return getattr(m, name)
