"""`frontier`: the efficient policies between two aims."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import perishopt
from formulations.parts import Decision, Formulation, Parameter
from perishopt import plot
from perishopt.models.catalog import gallery, load, model_ref
from tests.helpers import CASES, MODELS, example, on_terminal, refusal, run, table, write_rows

CAPPED = pd.read_csv(CASES / "scenarios" / "capped.csv")


def toy(cost, waste, whole=False):
    """A model of least cost with one decision from 0 to 1, or to 10 if it is whole."""

    def build(m, regime):
        m.cost_all = pyo.Expression(expr=m.fee + cost(m.x))
        m.waste = pyo.Expression(expr=waste(m.x))

    x = Decision("x", "The decision", "number", minimum=0, maximum=10 if whole else 1, whole=whole)
    return Formulation(
        title="A toy",
        parameters=[Parameter("fee", "A fixed cost", "money")],
        decisions=[x],
        reports=["waste"],
        build=build,
        example={"fee": 1},
    )


def front_of(model, points=11, **options):
    inputs = dict(load(model_ref(model)).example)
    return perishopt.frontier(inputs, model, points=points, prove=False, **options)


def assert_efficient(front, first="profit"):
    """No point is dominated by another, or repeats one."""
    assert set(front["status"]) == {"optimal"}, front["message"].tolist()
    assert front["point"].tolist() == list(range(1, len(front) + 1))
    sign = 1 if front["second_aim"].iloc[0].startswith("max") else -1
    assert (np.diff(front[first]) < 0).all()
    assert (sign * np.diff(front["second_value"]) > 0).all()
    assert len(front) == 1 or (front["trade_off"] >= 0).all()


def assert_undominated_by(front, profits, wastes):
    """No policy of an independent list beats a point in one aim, and equals it in the other."""
    profits, wastes = np.asarray(profits), np.asarray(wastes)
    for profit, waste in zip(front["profit"], front["second_value"], strict=True):
        assert not ((profits > profit + 1e-6) & (wastes <= waste)).any()
        assert not ((profits >= profit) & (wastes < waste - 1e-6)).any()


@pytest.fixture(scope="module")
def smooth():
    return perishopt.frontier(example(), minimize="order_quantity")


def test_the_ends_and_the_spacing(smooth):
    assert_efficient(smooth)
    alone = perishopt.solve(example()).iloc[0].dropna()
    assert smooth.iloc[0][alone.index].tolist() == alone.tolist()
    assert (len(smooth), smooth["profit"].iloc[-1]) == (11, 0)
    orders = smooth["order_quantity"]
    assert orders.tolist() == pytest.approx(np.linspace(orders.iloc[0], orders.iloc[-1], 11))
    less = perishopt.solve(example(max_order_quantity=0.999 * orders.iloc[-1]))
    assert less["status"][0] == "unprofitable"


def test_the_trade_off_is_the_multiplier_of_the_limit(smooth):
    limits = {"max_order_quantity": smooth["order_quantity"][1:-1].tolist()}
    multipliers = perishopt.explain(example(), sweep=limits)["multipliers"].astype(float)
    assert smooth["trade_off"][:-1].tolist() == pytest.approx([0, *multipliers], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("aim", CAPPED["aim"].unique())
def test_every_capped_reference_row_is_on_its_front(aim):
    """A front that is cut short at a reference's profit ends at that reference's level."""
    rows = CAPPED[CAPPED["aim"] == aim]
    fronts = perishopt.frontier(rows, minimize=aim, points=2, limits="profit>=ref_profit")
    ends = fronts[fronts["point"] == 2]
    assert ends.index.tolist() == rows.index.tolist()
    assert ends["second_value"].tolist() == pytest.approx(rows["level"].tolist(), rel=1e-5)


@pytest.mark.slow
def test_a_front_that_is_not_convex_is_whole():
    """A weighted sum would find only the two ends of this one."""
    front = front_of(toy(lambda x: x, lambda x: 1 - x**2), minimize="waste")
    assert_efficient(front)
    x = np.sqrt(np.linspace(0, 1, 11))
    assert front["total_cost"].tolist() == pytest.approx(1 + x, abs=1e-6)
    assert front["trade_off"][1:].tolist() == pytest.approx(1 / (2 * x[1:]), rel=1e-3)


def test_a_front_in_pieces_has_no_dominated_point():
    def cost(x, sin=pyo.sin):
        return x + 0.2 * sin(14 * x)

    front = front_of(toy(cost, lambda x: 1 - x), 21, minimize="waste")
    assert_efficient(front)
    x = np.linspace(0, 1, 20_001)
    assert_undominated_by(front, -1 - cost(x, np.sin), 1 - x)
    assert 3 < len(front) < 21
    assert "has gaps" in front["message"].iloc[0]


def test_whole_numbers_give_each_efficient_value_once():
    front = front_of(toy(lambda x: (x - 6.2) ** 2, lambda x: x, whole=True), 25, minimize="waste")
    assert_efficient(front)
    assert front["x"].tolist() == [6, 5, 4, 3, 2, 1, 0]


@pytest.mark.slow
def test_steps_against_every_policy_on_them():
    held = {"fix_stockout_time": 0.5}
    steps = example(step_price=2, step_cycle_time=0.5, **held)
    front = perishopt.frontier(steps, minimize="order_quantity", points=5)
    assert_efficient(front)
    grid = {"fix_price": "20:50:16", "fix_cycle_time": "0.5:6:12"}
    every = perishopt.solve(example(**held), sweep=grid)
    assert_undominated_by(front, every["profit"], every["order_quantity"])
    least = every["order_quantity"][every["profit"] >= 0].min()
    assert front["order_quantity"].iloc[-1] == pytest.approx(least)


def test_a_tie_in_the_first_aim_goes_to_the_second():
    model = toy(lambda x: pyo.Expr_if(x <= 0.5, 0, (x - 0.5) ** 3), lambda x: 1 - x)
    front = front_of(model, 3, minimize="waste")
    assert_efficient(front)
    assert front["x"].tolist() == pytest.approx([0.5, 0.75, 1], abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "aim"), [("kapoor", "peak_stock"), ("ghobadi", "cost_holding")])
def test_the_last_point_is_the_best_of_those_with_no_stock(model, aim):
    last = perishopt.frontier(example(model), minimize=aim, points=2).iloc[-1]
    no_stock = perishopt.solve(example(model, fix_stockout_time=0))["profit"][0]
    assert last["second_value"] == pytest.approx(0, abs=1e-6)
    assert last["profit"] == pytest.approx(no_stock, rel=1e-4)


def test_a_model_of_least_cost_goes_to_the_best_second_aim():
    front = front_of(gallery()["least_cost"], 4, maximize="fill_rate")
    assert_efficient(front)
    assert (front["fill_rate"].iloc[-1], front["first_aim"].iloc[0]) == (1, "minimize cost")


def test_a_second_aim_with_no_end_says_what_to_set():
    front = front_of(gallery()["least_cost"], minimize="order_quantity")
    assert front["status"].tolist() == ["optimal", "unbounded"]
    assert "Set min_cycle_time" in front["message"].iloc[1]


def test_a_stated_aim_is_the_first():
    front = front_of(gallery()["return_on_investment"], 4, maximize="profit")
    assert_efficient(front, "objective")
    costs = front["revenue"] - front["profit"]
    assert front["objective"].tolist() == pytest.approx((front["profit"] / costs).tolist())


def test_a_row_with_nothing_to_trade_comes_out_once():
    fixed = {"fix_price": 36, "fix_stockout_time": 1, "fix_cycle_time": 2}
    rows = [example(decay_rate=0), example(order_cost=1e5), example(unit_cost=-1), example(**fixed)]
    fronts = perishopt.frontier(pd.DataFrame(rows, index=list("abcd")), minimize="spoiled_share")
    statuses = {"a": "optimal", "b": "unprofitable", "c": "invalid", "d": "evaluated"}
    assert (len(fronts), fronts["status"].to_dict()) == (4, statuses)
    assert "the front is one point" in fronts["message"]["a"]


@pytest.mark.slow
def test_a_weight_scales_the_second_aim_and_the_trade_off(smooth):
    front = perishopt.frontier(example(), minimize="unit_cost*order_quantity", points=3)
    assert front["second_value"].iloc[1] == pytest.approx(20 * smooth["second_value"].iloc[5])
    assert front["trade_off"].iloc[1] == pytest.approx(smooth["trade_off"].iloc[5] / 20)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_every_model_has_an_efficient_front(model):
    front = perishopt.frontier(example(model), minimize="spoiled_share", points=4)
    assert_efficient(front)
    assert front["profit"].iloc[-1] >= 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "Name the second aim"),
        (["--maximize", "profit"], "already seeks the most profit"),
        (["--minimize", "price", "--points", "1"], "from 2 to 1,000"),
        (["--minimize", "price", "--solver", "paper"], "use a solver"),
        (["--minimize", "price", "--plot", "front.gif"], "must end in"),
    ],
)
def test_a_wrong_call_is_refused(options, words, tmp_path):
    assert words in refusal("frontier", write_rows(tmp_path / "g.csv", example()), *options)


AIM = ("--maximize", "fill_rate", "--points", 3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A sheet whose own columns have the names of results, with its front and its figure."""
    folder = tmp_path_factory.mktemp("frontier")
    rows = (example(item=n, point="x", order_cost=k) for n, k in (("<b>$a$", 250), ("Feta", 400)))
    write_rows(folder / "g.csv", *rows)
    run("frontier", "g.csv", *AIM, "-o", "f.csv", "--plot", "f.svg", cwd=folder)
    return folder


