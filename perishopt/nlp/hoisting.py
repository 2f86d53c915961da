"""A Program with each part that holds no variable hoisted out, as a parameter of its own.

A sum over range(n) often holds no variable. The programs for all values of n then differ only in
their hoisted parts, and one program serves them all.
"""

from collections.abc import Hashable
from functools import cached_property
from weakref import WeakKeyDictionary

from perishopt.nlp.program import Program
from perishopt.nlp.tape import Tape


class Hoisted:
    """What is left of a program on a tape of its own, and the parts that were taken out.

    Attributes:
        parts: For each new parameter, the node of the original tape that gives its value.
        shape: This is equal for two programs exactly when what is left of them is the same.
    """

    def __init__(self, program: Program) -> None:
        self._old = program.tape
        self._tape = Tape()
        self._nodes: dict[int, int] = {}
        self.parts: list[int] = []
        self._objective = self._copy(program.objective)
        varying = (c for c in program.conditions if self._old.varies(c.node))
        self._conditions = [c._replace(node=self._copy(c.node)) for c in varying]
        self._variables = [
            variable._replace(
                lower=self._copy(variable.lower),
                upper=self._copy(variable.upper),
                typical=self._copy(variable.typical),
            )
            for variable in program.variables
        ]
        self.shape: Hashable = (
            self._objective,
            tuple(self._tape.nodes),
            # A constraint's words may spell out its constants, so they are left out.
            tuple((condition.node, condition.equality) for condition in self._conditions),
            tuple(self._variables),
        )

    @cached_property
    def program(self) -> Program:
        """The program that is left. Its parameters are the values of `parts`."""
        names = [f"part {place}" for place in range(len(self.parts))]
        return Program(self._tape, self._variables, names, self._objective, self._conditions, {})

    def _copy(self, root: int) -> int:
        """Return a node's place on the new tape, and copy whatever it needs."""
        old = self._old
        if not old.varies(root):
            return self._hoist(root)
        for place in old.plan(root):
            if old.varies(place) and place not in self._nodes:
                self._nodes[place] = self._copy_operation(place)
                if place in old.written:
                    self._tape.written[self._nodes[place]] = self._copy(old.written[place])
        return self._nodes[root]

    def _copy_operation(self, place: int) -> int:
        old, tape = self._old, self._tape
        op, args, data = old.nodes[place]
        if op == "sum":  # Its constant terms become one, however many there are.
            terms = list(zip(args, data, strict=True))
            constant = [(arg, sign) for arg, sign in terms if not old.varies(arg)]
            varying = [(self._nodes[arg], sign) for arg, sign in terms if old.varies(arg)]
            if constant:
                varying.append((self._hoist(old.sum(*zip(*constant, strict=True))), 1))
            return tape.sum(*zip(*varying, strict=True))
        if op == "pow" and old.nodes[args[1]].op == "constant":  # The bound is tighter for it.
            return tape.add(op, self._nodes[args[0]], tape.constant(old.nodes[args[1]].data))
        inner = (self._nodes[arg] if old.varies(arg) else self._hoist(arg) for arg in args)
        return tape.add(op, *inner, data=data)

    def _hoist(self, place: int) -> int:
        if place in (self._old.zero, self._old.one):
            return self._tape.constant(self._old.nodes[place].data)
        if place not in self._nodes:
            self._nodes[place] = self._tape.add("parameter", data=len(self.parts))
            self.parts.append(place)
        return self._nodes[place]


_known: WeakKeyDictionary[Program, Hoisted] = WeakKeyDictionary()


def hoist_constants(program: Program) -> Hoisted:
    """Return the program with its constant parts hoisted. It is worked out once."""
    if program not in _known:
        _known[program] = Hoisted(program)
    return _known[program]
