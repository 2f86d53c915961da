"""One NLP or MINLP, with its parameters left symbolic so that it serves any number of rows.

Its variables are ordered so that each constraint limits the last one that it holds, and points
built in this order meet those constraints exactly. It follows from the model's structure: the
order in which the variables were declared plays no part.
"""

import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.algebra import Ratio, Stationary, as_ratio, factor_out, stationary_point
from perishopt.nlp.rounding import error_bound, vanishing_sums
from perishopt.nlp.tape import Evaluation, Tape

FEW_VARIABLES = 12  # With more, no one of them is worth rewriting the objective for.


class Variable(NamedTuple):
    name: str
    lower: int  # These three are nodes of the tape.
    upper: int
    typical: int
    is_integer: bool = False


class Condition(NamedTuple):
    """One side of a constraint: the node is >= 0, or = 0."""

    node: int
    equality: bool
    name: str
    meaning: str
    # The node changes by this for each unit added to the constraint's right-hand side.
    rhs_slope: int

    def miss(self, point: Evaluation) -> Any:
        """Return how far the point is from meeting the condition: 0 or less if it does."""
        return abs(point[self.node]) if self.equality else -point[self.node]


class Edge(NamedTuple):
    """A condition read as a limit on one variable: slope x + rest >= 0, or = 0."""

    condition: Condition
    variable: int
    slope: int
    rest: int


