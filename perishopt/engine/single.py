"""Solving one Pyomo model that the caller built or changed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.parts.accounts import is_only_costs
from perishopt.common.errors import InputError
from perishopt.common.rules import Rule
from perishopt.engine import verdicts
from perishopt.engine.solving import LOCK
from perishopt.engine.verdicts import Status, Verdict
from perishopt.nlp.multipliers import multipliers
from perishopt.nlp.program import Array, Condition
from perishopt.nlp.translate import Translation, translate
from perishopt.search.box import Box
from perishopt.search.findings import Best, Kind
from perishopt.search.optimise import optimise
from perishopt.search.region import Region
from perishopt.solvers.registry import DEFAULT_TIMEOUT, PAPER, choose_solver
from perishopt.solvers.session import Session


@dataclass(frozen=True)
class Outcome:
    """What `solve_model` found.

    Attributes:
        status: `optimal`, `evaluated`, `unprofitable`, `unbounded`, `infeasible` or `failed`, as
            in a row of results.
        message: Why, or empty when there is nothing to say.
        solver: The solver that ran.
        objective: The objective's value, or None unless a solution was loaded into the model.
    """

    status: Status
    message: str
    solver: str
    objective: float | None


def solve_model(
    m: pyo.Block,
    solver: str = "ipopt",
    *,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
) -> Outcome:
    """Search the model's whole feasible set, check the best point, and load it into `m`.

    Without a solution, `m` is left as it was. An import Suffix named `dual` gets each
    constraint's dual: the change in the objective for a unit more on its right-hand side.

    Args:
        m: A Pyomo model with one active Objective, from `build` or of your own.
        solver: A name that `perishopt solvers` lists, other than `"paper"`.
        options: The solver's own options, such as `{"max_iter": 500}`.
        verbose: Whether to show the solver's log on standard error.
        timeout: Seconds allowed for one call of the solver.

    Returns:
        The status, with the objective's value if there is a solution.

    Raises:
        InputError: The solver or an option is unknown, or the model holds something that cannot
            be solved, which the message names.

    Example:
        >>> import pyomo.environ as pyo
        >>> import perishopt
        >>> m = pyo.ConcreteModel()
        >>> m.price = pyo.Var(bounds=(0, 50))
        >>> m.profit = pyo.Objective(expr=(m.price - 20) * (200 - 4 * m.price), sense="maximize")
        >>> outcome = perishopt.solve_model(m)
        >>> print(outcome.status, round(m.price.value, 2))
        optimal 35.0
    """
    spec = choose_solver(solver, options, verbose, timeout)
    if spec.name == PAPER:
        raise InputError("A paper's procedure cannot follow an edited model; use perishopt.solve.")
    with LOCK, np.errstate(all="ignore"):
        translation, session = translate(m), Session(spec)
        parameters = np.array([p.value for p in translation.parameters], dtype=float)[:, None]
        if (missing := np.flatnonzero(np.isnan(parameters))).size:
            raise InputError(f"{translation.parameters[missing[0]].name} has no value.")
        box = Box(translation.program, parameters, [])
        region = box.region(np.zeros(1, dtype=int))
        if not len(region):
            conflict = box.conflicts(0)[0]
            reasons = (r.meaning if isinstance(r, Condition) else str(r) for r in conflict)
            return Outcome(*verdicts.infeasible(reasons), session.name, None)

        best = optimise([region], 1, session, hints=[_current_point(translation, region)])
        status, message = _verdict(m, best, region, translation.sense, session.name)
        if not verdicts.has_policy(best)[0]:
            return Outcome(status, message, session.name, None)
        _load(m, translation, region, best.x)
        return Outcome(status, message, session.name, translation.sense * float(best.gain[0]))


def _current_point(translation: Translation, region: Region) -> Array:
    values = np.array([variable.value for variable in translation.variables], dtype=float)[:, None]
    return np.where(np.isnan(values), region.points(np.zeros_like(values)), values)


def _verdict(m: pyo.Block, best: Best, region: Region, sense: int, solver: str) -> Verdict:
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    least_cost = is_only_costs(objective.expr)
    # Only a model that maximises a `profit`, and has revenue, can be unprofitable.
    names = (e.local_name for e in m.component_objects((pyo.Expression, pyo.Objective)))
    gainful = verdicts.profitable(best)[0] or sense < 0 or "profit" not in names or least_cost
    match best.kind[0]:
        case Kind.PINNED if not len(region.lower):
            return "evaluated", ""
        case Kind.OPTIMUM | Kind.PINNED:
            return ("optimal", "") if gainful else ("unprofitable", verdicts.LEAST_LOSS)
        case Kind.RUNAWAY if gainful:
            side = {Rule.MIN: "a lower", Rule.MAX: "an upper"}
            return verdicts.runaway(
                best,
                0,
                region,
                lambda kind, x: f"{side[kind]} bound on {x}",
                verdicts.aim_of(least_cost),
            )
        case Kind.RUNAWAY:
            return "unprofitable", verdicts.NO_LEAST_LOSS
        case Kind.UNSOLVED:
            return verdicts.unsolved(solver, best.words[0])
    unmet = verdicts.unmet(region)
    return verdicts.infeasible(unmet) if unmet else ("failed", verdicts.NOT_FINITE)


def _load(m: pyo.Block, translation: Translation, region: Region, x: Array) -> None:
    for variable, value in zip(translation.variables, x[:, 0].tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    dual = m.component("dual")
    if isinstance(dual, pyo.Suffix) and dual.import_enabled():
        dual.clear_all_values()
        for constraint in translation.constraints.values():
            dual[constraint] = 0.0
        for condition, value in multipliers(translation.program, region.parameters, x).items():
            dual[translation.constraints[condition.name]] += (
                translation.sense * condition.rhs_slope * value
            )
