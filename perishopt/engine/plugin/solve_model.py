"""Solving one Pyomo model that the caller built or changed, whether small or large."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction
from perishopt.common.errors import InputError
from perishopt.common.exclusive import LOCK
from perishopt.engine import verdicts
from perishopt.engine.plugin.large_solution import solve_large, solve_large_mixed
from perishopt.engine.plugin.outcome import (
    Outcome,
    Solution,
    audit_objection,
    has_only_costs,
    may_lose,
)
from perishopt.engine.plugin.suffixes import held_multipliers, import_suffixes
from perishopt.engine.proofs import gap_note, is_proved, ranges_as_text
from perishopt.engine.verdicts import Verdict
from perishopt.nlp.program import Condition, Program
from perishopt.nlp.sparse import is_large
from perishopt.nlp.translate import Translation, translate
from perishopt.nlp.unsupported import require_environ_model
from perishopt.search.incumbent import Incumbent, Kind
from perishopt.search.local.large import Attempt, attempt_as_stated, best_of
from perishopt.search.mixed_integer.assignments import IntegerRegion
from perishopt.search.mixed_integer.integer_search import optimise_mixed
from perishopt.search.propagation import Box
from perishopt.search.region import Region
from perishopt.search.tuning import FAR, FEASIBLE_UNPOLISHED, PROVED, SAME_PEAK
from perishopt.solvers.base import Ending
from perishopt.solvers.registry import DEFAULT_TIMEOUT, PAPER, SolverSpec, choose_solver
from perishopt.solvers.session import Session

_NO_MULTIPLIERS = (
    "The bound shows this point to be best, but it fails the KKT check, as at a cusp: "
    "its duals mean nothing."
)
_WHOLE_PROVED = "The bounding search proves that no other whole numbers in bound_range do better."
_WHOLE_UNPROVED = "The search found no better whole numbers, which is evidence and not proof."


def solve_model(
    m: pyo.Block,
    solver: str = "ipopt",
    *,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
    prove: bool | None = None,
) -> Outcome:
    """Search the model's whole feasible set, check the best point, and load it into `m`.

    Without a solution, `m` is left as it was. An import Suffix named `dual` gets each
    constraint's dual: the change in the objective for a unit more on its right-hand side. One named
    `rc` gets the same for each variable's bounds, and `slack` each right-hand side less its body.
    The solver also runs by itself from the model's own values, and the answer is never worse than
    a local optimum that it finds so. A model with over 12 equalities or 300 variables,
    such as a discretised `pyomo.dae` model, gets a checked local optimum, and its message says so.

    The model may have integer and binary Vars, `ceil` and `floor`. The message then says whether
    its whole numbers are proved best, and the duals are those with the whole numbers held.

    Args:
        m: A Pyomo model with one active Objective, from `build` or of your own.
        solver: A name that `perishopt solvers` lists, other than `"paper"`.
        options: The solver's own options, such as `{"max_iter": 500}`.
        verbose: Whether to show the solver's log on standard error.
        timeout: Seconds allowed for one call of the solver.
        prove: False leaves out the bounding search, which is quicker and less sure.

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
    solution = solution_of(m, choose_solver(solver, options, verbose, timeout, prove))
    solution.load(m)
    return solution.outcome


def solution_of(m: pyo.Block, spec: SolverSpec) -> Solution:
    """Solve the model and return the solution, without loading it into `m`."""
    require_environ_model(m)
    if spec.name == PAPER:
        raise InputError("A paper's procedure cannot follow an edited model; use perishopt.solve.")
    with LOCK, np.errstate(all="ignore"):
        translation = translate(m)
        session = Session(spec)
        parameters = np.array([p.value for p in translation.parameters], dtype=float)[:, None]
        if (missing := np.flatnonzero(np.isnan(parameters))).size:
            raise InputError(f"{translation.parameters[missing[0]].name} has no value.")
        program = _replace_infinite_limits(translation.program, parameters)
        # A variable may be fixed at an earlier answer, which met its constraints only so well.
        box = Box(program, parameters, [], forgiven=FEASIBLE_UNPOLISHED)
        region = box.region(np.zeros(1, dtype=int))
        if not len(region):
            conflict = box.conflicts(0)[0]
            reasons = (r.meaning if isinstance(r, Condition) else str(r) for r in conflict)
            return Solution(Outcome(*verdicts.infeasible(reasons), session.name, None))
        if is_large(region.program) and region.program.is_mixed_integer:
            return solve_large_mixed(m, translation, IntegerRegion(region), session)
        if is_large(region.program):
            return solve_large(m, translation, region, session)
        return _search(m, translation, region, session, prove=spec.prove is None or spec.prove)


