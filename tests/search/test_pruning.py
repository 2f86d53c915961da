"""Pruning never loses a feasible point that beats the cutoff, nor bounds it from below."""

import numpy as np
import pytest

from perishopt.nlp.program import Condition, Program, Variable
from perishopt.nlp.tape import Tape
from perishopt.search.bounding import pruning
from perishopt.search.bounding.branch_and_bound import Brancher, Relaxation
from tests.helpers import slow_case
from tests.search.test_enclosure import guarded_tree, node_of

POINTS = 1500


def tree(rng, size, depth):
    if depth == 0:
        return int(rng.integers(size)) if rng.random() < 0.8 else float(rng.normal())
    op = str(rng.choice(["+", "-", "+", "mul", "mul", "mul", "sin", "exp", "abs", "min"]))
    arity = 1 if op in ("sin", "exp", "abs") else 2
    return op, *(tree(rng, size, depth - 1) for _ in range(arity))


def drawn(seed):
    """A program, its box, and feasible points in it. Half are ratios, and most have constraints."""
    rng, tape = np.random.default_rng(seed), Tape()
    size = int(rng.choice([3, 3, 4, 5, 14]))
    limits = rng.normal(size=size) + 10 ** rng.uniform(-1.5, 0.5) * np.array([[-1], [1]])
    share = np.clip(rng.uniform(-0.2, 1.2, (size, POINTS)), 0, 1)
    x = np.clip(limits[0, :, None] + np.diff(limits.T) * share, *limits[:, :, None])
    objective = guarded_tree(seed) if seed % 5 == 0 else tree(rng, size, 3)
    for i in range(size):
        objective = (
            "-",
            objective,
            ("mul", ("-", i, x[i, -1]), ("-", i, ("mul", 0.3, (i + 1) % size))),
        )
    if seed % 2:  # Over a divisor that is positive, negative or either.
        objective = "div", objective, ("-", 0, limits[0, 0] + float(rng.choice([-1, 0.05, 9])))
    variables = [Variable(f"x{i}", tape.zero, tape.one, tape.one) for i in range(size)]
    root = node_of(tape, objective)
    conditions, feasible = [], np.ones(POINTS, dtype=bool)
    plain = Program(tape, variables, [], root, [], {}).evaluate([], x)
    for _ in range(rng.integers(4)):
        linear = "+", ("mul", rng.normal(), 1), ("mul", rng.normal(), 2)
        body = node_of(tape, ("+", linear, ("mul", 0.5 * rng.integers(2), tree(rng, size, 2))))
        node = tape.sum([body, tape.constant(np.quantile(plain[body], 0.3))], [1, -1])
        node = tape.add("mul", tape.constant(rng.choice([1, 2.5])), node)
        conditions.append(Condition(node, False, "c", "c", 1))
        feasible &= plain[node] >= 0
    feasible &= np.isfinite(plain[root])
    program = Program(tape, variables, [], root, conditions, {})
    return program, limits[:, :, None], x[:, feasible], plain[root][feasible]


def lost(seed):
    """How many of the best points are in no box that is left, and the share of others dropped."""
    program, limits, x, values = drawn(seed)
    relaxation, size = Relaxation(program), len(x)
    if relaxation.slacks.edges or len(values) < 20:
        return 0, 0.0
    cutoff = np.quantile(values, 0.9)
    scales = np.array([limits[0], np.diff(limits, axis=0)[0], np.full((size, 1), np.inf)])
    brancher = Brancher(relaxation, np.empty((0, 1)), scales)
    brancher.set(np.array([cutoff]), limits)
    boxes = np.vstack([[[0]], *limits, limits[0], np.full((pruning.EXTRAS, 1), np.inf)]).T
    for _ in range(14):
        if len(boxes := brancher.children(boxes)) > 300:
            break
    low, high = boxes[:, 1 : 1 + size, None], boxes[:, 1 + size : 1 + 2 * size, None]
    inside = ((low <= x) & (x <= high)).all(axis=1)
    covered = (inside & (boxes[:, [1 + 3 * size + pruning.UPPER_BOUND]] >= values)).any(axis=0)
    return ((values > cutoff) & ~covered).sum(), 1 - inside.any(axis=0)[values <= cutoff].mean()


@pytest.mark.parametrize("count", [30, slow_case(2000)])
def test_no_point_that_beats_the_cutoff_is_lost(count):
    with np.errstate(all="ignore"):
        missing, dropped = np.array([lost(seed) for seed in range(count)]).T
    assert np.flatnonzero(missing).tolist() == []
    assert np.median(dropped) > 0.8
