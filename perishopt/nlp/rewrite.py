"""A Program rewritten: as its smooth pieces, or with a constraint's slack as a variable.

With T = t1 + s, the constraint t1 <= T is the bound s >= 0, and T - t1 is s itself.
"""

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from perishopt.nlp.program import Condition, Edge, Program
from perishopt.nlp.tape import Tape


def rewrite_node(tape: Tape, node: int, new: dict[int, int]) -> int:
    """Return the node with some of its parts replaced.

    `new` maps each node rewritten so far to its replacement, and gains those that this one needs.
    """
    for place in tape.plan(node):
        if place in new:
            continue
        op, args, data = tape.nodes[place]
        inner = tuple(new[arg] for arg in args)
        if inner == args:
            new[place] = place
        elif op == "sum":
            new[place] = _cancel_terms(tape, tape.sum(inner, data))
        else:
            new[place] = tape.add(op, *inner, data=data)
            if place in tape.written and new[place] not in tape.written:
                tape.written[new[place]] = rewrite_node(tape, tape.written[place], new)
    return new[node]


def _cancel_terms(tape: Tape, node: int) -> int:
    """Return the sum without the terms that it both adds and subtracts."""
    terms = list(tape.terms(node))
    net: Counter[int] = Counter()
    for term, sign in terms:
        net[term] += sign
    left = [
        (term, 1 if times > 0 else -1) for term, times in net.items() for _ in range(abs(times))
    ]
    if len(left) == len(terms):
        return node
    return tape.sum([term for term, _ in left], [sign for _, sign in left])


_MARGIN = 1e-10  # A strict piece ends this far inside its switch, relative to the test's terms.


class Switch(NamedTuple):
    """`node` is `above` where `test` is positive, and `below` where it is negative."""

    node: int
    test: int
    above: int
    below: int


@lru_cache(maxsize=128)
def switches(program: Program) -> list[Switch]:
    """Return the program's kinks and jumps that depend on a variable, the inner ones first."""
    tape = program.tape
    found = []
    roots = (program.objective, *(condition.node for condition in program.conditions))
    for node, (op, args, _), _ in tape.steps(roots):
        if op == "abs":
            found.append(Switch(node, args[0], args[0], tape.sum(args, [-1])))
        elif op == "max":
            found.append(Switch(node, tape.sum(args, [1, -1]), above=args[0], below=args[1]))
        elif op == "min":
            found.append(Switch(node, tape.sum(args, [1, -1]), above=args[1], below=args[0]))
        elif op == "if" and (comparison := tape.nodes[args[0]]).op in ("le", "lt"):
            found.append(Switch(node, tape.sum(comparison.args, [-1, 1]), *args[1:]))
    return [switch for switch in found if tape.varies(switch.test)]


@lru_cache(maxsize=128)
def piece(program: Program, sides: tuple[bool, ...], strictly: bool) -> Program:
    """Return the smooth piece on which a constraint holds each switch on one of its `sides`.

    If `strictly`, the constraints keep a little way inside the piece.
    """
    tape = program.tape
    conditions = []
    new: dict[int, int] = {}
    for switch, is_above in zip(switches(program), sides, strict=True):
        test = tape.sum([rewrite_node(tape, switch.test, new)], [1 if is_above else -1])
        if strictly:
            margin = tape.add("mul", tape.constant(_MARGIN), program.sum_term_sizes(test))
            test = tape.sum([test, margin], [1, -1])
        conditions.append(Condition(test, False, "piece", "piece", 0))
        new[switch.node] = rewrite_node(tape, switch.above if is_above else switch.below, new)
    conditions += [c._replace(node=rewrite_node(tape, c.node, new)) for c in program.conditions]
    objective = rewrite_node(tape, program.objective, new)
    return Program(tape, program.variables, program.parameters, objective, conditions, {})


class WithSlacks(NamedTuple):
    program: Program  # Its variables have the same places, but not the bounds that they state.
    edges: tuple[Edge, ...]  # The original program's edges, whose slacks are now variables.
    originals: tuple[int, ...]  # The node of each of the original variables.


def unit_edges(program: Program) -> list[Edge]:
    """Return the linear constraints that a slack can replace, in the order of their variables."""
    tape = program.tape
    units = (tape.one, tape.sum([tape.one], [-1]))
    edges = (edge for i in program.order for edge in program.edges[i])
    return [e for e in edges if e.slope in units and tape.degree(e.condition.node) == 1]


@lru_cache(maxsize=128)
def with_slacks(program: Program, edges: tuple[Edge, ...]) -> WithSlacks:
    """Return the program with the variable of each edge replaced by that edge's slack.

    `edges` are some of `unit_edges`, at most one for each variable.
    """
    tape = program.tape
    variables = [tape.add("variable", data=i) for i in range(len(program.variables))]
    new: dict[int, int] = {}
    for edge in edges:
        slack = variables[edge.variable]
        sign = 1 if edge.slope == tape.one else -1
        new[slack] = tape.sum([slack, rewrite_node(tape, edge.rest, new)], [sign, -sign])
    gone = {edge.condition for edge in edges}
    conditions = [
        condition._replace(node=rewrite_node(tape, condition.node, new))
        for condition in program.conditions
        if condition not in gone
    ]
    objective = rewrite_node(tape, program.objective, new)
    changed = Program(tape, program.variables, program.parameters, objective, conditions, {})
    return WithSlacks(changed, edges, tuple(new.get(node, node) for node in variables))