def _replace_infinite_limits(program: Program, parameters: Array) -> Program:
    """Replace each condition that has an infinite Param by one that always or never holds."""
    if np.isfinite(parameters).all():
        return program
    values = program.evaluate(parameters[:, 0])
    tape = program.tape

    def constant_part(node: int) -> float:
        op, args, signs = tape.nodes[node]
        if op == "sum":
            return sum(sign * constant_part(arg) for arg, sign in zip(args, signs, strict=True))
        return 0.0 if tape.variables(node) else values[node]

    def replace_if_infinite(condition: Condition) -> Condition:
        part = constant_part(condition.node)
        if not np.isinf(part):
            return condition
        return condition._replace(node=tape.constant(np.sign(part)))

    return replace(program, conditions=list(map(replace_if_infinite, program.conditions)))


def _search(
    m: pyo.Block, translation: Translation, region: Region, session: Session, prove: bool
) -> Solution:
    """Search the whole region, with the solver's own run from the model's values as a hint."""
    starts = []
    plain = None
    is_mixed = region.program.is_mixed_integer
    if (region.lower < region.upper).any():
        starts.append(_current_point(translation, region))
    if starts and not is_mixed:
        plain = attempt_as_stated(region, starts[0][:, 0], session)
        if not plain.running.any():
            starts.append(plain.x[:, None])
    incumbent = optimise_mixed([region], 1, session, starts, prove)
    if incumbent.blurred[0]:
        incumbent = optimise_mixed([region.careful_copy()], 1, session, starts, prove)
    if plain:
        _adopt_if_better(plain, incumbent, session)
    has_multipliers = not (plain and _is_proved_by_bound(plain, incumbent))
    if not has_multipliers:
        incumbent.kind[0] = Kind.OPTIMUM
    elif plain and not prove and incumbent.kind[0] == Kind.UNSOLVED and _has_converged(plain):
        return _search(m, translation, region, session, prove=True)
    verdict = _verdict(m, incumbent, region, translation.sense, session.name)
    verdict = verdicts.with_integer_evidence(verdict, incumbent, 0)
    if verdict[0] == "failed":
        return Solution(Outcome(*verdict, session.name, None))
    if doubt := audit_objection(m, region, incumbent):
        return Solution(Outcome("failed", doubt, session.name, None))
    if not incumbent.has_policy[0]:
        return Solution(Outcome(*verdict, session.name, None))
    objective = translation.sense * float(incumbent.objective[0]) + 0.0
    outcome = Outcome(*verdict, session.name, objective)
    outcome = _add_bound(outcome, incumbent, translation.sense)
    if not has_multipliers:
        outcome = replace(outcome, message=f"{_NO_MULTIPLIERS} {outcome.message}".strip())
    if is_mixed and outcome.status == "optimal" and not outcome.message:
        outcome = replace(outcome, message=_WHOLE_PROVED if prove else _WHOLE_UNPROVED)
    compute = partial(held_multipliers, region, incumbent.x)
    values = list(zip(translation.variables, incumbent.x[:, 0].tolist(), strict=True))
    return Solution(outcome, values, import_suffixes(m, translation, incumbent.x[:, 0], compute))


