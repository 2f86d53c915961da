"""Finding exprel and its kin among Pyomo's plain operations.

On a tape each is one operation: its value is cheaper so, and its bounds are far tighter than
those of its quotient. A guess counts only if writing that function afresh gives the same node.
"""

from collections.abc import Callable, Iterator
from typing import Any

from pyomo.core import expr as ex

from formulations.parts.special import exprel, exprel_slope
from perishopt.nlp.tape import Tape


def recognised(tape: Tape, item: Any, node: int, walk: Callable[[Any], int]) -> int:
    """The node for `item`, whose plain operations make `node`. `walk` puts more on the tape."""
    found = None
    if isinstance(item, ex.DivisionExpression):
        found = _logrel(tape, node)
    elif (x := _tested(item)) is not None and isinstance(item.args[2], ex.DivisionExpression):
        found = _exprel(tape, x, item.args[2], node, walk)
    if found is None:
        return node
    tape.written[found] = node
    return found


def _exprel(tape: Tape, x: Any, quotient: Any, node: int, walk: Callable[[Any], int]) -> int | None:
    inner = list(_conditionals(quotient.args[0], but=quotient.args[1]))
    if len(inner) == 3 and all(each is not None for each in inner):
        op, order, operands = "exprel_slope", 1, [-inner[1], -inner[2]]
    else:
        op, order, operands = "exprel", 0, [x]
        while isinstance(quotient, ex.DivisionExpression) and hasattr(quotient.args[0], "args"):
            order, quotient = order + 1, quotient.args[0].args[0]
    guess = tape.add(op, *map(walk, operands), data=order)
    if guess in tape.written:
        return guess if tape.written[guess] == node else None
    afresh = exprel(x, order) if op == "exprel" else exprel_slope(*operands)
    if not (order and isinstance(afresh, ex.Expr_ifExpression)):
        return None
    return guess if tape.add("if", *map(walk, afresh.args)) == node else None


def _tested(item: Any) -> Any:
    """The x of a conditional on low <= x <= high."""
    ranged = isinstance(item, ex.Expr_ifExpression) and isinstance(
        item.args[0], ex.RangedExpression
    )
    return item.args[0].args[1] if ranged else None


def _conditionals(item: Any, but: Any, depth: int = 3) -> Iterator[Any]:
    if isinstance(item, ex.Expr_ifExpression):
        yield from [_tested(item)] * (item is not but)
    elif depth and isinstance(
        item, ex.SumExpression | ex.NegationExpression | ex.ProductExpression
    ):
        for arg in item.args:
            yield from _conditionals(arg, but, depth - 1)


def _logrel(tape: Tape, node: int) -> int | None:
    """1/exprel(y) and exprel(y, 2)/exprel(y)^2, where y is log(1 + x)."""
    if tape.nodes[node].op != "div":
        return None
    top, bottom = tape.nodes[node].args
    op, args, _ = tape.nodes[bottom if top == tape.one else top]
    if op != "exprel" or tape.nodes[args[0]].op != "log":
        return None
    first, second = (tape.add("exprel", *args, data=order) for order in (1, 2))
    forms = {(tape.one, first): 1, (second, tape.add("mul", first, first)): 2}
    op, terms, signs = tape.nodes[tape.nodes[args[0]].args[0]]
    if (top, bottom) not in forms or op != "sum":
        return None
    x = list(zip(terms, signs, strict=True))
    if (tape.one, 1) not in x:
        return None
    x.remove((tape.one, 1))
    return tape.add("logrel", tape.sum(*zip(*x, strict=True)), data=forms[top, bottom])
