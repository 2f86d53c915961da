"""One solved scenario, and the further numbers that its figures show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from formulations.parts import Flows, Formulation, Phase, Scenario
from formulations.parts.accounts import total_accounts
from formulations.parts.lists import list_name
from formulations.parts.quadrature import UNCHECKED
from formulations.parts.stock import is_kept_apart
from formulations.parts.substitution import values_in_effect
from perishopt.common.arrays import Array
from perishopt.common.column_names import LIMITS, UNITS_SURPLUS, Restriction
from perishopt.common.errors import InputError, join_words, quote, suggestion
from perishopt.engine.counts import around_answer
from perishopt.engine.results import RowResult, row_of
from perishopt.engine.solving import solve_group
from perishopt.models.aims import Aim
from perishopt.models.audit import Audit, StretchPath
from perishopt.models.cases import cases
from perishopt.models.catalog import locate_errors_in
from perishopt.models.integration import integrate
from perishopt.models.model import Model, Structure, model_for
from perishopt.models.restriction_columns import AddedTerms, term_parameters
from perishopt.models.rows import RowGroup
from perishopt.nlp.program import Program
from perishopt.solvers.registry import SolverSpec
from perishopt.studies.sensitivity import apply_moves, moves_of, nonzero_parameters

_POINTS = 121  # Along each side of a surface. The edge of the feasible set then looks smooth.
_WHOLE_POINTS = 13  # Along a whole number, each value of which is a model to build.
_REACH = 0.5  # A surface runs this share of each decision's best value to either side of it.
_MET = 1e-7  # Relative to its terms. A constraint that the answer lies on must not read as broken.
_NEWTON_STEPS = 12  # From the answer's values, they settle within this wherever they do at all.
_NUDGE = 1e-7  # Relative, for a difference quotient.


class DecisionAxis(NamedTuple):
    """A decision, or one of a list of them, along which a figure runs."""

    name: str
    symbol: str
    label: str
    best: float
    limits: tuple[float, float]  # The row's own, or for a whole number the model's too.
    is_fixed: bool
    is_whole: bool = False

    def values(self, ends: Sequence[float] | None, typical: float) -> Array:
        """Return grid values between these ends, or around the answer, which is among them."""
        if ends is None:
            reach = max(_REACH * abs(self.best), 2 * self.is_whole) or typical
            ends = self.best - reach / (1 if self.best else 5), self.best + reach
        elif not (np.shape(ends) == (2,) and np.isfinite(ends).all() and ends[0] < ends[1]):
            raise InputError(f"The range of {self.name} must be two numbers, the lower first.")
        if self.is_whole:
            ends = np.clip(ends, *self.limits).tolist()
            values = np.linspace(ends[0], ends[1], _WHOLE_POINTS).round()
        else:
            values = np.linspace(ends[0], ends[1], _POINTS)
        return np.unique([*values, np.clip(self.best, *ends)])


@dataclass
class SolvedScenario:
    """One scenario and its result, with what figures and pages ask about it."""

    scenario: RowGroup
    result: RowResult
    spec: SolverSpec

    @classmethod
    def solving(cls, scenario: RowGroup, spec: SolverSpec) -> "SolvedScenario":
        return cls(scenario, row_of(solve_group(scenario, spec), 0), spec)

    @property
    def formulation(self) -> Formulation:
        return self.scenario.model.formulation

    @property
    def aim(self) -> Aim:
        """What the row seeks. `profit_at` and `profit_over` give what is maximised for it."""
        return self.scenario.model.aim

    @cached_property
    def structure(self) -> Structure:
        counted = tuple((c.name, int(self.result[c.name])) for c in self.formulation.counts)
        return Structure(self.result.get("regime", ""), self.scenario.choices, counted)

    @cached_property
    def values(self) -> Scenario:
        """The parameters, the limits and the chosen policy."""
        s = self.scenario.one(0, self.structure)
        for decision in self.formulation.decisions:
            cell = self.result[decision.name]
            setattr(s, decision.name, list(cell) if decision.each else cell)
        return self.scenario.model.scenario(self.structure, vars(s))

    @property
    def accounts(self) -> dict[str, float]:
        """Revenue and costs by name."""
        return total_accounts(self.result)

    def history(self, rough: bool = False) -> tuple[list[Phase], "Flows | StockCurve"]:
        """Return the chosen policy's phases, and an object whose `stock(t)` gives the stock."""
        rates = self.formulation.rates
        # A stock that is kept out of the totals is the model's own only if it has no other.
        curve = next(iter(self.stock_curves), None)
        if curve and not (curve.name and rates):
            return curve.phases, curve
        if rates is None:
            raise InputError(f"{self.scenario.ref.name} states no `rates` to draw stock from.")
        s = self.values
        s = Scenario(**values_in_effect(self.formulation.substitutions, vars(s), self.result))
        with locate_errors_in(self.scenario.ref):
            return [p for p in rates.phases(s) if p.end > p.start], integrate(rates, s, rough)

    @cached_property
    def stock_curves(self) -> list["StockCurve"]:
        """What `add_stock` solved: the stocks that add up, and then each with `totals=False`."""
        audit = self.scenario.model.audit(self.structure, whole=True)
        stocks: dict[str, list[StretchPath]] = {"": []}
        for path in curve_at(audit, self._by_pyomo_name()).paths if audit else ():
            owner = path.stretch.owner
            stocks.setdefault(owner.name if is_kept_apart(owner) else "", []).append(path)
        return [StockCurve(paths, name) for name, paths in stocks.items() if paths]

    @property
    def member_curves(self) -> list["StockCurve"]:
        """The stocks of a model with sets, if it has several and none stands for the whole."""
        curves = self.stock_curves if self.scenario.ref.sizes else []
        return curves if len(curves) > 1 and all(curve.name for curve in curves) else []

    def _by_pyomo_name(self) -> dict[str, Any]:
        program = self.scenario.model.compiled(self.structure).program
        values = vars(self.values)
        names = (variable.name for variable in program.variables)
        return values | dict(zip(names, _point_of(program, values), strict=True))

    def profit_at(self, **changed: Any) -> tuple[Array, Array]:
        """Return the profit with some decisions changed, and the place of its best regime.

        The user's limits are ignored. Profit is NaN where the model allows no such policy.
        """
        model = self._drawn_model
        policy = vars(self.values) | changed
        profits = []
        for regime in self.formulation.regimes:
            structure = replace(self.structure, regime=regime)
            program = model.compiled(structure).program
            parameters = model.parameters(structure, vars(self.values), 1)[:, 0]
            with np.errstate(all="ignore"):
                profits.append(_gain_if_feasible(program, parameters, policy))
        stacked = np.nan_to_num(
            np.array(np.broadcast_arrays(*profits)), nan=-np.inf, neginf=-np.inf
        )
        best = stacked.max(axis=0)
        return np.where(np.isfinite(best), best, np.nan), stacked.argmax(axis=0)

    @cached_property
    def _drawn_model(self) -> Model:
        """The model for figures. Their points are not audited, so it has finer sums."""
        model = self.scenario.model
        if model.audit(self.structure):
            return model_for(model.ref, max(self.result.fineness, UNCHECKED), self.scenario.aim)
        return model

    @cached_property
    def axes(self) -> list[DecisionAxis]:
        """The decisions, and then those whole numbers that set the length of no list."""
        found = []
        row = self.scenario
        for d in self.formulation.decisions:
            fixed, low, high = (row.limit(rule.on(d.each or d.name))[0] for rule in LIMITS)
            is_fixed = not np.isnan(fixed) or bool(
                row.lists().get(Restriction.FIX.on(d.name), [0])[0]
            )
            limits = np.fmax(low, -np.inf), np.fmin(high, np.inf)
            for k, best in enumerate(np.atleast_1d(self.result[d.name]).tolist(), 1):
                index = f"[{k}]" * bool(d.each)
                unit = f" ({d.unit})" * (d.unit not in ("", "number"))
                label = f"{d.meaning or d.name} {index}".strip() + unit
                found.append(
                    DecisionAxis(
                        d.name + index, d.symbol + index, label, best, limits, is_fixed, d.whole
                    )
                )
        has_list = any(d.each for d in self.formulation.decisions)
        for c in self.formulation.counts[has_list:]:
            free = replace(
                row, values={k: v for k, v in row.values.items() if k != Restriction.FIX.on(c.name)}
            )
            (low,), (high,) = free.stated_range(c)
            label = c.meaning or c.name
            found.append(
                DecisionAxis(c.name, c.symbol, label, self.result[c.name], (low, high), False, True)
            )
        return found

    def two_axes(self, x: str | None, y: str | None) -> tuple[DecisionAxis, DecisionAxis]:
        """Find two axes by name or symbol. The defaults are the first decision and the last."""
        names = {a.symbol: a for a in self.axes if a.symbol} | {a.name: a for a in self.axes}
        for name in (x, y):
            if name is not None and name not in names:
                known = [axis.name for axis in self.axes]
                advice = suggestion(str(name), known) or f"Choose among {join_words(known)}."
                raise InputError(f"There is no decision {quote(name)} to draw. {advice}")
        across, up = names.get(x or ""), names.get(y or "")
        spare = [axis for axis in self.axes if axis not in (across, up)]
        wanted = (across, up).count(None)
        if len(smooth := [axis for axis in spare if not axis.is_whole]) >= wanted:
            spare = smooth
        if len(spare) < wanted or (across and across == up):
            raise InputError("A surface needs two different decisions.")
        return across or spare[0], up or spare[-1]

    def typical(self, axis: DecisionAxis) -> float:
        """Return a decision's typical size, which a best value of 0 does not show."""
        model = self.scenario.model
        program = model.compiled(self.structure).program
        point = program.evaluate(model.parameters(self.structure, vars(self.values), 1)[:, 0])
        sizes = (abs(float(point[v.typical])) for v in program.variables if v.name == axis.name)
        return next((size for size in sizes if 0 < size < np.inf), 1.0)

    def profit_over(self, grids: Mapping[DecisionAxis, Array]) -> Array:
        """Return the best regime's profit on a grid, or NaN where no policy is allowed.

        The other decisions are held, unless an equation makes them follow.
        """
        model = self._drawn_model
        limits = self.scenario.constraints()
        surplus = self.result.added.get(UNITS_SURPLUS, 0.0)
        terms = AddedTerms(tuple(limits), surplus=surplus > 0)
        values = vars(self.values) | term_parameters(limits, {})
        shape = next(iter(grids.values())).shape
        policy = {a.name: np.full(shape, float(a.best)) for a in self.axes}
        policy |= {UNITS_SURPLUS: np.full(shape, surplus)} | {a.name: g for a, g in grids.items()}
        free = [a.name for a in self.axes if not (a in grids or a.is_fixed or a.is_whole)]
        ranges = {axis.name: axis.limits for axis in self.axes}
        counted = [
            [(name, int(n)) for n in np.unique(policy.get(name, best))]
            for name, best in self.structure.counts
        ]
        best = np.full(shape, np.nan)
        for counts, regime in product(product(*counted), self.formulation.regimes):
            structure = Structure(regime, self.scenario.choices, counts, terms)
            program = model.compiled(structure).program
            here = np.ones(shape, dtype=bool)
            for name, n in counts:
                here &= policy.get(name, n) == n
            x = np.array([_value_of_decision(policy, v.name)[here] for v in program.variables])
            with np.errstate(all="ignore"):
                parameters = model.parameters(structure, values, 1)[:, 0]
                profit = _allowed_profit(program, parameters, x, free, ranges)
            best[here] = np.fmax(best[here], profit)
        return best

    @cached_property
    def rivals(self) -> list[tuple[Structure, RowResult]]:
        """The best result within each regime, or each count, on its own."""
        scenario = around_answer(self.scenario, self.result)
        with np.errstate(all="ignore"):
            structures = [case.structure for case in cases(scenario)]
        return [(s, row_of(solve_group(scenario, self.spec, only=s), 0)) for s in structures]

    def swings(self, percent: float) -> dict[str, list[RowResult]]:
        """Return, for each parameter that is not 0, the results with it moved down and up."""
        moves = moves_of(self.scenario, (-percent, percent), nonzero_parameters(self.scenario))
        copies = replace(self.scenario.take([0] * len(moves)), rows=np.arange(len(moves)))
        results = solve_group(apply_moves(copies, moves), self.spec)
        found: dict[str, list[RowResult]] = {}
        for row, move in enumerate(moves):
            result = RowResult({"status": "invalid"}) if move.fault else row_of(results, row)
            found.setdefault(move.parameter.name, []).append(result)
        return found


