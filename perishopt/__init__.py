"""What price to charge for perishable goods, how much to order, and when."""

from typing import TYPE_CHECKING, Any

from perishopt.common.errors import InputError, InputWarning
from perishopt.common.lazy import import_after, loaded
from perishopt.common.shadowing import refuse_shadowed_formulations

if TYPE_CHECKING:
    from perishopt.api import build, sensitivity, solve
    from perishopt.engine.single import Outcome, solve_model
    from perishopt.studies.compare.api import compare
    from perishopt.studies.fit.api import fit
    from perishopt.studies.plan.api import Plan, plan

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "InputWarning",
    "Outcome",
    "Plan",
    "build",
    "compare",
    "fit",
    "plan",
    "sensitivity",
    "solve",
    "solve_model",
]

_HOMES = {
    "build": "perishopt.api",
    "sensitivity": "perishopt.api",
    "solve": "perishopt.api",
    "compare": "perishopt.studies.compare.api",
    "fit": "perishopt.studies.fit.api",
    "plan": "perishopt.studies.plan.api",
    "Plan": "perishopt.studies.plan.api",
    "Outcome": "perishopt.engine.single",
    "solve_model": "perishopt.engine.single",
    "plot": "perishopt.plot",
}

import_after("pyomo.opt", "perishopt.engine.factory")  # Registers SolverFactory("perishopt").

refuse_shadowed_formulations()


def __getattr__(name: str) -> Any:
    return loaded(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return [*__all__, "plot"]
