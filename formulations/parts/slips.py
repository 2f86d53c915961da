"""Mistakes in a `build` that Pyomo accepts, and that would give a wrong answer or a late error."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import Component
from pyomo.core.expr import ExpressionType, SumExpression
from pyomo.core.expr.base import ExpressionBase

from formulations.parts.accounts import account_sign
from formulations.parts.declarations import Expr, FormulationError, Parameter
from formulations.parts.expressions import is_number, parts
from formulations.parts.measures import NEEDS
from formulations.parts.stretch import QUANTITIES

# Whatever has one of these names is read once the model is built, so a new one has an effect.
_READ_AFTERWARDS = {*QUANTITIES, *NEEDS, "order_quantity", "initial_stock", "billed_for_spoiled"}


class BuildWatch:
    """Sees what `build` assigns to its Block, and examines the Block once it is built."""

    def __init__(self, m: pyo.Block, parameters: Sequence[Parameter]) -> None:
        self._m = m
        self._given = {
            p.name: [data.value for data in m.component(p.name).values()] for p in parameters
        }
        self._replaced: dict[str, Any] = {}  # The Expressions that have lost their names.
        self._plain: dict[str, Expr] = {}  # What was assigned as no component, and may need to be.

    def before_assigning(self, name: str, value: Any) -> None:
        """Refuse a new value for a parameter, and note what can only be judged at the end."""
        old = self._m.component(name)
        if old is value:
            return
        if old is not None and name in self._given:
            raise FormulationError(_describe_changed_parameter(name))
        if isinstance(value, Component):
            if value.parent_block() is not None:
                raise FormulationError(
                    f"{value.name} cannot have a second name. Write "
                    f"m.{name} = pyo.Expression(expr=m.{value.name})."
                )
            if old is not None and old.ctype is pyo.Expression:
                self._replaced.setdefault(name, old)
        elif old is None and (_is_comparison(value) or _is_account(name, value)):
            self._plain[name] = value

    def check(self, results: Collection[str]) -> None:
        """Refuse the first mistake in the built Block.

        Args:
            results: The Expressions that the formulation reports or aims at.
        """
        found = (
            self._changed_parameters(),
            self._idle_assignments(results),
            _stray_objectives(self._m),
            _double_counts(self._m),
            _empty_params(self._m),
        )
        if mistake := next((mistake for each in found for mistake in each), None):
            raise mistake

    def _changed_parameters(self) -> Iterator[FormulationError]:
        for name, given in self._given.items():
            param = self._m.component(name)
            if isinstance(param, pyo.Param) and [data.value for data in param.values()] != given:
                yield FormulationError(_describe_changed_parameter(name), f"m.{name}")

    def _idle_assignments(self, results: Collection[str]) -> Iterator[FormulationError]:
        m = self._m
        read = {*_READ_AFTERWARDS, *results, "profit"}
        replaced = {
            name: old
            for name, old in self._replaced.items()
            if not (name in read or account_sign(name) or name.startswith("typical_"))
        }
        if not (replaced or self._plain):
            return
        kinds = (pyo.Expression, pyo.Constraint)
        roots = [user.expr for user in m.component_data_objects(kinds)]
        used = {id(p) for p in parts(roots, lambda p: p if p is roots else getattr(p, "args", ()))}
        for name, old in replaced.items():
            new = m.component(name)
            if new is not None and id(old) in used and id(new) not in used:
                yield FormulationError(
                    f"This new {name} changes nothing, since the formulas before it keep the old "
                    f"one. Write m.{name}.expr = ..., or use extended(substitute=...).",
                    f"m.{name}",
                )
        for name, value in self._plain.items():
            terms = value.args if isinstance(value, SumExpression) else [value]
            if m.component(name) is None and not all(id(term) in used for term in terms):
                kind = "Constraint" if _is_comparison(value) else "Expression"
                yield FormulationError(
                    f"{name} is no part of the model. Write m.{name} = pyo.{kind}(expr=...).",
                    f"m.{name}",
                )


def _describe_changed_parameter(name: str) -> str:
    return (
        f"{name} is a parameter, so build() cannot change it. To make it depend on something, "
        f'use extended(substitute={{"{name}": lambda m: ...}}), or give the Expression a new name.'
    )


def _is_comparison(value: Any) -> bool:
    return isinstance(value, ExpressionBase) and value.is_expression_type(ExpressionType.RELATIONAL)


def _is_account(name: str, value: Any) -> bool:
    is_amount = isinstance(value, ExpressionBase) or (is_number(value) and value != 0)
    return is_amount and (account_sign(name) != 0 or name == "profit")


def _leaves(expr: Expr) -> set[str]:
    """Name the components of which an expression is directly made."""
    return {part.local_name for part in parts(expr) if isinstance(part, Component)}


def _stray_objectives(m: pyo.Block) -> Iterator[FormulationError]:
    accounts = set(filter(account_sign, m.component_map(pyo.Expression)))
    for name, objective in m.component_map(pyo.Objective, active=True).items():
        # One of this name makes way for ours, which does no harm if it says the same.
        is_ours = name == "objective" and objective.sense == pyo.maximize
        if not (is_ours and _leaves(objective.expr) in (accounts, {"profit"})):
            yield FormulationError(
                "build() makes no Objective: the aim is revenue less every cost_... For another "
                'aim, make an Expression, and name it in Formulation(maximize="...").',
                f"m.{name}",
            )


def _double_counts(m: pyo.Block) -> Iterator[FormulationError]:
    scalars = {n: e for n, e in m.component_map(pyo.Expression).items() if not e.is_indexed()}
    for name, total in scalars.items() if m.component("profit") is None else ():
        if (sign := account_sign(name)) and isinstance(total.expr, SumExpression):
            others = {id(e) for other, e in scalars.items() if account_sign(other) == sign}
            if all(id(term) in others for term in total.expr.args):
                yield FormulationError(
                    f"{name} adds up other accounts, so profit would count them twice. Remove it, "
                    "or give it a name that begins with neither cost_ nor revenue.",
                    f"m.{name}",
                )


def _empty_params(m: pyo.Block) -> Iterator[FormulationError]:
    for name, param in m.component_map(pyo.Param).items():
        if not param.is_indexed() and param.mutable and param(exception=False) is None:
            sentence = f"{name} has no value. To read it from the sheet, declare it in parameters."
            yield FormulationError(sentence, f"m.{name}")
