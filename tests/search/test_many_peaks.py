"""Rows of the many-peaked families, against differential evolution."""

import pyomo.environ as pyo
import pytest

import perishopt
from benchmarks.families import FAMILIES
from benchmarks.peaks import draw, independent_best, objection, solve_family


def objections(tmp_path, name, rows):
    results = solve_family(name, rows, tmp_path)
    bests = (independent_best(name, row) for row in rows.to_dict("records"))
    found = [
        objection(name, r, best) for (_, r), best in zip(results.iterrows(), bests, strict=True)
    ]
    return [reason for reason in found if reason]


def test_a_better_point_that_the_bound_finds_is_not_lost_in_the_climb(tmp_path):
    assert objections(tmp_path, "ripples", draw("ripples", 25, 0).iloc[[3]]) == []


@pytest.mark.slow
def test_narrow_peaks_in_five_variables(tmp_path):
    rows = draw("range_of_three", 25, 0).iloc[[16, 23]]
    assert objections(tmp_path, "range_of_three", rows) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_each_family(tmp_path, name):
    assert objections(tmp_path, name, draw(name, 8, 1)) == []


@pytest.mark.slow
def test_a_twin_peak_that_spends_nothing_on_preservation():
    row = {
        "base_demand": 170.8949, "price_slope": 4.155532, "demand_decline": 0.046584,
        "stock_effect": 0.019407, "order_cost": 240.57279, "unit_cost": 19.226941,
        "holding_cost": 0.810513, "shortage_cost": 4.280947, "lost_sale_cost": 9.333179,
        "spoilage_cost": 2.79108, "decay_rate": 0.310598, "decay_shape": 1.702776,
        "fresh_time": 1.355008, "preservation_effect": 0.097208, "impatience": 0.207308,
        "backlog_fraction": 0.761469,
    }  # fmt: skip
    free, held = (
        perishopt.solve(row | rule, model="general") for rule in ({}, {"min_preservation": 7})
    )
    assert free["preservation"][0] == 0
    assert free["profit"][0] == pytest.approx(314.888015, rel=1e-7)
    assert held["profit"][0] == pytest.approx(314.861056, rel=1e-7)


def test_the_higher_peak_on_a_curved_equation_is_found_without_a_proof():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
    m.circle = pyo.Constraint(expr=(m.x + 1) ** 2 + m.y**2 == 4)
    # The free peak, at x = 0, is nearer to the circle's lower one, at x = 1.
    height = 10 + m.x - pyo.exp(3 * m.x) / 3 - 10 * m.y**2
    m.objective = pyo.Objective(expr=height, sense=pyo.maximize)
    assert perishopt.solve_model(m, prove=False).status == "optimal"
    assert pyo.value(m.x) == pytest.approx(-3)
