"""One NLP, with its parameters left symbolic so that it serves any number of rows."""

import uuid
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from perishopt.nlp.factor import factored
from perishopt.nlp.tape import Evaluation, Tape

# Throughout the search, the last axis of an array runs over rows, and the first over
# variables, parameters or constraints.
Array = NDArray[Any]


class Variable(NamedTuple):
    name: str
    lower: int  # These three are nodes of the tape.
    upper: int
    typical: int
    block: str


class Condition(NamedTuple):
    """One side of a constraint: the node is >= 0, or = 0."""

    node: int
    equality: bool
    name: str
    meaning: str
    # The node changes by this for each unit added to the constraint's right-hand side.
    rhs_slope: int


class Edge(NamedTuple):
    """A condition read as a limit on one variable: slope x + rest >= 0, or = 0."""

    condition: Condition
    variable: int
    slope: int
    rest: int


@dataclass(eq=False)
class Program:
    """Maximise `gain` over `variables`, subject to `conditions`."""

    tape: Tape
    variables: list[Variable]
    parameters: list[str]
    gain: int
    conditions: list[Condition]
    outputs: dict[str, int]
    # Names this program in other processes' caches.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        tape = self.tape
        # The objective's terms added without cancelling: what tolerances are relative to.
        self.size = tape.sum([tape.add("abs", term) for term in tape.terms(self.gain)])
        self.gain_on_grid = factored(tape, self.gain, 0, whole=self._condition_nodes)
        held = {c: tape.variables(c.node) for c in self.conditions}

        # Variables in small constraints come first, so that each constraint can be read as
        # an interval for its last variable.
        smallest = [
            min((len(among) for among in held.values() if i in among), default=1)
            for i in range(len(self.variables))
        ]
        self.order = sorted(range(len(self.variables)), key=smallest.__getitem__)

        self.constants: list[Condition] = []  # Hold no variable.
        self.bounds: list[Edge] = []  # Linear in one variable: a bound in all but name.
        self.rows: list[Condition] = []  # All the rest, which solvers get as constraints.
        self.edges: list[list[Edge]] = [[] for _ in self.variables]  # Rows linear in the last.
        self.curved: list[Condition] = []  # Rows that are not.
        self.links: list[tuple[Edge, Edge]] = []  # Rows linear in just two variables.
        for condition, among in held.items():
            self._classify(condition, among)

    def _classify(self, condition: Condition, among: list[int]) -> None:
        if not among:
            self.constants.append(condition)
            return

        def edge(variable: int) -> Edge:
            return Edge(condition, variable, *self.tape.split(condition.node, variable))

        last = max(among, key=self.order.index)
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
        degree = self.tape.degree
        return degree(self.gain) <= 2 and all(degree(row.node) <= 1 for row in self.rows)

    def is_loose(self, variable: int) -> bool:
        """Whether only bounds limit this variable: none of the rows holds it."""
        return not any(self.tape.holds(row.node, variable) for row in self.rows)

    @cached_property
    def beside_first(self) -> frozenset[int]:
        """The parts of `gain_on_grid` that meet the first variable, but do not depend on it."""
        tape = self.tape
        holders = {node for node in tape.plan(self.gain_on_grid) if tape.holds(node, 0)}
        return frozenset(arg for node in holders for arg in tape.nodes[node].args) - holders

    @cached_property
    def equalities(self) -> Array:
        return np.array([row.equality for row in self.rows], dtype=bool)

    @cached_property
    def _condition_nodes(self) -> frozenset[int]:
        return frozenset(condition.node for condition in self.conditions)

    def evaluate(self, parameters: Array, x: Any = None, exact: bool = False) -> Evaluation:
        """If `exact`, any sum that cancels to rounding error is 0, not just a constraint's."""
        variables = [None] * len(self.variables) if x is None else x
        zeros = range(len(self.tape.nodes)) if exact else self._condition_nodes
        return Evaluation(self.tape, parameters, variables, exact_zeros=zeros)

    def report(self, parameters: Array, x: Array) -> dict[str, Array]:
        values = self.evaluate(parameters, x, exact=True)
        return {name: values[node] + np.zeros(x.shape[1]) for name, node in self.outputs.items()}