@dataclass(eq=False)
class Program:
    """Maximise `objective` over `variables`, subject to `conditions`."""

    tape: Tape
    variables: list[Variable]
    parameters: list[str]
    objective: int
    conditions: list[Condition]
    outputs: dict[str, int]
    labels: dict[int, str] = field(default_factory=dict)  # The named Expressions, by node.
    # The token names this program in other processes' caches.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    careful: bool = False  # Whether sampling sees the objective less its rounding error.

    def __post_init__(self) -> None:
        tape = self.tape
        self.scale = self.sum_term_sizes(self.objective)
        held = {c: tape.variables(c.node) for c in self.conditions}
        joint = [(c.node, c.equality) for c, among in held.items() if len(among) > 1]
        names = [variable.name for variable in self.variables]
        self.order = solving_order(tape, names, joint, self._has_stationary_point)
        self._rank = {variable: rank for rank, variable in enumerate(self.order)}

        self.constants: list[Condition] = []  # These hold no variable.
        self.bounds: list[Edge] = []  # These are linear in their one variable, so they are bounds.
        self.rows: list[Condition] = []  # Solvers get all the rest as constraints.
        # These are, for each variable, the rows in which it comes last and which are linear in it.
        self.edges: list[list[Edge]] = [[] for _ in self.variables]
        self.curved: list[Condition] = []  # The rows that are not linear in their last variable.
        self.links: list[tuple[Edge, Edge]] = []  # The linear rows of just two variables.
        for condition, among in held.items():
            self._classify(condition, among)

    def _classify(self, condition: Condition, among: list[int]) -> None:
        if not among:
            self.constants.append(condition)
            return

        def edge(variable: int) -> Edge:
            return Edge(condition, variable, *self.tape.split(condition.node, variable))

        last = max(among, key=self._rank.__getitem__)
        linear_in_last = self.tape.degree(condition.node, last) == 1
        if linear_in_last and len(among) == 1:
            self.bounds.append(edge(last))
            return
        self.rows.append(condition)
        if not linear_in_last:
            self.curved.append(condition)
            return
        self.edges[last].append(edge(last))
        if len(among) == 2 and self.tape.degree(condition.node) == 1:
            self.links.append((edge(among[0]), edge(among[1])))

    @cached_property
    def quadratic(self) -> bool:
        """Whether this is a quadratic objective under linear constraints."""
        return self.tape.degree(self.objective) <= 2 and self.linear_rows

    @cached_property
    def has_only_costs(self) -> bool:
        """Whether the objective subtracts all of its terms, so that a loss is to be expected."""
        return all(sign < 0 for _, sign in self.tape.terms(self.objective))

    @cached_property
    def length(self) -> int:
        """The number of nodes that the objective and the conditions need."""
        return len(self.tape.plan_of([self.objective, *(c.node for c in self.conditions)]))

    @cached_property
    def integers(self) -> list[int]:
        """The places of the integer variables."""
        return [i for i, variable in enumerate(self.variables) if variable.is_integer]

    @cached_property
    def roundings(self) -> list[int]:
        """The ceil and floor nodes that vary in the objective or a constraint, inner ones first."""
        tape = self.tape
        plan = tape.plan_of([self.objective, *(condition.node for condition in self.conditions)])
        return [n for n in plan if tape.nodes[n].op in ("ceil", "floor") and tape.varies(n)]

    @property
    def is_mixed_integer(self) -> bool:
        """Whether a whole number is to be chosen, as a variable or by a ceil or a floor."""
        return bool(self.integers or self.roundings)

    def is_loose(self, variable: int) -> bool:
        """Return whether only bounds limit this variable, because none of the rows holds it."""
        return not any(self.tape.holds(row.node, variable) for row in self.rows)

    @cached_property
    def linear_rows(self) -> bool:
        return all(self.tape.degree(row.node) <= 1 for row in self.rows)

    @cached_property
    def nonlinear_edges(self) -> list[tuple[Condition, int]]:
        """The edges that are not linear in all of their variables, with the size of their terms."""
        edges = (edge.condition for own in self.edges for edge in own)
        return [(c, self.sum_term_sizes(c.node)) for c in edges if self.tape.degree(c.node) > 1]

    @cached_property
    def ratio(self) -> Ratio:
        """The objective as a ratio, with the factors of one variable taken out of the numerator."""
        tape = self.tape
        ratio = as_ratio(tape, self.objective)
        if not 0 < len(self.variables) <= FEW_VARIABLES:
            return ratio
        plan = tape.plan(ratio.numerator)
        whole = self.exact_zeros

        def difficulty(i: int) -> tuple[bool, int]:
            operations = [tape.nodes[n].op for n in plan if tape.holds(n, i)]
            curves = sum(op not in ("variable", "sum", "mul") for op in operations)
            return not self._has_stationary_point(i), curves if operations else len(plan)

        simplest = min(reversed(self.order), key=difficulty)
        return ratio._replace(numerator=factor_out(tape, ratio.numerator, simplest, whole))

    @cached_property
    def brief_objective(self) -> int:
        """The objective, in few operations. Solvers get the model's own expression instead."""
        if self.careful:
            error = error_bound(self.tape, self.objective, self.exact_zeros)
            return self.tape.sum([self.objective, error], [1, -1])
        numerator, denominator, rest = self.ratio
        if denominator == self.tape.one:
            return numerator
        return self.tape.sum([self.tape.add("div", numerator, denominator), rest])

    @cached_property
    def last_at_best(self) -> Stationary | None:
        """The objective's stationary point in the last variable, if no search need look for it."""
        last = self.order[-1]
        tape = self.tape
        is_in_curved_row = any(tape.holds(c.node, last) for c in self.curved)
        if self.careful or is_in_curved_row or len(self.variables) > FEW_VARIABLES:
            return None
        node = self.brief_objective if self._last_is_apart else self.ratio.numerator
        return stationary_point(tape, node, last)

    @cached_property
    def undivided_objective(self) -> int | None:
        """The objective times its divisor, such as the profit of one cycle, if it has one."""
        numerator, denominator, rest = self.ratio
        if self.careful and denominator != self.tape.one:
            return self.tape.add("mul", self.brief_objective, denominator)
        if denominator == self.tape.one or (self.last_at_best and self._last_is_apart):
            return None
        return self.tape.sum([numerator, self.tape.add("mul", rest, denominator)])

    @cached_property
    def without_nonlinear_rows(self) -> "Program":
        """The program without its nonlinear rows."""
        dropped = {row for row in self.rows if self.tape.degree(row.node) > 1}
        kept = [condition for condition in self.conditions if condition not in dropped]
        parts = self.tape, self.variables, self.parameters, self.objective
        return Program(*parts, kept, {}, careful=self.careful)

    @cached_property
    def parts(self) -> list[list[int]]:
        """The variables, in groups that share no term of the objective."""
        groups: list[set[int]] = []
        for term, _ in self.tape.terms(self.objective):
            held = set(self.tape.variables(term))
            joined = held.union(*(group for group in groups if group & held))
            groups = [group for group in groups if not group & held] + [joined]
        return [sorted(group, key=self._rank.__getitem__) for group in groups if group]

    @property
    def _last_is_apart(self) -> bool:
        """Whether the last variable appears outside the numerator of the objective's ratio."""
        return any(self.tape.holds(node, self.order[-1]) for node in self.ratio[1:])

    def sum_term_sizes(self, node: int) -> int:
        """Return the sum of the sizes of a node's terms, to which tolerances are relative."""
        return self.tape.sum([self.tape.add("abs", term) for term, _ in self.tape.terms(node)])

    def _has_stationary_point(self, variable: int) -> bool:
        few = len(self.variables) <= FEW_VARIABLES
        return few and stationary_point(self.tape, self.objective, variable) is not None

    @cached_property
    def equalities(self) -> Array:
        return np.array([row.equality for row in self.rows], dtype=bool)

    @cached_property
    def exact_zeros(self) -> frozenset[int]:
        """The sums that are 0 on a limit. One that cancels to rounding error is taken for 0."""
        tape = self.tape
        limits = [condition.node for condition in self.conditions]
        if self.careful:
            # A variable's own bound is a limit too, and so a linear sum in it may be one.
            linear = (node for node in tape.plan(self.objective) if tape.degree(node) == 1)
            limits += [node for node in linear if len(tape.variables(node)) == 1]
        return frozenset(limits) | vanishing_sums(tape, limits)

    def evaluate(self, parameters: Array, x: Any = None, exact: bool = False) -> Evaluation:
        """Return the nodes' values at a point, each computed when it is looked up.

        If `exact`, any sum that cancels to rounding error is 0, and not just a constraint's.
        """
        variables = [None] * len(self.variables) if x is None else x
        zeros = range(len(self.tape.nodes)) if exact else self.exact_zeros
        return Evaluation(self.tape, parameters, variables, exact_zeros=zeros)

    def report(self, parameters: Array, x: Array) -> dict[str, Array]:
        values = self.evaluate(parameters, x, exact=True)
        return {name: values[node] + np.zeros(x.shape[1]) for name, node in self.outputs.items()}


