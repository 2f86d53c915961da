"""The smooth pieces of a Program that has `abs`, `min`, `max` or a conditional."""

from functools import lru_cache
from typing import NamedTuple

from perishopt.nlp.program import Condition, Program
from perishopt.nlp.rewrite import rewritten

_MARGIN = 1e-10  # Relative to a test's terms.


class Switch(NamedTuple):
    """`node` is `above` where `test` is positive, and `below` where it is negative."""

    node: int
    test: int
    above: int
    below: int


@lru_cache(maxsize=128)
def switches(program: Program) -> list[Switch]:
    """Inner ones first."""
    tape, found = program.tape, []
    roots = (program.gain, *(condition.node for condition in program.conditions))
    for node, (op, args, _), _ in tape.steps(roots):
        if op == "abs":
            found.append(Switch(node, args[0], args[0], tape.sum(args, [-1])))
        elif op in ("min", "max"):
            found.append(Switch(node, tape.sum(args, [1, -1]), *args[:: 1 if op == "max" else -1]))
        elif op == "if" and (comparison := tape.nodes[args[0]]).op in ("le", "lt"):
            found.append(Switch(node, tape.sum(comparison.args, [-1, 1]), *args[1:]))
    return [switch for switch in found if tape.varies(switch.test)]


@lru_cache(maxsize=128)
def piece(program: Program, sides: tuple[bool, ...], strictly: bool) -> Program:
    """With each switch held above or below by a constraint: if `strictly`, a little way inside."""
    tape, conditions = program.tape, []
    new: dict[int, int] = {}
    for switch, is_above in zip(switches(program), sides, strict=True):
        test = tape.sum([rewritten(tape, switch.test, new)], [1 if is_above else -1])
        if strictly:
            margin = tape.add("mul", tape.constant(_MARGIN), program.uncancelled(test))
            test = tape.sum([test, margin], [1, -1])
        conditions.append(Condition(test, False, "piece", "piece", 0))
        new[switch.node] = rewritten(tape, switch.above if is_above else switch.below, new)
    conditions += [c._replace(node=rewritten(tape, c.node, new)) for c in program.conditions]
    gain = rewritten(tape, program.gain, new)
    return Program(tape, program.variables, program.parameters, gain, conditions, {})
