"""The NLP of `extensive_form.py` as a plain Pyomo model, for people to read, change or export."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_mutable_parameters, identify_variables

from formulations.parts.lists import list_name
from formulations.parts.quadrature import with_fineness
from perishopt.common.arrays import Array
from perishopt.common.column_names import UNITS_SURPLUS, Restriction
from perishopt.common.exclusive import LOCK
from perishopt.models.aims import result_expression
from perishopt.models.building import build_scenario
from perishopt.models.model import Structure
from perishopt.models.restriction_columns import add_step
from perishopt.models.rows import RowGroup
from perishopt.solvers.registry import SolverSpec
from perishopt.studies.robust.criteria import CVAR, REGRET, Criterion
from perishopt.studies.robust.one_policy import find_shared_policy
from perishopt.studies.robust.scenario_set import NoPolicy, ScenarioSet
from perishopt.studies.robust.shared_space import SharedSpace
from perishopt.studies.robust.trials import Trial


def build_joint_model(
    scenarios: ScenarioSet, criterion: Criterion, spec: SolverSpec
) -> pyo.ConcreteModel:
    """Find the best policy, and join the scenarios in the regimes that it puts them in."""
    with LOCK, np.errstate(all="ignore"):
        policy = find_shared_policy(scenarios, criterion, spec)
        space, trial = policy.search.space, policy.trial
        if trial.is_endless.any():
            name = scenarios.name(trial.is_endless)
            raise NoPolicy("unprofitable", f"It is best to trade ever less in {name}. Limit it.")
        m = pyo.ConcreteModel(name=f"{scenarios.model.name}, {criterion.text}")
        m.scenarios = pyo.RangeSet(0, len(scenarios) - 1)
        weights = dict(enumerate(scenarios.weights.tolist()))
        m.probability = pyo.Param(m.scenarios, initialize=weights, mutable=True)
        m.scenario = pyo.Block(m.scenarios)
        for group in space.scenarios.groups:
            for i, row in enumerate(group.rows.tolist()):
                _build_at(m.scenario[row], group.take([i]), space, trial)
        _add_policy(m, space, trial)
        _add_criterion(m, space.scenarios, criterion, trial.outcomes, policy.search.runner.bests)
    return m


def _build_at(block: pyo.Block, one: RowGroup, space: SharedSpace, trial: Trial) -> None:
    """Build one scenario in its regime and with its whole numbers, starting at the trial."""
    row = one.rows[0]
    counts = tuple((c.name, int(trial.own[c.name][row])) for c in one.model.formulation.counts)
    one = one.with_values(
        {Restriction.FIX.on(name): np.array([float(value)]) for name, value in counts}
    )
    with with_fineness(one.fineness):
        structure = Structure(trial.regimes[row], one.choices, counts)
        build_scenario(block, replace(one, rows=np.zeros(1, dtype=int)), structure, objective=False)
    values = {UNITS_SURPLUS: 0.0} | dict(zip(space.names, trial.point.tolist(), strict=True))
    values |= {name: own[row] for name, own in trial.own.items() if not np.isnan(own[row])}
    for name, value in values.items():
        if getattr(variable := block.find_component(name), "ctype", None) is pyo.Var:
            variable.set_value(float(value), skip_validation=True)


def _add_policy(m: pyo.ConcreteModel, space: SharedSpace, trial: Trial) -> None:
    """Add the shared variables, their steps, and the constraints that tie the scenarios."""
    m.policy = pyo.Block()
    for name in dict.fromkeys(list_name(name) for name in space.names):
        first = m.scenario[0].component(name)
        m.policy.add_component(name, pyo.Var(*[list(first)] * first.is_indexed(), doc=first.doc))
    for k, name in enumerate(space.names):
        variable = m.policy.find_component(name)
        variable.set_value(float(trial.point[k]))
        if m.scenario[0].find_component(name).is_integer() and space.step[k] == 1:
            continue
        if space.is_stepped[k]:
            label = name.replace("[", "_").removesuffix("]")
            add_step(m.policy, label, [variable], float(space.step[k]), float(space.offset[k]))
    m.shares = pyo.Constraint(
        m.scenarios,
        space.names,
        rule=lambda m, i, name: m.scenario[i].find_component(name) == m.policy.find_component(name),
        doc="every scenario follows the policy",
    )
    # Solvers need independent equations, so one such as t1 = T is kept in its first scenario only.
    seen = set()
    for block in m.scenario.values():
        shared = {id(block.find_component(name)) for name in space.names}
        for constraint in block.component_data_objects(pyo.Constraint):
            is_shared = all(id(x) in shared for x in identify_variables(constraint.expr))
            if (
                constraint.equality
                and is_shared
                and not any(identify_mutable_parameters(constraint.expr))
            ):
                text = str(constraint.expr).replace(block.name, "")
                if text in seen:
                    constraint.deactivate()
                seen.add(text)


def _add_criterion(
    m: pyo.ConcreteModel,
    scenarios: ScenarioSet,
    criterion: Criterion,
    outcomes: Array,
    bests: Array,
) -> None:
    """Add the Objective, whose value is the result `objective`."""
    aim = scenarios.model.aim
    direction = aim.direction if scenarios.model.stated_aim else 1
    gains = {i: aim.sign * result_expression(m.scenario[i], aim.result) for i in m.scenarios}
    if criterion.is_linear:
        score = sum(m.probability[i] * gains[i] for i in m.scenarios)
    elif criterion.name == CVAR:
        edge = float(outcomes[criterion.tail_shares(outcomes, scenarios.weights) > 0].max())
        short = dict(enumerate(np.maximum(edge - outcomes, 0).tolist()))
        m.tail = pyo.Param(initialize=criterion.tail, mutable=True)
        m.threshold = pyo.Var(initialize=edge, doc="the value at risk")
        m.shortfall = pyo.Var(m.scenarios, bounds=(0, None), initialize=short)
        m.reaches = pyo.Constraint(
            m.scenarios, rule=lambda m, i: gains[i] >= m.threshold - m.shortfall[i]
        )
        score = m.threshold - sum(m.probability[i] * m.shortfall[i] for i in m.scenarios) / m.tail
    else:
        if criterion.name == REGRET:
            direction = -1
            m.best = pyo.Param(
                m.scenarios, initialize=dict(enumerate(bests.tolist())), mutable=True
            )
            gains = {i: gains[i] - m.best[i] for i in m.scenarios}
        least = float(criterion.score(outcomes, scenarios.weights, bests))
        m.threshold = pyo.Var(initialize=least, doc="what every scenario reaches")
        m.reaches = pyo.Constraint(m.scenarios, rule=lambda m, i: gains[i] >= m.threshold)
        score = m.threshold
    sense = pyo.maximize if direction > 0 else pyo.minimize
    m.objective = pyo.Objective(expr=direction * score, sense=sense)
