"""Values at points in a box lie within its bound, for every operation that a tape has."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from formulations.parts.special import exprel, exprel_slope, logrel, normal_cdf, normal_loss
from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.functions import SPECIAL
from perishopt.nlp.program import Program, Variable
from perishopt.nlp.tape import NUMPY, UNARY, Evaluation, Tape
from perishopt.nlp.translate import translate
from perishopt.search.bounding.enclosure import Enclosure

BINARY = ("mul", "div", "pow", "min", "max", "le", "lt", "eq", "exprel_slope", "+", "-")
ORDERED = (("exprel", 1), ("exprel", 2), ("exprel", 4), ("logrel", 1), ("logrel", 2),
           ("normal_cdf", 1), ("normal_loss", 1))  # fmt: skip
LEAVES = st.sampled_from([0, 1, 2, 0, 1, 2, -3.0, -1.0, 0.0, 0.5, 2.0, 3.0])
TREES = st.recursive(
    LEAVES,
    lambda inner: (
        st.tuples(st.sampled_from((*UNARY, *ORDERED)), inner)
        | st.tuples(st.sampled_from(BINARY), inner, inner)
        | st.tuples(
            st.just("if"), st.tuples(st.sampled_from(["le", "lt"]), inner, inner), inner, inner
        )
    ),
    max_leaves=8,
)
EACH_ALONE = [
    *((op, ("-", 0, 1)) for op in (*UNARY, *ORDERED)),
    *((op, 0) for op in (*UNARY, *ORDERED)),
    *((op, 0, 1) for op in BINARY),
    *(("pow", 0, exponent) for exponent in (-3.0, -2.0, -0.5, 0.0, 0.5, 2.0, 2.5, 3.0, 4.0, 5.0)),
    ("mul", 0, 0),
    ("and", ("le", 0, 1), ("lt", 1, 2)),
    ("exprel_slope", ("abs", 0), ("abs", 1)),
    ("if", ("le", 0, 1), ("exp", 2), ("mul", 0, 1)),
]
# Each has a value only where its argument is positive.
PARTIAL = (
    lambda z: ("sqrt", z),
    lambda z: ("log", z),
    lambda z: ("log10", z),
    lambda z: ("pow", z, 1.5),
    lambda z: ("pow", z, -0.5),
    lambda z: ("pow", z, 2),
    lambda z: ("acos", ("exp", ("-", 0.0, z))),
    lambda z: ("asin", ("exp", ("-", 0.0, z))),
    lambda z: ("atanh", ("exp", ("-", 0.0, z))),
    lambda z: ("acosh", ("+", 1.0, z)),
)


def smooth_tree(rng, depth):
    if depth == 0:
        return int(rng.integers(3)) if rng.random() < 0.7 else float(rng.normal())
    op = str(rng.choice(["+", "-", "mul", "sin", "tanh"]))
    return op, *(smooth_tree(rng, depth - 1) for _ in range(1 if op in UNARY else 2))


def guarded_tree(seed):
    """An `if` with one arm, or both, undefined where it is not taken, inside other operations."""
    rng = np.random.default_rng(seed)
    left, right, factor, outer, other = (smooth_tree(rng, rng.integers(2)) for _ in range(5))
    right = "+", right, 0.1
    above = "mul", factor, PARTIAL[seed % len(PARTIAL)](("-", left, right))
    if rng.random() < 0.4:
        other = "+", other, PARTIAL[rng.integers(len(PARTIAL))](("-", right, left))
    guarded = [("if", ("le", left, right), other, above), ("if", ("lt", right, left), above, other)]
    return str(rng.choice(["+", "-", "mul", "max"])), guarded[rng.integers(2)], outer


def node_of(tape, tree):
    if isinstance(tree, int):
        return tape.add("variable", data=tree)
    if isinstance(tree, float):
        return tape.constant(tree)
    op, args = tree[0], [node_of(tape, branch) for branch in tree[1:]]
    if op in ("+", "-"):
        return tape.sum(args, [1, 1 if op == "+" else -1])
    op, order = op if isinstance(op, tuple) else (op, 1 if op in SPECIAL else None)
    return tape.add(op, *args, data=order)


def drawn_boxes(seed, count=300):
    """Wide, narrow and flat, near 0 and far from it, some with an end at 0."""
    rng = np.random.default_rng(seed)
    shape = (3, count)
    low = rng.normal(size=shape) * 10 ** rng.uniform(-2, 2, shape) * (rng.random(shape) > 0.15)
    low[:, ::3] = abs(low[:, ::3])
    high = low + 10 ** rng.uniform(-6, 2, shape) * (rng.random(shape) > 0.05)
    e = np.clip(rng.uniform(-1.4, 1.4, (3, 40, count)), -1, 1)
    middle, half = (low + high)[:, None] / 2, (high - low)[:, None] / 2
    return low, high, e, np.clip(middle + half * e, low[:, None], high[:, None])


def strictly(function):
    """As Pyomo evaluates: whatever is computed from no number is none either."""

    def apply(*args):
        value = np.asarray(function(*args), dtype=float)
        needed = args[:1] if function is NUMPY["if"] else args
        return np.where(np.isfinite(value + sum(needed)), value, np.nan)

    return apply


def escapes(tree, seed):
    """How many points lie outside their box's interval or affine bound, and how many had values."""
    tape = Tape()
    node = tape.sum([node_of(tape, tree), node_of(tape, ("mul", 2, 1e-300))])
    low, high, e, x = drawn_boxes(seed)
    operations = {op: strictly(function) for op, function in NUMPY.items()}
    with np.errstate(all="ignore"):
        values = Evaluation(tape, [], x, operations)[node]
        model = Enclosure(tape, [node], 3).models(np.empty((0, low.shape[1])), low, high)[node]
        products = e[:, None] * e - np.eye(3)[:, :, None, None] / 2
        curved = (model.curves[:, :, None] * products).sum(axis=(0, 1))
        off = abs(values - model.centre - (model.slopes[:, None] * e).sum(axis=0) - curved)
        outside = (values < model.low) | (values > model.high) | ~(off <= model.error)
    outside |= model.empty
    return (outside & np.isfinite(values)).sum(), np.isfinite(values).sum()


