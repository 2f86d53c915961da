"""The interpreter's kernel gives what NumPy and CasADi give."""

import itertools

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import perishopt
from perishopt.engine import solving
from perishopt.nlp import derivatives
from perishopt.nlp.functions import SPECIAL
from perishopt.nlp.interpreter import LANES
from perishopt.nlp.schedule import MemoryLayout
from perishopt.nlp.tape import Evaluation, Tape
from perishopt.nlp.tracing import Trace, kernel_in_use, using_kernel
from tests.helpers import CASES
from tests.search.test_enclosure import EACH_ALONE, guarded_tree, node_of

AWKWARD = [np.nan, -np.inf, -1e300, -2.5, -1, -0.1, 0, 1e-300, 0.01, 0.5, 1, 2, 30, 800, np.inf]
POINTS = np.array(list(itertools.product(AWKWARD, repeat=3))).T
TREES = [*EACH_ALONE, *map(guarded_tree, range(10))]


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def test_each_operation_agrees_with_numpy_at_awkward_values():
    for tree in TREES:
        node = node_of(tape := Tape(), tree)

        def formula(x, tape=tape, node=node):
            return [Evaluation(tape, [], x)[node]]

        (found,), (expected,) = Trace(formula, [3])([POINTS]), formula(POINTS)
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-290, err_msg=str(tree))


def mixed(row, values):
    (a, b), (x, y, z) = row, values
    shared = a * x - 2
    return shared * y + np.where(z < y, b / z, shared), shared, z, a + b, 7.0


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.lists(st.integers(1, 7), max_size=3),
    st.sampled_from([0, 1, 3, LANES // 2 + 1, LANES, 2 * LANES + 5]),
    st.integers(0, 1000),
)
def test_inputs_broadcast_as_in_numpy(lengths, columns, seed):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(2, columns))
    values = [
        rng.normal(size=[rng.choice([1, n]) for n in (*lengths, columns)][rng.integers(2) :])
        for _ in range(3)
    ]
    found = Trace(mixed, [2, 3])([table], values)
    for one, expected in zip(found, mixed(table, values), strict=True):
        np.testing.assert_array_equal(*np.broadcast_arrays(one, expected))


def test_a_formula_that_branches_on_a_value_is_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        Trace(lambda x: [x[0] if x[0] < 1 else 0], [1])


def test_derivatives_keep_every_digit(monkeypatch):
    monkeypatch.setattr(derivatives, "_ROWS_TO_TRACE", 0)
    x, traced = np.random.default_rng(0).normal(size=(200, 3)).round(1), 0
    # CasADi sees the special functions as the model spells them out, in these operations.
    trees = [tree for tree in TREES if not any(name in str(tree) for name in SPECIAL)]
    for tree in trees:
        node = node_of(tape := Tape(), ("mul", tree, ("exp", 2)))
        values = Evaluation(tape, [], ca.vertsplit(at := ca.SX.sym("x", 3)), derivatives._CASADI)
        mapped = derivatives.Mapped([at], [values[node], *ca.hessian(values[node], at)])
        expected = mapped(x)
        with using_kernel():
            for found, known in zip(mapped(x), expected, strict=True):
                np.testing.assert_array_equal(found, known, err_msg=str(tree))
        traced += mapped._trace is not None
    assert traced > 0.85 * len(trees)  # The rest have an operation that is left to CasADi.


@pytest.mark.slow
def test_rows_get_the_same_answers_with_the_kernel_and_without(monkeypatch):
    rows, runs, run = pd.read_csv(CASES / "random.csv")[::4], [], MemoryLayout.run
    monkeypatch.setattr(MemoryLayout, "run", lambda *given: runs.append(1) or run(*given))
    plain = perishopt.solve(rows, jobs=1)
    assert not runs
    monkeypatch.setattr(solving, "_ROWS_FOR_KERNEL", 1)
    monkeypatch.setattr(solving, "_EFFORT_FOR_KERNEL", 1)
    compiled = perishopt.solve(rows, jobs=1)
    assert runs
    assert not kernel_in_use()
    assert compiled["status"].tolist() == plain["status"].tolist()
    np.testing.assert_allclose(compiled["profit"], plain["profit"], rtol=1e-9)
