"""What the papers share, and what a formulation of your own may import."""

from formulations.parts import pyomo_differentiate_patch, vocabulary
from formulations.parts.accounts import add_cycle_accounts
from formulations.parts.cycle import (
    CYCLE_DECISIONS,
    CYCLE_REGIMES,
    add_cycle,
    add_hyperbolic_backlog,
    add_linear_demand,
)
from formulations.parts.declarations import Choice, Count, Decision, Parameter, Scenario
from formulations.parts.formulation import Formulation, NotApplicable, Runaway
from formulations.parts.integrals import integral
from formulations.parts.rates import Flows, Phase, Rates, cycle_ledger
from formulations.parts.special import exprel, logrel, maximum, minimum, normal_cdf, normal_loss
from formulations.parts.stock import add_stock, weighted
from formulations.parts.stretch import Stretch

__all__ = [
    "CYCLE_DECISIONS",
    "CYCLE_REGIMES",
    "Choice",
    "Count",
    "Decision",
    "Flows",
    "Formulation",
    "NotApplicable",
    "Parameter",
    "Phase",
    "Rates",
    "Runaway",
    "Scenario",
    "Stretch",
    "add_cycle",
    "add_cycle_accounts",
    "add_hyperbolic_backlog",
    "add_linear_demand",
    "add_stock",
    "cycle_ledger",
    "exprel",
    "integral",
    "logrel",
    "maximum",
    "minimum",
    "normal_cdf",
    "normal_loss",
    "vocabulary",
    "weighted",
]

pyomo_differentiate_patch.extend_differentiate()
