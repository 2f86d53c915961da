"""`extended(substitute=...)`, against the original model solved at the substituted value."""

from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

import perishopt
from formulations import ghobadi, kumar_singh
from formulations.parts import Decision, Formulation, Parameter, maximum
from formulations.parts import vocabulary as v
from perishopt import plot
from perishopt.models.catalog import gallery, load, model_ref
from tests.helpers import CASES, MODELS, disagreements, run, write_rows

pytestmark = pytest.mark.filterwarnings("error::perishopt.InputWarning")
GHOBADI = ghobadi.FORMULATION
PRESERVED = CASES / "language" / "preserved.py"


def answer(model, **changes):
    row = perishopt.template(model).assign(**changes)
    return perishopt.solve(row, model=model, prove=False).iloc[0]


def with_lever(original, substitute, cost=0.01, **changes):
    """Extend a model by a decision `lever` from 0 to 1, which costs `cost` times its square."""

    def build(m, regime):
        original.build(m, regime)
        m.cost_lever = pyo.Expression(expr=cost * m.lever**2)

    lever = Decision("lever", "A lever", "number", maximum=1)
    return original.extended(
        title="With a lever", decisions=[lever], build=build, substitute=substitute, **changes
    )


def lot_size(m, regime):
    m.cost_ordering = pyo.Expression(expr=m.fee * m.rate / m.lot)
    m.cost_holding = pyo.Expression(expr=m.lot / 2)


# Without its limit, the best lot is 100.
LOT = Formulation(
    "The economic order",
    [Parameter(name, name, unit) for name, unit in [("fee", "money"), ("rate", ""), ("room", "")]],
    [Decision("lot", "Lot", "units", positive=True, maximum="room", typical="room")],
    lot_size,
    {"fee": 50, "rate": 100, "room": 40},
)


@pytest.mark.parametrize("prove", [False, pytest.param(None, marks=pytest.mark.slow)])
def test_the_reference_rows(prove):
    results = perishopt.solve(PRESERVED.with_suffix(".csv"), model=PRESERVED, prove=prove)
    assert (len(results), disagreements(results)) == (4, {})
    slowed = results["decay_rate"] * (-results["effect"] * results["spending"]).map(pyo.exp)
    assert results["effective_decay_rate"].tolist() == pytest.approx(slowed.tolist())


def test_the_gallery_has_the_same_model():
    rows = pd.read_csv(PRESERVED.with_suffix(".csv"))
    rows = rows.rename(columns={"effect": "preservation_effect"})
    assert disagreements(perishopt.solve(rows, model=gallery()["preservation"], prove=False)) == {}


@pytest.mark.slow
def test_the_rates_follow_in_check_and_in_the_figure():
    verdicts = perishopt.check(PRESERVED, draws=1).set_index("term")["verdict"]
    assert set(verdicts.drop("cost_preservation")) == {"agrees"}
    ax = plot.stock_curve(perishopt.template(PRESERVED), Figure().subplots(), model=PRESERVED)
    assert ax.lines[0].get_ydata()[0] == pytest.approx(answer(PRESERVED)["peak_stock"])


EVERY = [
    (name, p.name)
    for name in MODELS
    for p in load(model_ref(name)).parameters
    # `general` takes seconds a row, so only the parameters that shape its stock are tried.
    if name != "general" or p.name in ("decay_rate", "decay_shape", "fresh_time", "base_demand")
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "parameter"), EVERY)
def test_any_parameter_of_a_built_in_model(name, parameter):
    row = perishopt.template(name).drop(columns="model").fillna(20)
    row = row.assign(fix_periods=2) if name == "chowdhury" else row
    model = with_lever(
        load(model_ref(name)), {parameter: lambda m: getattr(m, parameter) * (1 - m.lever / 20)}
    )
    found = perishopt.solve(row, model=model, prove=False).iloc[0]
    levers = pd.Series([found["lever"], 0, 0.5, 1])
    values = list(row[parameter][0] * (1 - levers / 20))
    same = perishopt.solve(pd.concat([row] * 4).assign(**{parameter: values}), model=name)
    # A value outside the parameter's range is invalid there, and forbidden here.
    profits = same["profit"].to_numpy() - 0.01 * levers**2
    assert found["status"] == "optimal"
    assert found["profit"] == pytest.approx(profits[0], rel=1e-6)
    assert found["profit"] == pytest.approx(profits.max(), rel=1e-6)
    assert found.get("profit_sd", 0) == pytest.approx(same.iloc[0].get("profit_sd", 0), rel=1e-3)
    plot.stock_curve(row, Figure().subplots(), model=model)  # It warns if it disagrees.


