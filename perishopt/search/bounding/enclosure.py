"""A tape's nodes on boxes: bounds that hold at every point of a box where the node has a value.

The nodes are turned into steps for the kernel in taylor/, each with at most two operands.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp import functions
from perishopt.nlp.tape import Evaluation, Tape
from perishopt.search.bounding.taylor import layout
from perishopt.search.bounding.taylor.enclose import enclose
from perishopt.search.bounding.taylor.floating_point import ROUNDING
from perishopt.search.bounding.taylor.layout import LANES, TaylorOp

# With more variables, a model keeps no quadratic terms: they grow with the square of the number.
MOST_CURVED = 12

_DOMAINS = {
    **dict.fromkeys(("log", "log10", "sqrt"), (0, math.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1, 1)),
    "acosh": (1, math.inf),
    "logrel": (-1, math.inf),
}
_JUMPS = ("floor", "ceil", "le", "lt")
# Where the third derivative changes sign, and a bound on its size. Jumps have none.
_BENDS = {
    "atan": (3**-0.5, 2),
    "tanh": (math.atanh(3**-0.5), 2),
    "asinh": (2**-0.5, 1),
    "normal_cdf": (1, 0.4),
    "normal_loss": (0, 0.25),
    **dict.fromkeys(_JUMPS, (0, math.inf)),
}
# These are linear in their operands, on any one box.
_LINEAR = ("variable", "sum", "gap", "at_least", "overestimate", "max", "min", "if")
_CODES = {op.name.lower(): op.value for op in TaylorOp}
_MOST_FOLDED = 15  # Two such factors together are what the kernel's padding for a factor covers.
# The time of a step beyond its model's rows, and of a function's four values, in rows.
_STEP_EFFORT, _FUNCTION_EFFORT = 20, 100


class _TaylorStep(NamedTuple):
    op: str
    operands: tuple[int, ...]  # Earlier steps, or -1.
    data: tuple[int, ...]  # A constant's or variable's place, a function's order, a sum's factors.
    variables: tuple[int, ...]
    is_curved: bool


class _ScaledStep(NamedTuple):
    """A step times a node that holds no variable. The product takes no step of its own."""

    step: int
    factor: int
    depth: int = 0  # How many constants have been multiplied into the factor.


class TaylorModel(NamedTuple):
    """A node's Taylor model on some boxes. The last axis of each array runs over them."""

    low: Array
    high: Array
    centre: Array
    slopes: Array  # g, for every variable.
    curves: Array  # h, as a lower triangle.
    error: Array
    empty: Array


