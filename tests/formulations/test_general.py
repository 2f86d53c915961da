"""`general` where its integrals are hardest, against integration at 25 digits."""

from itertools import pairwise

import mpmath
import pytest
from mpmath import mpf

import perishopt
from benchmarks import oracle
from benchmarks.correctness import objection
from benchmarks.draws import wide

ROWS = wide("general", 2000, seed=4)
GAUSS = mpmath.calculus.quadrature.GaussLegendre(mpmath.mp)


def solved(*rows, table=ROWS):
    return perishopt.solve(table.iloc[list(rows)], jobs=1).to_dict("records")


def gauss_points(start, end, degree):
    return sorted(GAUSS.get_nodes(start, end, degree, mpmath.mp.prec))


@mpmath.workdps(25)
def precise_profit(s, price, cycle, spending):
    """With linear demand and no shortage. mpmath's numbers cannot overflow."""
    T, td, b = mpf(cycle), min(mpf(s.fresh_time), mpf(cycle)), mpf(s.stock_effect)
    theta = s.decay_rate * mpmath.exp(-s.preservation_effect * mpf(spending))

    def growth(t):
        return mpmath.exp(b * t + theta * max(t - td, 0) ** s.decay_shape)

    near = [mpf(2) ** -k for k in range(3, 10 + int(mpmath.log(T, 2)))]
    shares = {0, 1, *near, *(1 - z for z in near), *(mpf(k) / 6 for k in range(6))}
    demanded = ordered = held = shelf_time = before = 0
    for start, end in pairwise(sorted({0, *(td + (T - td) * z for z in shares)})):
        for t, weight in gauss_points(start, end, 3):
            shelf_time += sum(w / growth(x) for x, w in gauss_points(before, t, 2))
            trend = 1 + s.trend_linear * t - s.trend_quadratic * t**2
            units, before = weight * trend * mpmath.exp(-s.demand_decline * t), t
            demanded, ordered = demanded + units, ordered + units * growth(t)
            held += units * growth(t) * shelf_time
    sold = demanded + b * held
    margin = price * sold - s.unit_cost * ordered - s.holding_cost * held
    margin -= s.spoilage_cost * (ordered - sold)
    ordering = s.order_cost + s.order_cost_learning / s.cycle_number**s.order_learning_exponent
    return ((s.base_demand - s.price_slope * price) * margin - ordering) / T - spending


def assert_earns_its_profit(row):
    s = oracle.scenario(row)
    assert (s.status, s.stockout_time) == ("optimal", pytest.approx(s.cycle_time))
    earned = precise_profit(s, s.price, s.cycle_time, s.preservation)
    assert s.profit == pytest.approx(float(earned), rel=1e-6)


@pytest.mark.slow
def test_a_runaway_does_not_rest_on_a_wrong_integral():
    # Coarse sums give this row a tiny profit at a cycle of two million.
    (row,) = solved(624)
    assert (row["status"], objection(row)) == ("unprofitable", "")


@pytest.mark.slow
def test_a_least_loss_is_not_passed_over_for_a_runaway_that_the_sums_flatter():
    (row,) = solved(18)
    assert (row["status"], row["profit"]) == ("unprofitable", pytest.approx(-289.69864835))
    assert objection(row) == ""


@pytest.mark.slow
def test_each_steep_row_is_settled():
    for row in solved(131, 385, 469, 896, 1152, 1161, 1492, 1506, 1677, 1866):
        assert_earns_its_profit(row)
    assert [(row["status"], objection(row)) for row in solved(567, 1033)] == [
        ("unprofitable", "")
    ] * 2


@pytest.mark.slow
def test_a_narrow_range_of_preservation_that_pays_hugely_is_not_overlooked():
    (row,) = solved(862, table=wide("general", 2000, seed=2026))
    assert row["profit"] > 1e10
    assert_earns_its_profit(row)


@pytest.mark.slow
def test_a_profit_too_large_to_be_a_number_fails():
    (row,) = solved(1149)
    assert (row["status"], "overflows" in row["message"]) == ("failed", True)
    assert precise_profit(oracle.scenario(row), 315, cycle=20, spending=0) > mpf("1e10000")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "price", "cycle", "spending"),
    [
        (126, 3.248, 9e4, 200),
        (161, 9.278, 2e3, 9),
        (551, 23.46, 6e13, 0),
        (734, 6.449, 2e4, 140),
        (1001, 58.62, 3e4, 333),
        (1355, 3.904, 2e10, 200),
        (1585, 16.32, 1e5, 1247),
    ],
)
def test_profit_does_run_away_where_only_the_declared_test_sees_it(row, price, cycle, spending):
    (result,) = solved(row)
    assert result["status"] == "unbounded"
    near, far = (
        precise_profit(oracle.scenario(result), price, k * cycle, spending) for k in (1, 2)
    )
    assert 1e20 < near < far / 1e20
