"""A mixed-integer Program rewritten: with integer variables for ceil and floor, or with all held.

n = ceil(x) is an integer variable with n - 1 < x <= n, and n = floor(x) one with n <= x < n + 1.
"""

import math
from functools import lru_cache

from perishopt.nlp.program import Condition, Program, Variable
from perishopt.nlp.rewrite import rewrite_node
from perishopt.nlp.tape import Tape

# A value within this share of a whole number counts as that number: an order of 24.000000000001
# fills one truck of 24. It is above the error of a polished point, and below any real fraction.
NEARLY_WHOLE = 1e-9
# However large the value is, it is forgiven no more than this.
_MOST_FORGIVEN = 1e-8
# A solver knows no strict inequality, so the open end is moved in past all that is forgiven.
_OPEN_MARGIN = 2 * _MOST_FORGIVEN
# The closed end is moved in by this share, so that Pyomo's own ceil of an answer is not one more
# for a rounding error. It is too little to exclude a policy that the limits hold on that end.
_CLOSED_MARGIN = 1e-13
_DIRECTIONS = {"ceil": 1, "floor": -1}


def add_rounding(tape: Tape, op: str, argument: int) -> int:
    """Add a ceil or a floor that leaves a nearly whole argument at its whole number.

    Nearness is relative to the argument's terms, so that the smallest order still needs a truck.
    """
    tolerance = tape.add("mul", tape.constant(NEARLY_WHOLE), _magnitude(tape, argument))
    tolerance = tape.add("min", tolerance, tape.constant(_MOST_FORGIVEN))
    return tape.add(op, tape.sum([argument, tolerance], [1, -_DIRECTIONS[op]]))


def _magnitude(tape: Tape, root: int) -> int:
    """Return the size that a node would have if none of the terms within it cancelled."""
    sizes: dict[int, int] = {}
    for node in tape.plan(root):
        op, args, _ = tape.nodes[node]
        if op == "sum":
            sizes[node] = tape.sum([sizes[arg] for arg in args])
        elif op == "mul":
            sizes[node] = tape.add(op, sizes[args[0]], sizes[args[1]])
        elif op == "div":
            sizes[node] = tape.add(op, sizes[args[0]], tape.add("abs", args[1]))
        else:
            sizes[node] = tape.add("abs", node)
    return sizes[root]


@lru_cache(maxsize=128)
def with_roundings_as_variables(program: Program, has_margins: bool = True) -> Program:
    """Return the program with an integer variable, after its own, for each ceil and floor.

    Without margins it allows a little more than the model does, which suits an upper bound.
    """
    if not program.roundings:
        return program
    tape = program.tape
    variables, conditions = list(program.variables), []
    unlimited = tape.constant(-math.inf), tape.constant(math.inf)
    new: dict[int, int] = {}
    for number, node in enumerate(program.roundings, 1):
        op, (shifted,), _ = tape.nodes[node]
        direction = _DIRECTIONS[op]
        _, terms, signs = tape.nodes[shifted]  # These are the argument, and then its tolerance.
        argument = rewrite_node(tape, tape.sum(terms[:1], signs[:1]), new)
        whole = new[node] = tape.add("variable", data=len(variables))
        name = f"{op}[{number}]"
        variables.append(Variable(name, *unlimited, tape.one, is_integer=True))

        # This is how far the argument is rounded, which is at least 0 and less than 1.
        distance = tape.sum([whole, argument], [direction, -direction])
        closed_end, open_end = distance, tape.sum([tape.one, distance], [1, -1])
        if has_margins:
            margin = tape.add("mul", tape.constant(_CLOSED_MARGIN), whole)
            closed_end = tape.sum([closed_end, margin], [1, -1])
            open_end = tape.sum([open_end, tape.constant(_OPEN_MARGIN)], [1, -1])
        meaning = f"the jump of {name}"
        conditions += [Condition(end, False, "", meaning, 0) for end in (closed_end, open_end)]
    return _rewritten(program, new, variables, program.parameters, conditions)


@lru_cache(maxsize=128)
def with_integers_held(program: Program) -> Program:
    """Return the NLP in which the integer variables are parameters, after the program's own."""
    tape = program.tape
    variables: list[Variable] = []
    parameters = list(program.parameters)
    new: dict[int, int] = {}
    for i, variable in enumerate(program.variables):
        old = tape.add("variable", data=i)
        if variable.is_integer:
            new[old] = tape.add("parameter", data=len(parameters))
            parameters.append(variable.name)
        else:
            new[old] = tape.add("variable", data=len(variables))
            variables.append(variable)
    return _rewritten(program, new, variables, parameters, [])


def _rewritten(
    program: Program,
    new: dict[int, int],
    variables: list[Variable],
    parameters: list[str],
    added: list[Condition],
) -> Program:
    """Return the program with the nodes in `new` replaced, and with the `added` conditions."""
    tape = program.tape
    conditions = [c._replace(node=rewrite_node(tape, c.node, new)) for c in program.conditions]
    objective = rewrite_node(tape, program.objective, new)
    return Program(
        tape, variables, parameters, objective, conditions + added, {}, careful=program.careful
    )
