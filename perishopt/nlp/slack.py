"""A Program in which the slack of a linear constraint stands in for its last variable.

With T = t1 + s, the constraint t1 <= T is the bound s >= 0, and T - t1 is s itself.
"""

from functools import lru_cache
from typing import NamedTuple

from perishopt.nlp.program import Edge, Program
from perishopt.nlp.rewrite import rewritten


class WithSlacks(NamedTuple):
    program: Program  # Its variables have the same places, but not the bounds that they state.
    edges: tuple[Edge, ...]  # Of the original program, whose slacks these are.
    originals: tuple[int, ...]  # The node of each of the original variables.


def unit_edges(program: Program) -> list[Edge]:
    """The linear constraints that a slack can replace, in the order of their variables."""
    tape = program.tape
    units = (tape.one, tape.sum([tape.one], [-1]))
    edges = (edge for i in program.order for edge in program.edges[i])
    return [e for e in edges if e.slope in units and tape.degree(e.condition.node) == 1]


@lru_cache(maxsize=128)
def with_slacks(program: Program, edges: tuple[Edge, ...]) -> WithSlacks:
    """`edges` are some of `unit_edges`, at most one for each variable."""
    tape = program.tape
    variables = [tape.add("variable", data=i) for i in range(len(program.variables))]
    new: dict[int, int] = {}
    for edge in edges:
        slack, sign = variables[edge.variable], 1 if edge.slope == tape.one else -1
        new[slack] = tape.sum([slack, rewritten(tape, edge.rest, new)], [sign, -sign])
    gone = {edge.condition for edge in edges}
    conditions = [
        condition._replace(node=rewritten(tape, condition.node, new))
        for condition in program.conditions
        if condition not in gone
    ]
    gain = rewritten(tape, program.gain, new)
    changed = Program(tape, program.variables, program.parameters, gain, conditions, {})
    return WithSlacks(changed, edges, tuple(new.get(node, node) for node in variables))
