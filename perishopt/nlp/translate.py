"""Translates a Pyomo model to a Program.

Each special function that `call_of` recognises, such as exprel, becomes one operation on the tape.
Its value is then cheaper, and its bounds are far tighter than those of its quotient.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as ex
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from formulations.parts.lists import component_named
from formulations.parts.recognition import call_of
from perishopt.common.errors import InputError
from perishopt.nlp.integers import add_rounding
from perishopt.nlp.program import Condition, Program, Variable
from perishopt.nlp.tape import UNARY, Tape
from perishopt.nlp.unsupported import unsupported_component, unsupported_operation

# Components that hold no constraint of their own, or that the translation reads.
_UNDERSTOOD = {
    "Block", "BuildAction", "BuildCheck", "Constraint", "Expression", "ExternalFunction",
    "Objective", "Param", "RangeSet", "Set", "SetOf", "Suffix", "Var", "BooleanVar", "Port",
    "ContinuousSet",
}  # fmt: skip


class Translation(NamedTuple):
    """A Program, with the Pyomo components that it came from."""

    program: Program
    variables: list[Any]  # The Pyomo objects behind the program's own lists.
    parameters: list[Any]
    constraints: dict[str, Any]
    sense: int  # The model's objective is sense x the program's.


def translate(
    m: pyo.Block, outputs: Sequence[str] = (), frees_outputs: bool = False
) -> Translation:
    """Translate the active part of `m`, and those of the named Expressions that it has.

    With `frees_outputs`, a Var that only those Expressions use is a variable too.
    """
    for kind in m.collect_ctypes(active=True, descend_into=True):
        if kind.__name__ not in _UNDERSTOOD:
            name = next(m.component_objects(kind, active=True)).name
            if kind.__name__ in ("DerivativeVar", "Integral"):
                raise InputError(f"Discretise {name} first, as dae.collocation does.")
            raise unsupported_component(next(m.component_objects(kind, active=True)))
    objectives = list(m.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        found = ", ".join(objective.name for objective in objectives) or "none"
        raise InputError(f"The model needs exactly one active Objective, and has {found}.")

    constraints = {c.name: c for c in m.component_data_objects(pyo.Constraint, active=True)}
    sides = {name: c.to_bounded_expression() for name, c in constraints.items()}
    roots = [objectives[0].expr, *(body for _, body, _ in sides.values())]
    roots += [component_named(m, name) for name in outputs if frees_outputs]
    walker = _Walker(_free_variables(m, roots))
    tape = walker.tape
    sense = 1 if objectives[0].sense == pyo.maximize else -1
    objective = tape.sum([walker(objectives[0].expr)], [sense])

    conditions = []
    for name, (lower, body, upper) in sides.items():
        constraint = constraints[name]
        meaning = constraint.parent_component().doc or name
        for bound, sign in [(lower, 1)] if constraint.equality else [(lower, 1), (upper, -1)]:
            if bound is not None and not (isinstance(bound, float) and math.isinf(bound)):
                node = tape.sum([walker(body), walker(bound)], [sign, -sign])
                conditions.append(Condition(node, constraint.equality, name, meaning, -sign))

    wanted = {name: component_named(m, name) for name in outputs}
    named = {name: walker(part) for name, part in wanted.items() if part is not None}
    variables = [_describe(var, walker) for var in walker.variables]
    names = [parameter.name for parameter in walker.parameters]
    labels = {node: item.parent_component().name for node, item in walker.named.items()}
    program = Program(tape, variables, names, objective, conditions, named, labels)
    return Translation(program, walker.variables, walker.parameters, constraints, sense)


def _free_variables(m: pyo.Block, roots: list[Any]) -> list[Any]:
    """Return the unfixed variables that the expressions use, in the order of declaration."""
    used = {}
    seen = set()
    pending = list(roots)
    while pending:
        item = pending.pop()
        if id(item) in seen or type(item) in ex.native_types:
            continue
        seen.add(id(item))
        if item.is_expression_type():
            pending.extend(item.args)
        elif item.is_variable_type() and not item.fixed:
            used[id(item)] = item
    places = {id(var): i for i, var in enumerate(m.model().component_data_objects(pyo.Var))}
    for var in used.values():
        if not (var.is_continuous() or var.is_integer()):
            raise InputError(
                f"The domain of {var.name} has gaps. Write it as an offset plus a step times an "
                "integer Var, or choose among its values with binary Vars."
            )
    return sorted(used.values(), key=lambda var: places.get(id(var), len(places)))


def _describe(var: Any, walker: "_Walker") -> Variable:
    block = var.parent_block()
    hint = block.component(f"typical_{var.parent_component().local_name}")
    if hint is not None and hint.is_indexed():
        hint = hint[var.index()]
    return Variable(
        var.name,
        lower=walker(-math.inf if var.lower is None else var.lower),
        upper=walker(math.inf if var.upper is None else var.upper),
        typical=walker(hint if hint is not None else var.value or 1.0),
        is_integer=var.is_integer(),
    )


class _Walker:
    """Puts expressions on a tape. It does not recurse, since named Expressions can nest deeply."""

    def __init__(self, variables: list[Any]) -> None:
        self.tape = Tape()
        self.variables = variables
        self.parameters: list[Any] = []
        self._nodes = {id(v): self.tape.add("variable", data=i) for i, v in enumerate(variables)}
        self.named: dict[int, Any] = {}  # The innermost named Expression at each node.
        self._keep_alive: list[
            Any
        ] = []  # Python would reuse the id of an expression that it freed.

    def __call__(self, root: Any) -> int:
        self._keep_alive.append(root)
        nodes = self._nodes
        pending = [root]
        while pending:
            item = pending[-1]
            if id(item) in nodes:
                pending.pop()
            elif type(item) in ex.native_types or not item.is_expression_type():
                nodes[id(item)] = self._leaf(item)
            elif item.is_named_expression_type() and item.expr is None:
                raise InputError(f"{item.name} has no expression.")
            elif missing := [arg for arg in item.args if id(arg) not in nodes]:
                pending.extend(missing)
            else:
                nodes[id(item)] = self._node(item)
        return nodes[id(root)]

    def _node(self, item: Any) -> int:
        node = self._operation(item, [self._nodes[id(arg)] for arg in item.args])
        if item.is_named_expression_type():
            self.named.setdefault(node, item)
        if (call := call_of(item)) is None:
            return node
        function = self.tape.add(call.name, *map(self, call.arguments), data=call.order)
        self.tape.written[function] = node
        return function

    def _leaf(self, item: Any) -> int:
        if isinstance(item, str):
            raise InputError(f"The text {item!r} cannot be part of an expression.")
        if type(item) not in ex.native_types and item.is_parameter_type():
            self.parameters.append(item)
            return self.tape.add("parameter", data=len(self.parameters) - 1)
        if hasattr(item, "is_indexed") and item.is_indexed():
            raise InputError(f"{item.name} is indexed, where one value is needed.")
        value = pyo.value(item, exception=False)
        if value is None:
            raise InputError(f"{item.name} has no value.")
        return self.tape.constant(value)

    def _operation(self, item: Any, args: list[int]) -> int:
        tape = self.tape
        if item.is_named_expression_type():
            return args[0]
        if isinstance(item, ex.SumExpression):
            return tape.sum(args)
        if isinstance(item, ex.NegationExpression):
            return tape.sum(args, [-1])
        if isinstance(item, ex.ProductExpression):
            if tape.nodes[args[0]].data == -1.0:
                return tape.sum(args[1:], [-1])
            return tape.add("mul", *args)
        if isinstance(item, ex.DivisionExpression):
            return tape.add("div", *args)
        if isinstance(item, ex.PowExpression):
            if item.args[1].__class__ in (int, float) and item.args[1] == 2:
                return tape.add("mul", args[0], args[0])
            return tape.add("pow", *args)
        if isinstance(item, ex.UnaryFunctionExpression) and item.getname() in UNARY:
            if item.getname() in ("ceil", "floor") and tape.varies(args[0]):
                return add_rounding(tape, item.getname(), args[0])
            return tape.add(item.getname(), *args)
        if isinstance(item, ex.Expr_ifExpression):
            return _conditional(tape, *args)
        if isinstance(item, ex.InequalityExpression):
            return tape.add("lt" if item.strict else "le", *args)
        if isinstance(item, ex.EqualityExpression):
            return tape.add("eq", *args)
        if isinstance(item, ex.RangedExpression):
            below, above = ("lt" if strict else "le" for strict in item.strict)
            return tape.add("and", tape.add(below, *args[:2]), tape.add(above, *args[1:]))
        if isinstance(item, MaxExpression | MinExpression):
            node = args[0]
            for other in args[1:]:
                node = tape.add(item.getname(), node, other)
            return node
        raise unsupported_operation(item)


def _conditional(tape: Tape, guard: int, then: int, otherwise: int) -> int:
    """Add a conditional. One that picks a side of its own guard is a min or a max, with no jump."""
    op, sides, _ = tape.nodes[guard]
    if op in ("le", "lt") and {then, otherwise} == set(sides):
        return tape.add("min" if then == sides[0] else "max", *sides)
    return tape.add("if", guard, then, otherwise)
