"""The evidence that an answer is a local optimum: the KKT and second-order sufficient conditions.

They are as in Nocedal and Wright, Numerical Optimization, 2nd edition, chapter 12. Derivatives are
exact, by automatic differentiation of the NLP that was solved.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from perishopt.batch.job import Finished, Job
from perishopt.batch.stream import result_table
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import LIMITS, UNITS_SURPLUS, Restriction
from perishopt.common.errors import join_words
from perishopt.common.exclusive import LOCK
from perishopt.engine.results import Results, row_of
from perishopt.models.model import Structure, model_for, places_of
from perishopt.models.restriction_columns import ORDER, SURPLUS_RESULT, AddedTerms, term_parameters
from perishopt.models.rows import RowGroup
from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.multipliers import fit_multipliers
from perishopt.nlp.program import Condition, Program
from perishopt.studies.study_columns import EXPLAIN_COLUMNS
from perishopt.tables.added_columns import rename_clashing_results
from perishopt.tables.source import Column
from perishopt.tables.validation.validate import Prepared

BETWEEN_CONSTRAINTS = "; "

# Each is free of units: variables count in their own sizes, and the objective in its turnover.
_ACTIVE = 1e-7  # A constraint this near is active. Answers are polished far closer than this.
_STATIONARY = 1e-5  # A larger residual is no rounding error.
_NO_FORCE = 1e-9  # A smaller multiplier is 0.
_FLAT = 1e-9  # So is a smaller eigenvalue.
_DEPENDENT = 1e-9  # Unit normals with a smaller singular value span no further direction.
_MOST_NAMED = 4  # Constraints in a sentence.


class _Active(NamedTuple):
    """A constraint that holds with equality. Its function rises toward the feasible side."""

    name: str
    normal: Array  # The gradient of its function.
    equality: bool
    per_unit: float = 1.0  # How far its function moves when its limit is loosened, or raised, by 1.
    condition: Condition | None = None


@dataclass
class Explanation(Job):
    command: ClassVar[str] = "explain"

    @property
    def columns(self) -> list[Column]:
        solved = super().columns
        return [*solved, *rename_clashing_results(EXPLAIN_COLUMNS, solved)]

    def _finished(self, chunk: Prepared, results: Results) -> Finished:
        found: list[dict[str, Any]] = [
            {"evidence": f"The row is {status}, and has no answer to examine."}
            for status in results["status"]
        ]
        with LOCK, np.errstate(all="ignore"):
            for group in chunk.groups:
                for place, row in enumerate(group.rows.tolist()):
                    if "profit" in (result := row_of(results, row)):
                        found[row] = _evidence(group.take([place]), result)
        evidence = {
            name: np.array(cells, dtype=float) if kind == "number" else objects(cells)
            for name, kind in (*EXPLAIN_COLUMNS, Column("point", "list"))
            for cells in [[row.get(name) for row in found]]
        }
        table = super()._finished(chunk, results).table
        table += result_table({"status": results["status"]} | evidence, EXPLAIN_COLUMNS)
        # Under these keys, they cannot be taken for a formulation's own results.
        return Finished(chunk, results | {f"_{k}": cells for k, cells in evidence.items()}, table)


def _evidence(scenario: RowGroup, result: dict[str, Any]) -> dict[str, Any]:
    answer = _Answer(scenario, result)
    if answer.undeclared:
        return {
            "evidence": f"Declare {join_words(answer.undeclared)} as a Decision. Until then "
            "it is no result, and the point at which to take derivatives is not known."
        }
    kkt = _Conditions(answer)
    sign = -1 if scenario.model.least_cost else 1
    found: dict[str, Any] = {
        "objective": "cost" if sign < 0 else "profit",
        "variables": " ".join(answer.names),
        "point": _tuple(answer.x),
        "gradient": _tuple(sign * answer.gradient),
        "active_constraints": BETWEEN_CONSTRAINTS.join(each.name for each in kkt.active) or None,
        "hessian": _tuple(hessian := sign * answer.hessian()),
    }
    if not (kkt.is_finite and np.isfinite(hessian).all()):
        return found | {
            "evidence": "A derivative is not finite at the answer, so the usual conditions do not "
            "apply. The status rests on comparing nearby policies."
        }
    minors = [np.linalg.det(hessian[:k, :k]) for k in range(1, len(hessian) + 1)]
    return found | {
        "multipliers": _tuple(kkt.multipliers * [each.per_unit for each in kkt.active]),
        "kkt_residual": kkt.residual,
        "leading_minors": _tuple(minors),
        "eigenvalues": _tuple(np.linalg.eigvalsh(hessian)),
        "reduced_eigenvalues": _tuple(np.sort(sign * kkt.reduced_eigenvalues(1.0))),
        "evidence": _sentences(kkt, sign),
    }


class _Answer:
    """One row's NLP, at its answer."""

    def __init__(self, scenario: RowGroup, result: dict[str, Any]) -> None:
        self.scenario, self.result = scenario, result
        model = model_for(scenario.ref, int(result.get("_fineness", 0)))
        formulation = self.formulation = model.formulation
        self._is_in_cases = not np.isnan(scenario.restriction(Restriction.STEP, ORDER)[0])
        if self._is_in_cases:  # Near the answer, the order cannot move.
            scenario = scenario.with_values({Restriction.FIX.on(ORDER): np.array([result[ORDER]])})
        limits, surplus = scenario.constraints(), result.get(SURPLUS_RESULT, 0.0)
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
        typical = abs(np.array([self._point[v.typical] for v in self.program.variables]))
        typical = np.where((typical > 0) & (typical < np.inf), typical, 1.0)
        self.sizes = np.where(abs(self.x) > _ACTIVE * typical, abs(self.x), typical)
        self.turnover = float(self._point[self.program.scale]) or 1.0

    @cached_property
    def _first(self) -> list[Array]:
        return derivatives(self.program).first(self.x[None], self._parameters[None])

    @property
    def gradient(self) -> Array:
        """Of profit."""
        return -self._first[0][0]

    def hessian(self, multipliers: Mapping[Condition, float] | None = None) -> Array:
        """Of profit, plus each constraint's function times its multiplier."""
        weights = np.array([[(multipliers or {}).get(row, 0.0) for row in self.program.rows]])
        inputs = self.x[None], self._parameters[None], -np.ones((1, 1)), weights
        hessian = derivatives(self.program).second(*inputs)[0].reshape(len(self.x), -1)
        return (hessian + hessian.T) / 2

    def active(self) -> list[_Active]:
        """The row's own limits come first, so that one gets the credit if another coincides."""
        return [
            each
            for level, each in (*self._limits(), *self._constraints())
            if each.equality or abs(level) <= _ACTIVE * np.linalg.norm(each.normal * self.sizes)
            if each.normal.any()
        ]

    def _limits(self) -> Iterator[tuple[float, _Active]]:
        """On single variables, each with how far the answer is from it."""
        row, axes = self.scenario, np.eye(len(self.x))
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
            ]
            held_by = next((column for column, holds in holders if holds), "")
            for i in places_of(decision, self.program):
                on = f" on {self.names[i]}" * bool(decision.each)
                if held_by:
                    yield 0.0, _Active(held_by + on, -axes[i], equality=True)
                    continue
                yield (
                    self.x[i] - low,
                    _Active(Restriction.MIN.on(name) + on, axes[i], equality=False),
                )
                yield (
                    high - self.x[i],
                    _Active(Restriction.MAX.on(name) + on, -axes[i], equality=False),
                )
        for name, x, axis, variable in zip(
            self.names, self.x, axes, self.program.variables, strict=True
        ):
            low, high = float(self._point[variable.lower]), float(self._point[variable.upper])
            yield x - low, _Active(f"{name} >= {low:.6g}", axis, equality=False)
            yield high - x, _Active(f"{name} <= {high:.6g}", -axis, equality=False)

    def _constraints(self) -> Iterator[tuple[float, _Active]]:
        program, axes = self.program, np.eye(len(self.x))
        normals = dict(zip(program.rows, self._first[1].reshape(-1, len(self.x)), strict=True))
        normals |= {e.condition: self._point[e.slope] * axes[e.variable] for e in program.bounds}
        for condition, normal in normals.items():
            name, level = condition.meaning, float(self._point[condition.node])
            per_unit = float(condition.rhs_slope) if condition.equality else 1.0
            if name in self.structure.terms.limits:  # A share is multiplied out in the NLP.
                (limit,) = term_parameters({name: None}, {})
                raised = self._parameters + (np.array(program.parameters) == limit)
                change = float(program.evaluate(raised, self.x)[condition.node]) - level
                per_unit = change if condition.equality else abs(change)
                if self._is_in_cases and name == Restriction.FIX.on(ORDER):
                    name = Restriction.STEP.on(ORDER)
            elif "[" in condition.name and name != condition.name:
                name = f"{name} [{condition.name.partition('[')[2]}"
            name = name.replace(BETWEEN_CONSTRAINTS, ", ")
            yield level, _Active(name, normal, condition.equality, per_unit, condition)


