"""What price to charge for perishable goods, how much to order, and when."""

from typing import TYPE_CHECKING, Any

from perishopt.common.errors import InputError, InputWarning
from perishopt.common.lazy import import_after, load_attribute
from perishopt.common.paths import refuse_shadowed_formulations

if TYPE_CHECKING:
    from perishopt.api import build, check, compare, explain, frontier, sensitivity, solve, template
    from perishopt.engine.plugin.outcome import Outcome
    from perishopt.engine.plugin.solve_model import solve_model
    from perishopt.robust_api import build_robust, robust
    from perishopt.shop.demand.fitting import fit
    from perishopt.shop.ordering.commands import orders, replenish, simulate
    from perishopt.shop.planning.planning import Plan, plan

__version__ = "0.4.0"

__all__ = [
    "InputError",
    "InputWarning",
    "Outcome",
    "Plan",
    "build",
    "build_robust",
    "check",
    "compare",
    "explain",
    "fit",
    "frontier",
    "orders",
    "plan",
    "replenish",
    "robust",
    "sensitivity",
    "simulate",
    "solve",
    "solve_model",
    "template",
]

_HOMES = {
    "build": "perishopt.api",
    "sensitivity": "perishopt.api",
    "solve": "perishopt.api",
    "compare": "perishopt.api",
    "explain": "perishopt.api",
    "frontier": "perishopt.api",
    "check": "perishopt.api",
    "template": "perishopt.api",
    "robust": "perishopt.robust_api",
    "build_robust": "perishopt.robust_api",
    "fit": "perishopt.shop.demand.fitting",
    "plan": "perishopt.shop.planning.planning",
    "Plan": "perishopt.shop.planning.planning",
    "replenish": "perishopt.shop.ordering.commands",
    "simulate": "perishopt.shop.ordering.commands",
    "orders": "perishopt.shop.ordering.commands",
    "Outcome": "perishopt.engine.plugin.outcome",
    "solve_model": "perishopt.engine.plugin.solve_model",
    "plot": "perishopt.plot",
}

# This registers SolverFactory("perishopt").
import_after("pyomo.opt", "perishopt.engine.plugin.factory")
# This lets a Formulation show its equations in a notebook.
import_after("formulations.parts", "perishopt.studies.latex.notebook_hook")

refuse_shadowed_formulations()


def __getattr__(name: str) -> Any:
    return load_attribute(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return [*__all__, "plot"]
