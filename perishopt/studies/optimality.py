"""The evidence that an answer is a local optimum: the KKT and second-order sufficient conditions.

They are as in Nocedal and Wright, Numerical Optimization, 2nd edition, chapter 12. Derivatives are
exact, by automatic differentiation of the NLP that was solved.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from perishopt.batch.job import FinishedChunk, Job
from perishopt.batch.stream import result_table
from perishopt.batch.summary import Row
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import LIMITS, UNITS_SURPLUS, Restriction, parse_restriction
from perishopt.common.errors import join_words
from perishopt.common.exclusive import LOCK
from perishopt.engine.results import Results, RowResult, row_of
from perishopt.models.model import Structure, model_for, places_of
from perishopt.models.restriction_columns import (
    AddedTerms,
    limitable_results,
    term_parameters,
)
from perishopt.models.rows import RowGroup
from perishopt.nlp.derivatives import derivatives, node_derivatives
from perishopt.nlp.integers import with_roundings_as_variables
from perishopt.nlp.multipliers import fit_multipliers
from perishopt.nlp.program import Condition, Program
from perishopt.studies.study_columns import EXPLAIN_COLUMNS
from perishopt.tables.added_columns import rename_clashing_results
from perishopt.tables.source import Column
from perishopt.tables.validation.validate import PreparedChunk

Numbers = tuple[float, ...]

# This result holds each row's OptimalityEvidence. No formulation's result has a space in its name.
_EVIDENCE_RESULT = "optimality evidence"
_BETWEEN_CONSTRAINTS = "; "

# Each is free of units: variables count in their own sizes, and the objective in its turnover.
_ACTIVE = 1e-7  # A constraint this near is active. Answers are polished far closer than this.
_STATIONARY = 1e-5  # A larger residual is no rounding error.
_NO_FORCE = 1e-9  # A smaller multiplier is 0.
_FLAT = 1e-9  # So is a smaller eigenvalue.
_DEPENDENT = 1e-9  # Unit normals with a smaller singular value span no further direction.
# A variable's size is stretched by at most this. Rounding error, stretched, stays below _NO_FORCE.
_MOST_STRETCH = 1e6
_MOST_NAMED = 4  # A sentence names this many constraints, and counts any more.


class _ActiveConstraint(NamedTuple):
    """A constraint that holds with equality. Its function rises toward the feasible side."""

    name: str
    normal: Array  # The gradient of its function.
    equality: bool
    per_unit: float = 1.0  # How far its function moves when its limit is loosened, or raised, by 1.
    condition: Condition | None = None


@dataclass(frozen=True, eq=False)
class OptimalityEvidence:
    """What the derivatives show at one row's answer. What could not be found is None.

    Each of EXPLAIN_COLUMNS is the attribute of its name.

    Attributes:
        evidence: What the numbers show, in sentences.
        objective: `profit`, `cost` or a stated aim: the function whose derivatives these are.
        variable_names: The NLP's variables.
        point: Their values.
        gradient: The objective's first derivatives.
        hessian: Its second derivatives, row by row.
        active_names: The constraints that hold with equality.
        multipliers: For each of them, the gain from loosening it by a unit.
        kkt_residual: The largest slope that the multipliers leave unexplained, free of units.
        leading_minors: The Hessian's leading principal minors.
        eigenvalues: The Hessian's eigenvalues.
        reduced_eigenvalues: Those of the Lagrangian's Hessian, along the constraints that bind.
    """

    evidence: str
    objective: str | None = None
    variable_names: tuple[str, ...] = ()
    point: Numbers | None = None
    gradient: Numbers | None = None
    hessian: Numbers | None = None
    active_names: tuple[str, ...] = ()
    multipliers: Numbers | None = None
    kkt_residual: float | None = None
    leading_minors: Numbers | None = None
    eigenvalues: Numbers | None = None
    reduced_eigenvalues: Numbers | None = None

    @property
    def variables(self) -> str | None:
        return " ".join(self.variable_names) or None

    @property
    def active_constraints(self) -> str | None:
        return _BETWEEN_CONSTRAINTS.join(self.active_names) or None


def evidence_of(row: Row) -> OptimalityEvidence:
    """Return the evidence on a row of an Explanation."""
    return row.results[_EVIDENCE_RESULT]


@dataclass
class Explanation(Job):
    """Solves each row, and then examines its answer."""

    command: ClassVar[str] = "explain"

    @property
    def columns(self) -> list[Column]:
        solved = super().columns
        return [*solved, *rename_clashing_results(EXPLAIN_COLUMNS, solved)]

    def _finish_chunk(self, chunk: PreparedChunk, results: Results) -> FinishedChunk:
        found = [
            OptimalityEvidence(f"The row is {status}, and has no answer to examine.")
            for status in results["status"]
        ]
        with LOCK, np.errstate(all="ignore"):
            for group in chunk.groups:
                for place, row in enumerate(group.rows.tolist()):
                    if "profit" in (result := row_of(results, row)):
                        found[row] = _examine_answer(group.take([place]), result)
        columns = {"status": results["status"]}
        for name, kind in EXPLAIN_COLUMNS:
            cells = [getattr(each, name) for each in found]
            columns[name] = np.array(cells, dtype=float) if kind == "number" else objects(cells)
        table = super()._finish_chunk(chunk, results).table + result_table(
            Results(columns), EXPLAIN_COLUMNS
        )
        return FinishedChunk(chunk, results | {_EVIDENCE_RESULT: objects(found)}, table)


def _examine_answer(scenario: RowGroup, result: RowResult) -> OptimalityEvidence:
    answer = _NlpAtAnswer(scenario, result)
    if answer.undeclared:
        return OptimalityEvidence(
            f"Declare {join_words(answer.undeclared)} as a Decision. Until then "
            "it is no result, and the point at which to take derivatives is not known."
        )
    kkt = _KktConditions(answer)
    sign = scenario.model.aim.direction
    hessian = sign * answer.hessian()
    derivatives_only = OptimalityEvidence(
        "A derivative is not finite at the answer, so the usual conditions do not "
        "apply. The status rests on comparing nearby policies.",
        objective=scenario.model.aim.name,
        variable_names=tuple(answer.names),
        point=_as_numbers(answer.x),
        gradient=_as_numbers(sign * answer.gradient),
        hessian=_as_numbers(hessian),
        active_names=tuple(each.name for each in kkt.active),
    )
    if not (kkt.is_finite and np.isfinite(hessian).all()):
        return derivatives_only
    minors = [np.linalg.det(hessian[:k, :k]) for k in range(1, len(hessian) + 1)]
    return replace(
        derivatives_only,
        evidence=_describe_conditions(kkt, sign),
        multipliers=_as_numbers(kkt.multipliers * [each.per_unit for each in kkt.active]),
        kkt_residual=kkt.residual,
        leading_minors=_as_numbers(minors),
        eigenvalues=_as_numbers(_eigenvalues(hessian)),
        reduced_eigenvalues=_as_numbers(np.sort(sign * kkt.reduced_eigenvalues(1.0))),
    )


class _NlpAtAnswer:
    """One row's NLP, at its answer."""

    def __init__(self, scenario: RowGroup, result: RowResult) -> None:
        self.scenario = scenario
        self.result = result
        model = model_for(scenario.ref, result.fineness, scenario.aim)
        formulation = self.formulation = model.formulation
        self._orders_in_cases = [
            name
            for name in limitable_results(formulation)
            if not np.isnan(scenario.restriction(Restriction.STEP, name)[0])
        ]
        for name in self._orders_in_cases:  # Near the answer, such an order cannot move.
            scenario = scenario.with_values({Restriction.FIX.on(name): np.array([result[name]])})
        limits = scenario.constraints()
        surplus = result.added.get(UNITS_SURPLUS, 0.0)
        counts = tuple((count.name, int(result[count.name])) for count in formulation.counts)
        terms = AddedTerms(tuple(limits), surplus=surplus > 0)
        self.structure = Structure(result.get("regime", ""), scenario.choices, counts, terms)
        self.program: Program = model.compiled(self.structure).program
        values = model.completed(scenario.values) | term_parameters(limits, {})
        self._parameters = model.parameters(self.structure, values, 1)[:, 0]

        self.names = [variable.name for variable in self.program.variables]
        self.x = np.array([surplus if name == UNITS_SURPLUS else np.nan for name in self.names])
        for decision in formulation.decisions:
            self.x[places_of(decision, self.program)] = result[decision.name]
        self.undeclared = [name for name, x in zip(self.names, self.x, strict=True) if np.isnan(x)]
        self._point = self.program.evaluate(self._parameters, self.x)
        # A ceil or a floor is held at its value, and each of its jumps is a constraint.
        self.x = np.append(self.x, [self._point[node] for node in self.program.roundings])
        self.program = with_roundings_as_variables(self.program, has_margins=False)
        self.names = [variable.name for variable in self.program.variables]
        self._point = self.program.evaluate(self._parameters, self.x)
        typical = abs(np.array([self._point[v.typical] for v in self.program.variables]))
        typical = np.where((typical > 0) & (typical < np.inf), typical, 1.0)
        self.sizes = np.where(abs(self.x) > _ACTIVE * typical, abs(self.x), typical)
        self.turnover = float(self._point[self.program.scale]) or 1.0

    @cached_property
    def _first(self) -> list[Array]:
        return derivatives(self.program).first(self.x[None], self._parameters[None])

    @property
    def gradient(self) -> Array:
        """The gradient of profit."""
        return -self._first[0][0]

    def hessian(self, multipliers: Mapping[Condition, float] | None = None) -> Array:
        """Return the Hessian of profit, plus each constraint's times its multiplier."""
        weights = np.array([[(multipliers or {}).get(row, 0.0) for row in self.program.rows]])
        inputs = self.x[None], self._parameters[None], -np.ones((1, 1)), weights
        hessian = derivatives(self.program).second(*inputs)[0].reshape(len(self.x), -1)
        return (hessian + hessian.T) / 2

    def balanced_sizes(self) -> Array:
        """Return sizes in which each variable's slope is made of terms as large as the turnover.

        A variable's own size may be tiny beside the turnover, as when it is a sum of money at 0,
        with a typical size of 1. The multiplier of its limit would then pass for rounding error.
        """
        terms = tuple(term for term, _ in self.program.tape.terms(self.program.objective))
        _, jacobian = node_derivatives(self.program, terms)[0](self.x[None], self._parameters[None])
        slopes = abs(jacobian.reshape(len(terms), -1)).sum(axis=0)
        slopes += abs(self.hessian()) @ self.sizes  # A slope at its peak is 0 by cancellation too.
        balanced = np.nan_to_num(self.turnover / slopes, nan=0.0, posinf=0.0)
        return np.clip(balanced, self.sizes, _MOST_STRETCH * self.sizes)

    def active(self) -> list[_ActiveConstraint]:
        """List the active constraints.

        The row's own limits come first, so that one gets the multiplier if another coincides.
        """
        return [
            each
            for level, each in (*self._limits(), *self._constraints())
            if each.equality or abs(level) <= _ACTIVE * np.linalg.norm(each.normal * self.sizes)
            if each.normal.any()
        ]

    def _limits(self) -> Iterator[tuple[float, _ActiveConstraint]]:
        """Yield each limit on a single variable, with how far the answer is from it."""
        row = self.scenario
        axes = np.eye(len(self.x))
        for decision in self.formulation.decisions:
            name = decision.each or decision.name
            fixed, low, high = (row.limit(rule.on(name))[0] for rule in LIMITS)
            holders = [
                (Restriction.FIX.on(name), not np.isnan(fixed)),
                (
                    Restriction.FIX.on(decision.name),
                    row.lists().get(Restriction.FIX.on(decision.name), [0])[0],
                ),
                (
                    Restriction.STEP.on(name),
                    not np.isnan(row.restriction(Restriction.STEP, name)[0]),
                ),
                (f"the whole value of {name}", decision.whole),
            ]
            held_by = next((column for column, holds in holders if holds), "")
            for i in places_of(decision, self.program):
                on = f" on {self.names[i]}" * bool(decision.each)
                if held_by:
                    yield 0.0, _ActiveConstraint(held_by + on, -axes[i], equality=True)
                    continue
                yield (
                    self.x[i] - low,
                    _ActiveConstraint(Restriction.MIN.on(name) + on, axes[i], equality=False),
                )
                yield (
                    high - self.x[i],
                    _ActiveConstraint(Restriction.MAX.on(name) + on, -axes[i], equality=False),
                )
        decided = {decision.name for decision in self.formulation.decisions}
        for name, x, axis, variable in zip(
            self.names, self.x, axes, self.program.variables, strict=True
        ):
            if variable.is_integer and name not in decided:
                yield 0.0, _ActiveConstraint(f"the whole value of {name}", -axis, equality=True)
            low, high = float(self._point[variable.lower]), float(self._point[variable.upper])
            yield x - low, _ActiveConstraint(f"{name} >= {low:.6g}", axis, equality=False)
            yield high - x, _ActiveConstraint(f"{name} <= {high:.6g}", -axis, equality=False)

    def _constraints(self) -> Iterator[tuple[float, _ActiveConstraint]]:
        """Yield each constraint of the NLP, with how far the answer is from it."""
        program = self.program
        axes = np.eye(len(self.x))
        normals = dict(zip(program.rows, self._first[1].reshape(-1, len(self.x)), strict=True))
        normals |= {e.condition: self._point[e.slope] * axes[e.variable] for e in program.bounds}
        for condition, normal in normals.items():
            name = condition.meaning
            level = float(self._point[condition.node])
            per_unit = float(condition.rhs_slope) if condition.equality else 1.0
            if name in self.structure.terms.limits:  # A share is multiplied out in the NLP.
                (limit,) = term_parameters({name: None}, {})
                raised = self._parameters + (np.array(program.parameters) == limit)
                change = float(program.evaluate(raised, self.x)[condition.node]) - level
                per_unit = change if condition.equality else abs(change)
                if (subject := parse_restriction(name)[1]) in self._orders_in_cases:
                    name = Restriction.STEP.on(subject)
            elif "[" in condition.name and name != condition.name:
                name = f"{name} [{condition.name.partition('[')[2]}"
            name = name.replace(_BETWEEN_CONSTRAINTS, ", ")
            yield level, _ActiveConstraint(name, normal, condition.equality, per_unit, condition)


