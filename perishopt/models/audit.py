"""Checks a model's sums, by integrating its rates again numerically.

It takes only the rates and integrands from the model: none of its closed forms, and none of its
sums. Its own rule is composite Gauss-Legendre, of about a thousand points crowded at both ends.
A stock equation that is not linear is solved on them by Picard iteration.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from math import inf
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.parts.declarations import Expr
from formulations.parts.expressions import Integral, is_number, parts, substitute
from formulations.parts.quadrature import QuadratureRule, graded_rule, to_infinity
from formulations.parts.stock import pieces_of
from formulations.parts.stretch import QUANTITIES, StretchBlock
from perishopt.common.arrays import Array
from perishopt.nlp.translate import translate

OBJECTIVE = "objective"  # As something to maximise.


class _Effort(NamedTuple):
    """How finely the audit integrates."""

    rule: QuadratureRule
    tail: QuadratureRule  # For an integral to infinity.
    sweeps: int  # The most Picard iterations.
    settled: float  # The relative change at which they end.


@cache
def _effort(edges: tuple[float, ...], points: int, tail_step: float, *picard: Any) -> _Effort:
    tail = graded_rule([-200, -100, -60, -40, -30, *np.arange(-24, 24, tail_step)], points, 4)
    return _Effort(graded_rule(edges, points, 4), to_infinity(tail), *picard)


# The edges reach e^-500, before which even t^-0.96 has only 2e-9 of its integral.
_FIRST = (-500, -400, -300, *range(-200, -24, 22), *np.arange(-24, -3, 1.75))
_FULL = (*_FIRST, *np.arange(-3, 3, 0.25), *np.arange(3, 25, 1.75)), 16, 0.125, 400, 1e-11
# Good to about 1e-5 at a tenth of the cost: for choosing where to look, and deep within integrals.
_ROUGH = (-120, -60, -30, -18, -11, -6, -3, -1, 1, 3, 7), 8, 1.0, 12, 1e-5
_MOST_VALUES = 4_000_000  # In one array, which nested integrals multiply.

_RATES = ("demand", "decay", "stock_effect", "inflow", "waits", "price")
_NEGLIGIBLE = 1e-3  # A total below this share of those like it is measured against that share.
_SLACK = 1e-6  # Relative. What is less negative than this moves no total by more, and is 0.

Known = dict[Any, Any]


class AuditedValue(NamedTuple):
    """A quantity in each row, as the model's own expression gives it and as the audit does."""

    stated: Array
    integrated: Array
    floor: Any = 0.0  # The size below which its error is measured absolutely.

    @property
    def error(self) -> Array:
        """The relative error, which is infinite where either value is not a number."""
        size = np.maximum(np.maximum(abs(self.stated), abs(self.integrated)), self.floor)
        error = abs(self.stated - self.integrated) / np.where(size == 0, 1, size)
        return np.where(np.isnan(error), np.inf, error)


class StretchPath(NamedTuple):
    """A stretch's stock and rates at the nodes. The first axis is time, and the last is rows."""

    stretch: StretchBlock
    start: Array
    end: Array
    stock: Array
    rates: dict[str, Any]
    times: Array


@dataclass
class AuditResult:
    """What the audit found at one point for each row."""

    totals: dict[str, AuditedValue] = field(default_factory=dict)  # Stretches' and integrals'.
    results: dict[str, AuditedValue] = field(default_factory=dict)  # What the caller asked for.
    paths: list[StretchPath] = field(default_factory=list)

    @property
    def error(self) -> Array:
        """The worst of the totals' errors, for each row."""
        return np.max([term.error for term in self.totals.values()], axis=0)

    def negatives(self) -> Iterator[tuple[Array, str]]:
        """Yield the rows in which demand, stock or a backlog is negative, with a sentence on it."""
        for stretch, start, end, stock, rates, times in self.paths:
            held = (stock if stretch.waits is None else -stock) * (not is_number(stretch.inflow, 0))
            demand = rates["demand"] + rates["stock_effect"] * stock
            what = "Stock" if stretch.waits is None else "The backlog"
            for name, values in (("Demand", demand), (what, held)):
                # The size leaves out the very first instants, where a rate may be almost infinite.
                size = np.where(times > start + _SLACK * (end - start), abs(values), 0).max(axis=0)
                below = values.min(axis=0) < -_SLACK * size
                yield below & (end > start), f"{name} is negative within {stretch.block.name}"


