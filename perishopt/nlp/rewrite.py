"""Nodes with some of their parts replaced."""

from collections import Counter

from perishopt.nlp.tape import Tape


def rewritten(tape: Tape, node: int, new: dict[int, int]) -> int:
    """`new` holds the nodes rewritten so far, and gains those that this one needs."""
    for place in tape.plan(node):
        if place in new:
            continue
        op, args, data = tape.nodes[place]
        inner = tuple(new[arg] for arg in args)
        if inner == args:
            new[place] = place
        elif op == "sum":
            new[place] = _cancelled(tape, tape.sum(inner, data))
        else:
            new[place] = tape.add(op, *inner, data=data)
            if place in tape.written and new[place] not in tape.written:
                tape.written[new[place]] = rewritten(tape, tape.written[place], new)
    return new[node]


def _cancelled(tape: Tape, node: int) -> int:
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
