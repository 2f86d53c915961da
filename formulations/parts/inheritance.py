"""Keeps what a model had declared true, once one of its parameters becomes an expression.

Bounds and rules are worked out from the sheet, before any decision is known. One that reads a
substituted parameter follows the substitution if that needs only the sheet. Otherwise it says
nothing there, and becomes a constraint of the model.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression

from formulations.parts.declarations import Bound, Count, Decision, Scenario, value_of
from formulations.parts.lists import element_bound
from formulations.parts.substitution import (
    GIVEN,
    Substituted,
    Substitution,
    add_implied_constraint,
)

if TYPE_CHECKING:
    from formulations.parts.formulation import Formulation

Declared = TypeVar("Declared", Decision, Count)
Test = Callable[[Scenario], Any]


class NotOnSheet(Exception):
    """A function has asked for a value that the sheet alone does not give."""


class _OnlyColumns:
    """A Block or a Scenario, of which only the input columns may be read."""

    def __init__(self, holder: Any, columns: Collection[str]) -> None:
        self._holder = holder
        self._columns = columns

    def __getattr__(self, name: str) -> Any:
        if name not in self._columns:
            raise NotOnSheet(name)
        return getattr(self._holder, name)


@dataclass(frozen=True, eq=False)
class Inherited:
    """A bound or a rule, with the substitutions that were made after it was declared.

    Attributes:
        declared: The bound or the rule.
        substitutions: Those made since.
        columns: The names of the model's inputs.
        otherwise: What it gives if it needs a decision.
        over: The set that its decision is over, if any.
    """

    declared: Bound
    substitutions: tuple[Substitution, ...]
    columns: frozenset[str]
    otherwise: Bound
    over: str = ""

    def __call__(self, holder: Any, *member: int) -> Any:
        try:
            return self.evaluate(holder, *member, source=_OnlyColumns(holder, self.columns))
        except NotOnSheet:
            return self._value_of(self.otherwise, holder, *member)

    def evaluate(self, holder: Any, *member: int, source: Any = None) -> Any:
        """Work it out, for one member of its set if it has one. `source` is as in Substituted."""
        seen = Substituted(holder, self.substitutions, source)
        return self._value_of(self.declared, seen, *member)

    def needs_a_decision(self, m: pyo.Block, *member: int) -> bool:
        try:
            self.evaluate(m, *member, source=_OnlyColumns(m, self.columns))
        except NotOnSheet:
            return True
        return False

    def _value_of(self, bound: Bound, holder: Any, *member: int) -> Any:
        if self.over:
            return element_bound(bound, holder, self.over, *member)
        return value_of(bound, holder)


def inherit_fields(
    original: "Formulation", substitution: Substitution, changes: Mapping[str, Any], columns: Any
) -> dict[str, Any]:
    """Return the fields that an extension keeps of the original, made to follow a substitution.

    Args:
        original: The formulation that is extended.
        substitution: What the extension substitutes.
        changes: The fields that it replaces.
        columns: The names of its inputs.
    """
    requires = {
        sentence: _inherit(rule, substitution, columns, True)
        if rule in original.requires.values()
        else rule
        for sentence, rule in changes.get("requires", original.requires).items()
    }
    counts = [_inherit_decision(count, substitution, columns) for count in original.counts]
    return {
        "decisions": [_inherit_decision(d, substitution, columns) for d in original.decisions],
        "count": changes.get("count", counts[:1]),
        "more_counts": changes.get("more_counts", counts[1:]),
        "requires": requires,
        "cautions": {
            **changes.get("cautions", original.cautions),
            **_cautions_for(requires, original.sets),
        },
        "substitutions": (*original.substitutions, substitution),
    }


def _inherit(
    declared: Bound, substitution: Substitution, columns: Any, otherwise: Bound, over: str = ""
) -> Bound:
    """Return a bound or a rule that follows one more substitution."""
    if isinstance(declared, Inherited):
        steps = (*declared.substitutions, substitution)
        return replace(declared, substitutions=steps, columns=frozenset(columns))
    if callable(declared) or declared in substitution:
        return Inherited(declared, (substitution,), frozenset(columns), otherwise, over)
    return declared


def _inherit_decision(d: Declared, substitution: Substitution, columns: Any) -> Declared:
    """Return the decision with bounds that follow the substitution."""
    otherwise: dict[str, Any] = {"minimum": -math.inf, "maximum": math.inf}
    changes: dict[str, Any] = {}
    if isinstance(d, Decision):
        changes["idle"] = None  # The substitution may give it something to buy.
        otherwise["typical"] = d.typical
    for name, value in otherwise.items():
        over = getattr(d, "over", "")
        changes[name] = _inherit(getattr(d, name), substitution, columns, value, over)
    return replace(d, **changes)


def _cautions_for(requires: Mapping[str, Any], sets: Sequence[str]) -> dict[str, Test]:
    """Return a test of the answer for each inherited rule that cannot become a constraint."""
    return {
        f"The best policy breaks a rule: {sentence.rstrip('.')}.": partial(_breaks, rule.declared)
        for sentence, rule in requires.items()
        if isinstance(rule, Inherited) and (sets or not _is_one_comparison(rule))
    }


def add_inherited_constraints(m: pyo.Block, formulation: "Formulation") -> None:
    """Add the bounds and the rules that substitutions have made depend on decisions."""
    decided: list[Any] = [*formulation.decisions, *formulation.counts]
    for d in decided if formulation.substitutions else ():
        chosen = getattr(m, d.name, None)
        values = chosen.items() if isinstance(chosen, pyo.Var) else [(None, chosen)]
        for (index, value), (bound, sign) in product(
            values, ((d.minimum, ">="), (d.maximum, "<="))
        ):
            member = [index] if getattr(d, "over", "") else []
            if isinstance(bound, Inherited) and bound.needs_a_decision(m, *member):
                end = bound.evaluate(m, *member)
                relation = value >= end if sign == ">=" else value <= end
                named = bound.declared if isinstance(bound.declared, str) else "its declared bound"
                add_implied_constraint(m, relation, f"{d.name} {sign} {named}")
    for sentence, rule in () if formulation.sets else formulation.requires.items():
        if isinstance(rule, Inherited) and _is_one_comparison(rule) and rule.needs_a_decision(m):
            relation = rule.evaluate(m)
            if isinstance(relation, InequalityExpression):  # An NLP has no strict inequality.
                relation = relation.args[0] <= relation.args[1]
            add_implied_constraint(m, relation, sentence.rstrip("."))


def without_reading(
    function: Callable[[Scenario], Any], names: Collection[str], otherwise: Callable[[str], Any]
) -> Callable[[Scenario], Any]:
    """Return the function, but one that gives up as soon as it reads one of these parameters.

    What was proved for a constant need not hold for an expression. `otherwise` gets the name.
    """
    return partial(_call_without, function, frozenset(names), otherwise)


def _call_without(
    function: Test, names: frozenset[str], otherwise: Callable[[str], Any], s: Scenario
) -> Any:
    values = {GIVEN + name if name in names else name: value for name, value in vars(s).items()}
    try:
        return function(Scenario(**values))
    except AttributeError as error:
        if error.name not in names:
            raise
        return otherwise(error.name)


def _is_one_comparison(rule: Inherited) -> bool:
    symbols = pyo.ConcreteModel()
    symbols.column = pyo.Var(sorted(rule.columns))
    with suppress(Exception):  # The author's test may refuse symbols in any way.
        relation = value_of(rule.declared, Scenario(**dict(symbols.column.items())))
        return isinstance(relation, InequalityExpression | EqualityExpression)
    return False


def _breaks(rule: Any, s: Scenario) -> Any:
    """Tell which rows break a rule. Each is tested alone, since the rule may use `and`."""
    shape = np.broadcast_shapes(*(v.shape for v in vars(s).values() if isinstance(v, np.ndarray)))
    rows = (
        Scenario(**{n: v[row] if isinstance(v, np.ndarray) else v for n, v in vars(s).items()})
        for row in np.ndindex(shape)
    )
    return np.reshape([not np.all(rule(row)) for row in rows], shape)