def _adopt_if_better(plain: Attempt, incumbent: Incumbent, session: Session) -> None:
    """Where the search has no checked point as good as the solver's own, take that one.

    The polish needs curvature and independent constraints. Without them, as at a cusp or at the
    bottom of x^4, a point can still be checked to the solver's own tolerance.
    """
    tried = [plain]
    is_doubtful = incumbent.kind[0] == Kind.UNSOLVED
    if is_doubtful and np.isfinite(incumbent.objective[0]):
        tried.append(attempt_as_stated(plain.region, incumbent.x[:, 0], session))
    best = best_of([one for one in tried if not one.running.any()] or tried)
    is_far = (abs(best.x) > np.exp(FAR) * best.region.typical[:, 0]).any()
    if not best.feasible or best.running.any() or (is_far and incumbent.kind[0] == Kind.RUNAWAY):
        return  # On a slope with no end, a solver stops wherever it has become flat enough.
    lead = best.objective - incumbent.objective[0]
    is_needed = best.passed and (is_doubtful or incumbent.blurred[0])
    if is_needed:
        margin = -SAME_PEAK
    elif best.passed:
        margin = SAME_PEAK
    else:
        # An unchecked point may owe a small lead to the little by which it misses a constraint.
        margin = PROVED
    if lead >= margin * best.scaled.loss_scale[0]:
        incumbent.kind[0] = Kind.OPTIMUM if best.passed else Kind.UNSOLVED
        incumbent.x[:, 0] = best.x
        incumbent.words[0] = best.reason
        incumbent.blurred[0] = False
        incumbent.objective[:], incumbent.scale[:] = best.region.measure(incumbent.x)


def _has_converged(plain: Attempt) -> bool:
    return plain.ending == Ending.FINISHED and plain.feasible


def _is_proved_by_bound(plain: Attempt, incumbent: Incumbent) -> bool:
    """Return whether the bound proves an incumbent that failed the KKT check.

    At a cusp an optimum meets no KKT conditions. It is still an optimum if nothing beats it.
    """
    if incumbent.kind[0] != Kind.UNSOLVED or incumbent.proof is None or not _has_converged(plain):
        return False
    gap = incumbent.proof.bound[0] - incumbent.objective[0]
    return bool(gap <= PROVED * abs(incumbent.objective[0]))


def _add_bound(outcome: Outcome, incumbent: Incumbent, sense: int) -> Outcome:
    if incumbent.proof is None:
        return outcome
    bound = np.maximum(incumbent.proof.bound, incumbent.objective)
    if outcome.status == "optimal" and not is_proved(bound, incumbent.objective)[0]:
        gap = gap_note(bound[0], incumbent.objective[0])
        outcome = replace(outcome, message=f"{outcome.message} {gap}".strip())
    if outcome.status == "unprofitable" and bound[0] > 0:
        outcome = replace(outcome, message=verdicts.with_profit_left_open(outcome.message))
    if np.isinf(bound[0]):
        return outcome
    return replace(
        outcome,
        bound=sense * float(bound[0]),
        bound_range=ranges_as_text(incumbent.proof.ranges()[0]),
    )


def _current_point(translation: Translation, region: Region) -> Array:
    values = np.array([variable.value for variable in translation.variables], dtype=float)[:, None]
    return np.where(np.isnan(values), region.points(np.zeros_like(values)), values)


def _verdict(
    m: pyo.Block, incumbent: Incumbent, region: Region, sense: int, solver: str
) -> Verdict:
    gainful = verdicts.profitable(incumbent)[0] or not may_lose(m, sense)
    if incumbent.blurred[0]:
        return "failed", verdicts.BLURRED
    match incumbent.kind[0]:
        case Kind.PINNED if not len(region.lower):
            return "evaluated", ""
        case Kind.OPTIMUM | Kind.PINNED:
            return ("optimal", "") if gainful else ("unprofitable", verdicts.LEAST_LOSS)
        case Kind.RUNAWAY if gainful:
            side = {Restriction.MIN: "a lower", Restriction.MAX: "an upper"}
            return verdicts.runaway(
                incumbent,
                0,
                region,
                lambda kind, x: f"{side[kind]} bound on {x}",
                verdicts.aim_of(has_only_costs(m)),
            )
        case Kind.RUNAWAY:
            return "unprofitable", verdicts.NO_LEAST_LOSS
        case Kind.UNDEFINED:
            return verdicts.undefined(incumbent.words[0])
        case Kind.UNSOLVED:
            return verdicts.unsolved(solver, incumbent.words[0], [region.program])
    if unmet := verdicts.unmet(region):
        return verdicts.with_its_evidence(verdicts.infeasible(unmet), incumbent, 0)
    return "failed", verdicts.NOT_FINITE
