"""A second account of a model that was stated in rates, by numerical integration.

It takes only the rates from the model: none of its closed forms, and none of its sums. Its own
rule has about a thousand points, crowded at both ends of each stretch.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from formulations.parts.declarations import Expr
from formulations.parts.expressions import is_number, substituted
from formulations.parts.quadrature import graded_rule
from formulations.parts.stock import spans_of
from formulations.parts.stretch import QUANTITIES, Span
from perishopt.nlp.program import Array
from perishopt.nlp.translate import translate

GAIN = "gain"  # The objective, as something to maximise.

_EDGES = (*range(-200, -24, 22), *np.arange(-24, -3, 1.75), *np.arange(-3, 3, 0.25))
_RULE = graded_rule((*_EDGES, *np.arange(3, 25, 1.75)), points=16, power=4)
_NODES, _REST, _WEIGHTS = (array.reshape(-1, 1) for array in _RULE[:3])
_RATES = ("demand", "decay", "stock_effect", "inflow", "waits", "price")
_NEGLIGIBLE = 1e-3  # A total below this share of those like it is measured against that share.
_SLACK = 1e-6  # Relative. What is less negative than this is 0.


class Term(NamedTuple):
    stated: Array  # By the model's own expression.
    integrated: Array
    floor: Any = 0.0  # The size below which its error is measured absolutely.

    @property
    def error(self) -> Array:
        """Relative, and infinite where either value is not a number."""
        size = np.maximum(np.maximum(abs(self.stated), abs(self.integrated)), self.floor)
        error = abs(self.stated - self.integrated) / np.where(size == 0, 1, size)
        return np.where(np.isnan(error), np.inf, error)


class Course(NamedTuple):
    """One stretch at the nodes. The first axis runs over time, and the last over rows."""

    span: Span
    start: Array
    end: Array
    stock: Array
    rates: dict[str, Any]
    times: Array


@dataclass
class Audited:
    totals: dict[str, Term] = field(default_factory=dict)  # Of the stretches.
    results: dict[str, Term] = field(default_factory=dict)  # What the caller asked for.
    courses: list[Course] = field(default_factory=list)

    def negatives(self) -> Iterator[tuple[Array, str]]:
        """The rows in which something that cannot be negative is, and what it is."""
        for span, start, end, stock, rates, _ in self.courses:
            held = (stock if span.waits is None else -stock) * (not is_number(span.inflow, 0))
            demand = rates["demand"] + rates["stock_effect"] * stock
            what = "Stock" if span.waits is None else "The backlog"
            for name, values in (("Demand", demand), (what, held)):
                below = values.min(axis=0) < -_SLACK * abs(values).max(axis=0)
                yield below & (end > start), f"{name} is negative within {span.block.name}"


def all_spans(m: pyo.Block) -> list[Span]:
    """Those of `m` and of every Block within it, each once."""
    blocks = m.block_data_objects(active=True)
    found = dict.fromkeys(span for block in blocks for span in spans_of(block))
    return [span for span in found if not is_number(span.length, 0)]


class Audit:
    """Integrates `spans` again, and works out `results` from what it finds. Changes no model."""

    def __init__(self, m: pyo.Block, spans: Sequence[Span], results: Mapping[str, Expr]) -> None:
        self._spans, self._results = spans, list(results)
        totals = [total for span in spans for total in _totals_of(span)]
        scratch = pyo.ConcreteModel()
        scratch.found = pyo.Param([t.name for t in totals], initialize=0.0, mutable=True)
        done = {id(total): scratch.found[total.name] for total in totals}

        wanted = {("stated", total.name): total for total in totals}
        for name, expr in results.items():
            wanted |= {("stated result", name): expr, ("result", name): substituted(expr, done)}
        for span in spans:
            for name, expr in _inputs_of(span).items():
                wanted[span.block.name, name] = substituted(expr, done)
        names = {key: f"wanted_{k}" for k, key in enumerate(wanted)}
        for key, expr in wanted.items():
            scratch.add_component(names[key], pyo.Expression(expr=expr))
        free = (v for v in m.component_data_objects(pyo.Var) if v.is_continuous() and not v.fixed)
        scratch.objective = pyo.Objective(expr=sum(free))

        translation = translate(scratch, list(names.values()))
        self._program = translation.program
        self._nodes = {key: self._program.outputs[name] for key, name in names.items()}
        self._keys = [
            ("found", p.index()) if p.parent_component() is scratch.found else p.name
            for p in translation.parameters
        ]
        self._defaults = {part.name: part.value for part in translation.parameters}

    def at(self, values: Mapping[str, Any], rows: int) -> Audited:
        """`values` has the variables, and the parameters that differ from the model's, by name."""
        known: dict[Any, Any] = {**self._defaults, **values}
        audited, zeros = Audited(), np.zeros(rows)
        pending = []
        for span in self._spans:
            course, densities, far_end = self._course(span, known, zeros)
            step = _WEIGHTS * (course.end - course.start)
            known["found", span.far_end.name] = far_end
            for name in QUANTITIES:
                known["found", f"{span.block.name}.{name}"] = _total(step * densities.get(name, 0))
            audited.courses.append(course)
            pending.append((span, step, densities))

        floors = _floors(self._spans, known)
        for span, step, densities in pending:
            point = self._in_time(span, known)
            for total, quantity, _ in span.weighted:
                parts = step * densities.get(quantity, 0) * point(span.block.name, total.name)
                known["found", total.name], floors[total.name] = _total(parts), _total(abs(parts))

        point = self._point(known)
        for name, floor in floors.items():
            audited.totals[name] = Term(point("stated", name) + zeros, known["found", name], floor)
        for name in self._results:
            pair = (point(kind, name) + zeros for kind in ("stated result", "result"))
            audited.results[name] = Term(*pair)
        return audited

    def _course(
        self, span: Span, known: dict[Any, Any], zeros: Array
    ) -> tuple[Course, dict[str, Array], Array]:
        point, block = self._in_time(span, known), span.block.name
        start, end, given = (point(block, name) + zeros for name in ("start", "end", "known"))
        rates = {name: point(block, name) for name in _RATES if getattr(span, name) is not None}
        # An empty stretch has no totals, even if a rate is infinite in it.
        rates = {name: np.where(end == start, 0.0, rate) for name, rate in rates.items()}
        step = _WEIGHTS * (end - start)
        follow = _in_stock if span.waits is None else _in_shortage
        stock, far_end, densities = follow(rates, step, given, span.forward)
        course = Course(span, start, end, stock, rates, start + _NODES * (end - start))
        return course, densities, far_end

    def _in_time(self, span: Span, known: dict[Any, Any]) -> Any:
        point = self._point(known)
        length = point(span.block.name, "end") - point(span.block.name, "start")
        times = {span.elapsed.name: _NODES * length, span.remaining.name: _REST * length}
        return self._point(known | times)

    def _point(self, known: Mapping[Any, Any]) -> Any:
        x = [np.asarray(known.get(v.name, np.nan), float) for v in self._program.variables]
        parameters: Any = [np.asarray(known.get(key, np.nan), float) for key in self._keys]
        values = self._program.evaluate(parameters, x, exact=True)
        return lambda *key: values[self._nodes[key]]