def _point_of(program: Program, policy: dict[str, Any]) -> list[Array]:
    x = []
    seen: dict[str, int] = {}
    for variable in program.variables:
        name = variable.name if variable.name in policy else list_name(variable.name)
        _value_of_decision(policy, name)
        seen[name] = seen.get(name, -1) + 1
        x.append(np.asarray(policy[name][seen[name]] if name != variable.name else policy[name]))
    return x


def _value_of_decision(policy: Mapping[str, Any], name: str) -> Any:
    if name not in policy:
        raise InputError(f"The variable {name} is not a declared decision, so it has no value.")
    return policy[name]


def _allowed_profit(
    program: Program,
    parameters: Array,
    x: Array,
    free: Sequence[str],
    ranges: Mapping[str, tuple[float, float]],
) -> Array:
    """Return the profit at each column of `x`, once the `free` variables meet the equalities."""
    equalities = [c.node for c in program.conditions if c.equality]
    tied = {i for node in equalities for i in program.tape.variables(node)}
    following = [i for i in sorted(tied) if program.variables[i].name in free]
    if following:
        _meet_equalities(program, parameters, x, equalities, following)
    sizes = [program.sum_term_sizes(c.node) for c in program.conditions]
    point = program.evaluate(parameters, x)
    point.compute((program.objective, *sizes, *(c.node for c in program.conditions)))
    allowed = np.isfinite(point[program.objective])
    for value, v in zip(x, program.variables, strict=True):
        low, high = ranges.get(v.name, (-np.inf, np.inf))
        low = max(low, point[v.lower])
        high = min(high, point[v.upper])
        slack = _MET * abs(value)
        allowed = allowed & (value >= low - slack) & (value <= high + slack)
    for condition, size in zip(program.conditions, sizes, strict=True):
        allowed = allowed & (condition.miss(point) <= _MET * point[size])
    return np.where(allowed, point[program.objective], np.nan)