def all_pieces(m: pyo.Block) -> list[StretchBlock]:
    """Return the stretches of `m` and of every Block within it, cut at kinks, each once."""
    blocks = m.block_data_objects(active=True)
    found = dict.fromkeys(stretch for block in blocks for stretch in pieces_of(block))
    return [stretch for stretch in found if not is_number(stretch.length, 0)]


def is_auditable(m: pyo.Block) -> bool:
    """Return whether the model calls `add_stock` or `integral`."""
    return bool(all_pieces(m) or _integrals_on(m, []))


class Audit:
    """Integrates `stretches` and each `integral` again, and works out `results` from what it finds.

    It changes no model.
    """

    def __init__(
        self, m: pyo.Block, stretches: Sequence[StretchBlock], results: Mapping[str, Expr]
    ) -> None:
        self._stretches = stretches
        self._results = list(results)
        totals = [total for stretch in stretches for total in _totals_of(stretch)]
        self._outermost = _integrals_on(m, stretches)
        stated: dict[Any, Expr] = {("stated", total.name): total for total in totals}
        stated |= {("stated", id(each)): each for each in self._outermost}
        stated |= {("stated result", name): expr for name, expr in results.items()}

        # These are written anew, with what the audit finds in the place of each sum.
        wanted: dict[Any, Expr] = {("result", name): expr for name, expr in results.items()}
        for stretch in stretches:
            wanted |= {
                (stretch.block.name, name): expr for name, expr in _inputs_of(stretch).items()
            }
        self._needs: dict[Any, list[Integral]] = {}
        integrals = {}
        fresh = list(self._outermost)
        while fresh or len(self._needs) < len(wanted):
            for each in fresh:
                integrals[id(each)] = each
                wanted |= {(id(each), k): expr for k, expr in enumerate(each.operands) if k != 2}
            needs = {
                k: _integrals_in([e], totals) for k, e in wanted.items() if k not in self._needs
            }
            fresh = [
                each for found in needs.values() for each in found if id(each) not in integrals
            ]
            self._needs |= needs

        sums = {total.name: total for total in totals} | integrals
        scratch = pyo.ConcreteModel()
        scratch.found = pyo.Param(list(sums), initialize=0.0, mutable=True)
        done = {id(total): scratch.found[name] for name, total in sums.items()}
        wanted = stated | {key: substitute(expr, done) for key, expr in wanted.items()}
        names = {key: f"wanted_{k}" for k, key in enumerate(wanted)}
        for key, expr in wanted.items():
            scratch.add_component(names[key], pyo.Expression(expr=expr))
        variables = (v for v in m.component_data_objects(pyo.Var) if not v.fixed)
        free = (v for v in variables if v.is_continuous() or v.is_integer())
        scratch.objective = pyo.Objective(expr=sum(free))

        translation = translate(scratch, list(names.values()))
        self._program = translation.program
        self._nodes = {key: self._program.outputs[name] for key, name in names.items()}
        self._keys = [
            ("found", p.index()) if p.parent_component() is scratch.found else p.name
            for p in translation.parameters
        ]
        self._defaults = {part.name: part.value for part in translation.parameters}

    def at(self, values: Mapping[str, Any], rows: int, rough: bool = False) -> AuditResult:
        """Audit the model at one point for each row.

        Args:
            values: By name, the variables and those parameters that differ from the model's.
            rows: The number of rows.
            rough: Whether to integrate coarsely, and compare only the results.
        """
        known: Known = {**self._defaults, **values, "rows": np.zeros(rows)}
        result = AuditResult()
        zeros = np.zeros(rows)
        effort = _effort(*_ROUGH if rough else _FULL)
        pending = []
        for stretch in self._stretches:
            path, densities, far_end = self._path(stretch, known, effort)
            step = effort.rule.weights.reshape(-1, 1) * (path.end - path.start)
            known["found", stretch.far_end.name] = far_end
            for name in QUANTITIES:
                known["found", f"{stretch.block.name}.{name}"] = _total(
                    step * densities.get(name, 0)
                )
            result.paths.append(path)
            pending.append((path, step, densities))

        floors: dict[Any, Array] = _floors(self._stretches, known)
        for path, step, densities in pending:
            for total, quantity, _ in path.stretch.weighted:
                point = self._point_in_time(path.stretch, known, effort, path.stock)
                weight = point(path.stretch.block.name, total.name)
                terms = _multiply(step * densities.get(quantity, 0), weight)
                known["found", total.name] = _total(terms)
                floors[total.name] = _total(abs(terms))
        for each in self._outermost:
            known["found", id(each)], floors[id(each)] = self._integrate(each, known, effort)

        point = self._point(known, effort)
        for name, floor in floors.items() if not rough else ():
            result.totals[name] = AuditedValue(
                point("stated", name) + zeros, known["found", name], floor
            )
        for name in self._results:
            pair = (point(kind, name) + zeros for kind in ("stated result", "result"))
            result.results[name] = AuditedValue(*pair)
        return result

    def _path(
        self, stretch: StretchBlock, known: Known, effort: _Effort
    ) -> tuple[StretchPath, Known, Array]:
        """Return the stretch's path, the rate at which each total grows, and its far end."""
        point = self._point(known, effort)
        block = stretch.block.name
        rule = effort.rule
        start, end, given = (
            point(block, name) + known["rows"] for name in ("start", "end", "known")
        )
        step = rule.weights.reshape(-1, 1) * (end - start)

        def rates_at(stock: Any) -> dict[str, Any]:
            now = (
                self._point_in_time(stretch, known, effort, stock)
                if stretch.holds_stock(*laws)
                else timed
            )
            # An empty stretch has no totals, even if a rate is infinite in it.
            return {name: np.where(end == start, 0.0, now(block, name)) for name in names}

        names = [name for name in _RATES if getattr(stretch, name) is not None]
        laws = [getattr(stretch, name) for name in names]
        timed = self._point_in_time(stretch, known, effort)
        follow = partial(_in_stock, step=step, given=given, forward=stretch.forward, rule=rule)
        if stretch.waits is not None:
            stock, far_end = _in_shortage(rates_at(0.0), step, given, rule)
        elif stretch.stock_power:
            stock, far_end = _bernoulli(rates_at(1.0), 1 - point(block, "power"), step, given, rule)
        elif stretch.holds_stock(stretch.demand, stretch.inflow):
            stock, far_end = _picard(lambda guess: follow(rates_at(guess)), given, effort)
        else:
            stock, far_end = follow(rates_at(1.0))
        rates = rates_at(stock)
        times = start + rule.nodes.reshape(-1, 1) * (end - start)
        return (
            StretchPath(stretch, start, end, stock, rates, times),
            _densities(rates, stock),
            far_end,
        )

    def _point_in_time(
        self, stretch: StretchBlock, known: Known, effort: _Effort, stock: Any = 1.0
    ) -> Any:
        """Return a look-up, as `_point` does, with a first axis for the stretch's nodes."""
        point = self._point(known, effort)
        nodes, rest, *_ = effort.rule
        length = (
            point(stretch.block.name, "end") - point(stretch.block.name, "start") + known["rows"]
        )
        symbols = {
            stretch.elapsed.name: nodes.reshape(-1, 1) * length,
            stretch.remaining.name: rest.reshape(-1, 1) * length,
            stretch.stock.name: np.maximum(stock, np.finfo(float).tiny),
            "rows": np.zeros((nodes.size, len(length))),
        }
        return self._point(known | symbols, effort)

    def _integrate(self, integral: Integral, known: Known, effort: _Effort) -> tuple[Array, Array]:
        """Return the integral, and that of |integrand|. The nodes take a new first axis."""
        point = self._point(known, effort)
        zeros = total = size = known["rows"]
        key = id(integral)
        last = len(integral.operands) - 2
        for k in range(3, last + 1, 2):
            is_tail = k == last and is_number(integral.operands[1], inf)
            rule = effort.tail if is_tail else effort.rule
            if rule.nodes.size * zeros.size > _MOST_VALUES:
                rule = _effort(*_ROUGH).tail if is_tail else _effort(*_ROUGH).rule
            length = point(key, k) + zeros
            shape = (-1, *[1] * zeros.ndim)
            elapsed = rule.nodes.reshape(shape) * length
            inner = known | {integral.dummies[1].name: elapsed, "rows": np.zeros(elapsed.shape)}
            terms = _multiply(
                rule.weights.reshape(shape) * length, self._point(inner, effort)(key, k + 1)
            )
            total = total + _total(terms)
            size = size + _total(abs(terms))
        if last > 3:  # Its cuts are misplaced if its limits are the wrong way round.
            total = np.where(point(key, 1) < point(key, 0), np.nan, total)
        return total, size

    def _point(self, known: Known, effort: _Effort) -> Callable[..., Any]:
        """Return a function that evaluates an expression by its key, with its integrals redone."""

        def evaluation(given: Known) -> Any:
            x = [np.asarray(given.get(v.name, np.nan), float) for v in self._program.variables]
            parameters: Any = [np.asarray(given.get(key, np.nan), float) for key in self._keys]
            return self._program.evaluate(parameters, x, exact=True)

        def value(*key: Any) -> Any:
            needed = [each for each in self._needs.get(key, ()) if ("found", id(each)) not in known]
            found = {("found", id(e)): self._integrate(e, known, effort)[0] for e in needed}
            return (evaluation(known | found) if found else shared)[self._nodes[key]]

        shared = evaluation(known)
        return value


