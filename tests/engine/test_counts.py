"""A whole-number decision is searched over the range that its model states."""

import math

import pandas as pd
import pytest

import perishopt
from tests.helpers import slow_case, slow_except

SOURCE = """
import math
import pyomo.environ as pyo
from formulations.parts import Decision, Formulation, Parameter

def build(m, regime):
    n, peak = m.n, m.peak
    m.profit = pyo.Expression(expr={profit} - (m.x - 2) ** 2)

FORMULATION = Formulation(
    title="A count",
    parameters=[Parameter("peak", "Where profit is highest", "number")],
    decisions=[
        Decision("x", "Beside it", "number", maximum=5),
        Decision("n", "The count", "count", minimum=1, whole=True{more}),
    ],
    build=build,
    example=dict(peak=5),
)
"""
HILLS = {
    "relaxed": "2 * pyo.sqrt(peak * n) - n",
    "plain int": "2 * pyo.sqrt(peak) * math.sqrt(n) - n",
    "growing": "sum(2 * pyo.sqrt(peak / n) - 1 + 0 * k + 1e-12 * (m.x + k) ** 2 for k in range(n))",
}
FLAT_SUM = "sum(pyo.exp(-k / peak) for k in range(n)) - n * pyo.exp(-1)"  # No variable in it.


def solved(tmp_path, profit, more="", prove=False, **columns):
    (tmp_path / "mine.py").write_text(SOURCE.format(profit=profit, more=more))
    return perishopt.solve(pd.DataFrame(columns), model=tmp_path / "mine.py", prove=prove, jobs=1)


@pytest.mark.parametrize("kind", slow_except(HILLS, "relaxed"))
def test_the_best_lies_anywhere(tmp_path, kind):
    peaks = [3, 12, 13, 40] + [862] * (kind != "growing")
    results = solved(tmp_path, HILLS[kind], peak=peaks)
    assert results["status"].tolist() == ["optimal"] * len(peaks)
    assert results["n"].tolist() == peaks
    assert results["profit"].tolist() == pytest.approx(peaks)


@pytest.mark.parametrize("log", ["pyo.log", slow_case("math.log")])
def test_a_higher_peak_past_a_valley(tmp_path, log):
    profit = f"1 / n + 2 * pyo.exp(-({log}(n) - pyo.log(peak)) ** 2)"
    best = max(range(1, 2000), key=lambda n: 1 / n + 2 * math.exp(-(math.log(n / 300) ** 2)))
    assert solved(tmp_path, profit, peak=[300])["n"].tolist() == [best]


@pytest.mark.slow
def test_a_sum_over_the_number_is_not_built_a_million_long(tmp_path):
    assert solved(tmp_path, FLAT_SUM, peak=[4.5, 20.5])["n"].tolist() == [5, 21]


def test_a_number_at_which_the_code_overflows_is_passed_over(tmp_path):
    profit = "peak * n - math.exp(n / 10)"
    assert solved(tmp_path, profit, peak=[math.exp(4) / 10])["n"].tolist() == [40]


def test_a_row_and_a_model_may_each_state_a_long_range(tmp_path):
    results = solved(
        tmp_path, HILLS["relaxed"], ", maximum=700",
        peak=[862, 862, 5], max_n=[None, 500, None], min_n=[None, None, 200],
    )  # fmt: skip
    assert results["n"].tolist() == [700, 500, 200]


@pytest.mark.parametrize(
    ("profit", "status"), [("pyo.log(n + 1)", "unbounded"), slow_case("math.log(n + 1)", "failed")]
)
def test_no_limit_of_ours_passes_for_an_optimum(tmp_path, profit, status):
    row = solved(tmp_path, f"peak * {profit}", peak=[1]).iloc[0]
    assert row["status"] == status
    assert "max_n" in row["message"]


def test_the_bound_of_an_integer_variable_covers_its_whole_range(tmp_path):
    results = solved(tmp_path, HILLS["relaxed"], prove=True, peak=[3, 900])
    assert results["profit_bound"].tolist() == pytest.approx([3, 900], rel=1e-4)
    assert results["message"].fillna("").tolist() == ["", ""]
    for covered in results["bound_range"]:
        assert float(covered.rpartition("n 1 to ")[2].partition(";")[0]) > 1e4


@pytest.mark.slow
def test_the_bound_of_a_plain_int_covers_the_answer_or_is_not_given(tmp_path):
    results = solved(tmp_path, HILLS["plain int"], prove=True, peak=[3, 90, 900])
    assert results["bound_range"][:2].tolist() == ["x 0 to 5; n 1 to 104", "x 0 to 5; n 1 to 208"]
    assert results["profit_bound"][:2].tolist() == pytest.approx([3, 90], rel=1e-4)
    assert pd.isna(results["profit_bound"][2])
    assert "could not rule out" in results["message"][2]
