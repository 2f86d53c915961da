"""The one builder of derivatives and the one fit of multipliers, against hand calculations."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from perishopt.nlp.derivatives import derivatives, node_derivatives
from perishopt.nlp.multipliers import fit_multipliers
from perishopt.nlp.translate import translate

NO_PARAMETERS = np.empty((1, 0))
MATRICES = pytest.mark.parametrize("matrix", [np.array, sparse.csr_array], ids=["dense", "sparse"])


@MATRICES
def test_only_an_equality_gets_a_negative_multiplier(matrix):
    gradient, is_equality = np.array([2.0, -3.0, -5.0]), np.array([False, False, True])
    found = fit_multipliers(gradient, matrix(np.eye(3)), is_equality, slacks=np.zeros(3))
    assert found == pytest.approx([2, 0, -5])


@MATRICES
def test_the_nearer_of_two_parallel_limits_gets_the_multiplier(matrix):
    normals, slacks = matrix(np.ones((2, 1))), np.array([0.1, 0.0])
    found = fit_multipliers(np.array([4.0]), normals, np.zeros(2, dtype=bool), slacks)
    assert found == pytest.approx([0, 4], abs=1e-9)


def test_any_nodes_can_be_differentiated():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.objective = pyo.Objective(expr=m.x**2 * m.y, sense=pyo.maximize)
    m.cube = pyo.Expression(expr=m.y**3)
    program = translate(m, ["cube"]).program
    nodes = (program.objective, program.outputs["cube"])
    first, second = node_derivatives(program, nodes)
    x = np.array([[2.0, 3.0]])
    values, jacobian = first(x, NO_PARAMETERS)
    (hessian,) = second(x, NO_PARAMETERS, np.array([[1.0, 10.0]]))
    assert values.tolist() == [[12, 27]]
    assert jacobian.tolist() == [[12, 4, 0, 27]]
    assert hessian.tolist() == [[6, 4, 4, 180]]
    assert node_derivatives(program, nodes)[0] is first


@pytest.mark.parametrize("size", [3, 45])  # The larger Hessian is taken column by column.
def test_the_dense_and_the_sparse_hessian_agree_with_the_formula(size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size))
    m.objective = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    m.limit = pyo.Constraint(expr=sum(m.x.values()) ** 2 >= 1)
    built = derivatives(translate(m).program)
    inputs = np.ones((1, size)), NO_PARAMETERS, np.array([3.0]), np.array([[5.0]])
    expected = 6 * np.eye(size) + 10
    assert built.second(*inputs)[0].reshape(size, size) == pytest.approx(expected)
    lower_half = np.zeros((size, size))
    lower_half[built.hessian_places] = built.sparse_second(*inputs)[0][0]
    assert lower_half == pytest.approx(np.tril(expected))
