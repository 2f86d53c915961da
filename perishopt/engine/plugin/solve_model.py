"""Solving one Pyomo model that the caller built or changed, whether small or large."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.parts.accounts import is_only_costs
from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction
from perishopt.common.errors import InputError, join_words
from perishopt.common.exclusive import LOCK
from perishopt.engine import verdicts
from perishopt.engine.proofs import gap_note, is_proved, ranges_as_text
from perishopt.engine.refining import objection
from perishopt.engine.verdicts import Status, Verdict
from perishopt.models.audit import audit_of
from perishopt.nlp.multipliers import Multipliers, multipliers
from perishopt.nlp.program import Condition, Program
from perishopt.nlp.sparse import is_large
from perishopt.nlp.translate import Translation, translate
from perishopt.search.incumbent import Incumbent, Kind
from perishopt.search.local.large import Attempt, attempt_as_stated, attempt_three_starts, best_of
from perishopt.search.mixed_integer.assignments import IntegerRegion
from perishopt.search.mixed_integer.integer_search import optimise_mixed
from perishopt.search.mixed_integer.large_models import choose_integers
from perishopt.search.propagation import Box
from perishopt.search.region import Region
from perishopt.search.tuning import FAR, FEASIBLE_UNPOLISHED, PROVED, SAME_PEAK
from perishopt.solvers.base import Ending
from perishopt.solvers.registry import DEFAULT_TIMEOUT, PAPER, SolverSpec, choose_solver
from perishopt.solvers.session import Session

Suffixes = dict[str, list[tuple[Any, float]]]  # This maps a Suffix's name to its values.

_NO_MULTIPLIERS = (
    "The bound shows this point to be best, but it fails the KKT check, as at a cusp: "
    "its duals mean nothing."
)
_WHOLE_PROVED = "The bounding search proves that no other whole numbers in bound_range do better."
_WHOLE_UNPROVED = "The search found no better whole numbers, which is evidence and not proof."
_WHOLE_LARGE = (
    "Bonmin's branch and bound chose the whole numbers, and the rest is a local optimum. That is "
    "evidence and not proof unless the model is convex: it is too large to search as a whole."
)
_WHOLE_UNFINISHED = (
    "Bonmin stopped before the end of its search, so other whole numbers may do better. With these "
    "ones, this is a local optimum. Raise the timeout, or narrow the integer Vars' bounds."
)
_NO_WHOLE_VALUES = (
    "Bonmin found no whole numbers that meet every constraint, which does not prove that there are "
    "none. Relax a limit, raise the timeout, or give better values to start from."
)
_ONLY_ROW = np.zeros(1, dtype=int)


@dataclass(frozen=True)
class Outcome:
    """What `solve_model` found.

    Attributes:
        status: `optimal`, `evaluated`, `unprofitable`, `unbounded`, `infeasible` or `failed`, as
            in a row of results.
        message: The reason for the status, or empty text when there is nothing to say.
        solver: The solver that ran.
        objective: The objective's value, or None unless a solution was loaded into the model.
        bound: No point within `bound_range` has a better objective. None if no finite bound was
            found or sought. The solution is proved if this is within 1e-4 of it, relatively.
        bound_range: The range of each variable that the bound covers.
    """

    status: Status
    message: str
    solver: str
    objective: float | None
    bound: float | None = None
    bound_range: str = ""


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


@dataclass(frozen=True)
class Solution:
    """An Outcome, with what there is to load into the model."""

    outcome: Outcome
    values: list[tuple[Any, float]] = field(default_factory=list)
    suffixes: Suffixes = field(default_factory=dict)

    def load(self, m: pyo.Block) -> None:
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)
        for name, values in self.suffixes.items():
            m.component(name).clear_all_values()
            m.component(name).update_values(values)


def solution_of(m: pyo.Block, spec: SolverSpec) -> Solution:
    """Solve the model and return the solution, without loading it into `m`."""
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
            return _solve_large_mixed(m, translation, IntegerRegion(region), session)
        if is_large(region.program):
            return _solve_locally(m, translation, region, session)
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
    if (audit := audit_of(m)) and (doubt := objection(audit, region, incumbent, _only_costs(m))):
        return Solution(Outcome("failed", doubt, session.name, None))
    if not verdicts.has_policy(incumbent)[0]:
        return Solution(Outcome(*verdict, session.name, None))
    objective = translation.sense * float(incumbent.objective[0]) + 0.0
    outcome = Outcome(*verdict, session.name, objective)
    outcome = _add_bound(outcome, incumbent, translation.sense)
    if not has_multipliers:
        outcome = replace(outcome, message=f"{_NO_MULTIPLIERS} {outcome.message}".strip())
    if is_mixed and outcome.status == "optimal" and not outcome.message:
        outcome = replace(outcome, message=_WHOLE_PROVED if prove else _WHOLE_UNPROVED)
    compute = partial(_multipliers, region, incumbent.x)
    values = list(zip(translation.variables, incumbent.x[:, 0].tolist(), strict=True))
    return Solution(outcome, values, import_suffixes(m, translation, incumbent.x[:, 0], compute))


def _multipliers(region: Region, x: Array) -> Multipliers:
    """Return the multipliers at an optimum, with any whole numbers held at their values."""
    if not region.program.is_mixed_integer:
        return multipliers(region.program, region.parameters, x, region.typical)
    mixed = IntegerRegion(region)
    x = mixed.round(_ONLY_ROW, x)
    held, _ = mixed.hold(_ONLY_ROW, x[mixed.integers])
    if not mixed.continuous or not len(held):
        return Multipliers({}, np.zeros(len(region.lower)))
    found = multipliers(held.program, held.parameters, x[mixed.continuous], held.typical)
    return mixed.restate(found)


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


def _solve_locally(
    m: pyo.Block, translation: Translation, region: Region, session: Session
) -> Solution:
    own = np.array([variable.value for variable in translation.variables], dtype=float)
    tried = attempt_three_starts(region, own, session)
    best = best_of(tried)
    if not best.passed:
        return Solution(Outcome(*why_not_solved(best, tried, session.name), session.name, None))
    found = Incumbent.empty(1, len(best.x))
    found.offer(0, region, best.x[:, None], Kind.OPTIMUM)
    if (audit := audit_of(m)) and (doubt := objection(audit, region, found, _only_costs(m))):
        return Solution(Outcome("failed", doubt, session.name, None))
    loses = best.objective <= 0 and _may_lose(m, translation.sense)
    verdict = local_optimum(tried, loses)
    outcome = Outcome(*verdict, session.name, translation.sense * best.objective + 0.0)
    values = list(zip(translation.variables, best.x.tolist(), strict=True))
    return Solution(outcome, values, import_suffixes(m, translation, best.x, best.multipliers))


def _solve_large_mixed(
    m: pyo.Block, translation: Translation, mixed: IntegerRegion, session: Session
) -> Solution:
    """Let Bonmin choose the whole numbers, and then find a checked local optimum with them held."""
    held, is_finished = mixed.stated.take(slice(0)), False
    if len(mixed.relaxed):
        own = np.array([variable.value for variable in translation.variables], dtype=float)
        x, is_finished = choose_integers(mixed, own, session)
        whole = x[mixed.integers].round() + 0.0
        held, _ = mixed.hold(_ONLY_ROW, whole)
    if not len(held):
        return Solution(Outcome("failed", _NO_WHOLE_VALUES, session.name, None))

    compute = partial(Multipliers, {}, np.zeros(len(translation.variables)))
    continuous = held.lower
    if mixed.continuous:
        tried = attempt_three_starts(held, x[mixed.continuous, 0], session)
        best = best_of(tried)
        if not best.passed:
            status, message = why_not_solved(best, tried, session.name)
            if status == "infeasible":
                status, message = "failed", _NO_WHOLE_VALUES
            return Solution(Outcome(status, message, session.name, None))
        continuous = best.x[:, None]
        compute = partial(lambda: mixed.restate(best.multipliers()))
    point = mixed.join(whole, continuous)[: len(translation.variables)]
    found = Incumbent.empty(1, len(point))
    found.offer(0, mixed.stated, point, Kind.OPTIMUM)
    if (audit := audit_of(m)) and (doubt := objection(audit, mixed.stated, found, _only_costs(m))):
        return Solution(Outcome("failed", doubt, session.name, None))

    objective = float(found.objective[0])
    status, message = "optimal", _WHOLE_LARGE if is_finished else _WHOLE_UNFINISHED
    if objective <= 0 and _may_lose(m, translation.sense):
        status, message = "unprofitable", f"It makes no profit. {message}"
    outcome = Outcome(status, message, session.name, translation.sense * objective + 0.0)
    values = list(zip(translation.variables, point[:, 0].tolist(), strict=True))
    return Solution(outcome, values, import_suffixes(m, translation, point[:, 0], compute))


def _current_point(translation: Translation, region: Region) -> Array:
    values = np.array([variable.value for variable in translation.variables], dtype=float)[:, None]
    return np.where(np.isnan(values), region.points(np.zeros_like(values)), values)


def _only_costs(m: pyo.Block) -> bool:
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    return is_only_costs(objective.expr)


def _may_lose(m: pyo.Block, sense: int) -> bool:
    """Return whether the model can be unprofitable: it maximises a `profit` and has revenue."""
    names = (e.local_name for e in m.component_objects((pyo.Expression, pyo.Objective)))
    return sense > 0 and "profit" in names and not _only_costs(m)


def _verdict(
    m: pyo.Block, incumbent: Incumbent, region: Region, sense: int, solver: str
) -> Verdict:
    gainful = verdicts.profitable(incumbent)[0] or not _may_lose(m, sense)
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
                verdicts.aim_of(_only_costs(m)),
            )
        case Kind.RUNAWAY:
            return "unprofitable", verdicts.NO_LEAST_LOSS
        case Kind.UNDEFINED:
            return verdicts.undefined(incumbent.words[0])
        case Kind.UNSOLVED:
            return verdicts.unsolved(solver, incumbent.words[0])
    if unmet := verdicts.unmet(region):
        return verdicts.with_its_evidence(verdicts.infeasible(unmet), incumbent, 0)
    return "failed", verdicts.NOT_FINITE


_MOST_NAMED = 3  # A message names at most this many constraints, since more would not be read.


def local_optimum(tried: list[Attempt], loses: bool) -> Verdict:
    program = tried[0].region.program
    caveat = (
        f"This is a local optimum, the best from {len(tried)} starts: with "
        f"{len(program.variables):,} variables and {program.equalities.sum():,} equalities, "
        "the model is too large to search as a whole."
    )
    return ("unprofitable", f"It makes no profit. {caveat}") if loses else ("optimal", caveat)


def why_not_solved(best: Attempt, tried: list[Attempt], solver: str) -> Verdict:
    program = best.region.program
    if best.running.any():
        farthest = program.variables[int(np.argmax(abs(best.x) * best.running))].name
        return "unbounded", f"The objective keeps improving as {farthest} runs away. Bound it."
    if all(one.ending == Ending.STALLED and one.violations.any() for one in tried):
        gaps = best.violations
        worst = [program.rows[k].meaning for k in np.argsort(-gaps)[:_MOST_NAMED] if gaps[k]]
        message = (
            f"None of {len(tried)} starts led to a point that meets every constraint; furthest "
            f"from holding: {join_words(dict.fromkeys(worst))}. Relax a limit, or give "
            "better values to start from."
        )
        return "infeasible", message
    message = (
        f"{solver} gave no answer that passed the checks: {best.reason}. "
        "Give the variables better values to start from, or tighter bounds."
    )
    return "failed", message


def import_suffixes(
    m: pyo.Block, translation: Translation, x: Array, compute: Callable[[], Multipliers]
) -> Suffixes:
    """Return the values for each import Suffix that the model declares.

    A multiplier is the objective's change for a unit more on a right-hand side or a bound.
    """
    wanted = [
        name
        for name in ("dual", "rc", "slack", "ipopt_zL_out", "ipopt_zU_out")
        if isinstance(suffix := m.component(name), pyo.Suffix) and suffix.import_enabled()
    ]
    if not wanted:
        return {}
    conditions, bounds = compute()
    sense = translation.sense
    duals = dict.fromkeys(translation.constraints, 0.0)
    for condition, value in conditions.items():
        duals[condition.name] += sense * condition.rhs_slope * value
    gains = list(zip(translation.variables, bounds.tolist(), strict=True))
    known = {
        "dual": [(translation.constraints[name], value) for name, value in duals.items()],
        "rc": [(variable, sense * gain) for variable, gain in gains],
        "ipopt_zL_out": [(variable, sense * min(gain, 0.0)) for variable, gain in gains],
        "ipopt_zU_out": [(variable, sense * max(gain, 0.0)) for variable, gain in gains],
    }
    if "slack" in wanted:
        known["slack"] = _slacks(translation, x)
    return {name: known[name] for name in wanted}


def _slacks(translation: Translation, x: Array) -> list[tuple[Any, float]]:
    """Return each right-hand side less its body, as Pyomo's Gurobi and CPLEX interfaces do.

    A range constraint gets the slack of its nearer end.
    """
    program = translation.program
    point = program.evaluate(np.array([p.value for p in translation.parameters], dtype=float), x)
    found: dict[str, float] = {}
    for condition in program.conditions:
        slack = condition.rhs_slope * float(point[condition.node]) + 0.0
        found[condition.name] = min(slack, found.get(condition.name, slack), key=abs)
    return [(translation.constraints[name], slack) for name, slack in found.items()]
