import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import perishopt
from perishopt import plot
from tests.helpers import example, slow_case, solved


@pytest.mark.parametrize(
    "name",
    [
        "stock_curve",
        "profit_by_price",
        "profit_contours",
        "profit_by_regime",
        "revenue_split",
        "tornado",
    ],
)
@pytest.mark.parametrize(
    "row",
    [
        example(),
        slow_case(example("shah_naik", shortages="no")),
        example("chowdhury", max_periods=3),
    ],
    ids=["cycle", "no shortages", "season"],
)
def test_each_figure_draws_on_the_given_axes_with_units(name, row):
    ax = Figure().add_subplot()
    if (name, row["model"]) == ("profit_contours", "chowdhury"):
        with pytest.raises(perishopt.InputError, match="no stockout_time"):
            plot.profit_contours(row, ax)
        return
    assert getattr(plot, name)(row, ax=ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel() and ax.get_ylabel()
    assert "(" in ax.get_xlabel() + ax.get_ylabel()


def test_the_curves_show_the_solution():
    (row,) = (row for _, row in perishopt.solve(example()).iterrows())
    fresh, _, short, _ = (
        line.get_ydata() for line in plot.stock_curve(row, Figure().add_subplot()).lines
    )
    assert fresh[0] - short[-1] == pytest.approx(row["order_quantity"])
    price, profit = plot.profit_by_price(row, Figure().add_subplot()).lines[0].get_data()
    assert (price[100], max(profit)) == pytest.approx((row["price"], row["profit"]))


def test_batch_figures():
    results = perishopt.solve(example(), sweep={"fresh_time": "0:2:5", "shortages": "yes,no"})
    line = plot.sweep(
        results[results["shortages"] == "yes"], "fresh_time", ax=Figure().add_subplot()
    )
    assert line.lines[0].get_ydata()[0] == pytest.approx(633.64864)
    assert line.get_xlabel() == "fresh_time (time)"
    assert plot.sweep(results, "fresh_time", "shortages", Figure().add_subplot()).collections
    assert (
        sum(bar.get_height() for bar in plot.profit_spread(results, Figure().add_subplot()).patches)
        == 10
    )


def surface(row, *decisions, **settings):
    figure = Figure(layout="constrained")
    ax = figure.add_subplot(projection=settings.pop("projection", None))
    return plot.profit_surface(row, *decisions, ax=ax, **settings)


@pytest.mark.parametrize("projection", [slow_case(None), "3d"])
def test_a_profit_surface_marks_the_optimum_and_the_infeasible_in_vectors(projection):
    row = solved(max_order_quantity=80)
    ax = surface(row, "p", "cycle_time", projection=projection)
    assert [text.get_text() for text in ax.get_legend().texts] == ["optimum", "infeasible"]
    marked = ax.lines[-1].get_data_3d() if projection else ax.lines[-1].get_data()
    expected = row[["price", "cycle_time", "profit"][: len(marked)]].tolist()
    assert np.ravel(marked) == pytest.approx(expected)
    ax.figure.savefig(drawing := io.StringIO(), format="svg")
    assert "<image" not in drawing.getvalue()


@pytest.mark.parametrize(
    "limits", [{"max_order_quantity": 80}, {"shortages": "no", "max_price": 35}]
)
def test_each_point_of_a_surface_is_what_solve_makes_of_that_policy(limits):
    scenario = plot._solve_scenario(example(**limits), None)
    across, up = scenario.two_axes(None, None)
    prices, times = np.meshgrid([30.0, 34, 40, 52], [0.05, 1.2, 1.4])
    found = scenario.profit_over({across: prices, up: times}).ravel()
    held = {} if "shortages" in limits else {"fix_stockout_time": scenario.result["stockout_time"]}
    policies = zip(prices.flat, times.flat, strict=True)
    rows = [example(**limits, **held, fix_price=p, fix_cycle_time=T) for p, T in policies]
    expected = perishopt.solve(rows)["profit"].to_numpy()
    assert 2 <= np.isnan(expected).sum() <= 10
    assert found == pytest.approx(expected, nan_ok=True)


def test_a_surface_runs_along_one_of_a_list_and_refuses_what_cannot_move():
    ax = surface(example("chowdhury"), "prices[1]", "prices[2]", x_range=(30, 40))
    assert (ax.get_xlim(), ax.get_xlabel()) == ((30, 40), "Price in each period [1] (money/unit)")
    for decisions, words in (
        (("t1", "T"), "no room to move apart"),
        (("prise", "T"), "Did you mean price"),
        (("p", "price"), "two different decisions"),
    ):
        with pytest.raises(perishopt.InputError, match=words):
            surface(example(shortages="no"), *decisions)
