import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from perishopt.models.catalog import model_ref
from perishopt.models.model import model_for
from perishopt.nlp.algebra import factor_out
from perishopt.nlp.tape import Evaluation, Tape
from perishopt.nlp.translate import translate

TREES = st.recursive(
    st.integers(0, 2),
    lambda inner: st.tuples(st.sampled_from(["+", "-", "mul", "div", "atan"]), inner, inner),
    max_leaves=14,
)


def node_of(tape, tree):
    if isinstance(tree, int):
        return tape.add("variable", data=tree)
    op, left, right = tree[0], node_of(tape, tree[1]), node_of(tape, tree[2])
    if op in "+-":
        return tape.sum([left, right], [1, 1 if op == "+" else -1])
    if op == "div":  # Kept away from 0.
        return tape.add(op, left, tape.sum([tape.one, tape.add("abs", right)]))
    return tape.add(op, left, right) if op == "mul" else tape.add(op, left)


@pytest.mark.slow
@settings(max_examples=300)
@given(TREES, st.integers(0, 2))
def test_factoring_keeps_the_value(tree, variable):
    tape = Tape()
    node = node_of(tape, tree)
    values = Evaluation(tape, [], np.random.default_rng(0).uniform(-1.5, 1.5, (3, 20)))
    np.testing.assert_allclose(
        values[factor_out(tape, node, variable, ())], values[node], atol=1e-12
    )


def test_a_difference_of_equals_stays_exactly_zero():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.objective = pyo.Objective(expr=1e12 * (m.x - m.y) * m.z / 3)
    program = translate(m).program
    assert program.evaluate(np.empty(0), [0.1, 0.1, 0.7])[program.brief_objective] == 0


@pytest.mark.parametrize("name", ["ghobadi", "kumar_singh", "kapoor", "shah_naik", "general"])
def test_few_operations_span_the_whole_grid(name):
    model = model_for(model_ref(name))
    program = model.compiled(next(model.structures())).program
    tape, size = program.tape, len(program.variables)
    assert (
        sum(len(tape.variables(node)) == size for node in tape.plan(program.brief_objective)) <= 6
    )
