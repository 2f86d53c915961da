"""Formulations with sets: their declarations, their answers, and the commands that show them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from scipy.optimize import brentq, minimize_scalar

import perishopt
from formulations.parts import Decision, Formulation, Parameter
from perishopt import plot
from perishopt.models.catalog import gallery, load, model_ref
from tests.engine.priced_items import draw_items
from tests.helpers import CASES, disagreements, on_terminal, run, table

JOINT = CASES / "language" / "joint_replenishment.py"
COLD_ROOM = gallery()["cold_room"]


def numbers(cell):
    return [float(item) for item in cell.split()]


def solve(row, model):
    return perishopt.solve(row, model=model, prove=False).iloc[0]


def nearest_point(parameters=(), decisions=(), **changes):
    """Each x is drawn to its a, so the answer shows its bounds."""

    def build(m, regime):
        m.cost_miss = pyo.Expression(expr=1 + sum((m.x[i] - m.a[i]) ** 2 for i in m.item))

    fields = {"title": "Nearest", "build": build, "example": {"a": [1, 2]}} | changes
    return Formulation(
        parameters=[Parameter("a", "Target", "number", over="item"), *parameters],
        decisions=decisions or [Decision("x", "Choice", "number", over="item")],
        **fields,
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", [JOINT, gallery()["joint_replenishment"]])
def test_every_joint_replenishment_row(model):
    results = perishopt.solve(pd.read_csv(JOINT.with_suffix(".csv")), model=model, prove=False)
    assert disagreements(results) == {}
    assert results["multiple"].tolist() == results["ref_whole"].tolist()


def test_lists_and_scalars_give_one_answer():
    rows = pd.read_csv(CASES / "integers" / "three_items.csv")[:3]
    scalars = perishopt.solve(rows, model=CASES / "integers" / "three_items.py", prove=False)
    names = {"a": "order_cost", "d": "base_demand", "h": "holding_cost"}
    numbered = {f"{old}{i}": f"{new}_{i}" for old, new in names.items() for i in (1, 2, 3)}
    renamed = rows[["major", *numbered]].rename(columns=numbered | {"major": "shared_cost"})
    lists = perishopt.solve(renamed, model=JOINT, prove=False)
    for name in ("profit", "cycle_time"):
        assert lists[name].tolist() == pytest.approx(scalars[name].tolist(), rel=1e-7)
    assert lists["multiple"].map(numbers).tolist() == scalars[["k1", "k2", "k3"]].values.tolist()


def best_in_a_cold_room(row):
    """Charge for space until the orders fit. At a given cycle, the best price has a closed form."""
    names = "base_demand", "price_slope", "decay_rate", "order_cost", "unit_cost", "holding_cost"

    def alone(charge, a, b, theta, fee, cost, holding):
        def outcome(cycle):
            bought = np.expm1(theta * cycle) / theta
            spent = (cost * bought + holding * (bought - cycle) / theta) / cycle
            price = (a / b + spent + charge * bought) / 2
            demand = max(a - b * price, 0)
            return demand * (price - spent) - fee / cycle, demand * bought

        def loss(cycle):
            return charge * outcome(cycle)[1] - outcome(cycle)[0]

        return outcome(minimize_scalar(loss, bounds=(0.01, 2), options={"xatol": 1e-10}).x)

    def totals(charge):
        return np.sum([alone(charge, *item) for item in zip(*map(row.get, names), strict=True)], 0)

    return totals(brentq(lambda charge: totals(charge)[1] - row["room"], 0, 5))[0]


@pytest.mark.slow
@pytest.mark.parametrize("count", [30, 120])
def test_many_priced_items_in_one_room(count):
    result = solve(row := draw_items(count), COLD_ROOM)
    assert (result["status"], len(numbers(result["price"]))) == ("optimal", count)
    assert result["profit"] == pytest.approx(best_in_a_cold_room(row), rel=1e-7)
    assert sum(numbers(result["order_quantity"])) == pytest.approx(row["room"])


@pytest.mark.parametrize(
    "maximum",
    [
        "cap",
        lambda m: m.cap * 1,
        lambda m, i: m.cap[i],
        lambda m: {i: m.cap[i] for i in m.item},
        lambda m: [m.cap[i] for i in m.item],
    ],
)
def test_a_bound_may_follow_a_list(maximum):
    cap = Parameter("cap", "Most", "number", default="a", over="item")
    model = nearest_point([cap], [Decision("x", "Choice", "", maximum=maximum, over="item")])
    assert numbers(solve({"a": [5, 6, 7], "cap": "2 - 9"}, model)["x"]) == pytest.approx([2, 6, 7])


def test_a_requirement_sees_lists_from_1():
    requires = {
        "Each a is under 9": lambda s: s.a < 9,
        "The first is the least": lambda s: all(s.a[1] <= s.a[i] for i in s.item),
    }
    rows = [{"a": [1, 2]}, {"a": [1, 9]}, {"a": [2, 1]}]
    results = perishopt.solve(rows, model=nearest_point(requires=requires), prove=False)
    assert results["message"].tolist()[1:] == [f"{sentence}." for sentence in requires]
    assert results["status"][0] == "optimal"


def test_a_size_that_the_model_refuses_spoils_only_its_rows():
    def build(m, regime):
        m.cost_miss = pyo.Expression(expr=m.a[2] + sum((m.x[i] - m.a[i]) ** 2 for i in m.item))

    results = perishopt.solve([{"a": 1}, {"a": [1, 2]}], model=nearest_point(build=build))
    assert results["status"].tolist() == ["invalid", "optimal"]
    assert "cannot be built with 1 in the set item" in results["message"][0]


def two_sets():
    def build(m, regime):
        pairs = ((i, j) for i in m.item for j in m.store)
        m.cost_miss = pyo.Expression(expr=sum((m.x[i] - m.a[i] * m.b[j]) ** 2 for i, j in pairs))

    return nearest_point([Parameter("b", "Scale", "number", over="store")], build=build)


def test_each_set_has_a_size_of_its_own():
    assert numbers(solve({"a": [1, 2], "b": [1, 2, 6]}, two_sets())["x"]) == pytest.approx([3, 6])


def test_a_list_may_be_substituted():
    model = nearest_point().extended(title="Twice", substitute={"a": lambda m: 2 * m.a})
    result = solve({"a": [1, 2, 3]}, model)
    assert numbers(result["x"]) == pytest.approx([2, 4, 6])
    assert result["effective_a"] == "2 4 6"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"decisions": [Decision("x", "", "", over="items")]}, "no parameter is"),
        ({"decisions": [Decision("x", "", "", maximum="a")]}, "must be over item too"),
        ({"parameters": [Parameter("item", "", "")]}, "names a set and a column"),
        ({"parameters": [Parameter("b", "", "")], "example": {"b": [1, 2]}}, "declare it over"),
        (
            {"parameters": [Parameter("b", "", "", over="item")]}
            | {"example": {"a": [1, 2], "b": [1, 2, 3]}},
            "a has 2 numbers and b has 3",
        ),
    ],
)
def test_a_mistake_with_sets_gets_a_sentence(changes, words):
    with pytest.raises(ValueError, match=words):
        nearest_point(**changes)


def test_the_latex_has_sums_over_the_set():
    text = run("models", JOINT, "--latex").stdout
    assert r"\frac{A}{T} + \sum_{i=1}^{n} \frac{a_{i}}{k_{i}\, T} \\" in text
    assert r"k_{i} &\ge 1, \text{ a whole number} \quad \forall i" in text
    assert not re.search(r"_\{\d\}", text)
    stocks = run("models", COLD_ROOM, "--latex").stdout
    assert (stocks.count(r"\frac{dI_{i}}{dt}"), stocks.isascii()) == (1, True)


def test_the_latex_of_two_sets_and_of_a_sum_over_the_others():
    assert r"\sum_{i=1}^{n} \sum_{j=1}^{N} (x_{i}" in two_sets()._repr_latex_()

    def build(m, regime):
        m.rest = pyo.Expression(m.item, rule=lambda m, i: sum(m.x[j] for j in m.item if j != i))
        m.cost_miss = pyo.Expression(expr=sum(m.a[i] * m.rest[i] for i in m.item))

    assert r"R_{i} &= \sum_{i' \ne i} x_{i'}" in nearest_point(build=build)._repr_latex_()


def test_latex_that_holds_for_one_size_says_so():
    def build(m, regime):
        m.cost_miss = pyo.Expression(expr=sum(m.a[i] * m.x[i] for i in m.item) / len(m.item))

    text = replace(nearest_point(build=build), example={"a": [1, 2, 3]})._repr_markdown_()
    assert "those for 3 members of the set item" in text


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    path = tmp_path_factory.mktemp("sets") / "joint.csv"
    run("template", JOINT, "-o", path)
    return path


def test_explain_holds_the_whole_numbers(sheet):
    (row,) = table(run("explain", sheet, "--model", JOINT, "--no-prove")).itertuples()
    assert row.variables == "cycle_time multiple[1] multiple[2] multiple[3]"
    assert "strict local minimum" in row.evidence
    assert "The whole numbers are held" in row.evidence


def test_export_keeps_the_whole_numbers_and_their_limits(sheet, tmp_path):
    options = "--format", "gams", "--set", "max_multiple=9 2 9"
    run("export", sheet, "--model", JOINT, "-o", tmp_path, *options)
    (text,) = (path.read_text() for path in tmp_path.glob("*.gms"))
    assert "INTEGER VARIABLES" in text
    assert re.search(r"multiple_2_\.up = 2\b", text)


def test_the_terminal_and_the_report_have_a_line_for_each_item(sheet, tmp_path):
    shown = on_terminal("solve", sheet, "--model", JOINT, "--no-prove")
    assert re.search(r"\n +2 +3\s*\n", shown)
    run("report", sheet, "--model", JOINT, "--no-prove", "-o", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert '<th scope="row">2</th><td>3</td>' in page
    assert "120 840 300" in page


@pytest.mark.slow
def test_the_figures_of_several_items():
    row = dict(load(model_ref(COLD_ROOM)).example)
    stocks = plot.stock_curve(row, Figure().subplots(), model=COLD_ROOM)
    orders = numbers(solve(row, COLD_ROOM)["order_quantity"])
    assert [line.get_ydata()[0] for line in stocks.lines[:3]] == pytest.approx(orders)
    prices = plot.profit_by_price(row, Figure().subplots(), model=COLD_ROOM)
    assert np.nanmax(prices.lines[0].get_ydata()) == pytest.approx(prices.lines[1].get_ydata()[0])
