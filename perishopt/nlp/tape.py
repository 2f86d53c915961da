"""Expressions as a flat list of operations, with each distinct subexpression stored once."""

import operator
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from perishopt.nlp.functions import SPECIAL

Operations = Mapping[str, Callable[..., Any]]

NOT_POLYNOMIAL = 99
UNARY = (
    "exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "ceil", "floor", "abs",
)  # fmt: skip
ARITHMETIC: Operations = {
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "le": operator.le,
    "lt": operator.lt,
    "eq": operator.eq,
}


def _compare(test: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """Return 1 or 0, or NaN if either side is, so that a guard with no value chooses no arm."""
    return np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _choose(guard: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(guard), np.nan, np.where(guard, then, otherwise))


NUMPY: Operations = {
    **ARITHMETIC,
    **{name: partial(_compare, ARITHMETIC[name]) for name in ("le", "lt", "eq")},
    **{name: getattr(np, name) for name in UNARY},
    **SPECIAL,
    "constant": np.float64,
    "if": _choose,
    "and": partial(_compare, np.logical_and),
    "min": np.minimum,
    "max": np.maximum,
}
_ROUNDING = 8 * np.finfo(float).eps


class Node(NamedTuple):
    op: str
    args: tuple[int, ...]
    # A constant's value, a variable's or parameter's place, a sum's signs, or a function's order.
    data: Any = None


class Tape:
    """A list of nodes. Each is referred to by its place, and comes after its arguments."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        # This maps each SPECIAL node to one that spells it out, for algebras without the function.
        self.written: dict[int, int] = {}
        self._masks: list[int] = []  # For each node, a bit for each variable that it holds.
        self._degrees: list[int] = []  # For each node, its degree in all the variables together.
        self._places: dict[Node, int] = {}
        self._plans: dict[int, list[int]] = {}
        self._steps: dict[tuple[int, ...], list[tuple[int, Node, list[int]]]] = {}
        self._beside: dict[tuple[tuple[int, ...], int], tuple[int, ...]] = {}
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    def add(self, op: str, *args: int, data: Any = None) -> int:
        """Return the place of this node, which is added unless it is trivial or already there."""
        if op == "mul" and self.zero in args:
            return self.zero
        if op == "mul" and self.one in args:
            return args[1] if args[0] == self.one else args[0]
        if op == "div" and args[0] == self.zero:
            return self.zero
        if op == "pow" and args[1] == self.one:
            return args[0]
        node = Node(op, args, data)
        place = self._places.setdefault(node, len(self.nodes))
        if place == len(self.nodes):
            self.nodes.append(node)
            mask = 1 << data if op == "variable" else 0
            for arg in args:
                mask |= self._masks[arg]
            self._masks.append(mask)
            self._degrees.append(_degree(op, [self._degrees[a] for a in args]) if mask else 0)
        return place

    def constant(self, value: float) -> int:
        return self.add("constant", data=float(value))

    def sum(self, terms: Sequence[int], signs: Sequence[int] | None = None) -> int:
        kept = []
        for term, sign in zip(terms, signs or [1] * len(terms), strict=True):
            node = self.nodes[term]
            if node.op == "sum" and len(node.args) == 1:  # A negation.
                term, sign = node.args[0], -sign
            if term != self.zero:
                kept.append((term, sign))
        if not kept:
            return self.zero
        if len(kept) == 1 and kept[0][1] == 1:
            return kept[0][0]
        args, data = zip(*kept, strict=True)
        return self.add("sum", *args, data=data)

    def variables(self, node: int) -> list[int]:
        mask = self._masks[node]
        found = []
        while mask:
            lowest = mask & -mask
            found.append(lowest.bit_length() - 1)
            mask ^= lowest
        return found

    def varies(self, node: int) -> bool:
        return bool(self._masks[node])

    def holds(self, node: int, variable: int) -> bool:
        return bool(self._masks[node] >> variable & 1)

    def terms(self, node: int) -> Iterator[tuple[int, int]]:
        """Yield what a node adds up, through any nested sums, and with what signs."""
        pending = [(node, 1)]
        while pending:
            current, sign = pending.pop()
            op, args, signs = self.nodes[current]
            if op == "sum":
                pending.extend((arg, sign * own) for arg, own in zip(args, signs, strict=True))
            else:
                yield current, sign

    def plan(self, node: int) -> list[int]:
        """Return the nodes that this one needs, itself included, in order."""
        if node not in self._plans:
            self._plans[node] = self.plan_of((node,))
        return self._plans[node]

    def plan_of(self, nodes: Sequence[int]) -> list[int]:
        """Return the nodes that any of these needs, themselves included, in order."""
        needed, pending = set(nodes), list(nodes)
        while pending:
            for arg in self.nodes[pending.pop()].args:
                if arg not in needed:
                    needed.add(arg)
                    pending.append(arg)
        return sorted(needed)

    def steps(self, nodes: tuple[int, ...]) -> list[tuple[int, Node, list[int]]]:
        """Return the plan for some nodes, with the arguments that each step is the last to need."""
        if nodes not in self._steps:
            plan = self.plan_of(nodes)
            last_use = {arg: place for place in plan for arg in self.nodes[place].args}
            last_use |= dict.fromkeys(nodes, -1)
            steps = []
            for place in plan:
                step = self.nodes[place]
                spent = [arg for arg in {*step.args} if last_use[arg] == place]
                steps.append((place, step, spent))
            self._steps[nodes] = steps
        return self._steps[nodes]

    def missing(self, node: int, known: Container[int]) -> list[tuple[int, Node, tuple[()]]]:
        """Return the steps that lead from the known nodes to this one."""
        nodes = self.nodes
        needed = {node}
        pending = [node]
        while pending:
            for arg in nodes[pending.pop()].args:
                if arg not in needed and arg not in known:
                    needed.add(arg)
                    pending.append(arg)
        return [(place, nodes[place], ()) for place in sorted(needed)]

    def beside(self, nodes: tuple[int, ...], variable: int) -> tuple[int, ...]:
        """Return the largest parts of these nodes that do not hold the variable."""
        key = (nodes, variable)
        if key not in self._beside:
            holders = {n for n in self.plan_of(nodes) if self.holds(n, variable)}
            parts = {*nodes, *(arg for holder in holders for arg in self.nodes[holder].args)}
            self._beside[key] = tuple(sorted(parts - holders))
        return self._beside[key]

    def degree(self, node: int, variable: int | None = None) -> int:
        """Return the polynomial degree in one variable, or in all."""
        if variable is None:
            return self._degrees[node]
        if self._degrees[node] <= 1:
            return int(self.holds(node, variable))
        found: dict[int, int] = {}
        for place in self.plan(node):
            if self.holds(place, variable):
                op, args, _ = self.nodes[place]
                found[place] = _degree(op, [found.get(a, 0) for a in args])
        return found.get(node, 0)

    def split(self, node: int, variable: int) -> tuple[int, int]:
        """Write a node that is linear in the variable x as slope x + rest, and return both."""
        found: dict[int, tuple[int, int]] = {}
        for place in self.plan(node):
            if not self.holds(place, variable):
                continue
            op, args, signs = self.nodes[place]
            if op == "variable":
                found[place] = self.one, self.zero
            elif op == "sum":
                slopes, rests = zip(*(found.get(a, (self.zero, a)) for a in args), strict=True)
                found[place] = self.sum(slopes, signs), self.sum(rests, signs)
            else:
                linear, factor = args if args[0] in found else args[::-1]
                slope, rest = found[linear]
                found[place] = self.add(op, slope, factor), self.add(op, rest, factor)
        return found[node]


def _degree(op: str, inner: list[int]) -> int:
    """Return the degree of a node that holds a variable, from the degrees of its arguments."""
    if op in ("variable", "sum"):
        return max(inner, default=1)
    if op == "mul" or (op == "div" and inner[1] == 0):
        return min(sum(inner), NOT_POLYNOMIAL)
    return NOT_POLYNOMIAL


class Evaluation:
    """A tape's values, computed on demand in NumPy arrays or any other algebra.

    `variables` may be filled in between look-ups. Arrays broadcast, so on a grid each node
    is only as large as the axes that it depends on.

    A sum among `exact_zeros` that cancels to rounding error is 0. Otherwise a demand of
    -1e-14 at the highest price, times a stock factor of e^100, would pass for a profit.
    """

    def __init__(
        self,
        tape: Tape,
        parameters: Any,
        variables: Any,
        operations: Operations = NUMPY,
        exact_zeros: Container[int] = (),
    ) -> None:
        self.tape = tape
        self.parameters = parameters
        self.variables = variables
        self._operations = operations
        self._exact_zeros = exact_zeros
        self._values: dict[int, Any] = {}

    def __getitem__(self, node: int) -> Any:
        if node not in self._values:
            self._run(self.tape.missing(node, self._values))
        return self._values[node]

    def compute(self, nodes: tuple[int, ...]) -> None:
        """Evaluate nodes, and drop each part once it is used, so that a grid stays in the cache."""
        self._run(self.tape.steps(nodes))

    def _run(self, steps: Iterable[tuple[int, Node, Sequence[int]]]) -> None:
        values = self._values
        times = self._operations["mul"]
        for place, (op, args, data), spent in steps:
            if place in values:
                pass
            elif op == "mul":  # Half of all nodes are products, so they skip the call of _apply.
                values[place] = times(values[args[0]], values[args[1]])
            else:
                values[place] = self._apply(place, op, [values[a] for a in args], data)
            for arg in spent:
                del values[arg]

    def last(self, node: int) -> Any:
        """Return a node's value, and keep none of its parts for later look-ups."""
        self.compute((node,))
        return self._values[node]

    def replace_variable(self, variable: int, value: Any) -> "Evaluation":
        """Return a copy with one variable changed, which keeps the values that do not hold it."""
        other = copy(self)
        other.variables = [*self.variables[:variable], value, *self.variables[variable + 1 :]]
        other._values = {n: v for n, v in self._values.items() if not self.tape.holds(n, variable)}
        return other

    def _apply(self, place: int, op: str, args: list[Any], data: Any) -> Any:
        if op == "sum":
            total = args[0] if data[0] > 0 else -args[0]
            for term, sign in zip(args[1:], data[1:], strict=True):
                total = total + term if sign > 0 else total - term
            if place in self._exact_zeros:
                size = 2 * abs(args[0]) if len(args) == 2 else sum(map(abs, args))
                total = np.where(abs(total) < _ROUNDING * size, 0.0, total)
            return total
        if op in SPECIAL:
            known = op in self._operations
            return self._operations[op](*args, data) if known else self[self.tape.written[place]]
        if args:
            return self._operations[op](*args)
        if op == "constant":
            return self._operations[op](data)
        return (self.variables if op == "variable" else self.parameters)[data]
