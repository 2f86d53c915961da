"""Puts an expression in the place of a parameter, for `Formulation.extended(substitute=...)`.

While `build` runs, the parameter's name belongs to a named Expression, so that every formula takes
it up. Afterwards the Param has its name back, and that Expression is `effective_NAME`.

Each call of `extended` adds one Substitution. A later one replaces the parameter wherever the
model used it until then, which includes the functions of the earlier ones.
"""

import inspect
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import RangedExpression, is_potentially_variable

from formulations.parts.declarations import Bound, Expr, FormulationError, Parameter, value_of
from formulations.parts.expressions import (
    StateVariable,
    all_operands,
    decisions_in,
    is_number,
    parts,
    require_expression,
    substitute,
)
from formulations.parts.lists import element_bound, elements_in, list_name

Substitution = Mapping[str, Bound]  # What takes the place of each parameter, by its name.

EFFECTIVE = "effective_"  # Before a parameter's name, this names the value that the model uses.
GIVEN = "given_"  # This names the sheet's value, wherever the plain name is the expression.
_SUBSTITUTED = "_substituted_names"  # Under this attribute a Block lists those parameters.
_HUGE = 1e30  # This stands for infinity in a range, since 0 times infinity would tell nothing.
_MOST_PARTS_BOUNDED = 200  # Intervals say little about a longer formula, and are slow on it.


class Substituted:
    """A Block or a Scenario, seen with substitutions made in it.

    Their functions read from `source`, which by default is that Block or Scenario too.
    """

    def __init__(
        self, holder: Any, substitutions: Sequence[Substitution], source: Any = None
    ) -> None:
        self._holder = holder
        self._substitutions = substitutions
        self._source = holder if source is None else source

    def __getattr__(self, name: str) -> Any:
        for k, substitution in enumerate(self._substitutions):
            if name in substitution:
                later = Substituted(self._source, self._substitutions[k + 1 :])
                return value_of(substitution[name], later)
        return getattr(self._holder, name)


def substituted_names(substitutions: Sequence[Substitution]) -> list[str]:
    """Return the parameters that any of the substitutions replaces."""
    return list(dict.fromkeys(name for substitution in substitutions for name in substitution))


def component_in_effect(m: pyo.Block, name: str) -> Any:
    """Return what a built model uses under a name: for a substituted parameter, its Expression."""
    return m.component(EFFECTIVE + name if name in getattr(m, _SUBSTITUTED, ()) else name)


def values_in_effect(
    substitutions: Sequence[Substitution], values: Mapping[str, Any], results: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the values by name, with each substituted parameter as the results give it."""
    names = substituted_names(substitutions)
    found = dict(values)
    for key in (key for key in values if list_name(key) in names):
        found[GIVEN + key] = values[key]
        if EFFECTIVE + key in results:
            found[key] = results[EFFECTIVE + key]
        elif elements := elements_in(results, EFFECTIVE + key):
            found[key] = 0 * values[key] + elements  # So it is the same kind of list.
    return found


def as_substitution(substitution: Any, parameters: Sequence[Parameter]) -> Substitution:
    """Check an author's `substitute`, and make the function for a list give all of its elements."""
    if not isinstance(substitution, Mapping):
        raise FormulationError(
            'substitute maps each name to its function: {"decay_rate": lambda m: ...}', "substitute"
        )
    names = {parameter.name: parameter.over for parameter in parameters}
    for name, function in substitution.items():
        if name not in names:
            raise FormulationError(
                f"substitute takes the name of a parameter, and {getattr(name, 'name', name)!r} "
                f"is not one. Choose from {', '.join(names)}.",
                "substitute",
            )
        takes = (1, 2) if names[name] else (1,)
        is_name = isinstance(function, str) and function.isidentifier()
        if not (is_name or isinstance(function, Real) or any(_accepts(function, n) for n in takes)):
            raise FormulationError(
                f"The substitute for {name} must be a function of the model alone: lambda m: ... "
                "For a rate that changes with time, use add_stock.",
                "substitute",
            )
    return {
        name: partial(_for_each_member, function, names[name]) if names[name] else function
        for name, function in substitution.items()
    }


@contextmanager
def substituting(
    m: pyo.Block, substitutions: Sequence[Substitution], parameters: Sequence[Parameter]
) -> Iterator[None]:
    """Give each substituted parameter's name to its Expression, while the model is built."""
    names = substituted_names(substitutions)
    if not names:
        yield
        return
    for name in names:
        _rename(m, name, GIVEN + name)
        given = m.component(GIVEN + name)
        sets = [given.index_set()] if given.is_indexed() else []
        m.add_component(name, pyo.Expression(*sets))
    for name in names:
        try:
            _define(m, name, substitutions)
        except AttributeError:  # It uses something that `build` has yet to define.
            for index in m.component(GIVEN + name):
                m.component(name)[index] = _pending_value()
    yield
    for name in names:  # `build` may also have made a decision's Var anew.
        _define(m, name, substitutions)
    for name in names:
        _refuse_circle(m.component(name), name)
    _free_typical_sizes(m, names)
    _split_ranges(m)
    for name in names:
        _rename(m, name, EFFECTIVE + name)
        _rename(m, GIVEN + name, name)
    setattr(m, _SUBSTITUTED, names)
    for parameter in parameters:
        # A cost may turn into a credit, but a rate, a time or a share means nothing out of range.
        if parameter.name in names and not parameter.unit.startswith("money"):
            _keep_in_range(m, parameter, parameters)


class _SheetValues:
    """A Block that is being built, with the sheet's value under each parameter's name."""

    def __init__(self, m: pyo.Block, names: Sequence[str]) -> None:
        self._block = m
        self._aliases = {n: GIVEN + n for n in names} | {EFFECTIVE + n: n for n in names}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._block, self._aliases.get(name, name))

    def component(self, name: str) -> Any:
        return self._block.component(self._aliases.get(name, name))