class _KktConditions:
    """The multipliers at an answer, and the curvature along the constraints that bind."""

    def __init__(self, answer: _NlpAtAnswer) -> None:
        self.answer = answer
        self.active = answer.active()
        normals = np.array([each.normal for each in self.active]).reshape(-1, len(answer.x))
        self._normals = normals
        sizes = answer.balanced_sizes()
        slope = answer.gradient * sizes / answer.turnover
        self.is_finite = np.isfinite(normals).all() and np.isfinite(slope).all()
        lengths = np.linalg.norm(normals * sizes, axis=1)
        units = normals * sizes / lengths[:, None]
        equality = np.array([each.equality for each in self.active], dtype=bool)
        forces = np.zeros(len(units))
        if self.is_finite:
            forces = fit_multipliers(-slope, units, equality, slacks=np.zeros(len(units)))
        self.residual = float((abs(slope + forces @ units) * answer.sizes / sizes).max())
        forces[abs(forces) < _NO_FORCE] = 0
        self.multipliers = forces * answer.turnover / lengths
        self.binds = equality | (forces > 0)
        self.rank = _rank(units[self.binds]) if self.is_finite else 0
        self.are_unique = not self.is_finite or _rank(units) == len(units)

    def reduced_eigenvalues(self, sizes: Any) -> Array:
        """Return the eigenvalues of the Lagrangian's Hessian, along the directions left free.

        Their signs do not depend on the `sizes` in which the variables are counted.
        """
        pairs = zip(self.active, self.multipliers, strict=True)
        hessian = self.answer.hessian({a.condition: weight for a, weight in pairs if a.condition})
        sizes = sizes * np.ones(len(hessian))
        basis = _orthonormalise(self._free_directions() / sizes[:, None])
        return _eigenvalues(basis.T @ (hessian * np.outer(sizes, sizes)) @ basis)

    def _free_directions(self) -> Array:
        """Return columns that span the directions along which every binding constraint holds."""
        sizes = self.answer.sizes
        normals = self._normals[self.binds] * sizes
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        basis = np.linalg.svd(normals)[2][self.rank :] if len(normals) else np.eye(len(sizes))
        return (basis * sizes).T