def audit_of(m: pyo.Block, whole: bool = False) -> Audit | None:
    """Return an Audit of the objective, or None if the model has nothing to audit.

    It covers the integrals and the stretches that rest on a quadrature, or all of them if `whole`.
    """
    stretches = [stretch for stretch in all_pieces(m) if whole or stretch.has_quadrature]
    if not (stretches or _integrals_on(m, stretches)):
        return None
    objective = next(m.component_data_objects(pyo.Objective, active=True))
    return Audit(m, stretches, {OBJECTIVE: -int(objective.sense) * objective.expr})


def _integrals_on(m: pyo.Block, stretches: Sequence[StretchBlock]) -> list[Integral]:
    """Return the model's outermost integrals, but for those within these stretches' sums."""
    if not Integral.any_made:
        return []
    within = {id(block) for stretch in stretches for block in stretch.block.block_data_objects()}
    kinds = (pyo.Objective, pyo.Constraint, pyo.Expression)
    users = (
        u
        for u in m.component_data_objects(kinds, active=True)
        if id(u.parent_block()) not in within
    )
    return _integrals_in(
        [u.expr for u in users], [t for stretch in stretches for t in _totals_of(stretch)]
    )


def _integrals_in(roots: list[Expr], totals: Sequence[Any]) -> list[Integral]:
    if not Integral.any_made:
        return []
    closed = {id(total) for total in totals}

    def within(part: Expr) -> Sequence[Expr]:
        if part is roots:
            return roots
        is_open = hasattr(part, "args") and id(part) not in closed
        return part.args if is_open and not isinstance(part, Integral) else ()

    return [part for part in parts(roots, within) if isinstance(part, Integral)]