def _meet_equalities(
    program: Program, parameters: Array, x: Array, nodes: Sequence[int], following: Sequence[int]
) -> None:
    """Move these variables, in place, until the nodes are 0: by the Gauss-Newton method."""

    def misses(at: Array) -> Array:
        (point := program.evaluate(parameters, at)).compute(tuple(nodes))
        return np.array([point[node] + np.zeros(at.shape[1]) for node in nodes]).T

    for _ in range(_NEWTON_STEPS):
        if not np.nan_to_num(missed := misses(x)).any():
            return
        nudges = _NUDGE * np.where(x == 0, 1, abs(x))
        moved = (x + nudges * (np.arange(len(x)) == i)[:, None] for i in following)
        slopes = np.stack([misses(at) - missed for at in moved], axis=-1)
        slopes, missed = (np.nan_to_num(a, posinf=0, neginf=0) for a in (slopes, missed))
        steps = np.linalg.pinv(slopes) @ missed[..., None]
        x[following] -= nudges[following] * steps[..., 0].T


def _gain_if_feasible(program: Program, parameters: Array, policy: dict[str, Any]) -> Any:
    x = _point_of(program, policy)
    point = program.evaluate(parameters, x)
    feasible: Any = True
    for value, variable in zip(x, program.variables, strict=True):
        feasible = feasible & (value >= point[variable.lower]) & (value <= point[variable.upper])
    for condition in program.conditions:
        level = point[condition.node]
        feasible = feasible & (level == 0 if condition.equality else level >= 0)
    return np.where(feasible, point[program.objective], np.nan)


