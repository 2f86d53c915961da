import pytest
from matplotlib.figure import Figure

import perishopt
from perishopt import plot
from tests.helpers import example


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
    [example(), example("shah_naik", shortages="no"), example("chowdhury", max_periods=3)],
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