def _totals_of(stretch: StretchBlock) -> list[Any]:
    weighted = (total for total, _, _ in stretch.weighted)
    return [stretch.far_end, *map(stretch.block.component, QUANTITIES), *weighted]


def _inputs_of(stretch: StretchBlock) -> dict[str, Expr]:
    named = {name: getattr(stretch, name) for name in ("start", "end", "known", *_RATES)}
    named |= {total.name: weight for total, _, weight in stretch.weighted}
    named["power"] = stretch.stock_power and stretch.stock_power[1]
    return {name: expr for name, expr in named.items() if expr is not None}


def _floors(stretches: Sequence[StretchBlock], known: Mapping[Any, Any]) -> dict[str, Array]:
    """Units are measured against all the units, and integrals against all the integrals."""
    floors: dict[str, Any] = {}
    for are_integrals in (False, True):
        names = [stretch.far_end.name for stretch in stretches if not are_integrals]
        kinds = [name for name in QUANTITIES if name.endswith("_integral") == are_integrals]
        names += [f"{stretch.block.name}.{name}" for stretch in stretches for name in kinds]
        floors |= dict.fromkeys(names, _NEGLIGIBLE * sum(abs(known["found", n]) for n in names))
    return floors


def _in_stock(
    rates: dict[str, Any], step: Array, given: Array, forward: bool, rule: QuadratureRule
) -> tuple[Array, Array]:
    """Return the stock at the nodes and at the far end, by an integrating factor."""
    drain = step * (rates["decay"] + rates["stock_effect"])
    growth = np.exp(_running_sums(drain, rule))
    last = np.exp(_total(drain))
    needed = _multiply(step * (rates["demand"] - rates["inflow"]), growth)
    if forward:
        return (given - _running_sums(needed, rule)) / growth, (given - _total(needed)) / last
    stock = (_multiply(given, last) + _running_sums(needed, rule, to_end=True)) / growth
    return stock, _multiply(given, last) + _total(needed)