_MANY = 50  # With more variables, the careful choice of their order takes too long.


def solving_order(
    tape: Tape,
    names: Sequence[str],
    constraints: Sequence[tuple[int, bool]],
    suits_last: Callable[[int], bool],
) -> list[int]:
    """Return the order in which a point's variables are placed. It is chosen from the end.

    Args:
        tape: The tape that holds the constraints.
        names: The variables' names, which break ties.
        constraints: For each constraint on several variables, its node and if it is an equality.
        suits_last: Whether the objective has a closed-form stationary point in a variable.
    """
    if len(names) == 1:
        return [0]
    if len(names) > _MANY:  # Those in the fewest constraints come last, which is quick to tell.
        uses = Counter(i for node, _ in constraints for i in tape.variables(node))
        return sorted(range(len(names)), key=lambda i: (-uses[i], names[i]))

    # Each of these has a row for each constraint, and a column for each variable.
    held, curved, ceiling = np.zeros((3, len(constraints), len(names)))
    for k, (node, _) in enumerate(constraints):
        among = tape.variables(node)
        is_linear = tape.degree(node) <= 1
        held[k, among] = 1
        if not is_linear:
            curved[k, among] = [tape.degree(node, i) > 1 for i in among]
        elif len(among) == 2:
            ceiling[k, among] = [tape.split(node, i)[0] != tape.one for i in among]
    equality = np.array([is_equality for _, is_equality in constraints], dtype=bool)

    backwards: list[int] = []
    waiting = np.ones(len(constraints))
    left = np.array(sorted(range(len(names)), key=names.__getitem__), dtype=int)
    while len(left):
        defining = (waiting * equality) @ (held - curved)
        # This counts the constraints that could not be edges if the variable came last.
        unread = waiting @ curved + np.maximum(defining - 1, 0)
        unsuited = [bool(backwards) or not suits_last(i) for i in range(len(names))]
        # The most telling key comes first. A floor is preferred, so that T = t1 + a slack.
        keys = np.array([unread, unsuited, defining == 0, waiting @ held, waiting @ ceiling])
        chosen = left[np.lexsort(keys[::-1, left])[0]]
        backwards.append(int(chosen))
        waiting[held[:, chosen] > 0] = 0
        left = left[left != chosen]
    return backwards[::-1]