class _Conditions:
    """The multipliers at an answer, and the curvature along the constraints that bind."""

    def __init__(self, answer: _Answer) -> None:
        self.answer, self.active = answer, answer.active()
        normals = np.array([each.normal for each in self.active]).reshape(-1, len(answer.x))
        self._normals, slope = normals, answer.gradient * answer.sizes / answer.turnover
        self.is_finite = np.isfinite(normals).all() and np.isfinite(slope).all()
        lengths = np.linalg.norm(normals * answer.sizes, axis=1)
        units = normals * answer.sizes / lengths[:, None]
        equality = np.array([each.equality for each in self.active], dtype=bool)
        forces = np.zeros(len(units))
        if self.is_finite:
            forces = fit_multipliers(-slope, units, equality, slacks=np.zeros(len(units)))
        self.residual = float(abs(slope + forces @ units).max())
        forces[abs(forces) < _NO_FORCE] = 0
        self.multipliers = forces * answer.turnover / lengths
        self.binds = equality | (forces > 0)
        self.rank = _rank(units[self.binds]) if self.is_finite else 0
        self.are_unique = not self.is_finite or _rank(units) == len(units)

    def reduced_eigenvalues(self, sizes: Any) -> Array:
        """Of the Lagrangian's Hessian, on an orthonormal basis of the directions left free.

        Their signs do not depend on the `sizes` in which the variables are counted.
        """
        pairs = zip(self.active, self.multipliers, strict=True)
        hessian = self.answer.hessian({a.condition: weight for a, weight in pairs if a.condition})
        sizes = sizes * np.ones(len(hessian))
        normals = self._normals[self.binds] * sizes
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        basis = np.linalg.svd(normals)[2][self.rank :] if len(normals) else np.eye(len(hessian))
        return np.linalg.eigvalsh(basis @ (hessian * np.outer(sizes, sizes)) @ basis.T)


def _sentences(kkt: _Conditions, sign: int) -> str:
    answer, result = kkt.answer, kkt.answer.result
    aim, peak = ("profit", "maximum") if sign > 0 else ("cost", "minimum")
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
        first, subject = f"{where}, the gradient is 0", "the Hessian is"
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

    notes = [f" for {answer.structure.label}" * bool(answer.structure.counts), "."]
    if answer.structure.regime and not answer.structure.counts:
        notes[0] = f" in the regime {answer.structure.regime}"
    if any(name.startswith(Restriction.STEP.on("")) for name in names):
        notes.append(" What is on steps is held here: the search compared its other values.")
    if not kkt.are_unique:
        notes.append(" The active constraints are dependent, so other multipliers would do too.")
    if result.get("_proved") == 1:
        notes.append(f" The bound shows that it is the global {peak}, to within 0.01%.")
    return shown + "".join(notes)


def _rank(units: Array) -> int:
    return int(np.linalg.matrix_rank(units, tol=_DEPENDENT)) if len(units) else 0


def _tuple(values: Any) -> tuple[float, ...]:
    return tuple((np.ravel(values) + 0.0).tolist())
