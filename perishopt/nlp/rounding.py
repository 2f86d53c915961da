"""How far rounding can have moved an expression's value: a running error bound, as tape nodes.

Each operation adds its own rounding to the errors that it inherits (Higham, Accuracy and Stability
of Numerical Algorithms, 2nd edition, 2002, chapter 3). A variable is uncertain in its last digits
too, since a point on a limit such as price = a / b is only that limit's rounded root.
"""

import sys
from collections.abc import Container, Iterable

from perishopt.nlp.tape import Tape

_UNIT = 2 * sys.float_info.epsilon  # Two units in the last place, which library functions keep to.
_STEPWISE = ("le", "lt", "eq", "and", "ceil", "floor")  # They have no slope to pass an error on.
_WITHIN_ONE = ("asin", "acos", "atanh")  # Their arguments can only be moved toward 0.


def vanishing_sums(tape: Tape, limits: Iterable[int]) -> frozenset[int]:
    """Return the sums that are 0 where these nodes are, such as a - b p in k (a - b p)."""
    found = set()
    pending = list(limits)
    while pending:
        node = pending.pop()
        op, args, _ = tape.nodes[node]
        found.add(node)
        if op in ("mul", "div", "pow") or (op == "sum" and len(args) == 1):
            factors = args if op == "mul" else args[:1]
            pending += [arg for arg in factors if tape.varies(arg) and arg not in found]
    return frozenset(node for node in found if tape.nodes[node].op == "sum")


def error_bound(tape: Tape, root: int, exact_zeros: Container[int]) -> int:
    """Return the node that bounds the error of `root`, to first order.

    A sum among `exact_zeros` that comes out as 0 is taken to be on its limit, and so has no error.
    """
    errors: dict[int, int] = {}

    def times(first: int, second: int) -> int:
        return tape.add("mul", first, second)

    def size(node: int) -> int:
        return tape.add("abs", node)

    def inherited_error(place: int) -> int:
        op, args, data = tape.nodes[place]
        own = [errors[arg] for arg in args]
        if op in ("variable", "sum", "abs", "min", "max"):
            return tape.sum(own)
        if op == "mul":
            return tape.sum([times(size(args[0]), own[1]), times(size(args[1]), own[0])])
        if op == "div":
            return tape.add("div", tape.sum([own[0], times(size(place), own[1])]), size(args[1]))
        if op == "if":
            return tape.add("if", args[0], own[1], own[2])
        changes = []
        for k, error in enumerate(own):
            if error == tape.zero:
                continue
            step = error
            if op in _WITHIN_ONE:
                step = times(step, tape.sum([args[k]], [-1]))
            moved = tape.add(op, *args[:k], tape.sum([args[k], step]), *args[k + 1 :], data=data)
            changes.append(size(tape.sum([moved, place], [1, -1])))
        return tape.sum(changes)

    for place in tape.plan(root):
        op = tape.nodes[place].op
        if not tape.varies(place) or op in _STEPWISE:
            errors[place] = tape.zero
            continue
        error = tape.sum([inherited_error(place), times(tape.constant(_UNIT), size(place))])
        if op == "sum" and place in exact_zeros:
            error = tape.add("if", tape.add("eq", place, tape.zero), tape.zero, error)
        errors[place] = error
    return errors[root]