def _describe_conditions(kkt: _KktConditions, sign: int) -> str:
    answer = kkt.answer
    result = answer.result
    aim, peak = answer.scenario.model.aim.name, "maximum" if sign > 0 else "minimum"
    definite = "negative definite" if sign > 0 else "positive definite"
    if result["status"] == "evaluated":
        return f"Every decision is fixed, so the gradient is what moving each would do to {aim}."
    if kkt.residual > _STATIONARY:
        return (
            f"The first-order conditions do not hold, as where {aim} has a kink at the answer: "
            "these derivatives are those of one side. The status rests on comparing both sides."
        )

    names = list(dict.fromkeys(a.name for a, b in zip(kkt.active, kkt.binds, strict=True) if b))
    curvature = kkt.reduced_eigenvalues(answer.sizes) / answer.turnover
    if names:
        binding = join_words(names) if len(names) <= _MOST_NAMED else f"{len(names)} constraints"
        first = f"The KKT conditions hold, with {binding} binding"
        subject = "along the directions left free, the Hessian of the Lagrangian is"
    else:
        where = "No constraint is active" if not kkt.active else "No active constraint has a price"
        first = f"{where}, the gradient is 0"
        subject = "the Hessian is"
    if not len(curvature):
        shown = f"{first} and no direction left free, so this is a strict local {peak} of {aim}"
    elif curvature.max() < -_FLAT:
        minors = " (its leading minors alternate in sign)" if sign > 0 else ""
        shown = f"{first}, and {subject} {definite}{minors * (not names)}, "
        shown += f"so this is a strict local {peak} of {aim}"
    elif curvature.max() <= _FLAT:
        shown = f"{first}, but {subject} only semidefinite, so nearby policies may be as good"
    else:
        shown = f"{first}, but {subject} not {definite}, so these alone do not show a {peak}"

    if answer.structure.counts:
        shown += f" for {answer.structure.label}"
    elif answer.structure.regime:
        shown += f" in the regime {answer.structure.regime}"
    notes = ["."]
    if any(name.startswith(Restriction.STEP.on("")) for name in names):
        notes.append(" What is on steps is held here: the search compared its other values.")
    if any(decision.whole for decision in answer.formulation.decisions):
        notes.append(" The whole numbers are held here: the search compared their other values.")
    if not kkt.are_unique:
        notes.append(" The active constraints are dependent, so other multipliers would do too.")
    if result.proved:
        notes.append(f" The bound shows that it is the global {peak}, to within 0.01%.")
    return shown + "".join(notes)


def _orthonormalise(columns: Array) -> Array:
    """Return an orthonormal basis of the columns, which is accurate even in its smallest rows.

    Householder QR is so if the rows are sorted by size and the columns are pivoted: see Higham,
    Accuracy and Stability of Numerical Algorithms, 2nd edition, 2002, section 19.4.
    """
    from scipy.linalg import qr  # SciPy is slow to import, and only `explain` needs it here.

    if not columns.size:
        return columns
    order = np.argsort(-abs(columns).max(axis=1))
    return qr(columns[order], mode="economic", pivoting=True)[0][np.argsort(order)]


def _eigenvalues(matrix: Array) -> Array:
    """Return the eigenvalues of a symmetric matrix, in rising order.

    Money and time can make them differ by 1e20. With the largest entries first, LAPACK keeps the
    small eigenvalues, which rounding would otherwise give either sign.
    """
    order = np.argsort(-abs(np.diagonal(matrix)))
    return np.linalg.eigvalsh(matrix[np.ix_(order, order)])


def _rank(units: Array) -> int:
    return int(np.linalg.matrix_rank(units, tol=_DEPENDENT)) if len(units) else 0


def _as_numbers(values: Any) -> Numbers:
    return tuple((np.ravel(values) + 0.0).tolist())