def _for_each_member(function: Bound, over: str, m: Any) -> dict[int, Expr]:
    return {member: element_bound(function, m, over, member) for member in getattr(m, over)}


def _accepts(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _rename(m: pyo.Block, old: str, new: str) -> None:
    if hasattr(m, new):
        raise FormulationError(f"substitute needs the name {new}, which is taken. Rename it.", new)
    m.del_component(component := m.component(old))
    m.add_component(new, component)


def _define(m: pyo.Block, name: str, substitutions: Sequence[Substitution]) -> None:
    sheet = _SheetValues(m, substituted_names(substitutions))
    value = getattr(Substituted(sheet, substitutions), name)
    effective = m.component(name)
    for index, element in value.items() if effective.is_indexed() else [(None, value)]:
        effective[index] = require_expression(element, f"The substitute for {name}", "substitute")


def _pending_value() -> Expr:
    """Return a stand-in that counts as a decision, and that `differentiate` refuses."""
    (unknown := pyo.Var(initialize=1.0)).construct()
    (pending := StateVariable(expr=unknown)).construct()
    return pending


def _refuse_circle(effective: Any, name: str) -> None:
    own = {id(data) for data in effective.values()}
    found = (part for data in effective.values() for part in parts(data.expr, all_operands))
    if any(id(part) in own for part in found):
        raise FormulationError(
            f"The substitute for {name} uses something that itself depends on {name}. Declare a "
            "Decision for that quantity, and tie the two together with a Constraint.",
            "substitute",
        )


def _free_typical_sizes(m: pyo.Block, names: Sequence[str]) -> None:
    """Put the sheet's values back in the typical sizes, which are needed before any decision."""
    done = {
        id(data): m.component(GIVEN + name)[index]
        for name in names
        for index, data in m.component(name).items()
        if decisions_in(data)
    }
    for hint in m.component_data_objects(pyo.Expression):
        if hint.local_name.startswith("typical_"):
            hint.set_value(substitute(hint.expr, done))


def _split_ranges(m: pyo.Block) -> None:
    """Write low <= x <= high as two constraints where an end varies, since Pyomo refuses that."""
    for constraint in list(m.component_data_objects(pyo.Constraint, active=True)):
        if isinstance(constraint.expr, RangedExpression):
            low, body, high = constraint.expr.args
            if is_potentially_variable(low) or is_potentially_variable(high):
                meaning = constraint.parent_component().doc or constraint.name
                constraint.deactivate()
                for relation in (low is None or low <= body, high is None or body <= high):
                    add_implied_constraint(m, relation, meaning)


def add_implied_constraint(m: pyo.Block, relation: Expr, meaning: str) -> None:
    """Add a constraint that a substitution calls for, unless it is plainly true."""
    if relation is not True:
        taken = sum(name.startswith("substitution_rule_") for name in m.component_map())
        constraint = pyo.Constraint.Infeasible if relation is False else relation
        m.add_component(
            f"substitution_rule_{taken + 1}", pyo.Constraint(expr=constraint, doc=meaning)
        )


def _keep_in_range(m: pyo.Block, parameter: Parameter, parameters: Sequence[Parameter]) -> None:
    """Hold the expression within the parameter's declared range, unless its form already does."""
    least = 0.0 if parameter.positive else parameter.minimum
    for effective in component_in_effect(m, parameter.name).values():
        low, high = _range_of(effective.expr, m, parameters)
        if low < least:
            add_implied_constraint(m, effective >= least, f"{effective.local_name} >= {least:g}")
        if high > (most := parameter.maximum):
            add_implied_constraint(m, effective <= most, f"{effective.local_name} <= {most:g}")


def _range_of(expr: Expr, m: pyo.Block, parameters: Sequence[Parameter]) -> tuple[float, float]:
    """Bound an expression over all allowed parameters and decisions, by interval arithmetic."""
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr  # Few models need it.

    found = list(islice(parts(expr, all_operands), _MOST_PARTS_BOUNDED))
    if len(found) == _MOST_PARTS_BOUNDED:
        return -math.inf, math.inf
    ranges = {
        id(data): (0.0 if p.positive else p.minimum, p.maximum)
        for p in parameters
        for data in m.component(p.name).values()
    }
    for part in found:
        if not is_number(part) and part.is_variable_type():
            ends = zip((part.lower, part.upper), (-math.inf, math.inf), strict=True)
            low, high = (end if is_number(end) else otherwise for end, otherwise in ends)
            ranges[id(part)] = low, high
    free = {}
    for key in ranges.keys() & set(map(id, found)):
        free[key] = pyo.Var(bounds=(max(ranges[key][0], -_HUGE), min(ranges[key][1], _HUGE)))
        free[key].construct()
    try:
        low, high = compute_bounds_on_expr(substitute(expr, free))
    except Exception:  # Pyomo has no rule for some operations, and refuses some ranges.
        return -math.inf, math.inf
    return -math.inf if low is None else low, math.inf if high is None else high