def test_a_later_substitution_replaces_the_parameter_within_an_earlier_one():
    first = LOT.extended(title="Doubled", substitute={"fee": lambda m: 2 * m.fee + m.room})
    second = first.extended(title="Both", substitute={"fee": lambda m: m.fee + 1, "room": 400})
    found = answer(second)
    assert found["effective_fee"] == 2 * 51 + 400
    assert found["lot"] == pytest.approx((2 * 502 * 100) ** 0.5)


def test_a_new_decision_may_be_bounded_by_the_value_that_it_replaces():
    def build(m, regime):  # Porteus's investment in a cheaper set-up.
        lot_size(m, regime)
        m.cost_investment = pyo.Expression(expr=10 * pyo.log(m.given_fee / m.new_fee))

    model = LOT.extended(
        title="Cheaper set-ups",
        decisions=[Decision("new_fee", "Fee", "money", positive=True, maximum="fee")],
        substitute={"fee": "new_fee"},
        build=build,
    )
    assert answer(model, room=500)[["new_fee", "lot"]].tolist() == pytest.approx([2, 20])
    assert answer(model, room=500, fee=1)["new_fee"] == pytest.approx(1)


def test_a_declared_bound_follows():
    doubled = LOT.extended(title="More room", substitute={"room": lambda m: 2 * m.room})
    assert answer(doubled)["lot"] == pytest.approx(80)
    rented = answer(with_lever(LOT, {"room": lambda m: m.room + 30 * m.lever}))
    assert rented[["lever", "lot"]].tolist() == pytest.approx([1, 70])


@pytest.mark.slow
@pytest.mark.parametrize("is_decided", [False, True])
def test_the_bound_of_a_whole_number_follows(is_decided):
    lot = Decision("lot", "Lot", "count", minimum=1, maximum="room", whole=True)

    def build(m, regime):
        lot_size(m, regime)
        m.cost_idle = pyo.Expression(expr=m.idle)

    whole = replace(LOT, decisions=[lot, Decision("idle", "Idle", "money")], build=build)
    grown = {"room": lambda m: maximum(m.room, 1) + 3 * (m.lever if is_decided else 1)}
    assert answer(with_lever(whole, grown), room=4)["lot"] == 7


def test_an_inherited_rule_follows():
    ruled = replace(LOT, requires={"rate must exceed room.": lambda s: s.rate > s.room})
    halved = ruled.extended(title="Halved", substitute={"rate": lambda m: m.rate / 2})
    assert answer(halved, room=60)["message"] == "rate must exceed room."
    assert answer(halved, room=45)["status"] == "optimal"
    # The sheet's own value breaks it, and the lever must make up the rest.
    raised = answer(with_lever(ruled, {"rate": lambda m: m.rate + 50 * m.lever}), rate=30)
    assert (raised["status"], raised["effective_rate"]) == ("optimal", pytest.approx(40))


def test_an_inherited_rule_that_is_no_constraint_is_tested_on_the_answer():
    ruled = replace(LOT, requires={"rate is out of range.": lambda s: 60 < s.rate < 500})
    model = with_lever(ruled, {"rate": lambda m: m.rate - 50 * m.lever})
    assert answer(model, rate=200)["status"] == "optimal"
    assert answer(model)["message"] == "The best policy breaks a rule: rate is out of range."


@pytest.mark.slow
def test_a_rate_stays_in_its_range_and_a_cost_may_become_a_credit():
    stopped = answer(with_lever(GHOBADI, {"decay_rate": lambda m: m.decay_rate - m.lever}))
    assert stopped["lever"] == pytest.approx(0.08)
    assert stopped["profit"] == pytest.approx(answer(GHOBADI, decay_rate=0)["profit"], rel=1e-6)
    salvaged = answer(GHOBADI.extended(title="Salvage", substitute={"spoilage_cost": -5}))
    assert (salvaged["status"], salvaged["cost_spoilage"] < 0) == ("optimal", True)
    growing = answer(GHOBADI.extended(title="Growth", substitute={"decay_rate": -0.1}))
    assert growing["status"] == "infeasible"
    assert "effective_decay_rate >= 0" in growing["message"]


def test_a_papers_runaway_test_and_procedure_do_not_take_it_for_a_constant():
    paper = kumar_singh.FORMULATION
    assert answer(paper, stock_effect=8)["status"] == "unbounded"
    tamed = paper.extended(
        title="Tamed",
        substitute={"stock_effect": lambda m: m.stock_effect / 10},
        runaways=paper.runaways,
    )
    assert answer(tamed, stock_effect=8)["profit"] == pytest.approx(answer(paper)["profit"])
    dearer = GHOBADI.extended(
        title="Dearer", substitute={"unit_cost": 25}, procedure=GHOBADI.procedure
    )
    (message,) = perishopt.solve(perishopt.template(dearer), dearer, "paper", prove=False).message
    assert "it takes unit_cost for a constant" in message