def audit_of(m: pyo.Block, whole: bool = False) -> Audit | None:
    """Of the objective, and the stretches that rest on sums, or all of them if `whole`."""
    spans = [span for span in all_spans(m) if whole or span.summed]
    objective = next(m.component_data_objects(pyo.Objective, active=True))
    return Audit(m, spans, {GAIN: -int(objective.sense) * objective.expr}) if spans else None


def _totals_of(span: Span) -> list[Any]:
    weighted = (total for total, _, _ in span.weighted)
    return [span.far_end, *map(span.block.component, QUANTITIES), *weighted]


def _inputs_of(span: Span) -> dict[str, Expr]:
    named = {name: getattr(span, name) for name in ("start", "end", "known", *_RATES)}
    named |= {total.name: weight for total, _, weight in span.weighted}
    return {name: expr for name, expr in named.items() if expr is not None}


def _floors(spans: Sequence[Span], known: Mapping[Any, Any]) -> dict[str, Array]:
    """Units are measured against all the units, and integrals against all the integrals."""
    floors: dict[str, Any] = {}
    for are_integrals in (False, True):
        names = [span.far_end.name for span in spans if not are_integrals]
        kinds = [name for name in QUANTITIES if name.endswith("_integral") == are_integrals]
        names += [f"{span.block.name}.{name}" for span in spans for name in kinds]
        floors |= dict.fromkeys(names, _NEGLIGIBLE * sum(abs(known["found", n]) for n in names))
    return floors


def _in_stock(
    rates: dict[str, Any], step: Array, given: Array, forward: bool
) -> tuple[Array, Array, dict[str, Array]]:
    """The stock at the nodes and at the far end, and the rate at which each total grows."""
    drain = step * (rates["decay"] + rates["stock_effect"])
    growth, last = np.exp(_running(drain)), np.exp(_total(drain))
    needed = _grown(step * (rates["demand"] - rates["inflow"]), growth)
    if forward:
        stock, far_end = (given - _running(needed)) / growth, (given - _total(needed)) / last
    else:
        stock = (_grown(given, last) + _running(needed, to_end=True)) / growth
        far_end = _grown(given, last) + _total(needed)
    densities = {
        "stock_integral": stock,
        "units_produced": rates["inflow"],
        "units_sold": rates["demand"] + rates["stock_effect"] * stock,
        "units_spoiled": rates["decay"] * stock,
    }
    return stock, far_end, densities


def _in_shortage(
    rates: dict[str, Any], step: Array, given: Array, forward: bool
) -> tuple[Array, Array, dict[str, Array]]:
    waiting = rates["demand"] * rates["waits"]
    change = step * (rates["inflow"] - waiting)
    stock = given + _running(change)
    densities = {
        "units_produced": rates["inflow"],
        "units_sold": waiting,
        "units_backlogged": waiting,
        "backlog_integral": -stock,
        "units_lost": rates["demand"] - waiting,
    }
    return stock, given + _total(change), densities


def _grown(amount: Array, factor: Array) -> Array:
    """Nothing stays nothing, even where the factor overflows."""
    return np.where(amount == 0, 0.0, amount * factor)


def _total(parts: Array) -> Array:
    return parts.sum(axis=0)


def _running(parts: Array, to_end: bool = False) -> Array:
    """At each node, the sum of weighted values from the start up to it, or from it to the end."""
    panels = parts.reshape(*_RULE.nodes.shape, -1)
    order = slice(None, None, -1 if to_end else 1)
    whole = panels.sum(axis=1)[order]
    beyond = np.vstack([np.zeros_like(whole[:1]), whole[:-1].cumsum(axis=0)])[order]
    inside = (1 - _RULE.share if to_end else _RULE.share) @ panels
    return (inside + beyond[:, None]).reshape(parts.shape)