class Enclosure:
    """The steps that enclose some nodes of a tape.

    Args:
        tape: The tape.
        nodes: The nodes whose models are wanted.
        size: The number of variables.
        not_negative: Only points at which these nodes are 0 or more are covered.
        one_sided: A sum, of which a bound from above is wanted too, and a node. Where that node
            is 0 or more, the bound may say nothing of how low the sum can be.
        floors: For some nodes, one that holds no variable. Points below it are not covered.

    Attributes:
        steps: For the kernel, with `links` and `facts`.
        places: For each of the nodes, where its step begins in `steps`.
        overestimate: Where the step of the bound from above begins.
        has_jumps: Whether some node may be discontinuous.
        effort: The work that one box takes, in rows of the kernel's array, roughly.
    """

    def __init__(
        self,
        tape: Tape,
        nodes: Sequence[int],
        size: int,
        not_negative: Collection[int] = (),
        one_sided: tuple[int, int] | None = None,
        floors: Mapping[int, int] | None = None,
    ) -> None:
        self._tape, self.size = tape, size
        self._step_list: list[_TaylorStep] = []
        self._known: dict[tuple[Any, ...], int] = {}
        self._constants: dict[int, int] = {}  # Each node's row in the table of constants.
        self._lowered_nodes: dict[int, _ScaledStep] = {}
        self._not_negative_steps: set[int] = set()  # The steps whose values are 0 or more.
        self._minus_one = tape.constant(-1)
        spellings = {_spelling(tape, node) for node in not_negative} - {None}
        floors = {**(floors or {}), **_inherited_signs(tape, not_negative)}
        for place in filter(tape.varies, tape.plan_of(nodes)):
            self._lowered_nodes[place] = self._lower(place)
            if place in not_negative or _spelling(tape, place) in spellings:
                self._lowered_nodes[place] = _ScaledStep(self._step_of(place), tape.one)
                self._not_negative_steps.add(self._step_of(place))
            elif place in floors:
                step = self._step("at_least", self._step_of(place), self._step_of(floors[place]))
                self._lowered_nodes[place] = _ScaledStep(step, tape.one)
        roots = [self._step_of(node) for node in nodes]
        self.places = {node: root * layout.STEP for node, root in zip(nodes, roots, strict=True)}
        if one_sided:
            roots.append(self._overestimate_sum(*one_sided))
            self.overestimate = roots[-1] * layout.STEP
        self.has_jumps = any(step.op in _JUMPS for step in self._step_list)
        self._lay_out(set(roots))

    def constants(self, parameters: Array) -> Array:
        """Return the parts that hold no variable, a row for each and a column for each scenario."""
        values = Evaluation(self._tape, parameters, ())
        table = np.empty((len(self._constants), parameters.shape[1]))
        for node, row in self._constants.items():
            table[row] = values[node]
        return table

    def workspace(self) -> Array:
        """Return an array for the kernel to work in."""
        return np.zeros(self._length)

    def enclose(self, workspace: Array, constants: Array, boxes: Array) -> None:
        """Leave the models of up to LANES boxes in the workspace.

        Each box is a row: its column in `constants`, its low ends, its high ends, and any more.
        """
        lanes, stride = boxes.shape
        program = self.steps, self.links, self.facts
        table = constants.ravel(), constants.shape[1]
        enclose(workspace, *program, *table, self.size, stride, boxes.ravel(), lanes)

    def models(self, parameters: Array, low: Array, high: Array) -> dict[int, TaylorModel]:
        """Return each node's model, on a box for each column of the arguments."""
        boxes = np.vstack([np.arange(low.shape[1]), low, high], dtype=float).T
        workspace, constants = self.workspace(), self.constants(parameters)
        parts = []
        for first in range(0, len(boxes), LANES):
            some = boxes[first : first + LANES]
            self.enclose(workspace, constants, some)
            parts.append([self._read(workspace, s, len(some)) for s in self.places.values()])
        return {
            node: TaylorModel(
                *(np.concatenate(arrays, axis=-1) for arrays in zip(*own, strict=True))
            )
            for node, own in zip(self.places, zip(*parts, strict=True), strict=True)
        }

    def _read(self, workspace: Array, place: int, count: int) -> TaylorModel:
        out, h = self.steps[place + layout.OUT], self.steps[place + layout.OUT_H]
        variables = self._step_list[place // layout.STEP].variables
        rows = layout.LOW, layout.HIGH, layout.CENTRE, layout.CURVED, layout.ERROR, layout.EMPTY
        low, high, centre, curved, error, empty = (workspace[out + k :][:count] + 0 for k in rows)
        few = self.size if self.size <= MOST_CURVED else 0
        slopes, curves = np.zeros((self.size, count)), np.zeros((few, few, count))
        for i, variable in enumerate(variables):
            slopes[variable] = layout.slope_row(workspace, out, i)[:count]
            for j in range(i + 1 if few else 0):
                curves[variable, variables[j]] = layout.curve_row(workspace, h, i, j)[:count]
        return TaylorModel(
            low, high, centre, slopes, curves, error + (0 if few else curved), empty > 0
        )

    def _scaled_step(self, node: int) -> _ScaledStep:
        """Return the step of a node that is lowered already, or that holds no variable."""
        if self._tape.varies(node):
            return self._lowered_nodes[node]
        return _ScaledStep(self._step("constant", data=(self._row(node),)), self._tape.one)

    def _step_of(self, node: int) -> int:
        """Return the step whose value is the node's, with no factor left to apply."""
        return self._apply_factor(self._scaled_step(node))

    def _apply_factor(self, scaled: _ScaledStep) -> int:
        return scaled.step if scaled.factor == self._tape.one else self._sum(scaled).step

    def _row(self, node: int) -> int:
        return self._constants.setdefault(node, len(self._constants))

    def _multiply(self, scaled: _ScaledStep, factor: int, depth: int = 0) -> _ScaledStep:
        depth += scaled.depth + 1
        product = _ScaledStep(scaled.step, self._tape.add("mul", scaled.factor, factor), depth)
        return product if depth < _MOST_FOLDED else self._sum(product)

    def _signed_term(self, node: int, sign: int) -> _ScaledStep:
        return (
            self._scaled_step(node)
            if sign > 0
            else self._multiply(self._scaled_step(node), self._minus_one)
        )

    def _sum(self, a: _ScaledStep, b: _ScaledStep | None = None, op: str = "sum") -> _ScaledStep:
        b = b or _ScaledStep(-1, self._tape.one)
        factors = self._row(a.factor), self._row(b.factor)
        return _ScaledStep(self._step(op, a.step, b.step, data=factors), self._tape.one)

    def _subtract(self, a: int, b: int, op: str = "sum") -> int:
        return self._sum(_ScaledStep(a, self._tape.one), _ScaledStep(b, self._minus_one), op).step

    def _lower(self, place: int) -> _ScaledStep:
        """Turn a node of the tape into steps. Its arguments have been lowered before it."""
        tape = self._tape
        op, args, data = tape.nodes[place]
        if op == "sum":
            return reduce(self._sum, map(self._signed_term, args, data))
        if op == "div" and not tape.varies(args[1]):
            return self._multiply(self._lowered_nodes[args[0]], tape.add(op, tape.one, args[1]))
        if op not in ("mul", "div", "and"):
            return _ScaledStep(self._operation(op, args, data), tape.one)
        if op == "div":
            first, second = (
                args[0],
                _ScaledStep(self._step("reciprocal", self._step_of(args[1])), tape.one),
            )
        else:
            first, other = sorted(args, key=tape.varies)
            second = self._lowered_nodes[other]
        if not tape.varies(first):
            return self._multiply(second, first)
        step, factor, depth = self._lowered_nodes[first]
        return self._multiply(
            second._replace(step=self._step("mul", step, second.step)), factor, depth
        )

    def _operation(self, op: str, args: tuple[int, ...], data: Any) -> int:
        step = self._step
        if op == "variable":
            return step(op, data=(data,))
        a, b = self._step_of(args[0]), self._step_of(args[-1])
        match op:
            case "pow" if self._tape.varies(args[1]):
                return self._variable_power(a, b)
            case "le" | "lt":
                return step(op, self._subtract(b, a))
            case "eq":
                return step(
                    "mul", step("le", self._subtract(a, b)), step("le", self._subtract(b, a))
                )
            case "if":
                return self._choice(a, self._step_of(args[1]), b)
            case "max":
                return step(op, a, b, self._subtract(a, b))
            case "min":
                return step(op, a, b, self._subtract(b, a))
            case "abs":
                return self._absolute(a)
        return step(op, *(a, b)[: len(args)], data=(data or 0,))

    def _overestimate_sum(self, node: int, factor: int) -> int:
        whole = self._step_of(node)
        parts = []
        for term, sign in self._tape.terms(node):
            part = self._signed_term(term, sign)
            if self._tape.degree(term) > 2:  # Or its model is exact.
                step = self._step(
                    "overestimate", self._apply_factor(part), self._step_of(factor), -1, whole
                )
                part = _ScaledStep(step, self._tape.one)
            parts.append(part)
        return self._apply_factor(reduce(self._sum, parts))

    def _choice(self, guard: int, then: int, otherwise: int) -> int:
        return self._step("if", then, otherwise, guard, self._subtract(then, otherwise, "gap"))

    def _absolute(self, x: int) -> int:
        opposite = self._subtract(-1, x)
        self._not_negative_steps.add(
            size := self._step("max", x, opposite, self._subtract(x, opposite))
        )
        return size

    def _variable_power(self, base: int, exponent: int) -> int:
        """A negative base has a power only where the exponent is whole. cos(pi y) is its sign."""
        step = self._step
        pi = self._step_of(self._tape.constant(math.pi))
        size = step("exp", step("mul", exponent, step("log", self._absolute(base))))
        signed = step("mul", size, step("cos", step("mul", pi, exponent)))
        return self._choice(step("le", base), size, signed)

    def _step(self, op: str, *operands: int, data: tuple[int, ...] = (0,)) -> int:
        if (key := (op, operands, data)) not in self._known:
            held = set(data if op == "variable" else ())
            is_curved = op not in _LINEAR
            for each in operands[:1] if op == "overestimate" else operands:
                if each >= 0:
                    held.update(self._step_list[each].variables)
                    is_curved |= self._step_list[each].is_curved
            is_curved &= 0 < len(held) <= MOST_CURVED
            self._known[key] = len(self._step_list)
            self._step_list.append(_TaylorStep(op, operands, data, tuple(sorted(held)), is_curved))
        return self._known[key]

    def _lay_out(self, roots: set[int]) -> None:
        """Give each model its rows, which a later one takes over once nothing needs them."""
        last_use = {each: i for i, step in enumerate(self._step_list) for each in step.operands}
        last_use |= dict.fromkeys((*roots, -1), -1)
        free: dict[int, list[int]] = defaultdict(list)
        self._length = layout.EXPLODES + self.size * LANES
        self.effort = 0
        # By step: where its model and its h begin, and the model's length. -1 is no operand.
        outs, curves = {-1: 0}, {-1: 0}
        lengths: dict[int, int] = {}
        held = [*(step.variables for step in self._step_list), ()]
        steps: list[int] = []
        links: list[int] = []
        facts: list[float] = []
        first_links: dict[tuple[tuple[int, ...], ...], int] = {}
        for i, (op, operands, data, variables, is_curved) in enumerate(self._step_list):
            count = len(variables)
            a, b, c, d = (*operands, -1, -1, -1, -1)[:4]
            linear = layout.SLOPES + count * layout.PER_VARIABLE
            lengths[i] = linear + is_curved * count * (count + 1) // 2 * LANES
            if not free[lengths[i]]:
                free[lengths[i]].append(self._length)
                self._length += lengths[i]
            outs[i] = free[lengths[i]].pop()
            curves[i] = outs[i] + linear if is_curved else 0
            self.effort += lengths[i] // LANES + (_STEP_EFFORT if operands else 0)

            if (key := (variables, held[a], held[b], held[c])) not in first_links:
                first_links[key] = len(links)
                ranks = [{v: rank for rank, v in enumerate(own)} for own in key[1:]]
                links += [x for v in variables for x in (v, *(own.get(v, -1) for own in ranks))]
            if _CODES[op] > _CODES["if"]:
                facts += _facts(op, data[0])
                data = (len(facts) - layout.FACTS,)
                self.effort += _FUNCTION_EFFORT
            # The fields of a step, in the order of layout.py.
            steps += _CODES[op], outs[i], outs[a], outs[b], outs[c], outs[d]
            steps += curves[i], curves[a], curves[b], count, first_links[key]
            steps += i in self._not_negative_steps, data[0], data[-1]
            for spent in set(operands):
                if last_use[spent] == i:
                    free[lengths[spent]].append(outs[spent])
        self.steps, self.links = np.array(steps, dtype=np.int64), np.array(links, dtype=np.int64)
        self.facts = np.array(facts, dtype=float)


def _spelling(tape: Tape, node: int) -> tuple[tuple[int, int], ...] | None:
    """Return a linear sum's terms, whatever their order and brackets: T - t is -(t - T)."""
    is_linear_sum = tape.nodes[node].op == "sum" and tape.degree(node) == 1
    return tuple(sorted(tape.terms(node))) if is_linear_sum else None


def _inherited_signs(tape: Tape, not_negative: Collection[int]) -> dict[int, int]:
    """Return a floor for each x with k x >= 0: 0 where the constant k is positive, else -inf."""
    found: dict[int, int] = {}
    pending = [(node, tape.one) for node in not_negative]
    while pending:
        node, factor = pending.pop()
        op, args, _ = tape.nodes[node]
        inner = [arg for arg in args if tape.varies(arg)]
        if len(inner) == 1 and (op == "mul" or (op == "div" and inner[0] == args[0])):
            factor = tape.add("mul", factor, args[args[0] == inner[0]])
            is_positive = tape.add("lt", tape.zero, factor)
            found[inner[0]] = tape.add("if", is_positive, tape.zero, tape.constant(-math.inf))
            pending.append((inner[0], factor))
    return found


def _facts(op: str, order: int) -> tuple[float, ...]:
    accuracy = functions.accuracy(op, order) if op in functions.SPECIAL else ROUNDING
    return *_DOMAINS.get(op, (-math.inf, math.inf)), *_BENDS.get(op, (0, 0)), accuracy, order