@pytest.mark.slow
def test_results_are_valid_input_and_users_columns_stay(folder):
    results = pd.read_csv(folder / "f.csv")
    assert (set(results["point"]), results["result_point"].tolist()) == ({"x"}, [1, 2, 3] * 2)
    again = run("solve", "f.csv", cwd=folder)
    assert list(table(again)) == list(table(run("solve", "g.csv", cwd=folder)))
    assert "second_aim" in again.stderr


def test_the_figure_has_a_line_for_each_scenario(folder):
    results = pd.read_csv(folder / "f.csv")
    ax = plot.frontier(results, Figure().add_subplot())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["<b>$a$", "Feta"]
    assert ax.lines[1].get_xydata().tolist() == results[["fill_rate", "profit"]][3:].values.tolist()
    assert (folder / "f.svg").read_text("utf-8").startswith("<?xml")
    with pytest.raises(perishopt.InputError, match="no results of perishopt"):
        plot.frontier(results.iloc[:, :20], Figure().add_subplot())


def test_the_report_shows_the_results_as_they_stand(folder):
    run("report", "f.csv", "-o", "f.html", cwd=folder)
    page = (folder / "f.html").read_text("utf-8")
    assert (page.count("<img"), "<h2>&lt;b&gt;$a$</h2>" in page) == (2, True)
    assert "profit falls from 643.91 to 580.76" in page


def test_the_terminal_and_the_latex(folder):
    assert "profit falls from 643.91" in on_terminal("frontier", folder / "g.csv", *AIM)
    run("frontier", "g.csv", *AIM, "-o", "f.tex", cwd=folder)
    lines = (folder / "f.tex").read_text("utf-8").splitlines()
    first = next(line for line in lines if "643.9" in line)
    assert [cell.strip() for cell in first.split("&")[2:5]] == ["1", "0.66343", "643.91"]