def test_an_idle_decision_may_come_to_buy_something():
    cheaper = load(model_ref("shah_naik")).extended(
        title="Cheaper", substitute={"order_cost": lambda m: m.order_cost / (1 + m.preservation)}
    )
    assert answer(cheaper, preservation_effect=0)["preservation"] > 1


@pytest.mark.slow
def test_it_may_use_an_expression_of_the_model():
    model = GHOBADI.extended(
        title="A discount on large orders",
        substitute={"unit_cost": lambda m: m.unit_cost * (m.order_quantity / 100) ** -0.05},
    )

    def loss(quantity):
        cost = 20 * (quantity / 100) ** -0.05
        return -answer("ghobadi", unit_cost=cost, fix_order_quantity=quantity)["profit"]

    found = answer(model)
    around = [found["order_quantity"] * factor for factor in (0.9, 1.1)]
    best = minimize_scalar(loss, bounds=around, options={"xatol": 0.1})
    assert found["profit"] == pytest.approx(-best.fun, rel=1e-6)


def test_a_range_constraint_may_end_at_it():
    def build(m, regime):
        lot_size(m, regime)
        m.fits = pyo.Constraint(expr=pyo.inequality(1, m.lot, m.room))

    ranged = replace(LOT, decisions=[Decision("lot", "Lot", "units")], build=build)
    rented = answer(with_lever(ranged, {"room": lambda m: m.room + 30 * m.lever}))
    assert rented["lot"] == pytest.approx(70)


def test_a_list_is_substituted_member_by_member():
    def build(m, regime):
        m.cost_all = pyo.Expression(
            expr=sum(m.order_cost[i] / m.lot[i] + m.lot[i] / 2 for i in m.item)
        )

    items = Formulation(
        "Items",
        [v.order_cost(over="item"), Parameter("room", "Room", "units", over="item")],
        [Decision("lot", "Lot", "units", positive=True, maximum="room", over="item")],
        build,
        {"order_cost": [50, 200], "room": [100, 15]},
    )
    changed = items.extended(
        title="Changed", substitute={"order_cost": lambda m, i: i * m.order_cost[i]}
    ).extended(
        title="Again",
        substitute={"order_cost": lambda m: 4 * m.order_cost, "room": lambda m: 2 * m.room},
    )
    found = answer(changed)
    assert list(map(float, found["effective_order_cost"].split())) == [200, 1600]
    assert list(map(float, found["lot"].split())) == pytest.approx([20, 30])


def test_a_built_model_keeps_the_sheets_value_under_the_parameters_name():
    m = perishopt.build(PRESERVED, "decay", **load(model_ref(PRESERVED)).example)
    m.decay_rate, m.spending = 0.2, 10
    assert pyo.value(m.effective_decay_rate) == pytest.approx(0.2 * pyo.exp(-1))


def tripled(m, regime):
    ghobadi.build(m, regime)
    m.demand.expr = 3 * m.demand.expr


EDITED = GHOBADI.extended(title="Edited demand", build=tripled)


def test_a_figure_that_disagrees_with_its_row_says_so():
    with pytest.warns(perishopt.InputWarning, match="39.75 for peak_stock, and the answer has 119"):
        ax = plot.stock_curve(perishopt.template(EDITED), Figure().subplots(), model=EDITED)
    assert ax.get_title().startswith("The stock curve disagrees")


@pytest.mark.slow
def test_so_does_the_report(tmp_path):
    source = "import tests.models.test_substitution as t\nFORMULATION = t.EDITED"
    (tmp_path / "edited.py").write_text(source)
    write_rows(tmp_path / "one.csv", GHOBADI.example)
    run("report", "one.csv", "--model", "edited.py", "--no-prove", "-o", "page.html", cwd=tmp_path)
    assert "The stock curve disagrees" in (tmp_path / "page.html").read_text("utf-8")


def test_check_blames_inherited_rates_only_if_they_are_inherited():
    with pytest.warns(perishopt.InputWarning, match="rates are inherited from 'Random demand"):
        assert perishopt.check(EDITED, draws=1)["verdict"][0] == "differs"
    rates = type(GHOBADI.rates)(lambda s, t, p, i: 1, lambda s, age: 0, lambda s, wait: 1)
    with pytest.warns(perishopt.InputWarning) as said:
        perishopt.check(GHOBADI.extended(title="Own", build=tripled, rates=rates), draws=1)
    assert "inherited" not in str(said[0].message)


def test_a_typical_size_may_hold_a_decision():
    def build(m, regime):
        m.typical_lot = pyo.Expression(expr=100 * m.lot)
        lot_size(m, regime)

    model = replace(LOT, decisions=[Decision("lot", "Lot", "units")], build=build)
    assert answer(model)["lot"] == pytest.approx(100)