class StockCurve(NamedTuple):
    """The stock through one row's cycle, from the stretches of one stock or of several."""

    paths: Sequence[StretchPath]
    name: str = ""  # Only a stock that is kept out of the totals has one.

    def stock(self, t: float) -> float:
        """Return the sum of all the stocks at a time. A backlog is negative."""
        last = max(path.end[0] for path in self.paths)
        now = self._paths_at(min(max(t, 1e-12 * last), last))
        return sum(float(np.interp(t, c.times[:, 0], c.stock[:, 0])) for c in now)

    @property
    def phases(self) -> list[Phase]:
        ends = sorted({float(end[0]) for c in self.paths for end in (c.start, c.end)})
        return [self._phase(start, end) for start, end in pairwise(ends)]

    def _paths_at(self, t: float) -> list[StretchPath]:
        return [path for path in self.paths if path.start[0] < t <= path.end[0]]

    def _phase(self, start: float, end: float) -> Phase:
        now = self._paths_at(end)
        kinds = {
            "shortage": all(path.stretch.waits is not None for path in now),
            "production": any(path.rates["inflow"].any() for path in now),
            "decaying": any(path.rates["decay"].any() for path in now),
            "fresh": True,
        }
        prices = [float(c.rates["price"].mean()) for c in now if "price" in c.rates]
        return Phase(max(kinds, key=kinds.__getitem__), start, end, max(prices, default=np.nan))


def curve_at(audit: Audit, values: Mapping[str, Any]) -> StockCurve:
    with np.errstate(all="ignore"):
        return StockCurve([c for c in audit.at(values, rows=1).paths if not c.stretch.is_repeat])