def _bernoulli(
    rates: dict[str, Any], k: Any, step: Array, given: Array, rule: QuadratureRule
) -> tuple[Array, Array]:
    """Under demand a I^(1 - k), I^k follows the linear equation with every rate times k."""
    u, far_end = _in_stock(rates, k * step, given**k, False, rule)
    return abs(u) ** (1 / k), far_end ** (1 / k)


def _picard(
    sweep: Callable[[Any], tuple[Array, Array]], given: Array, effort: _Effort
) -> tuple[Array, Array]:
    """Solve a stock equation by Picard iteration. Where that does not settle, the end is NaN."""
    # A first guess of 0 would stay at 0 where demand vanishes with the stock.
    stock, far_end = sweep(given + 1.0)
    for _ in range(effort.sweeps):
        before = stock
        stock, far_end = sweep(stock)
        moving = abs(stock - before).max(axis=0) > effort.settled * abs(stock).max(axis=0)
        if not moving.any():
            break
    return stock, np.where(moving, np.nan, far_end)


def _in_shortage(
    rates: dict[str, Any], step: Array, given: Array, rule: QuadratureRule
) -> tuple[Array, Array]:
    change = step * (rates["inflow"] - rates["demand"] * rates["waits"])
    return given + _running_sums(change, rule), given + _total(change)


def _densities(rates: dict[str, Any], stock: Array) -> dict[str, Array]:
    """Return the rate at which each total grows."""
    if "waits" not in rates:
        return {
            "stock_integral": stock,
            "units_produced": rates["inflow"],
            "units_sold": rates["demand"] + rates["stock_effect"] * stock,
            "units_spoiled": rates["decay"] * stock,
        }
    waiting = rates["demand"] * rates["waits"]
    return {
        "units_produced": rates["inflow"],
        "units_sold": waiting,
        "units_backlogged": waiting,
        "backlog_integral": -stock,
        "units_lost": rates["demand"] - waiting,
    }


def _multiply(amount: Array, factor: Array) -> Array:
    """Return the product, which is 0 for an amount of 0 even where the factor overflows."""
    return np.where(amount == 0, 0.0, amount * factor)


def _total(terms: Array) -> Array:
    return terms.sum(axis=0)


def _running_sums(terms: Array, rule: QuadratureRule, to_end: bool = False) -> Array:
    """Return, at each node, the sum of the terms from the start up to it, or from it to the end."""
    panels = terms.reshape(*rule.nodes.shape, -1)
    order = slice(None, None, -1 if to_end else 1)
    whole = panels.sum(axis=1)[order]
    beyond = np.vstack([np.zeros_like(whole[:1]), whole[:-1].cumsum(axis=0)])[order]
    inside = (1 - rule.share if to_end else rule.share) @ panels
    return (inside + beyond[:, None]).reshape(terms.shape)