def test_a_tail_that_underflows_is_enclosed():
    assert escapes((("normal_loss", 1), 1), seed=3)[0] == 0


def test_the_cases_cover_the_tape():
    covered = {*UNARY, *BINARY, "if", "and", "constant", *(op for op, _ in ORDERED)}
    assert NUMPY.keys() <= covered


@pytest.mark.parametrize("tree", EACH_ALONE, ids=str)
def test_each_operation_is_enclosed(tree):
    outside, tried = escapes(tree, seed=0)
    assert outside == 0
    assert tried > 1000


@settings(max_examples=400)
@given(TREES, st.integers(0, 1000))
def test_any_expression_is_enclosed(tree, seed):
    assert escapes(tree, seed)[0] == 0


@pytest.mark.slow
def test_an_arm_that_is_undefined_beyond_its_guard_drops_no_point():
    found = [escapes(guarded_tree(seed), seed) for seed in range(150)]
    assert [seed for seed, (outside, _) in enumerate(found) if outside] == []
    assert np.median([tried for _, tried in found]) > 10_000


@pytest.mark.parametrize("seed", range(30))
def test_an_arm_that_is_not_taken_poisons_no_value_or_derivative(seed):
    tape = Tape()
    variables = [Variable(name, tape.zero, tape.one, tape.one) for name in "xyz"]
    node = node_of(tape, ("+", guarded_tree(seed), ("mul", 0, ("mul", 1, 2))))
    program = Program(tape, variables, [], node, [], {})
    x, none = np.random.default_rng(seed).uniform(0.1, 2, (50, 3)), np.empty((50, 0))
    functions = derivatives(program)
    with np.errstate(all="ignore"):
        values = program.evaluate([], x.T)[node]
    assert -functions.values(x, none)[0][:, 0] == pytest.approx(values)
    (gradient, _), step = functions.first(x, none), 1e-7 * np.array([1.0, -2.0, 3.0])
    (hessian,) = functions.second(x, none, np.ones(50), none)
    for slope, function in ((gradient @ step, functions.values),
                            (hessian.reshape(50, 3, 3) @ step, functions.first)):  # fmt: skip
        change = (function(x + step, none)[0] - function(x - step, none)[0]) / 2
        assert slope.ravel() == pytest.approx(change.ravel(), rel=1e-3, abs=1e-12)


def test_a_guard_that_has_no_value_chooses_neither_arm():
    tape = Tape()
    node = node_of(tape, ("if", ("le", ("sqrt", 0), 1.0), 2.0, 3.0))
    with np.errstate(all="ignore"):
        values = Evaluation(tape, [], [np.array([-1.0, 0.5, 4.0])])[node]
    np.testing.assert_array_equal(values, [np.nan, 2, 3])


@pytest.mark.parametrize(
    "function",
    [
        exprel,
        lambda x: exprel(x, 2),
        lambda x: logrel(x, 2),
        normal_cdf,
        normal_loss,
        lambda x: exprel_slope(x**2, x * (2 + x)),
    ],
)
def test_special_functions_are_tight_where_their_quotients_are_not(function):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.objective = pyo.Objective(expr=function(m.x), sense=pyo.maximize)
    program = translate(m.clone()).program
    with np.errstate(all="ignore"):
        enclosure = Enclosure(program.tape, [program.objective], 1)
        (model,) = enclosure.models(np.empty((0, 1)), np.array([[0.0]]), np.array([[0.3]])).values()
    assert model.high - model.low < 0.17
    assert model.error < 0.002


@pytest.mark.slow
@settings(max_examples=6000, deadline=None)
@given(TREES, st.integers(0, 1000))
def test_many_more_expressions_are_enclosed(tree, seed):
    assert escapes(tree, seed)[0] == 0


@pytest.mark.parametrize("function", [normal_cdf, normal_loss])
def test_the_normal_functions_are_one_operation_with_pyomos_values_and_slopes(function):
    m = pyo.ConcreteModel()
    m.z = pyo.Var()
    m.objective = pyo.Objective(expr=function(2 * m.z), sense=pyo.maximize)
    program, z = translate(m).program, np.linspace(-7, 5.9, 40)
    assert program.tape.nodes[program.objective].op == function.__name__
    values = program.evaluate([], [z])[program.objective]
    assert values == pytest.approx([function(2 * each) for each in z], rel=1e-9, abs=1e-30)
    slopes = norm.pdf(2 * z) if function is normal_cdf else -norm.sf(2 * z)
    gradient, _ = derivatives(program).first(z[:, None], np.empty((40, 0)))
    assert -gradient[:, 0] == pytest.approx(2 * slopes, rel=1e-7, abs=1e-13)


def test_the_error_shrinks_with_the_cube_of_the_width():
    tape = Tape()
    node = node_of(tape, ("div", ("mul", ("exp", 0), ("sin", 1)), ("+", 2, ("sqrt", 0))))
    half = np.full((3, 1), 1.0) * [0.02, 0.002]
    model = Enclosure(tape, [node], 3).models(np.empty((0, 2)), 1 - half, 1 + half)[node]
    assert model.error[0] / model.error[1] == pytest.approx(1000, rel=0.1)
