"""`add_stock(totals=False)`, and the symbols that an author gives to Expressions."""

import math
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import perishopt
from formulations import ghobadi
from formulations.parts import Decision, Formulation, Stretch, add_cycle_accounts, add_stock
from formulations.parts import vocabulary as v
from perishopt import plot
from perishopt.models.catalog import model_ref
from perishopt.models.model import model_for
from perishopt.studies.latex.equations import as_latex
from perishopt.studies.latex.symbols import declared_symbol

pytestmark = pytest.mark.filterwarnings("error::perishopt.InputWarning")


def chain(shop_counts=True, **fields):
    """A shop, and a supplier who sells it and others twice as much from a stock of its own."""

    def build(m, regime):
        selling = Stretch(m.cycle_time, demand=2 * m.base_demand, decay=lambda t: 0.1 * t)
        supplier = add_stock(m, [selling], name="the_supplier", totals=False)
        own = Stretch(m.cycle_time, demand=m.base_demand, decay=0.1, name="selling")
        shop = add_stock(m, [own], totals=shop_counts)
        held = shop.stock_integral + supplier.stock_integral / 10
        add_cycle_accounts(m, cost_ordering=100, cost_holding=held)

    cycle = Decision("cycle_time", "Cycle", "time", positive=True)
    return Formulation("A chain", [v.base_demand], [cycle], build, {"base_demand": 50}, **fields)


def figure_of(model):
    ax = plot.stock_curve(perishopt.template(model), Figure().subplots(), model=model)
    return {line.get_label(): line.get_ydata()[0] for line in ax.lines}


def test_it_stays_out_of_the_totals_and_is_a_line_of_its_own():
    model = chain()
    row = perishopt.solve(perishopt.template(model), model, prove=False).iloc[0]
    ordered = 50 * math.expm1(0.1 * row["cycle_time"]) / 0.1
    assert row[["order_quantity", "peak_stock"]].tolist() == pytest.approx([ordered] * 2)
    assert row["units_sold"] == pytest.approx(50 * row["cycle_time"])
    lines = figure_of(model)
    assert next(iter(lines.values())) == pytest.approx(ordered)
    assert lines["the supplier"] > 100 * row["cycle_time"]
    assert set(perishopt.check(model, draws=1)["verdict"]) == {"agrees"}


def test_a_model_may_have_only_such_stocks():
    model = chain(shop_counts=False)
    results = perishopt.solve(perishopt.template(model), model, prove=False)
    assert (results["status"][0], "order_quantity" in results) == ("optimal", False)
    assert {"the supplier", "stock 1"} <= figure_of(model).keys()


def test_a_paper_in_closed_forms_keeps_its_own_curve():
    def build(m, regime):
        ghobadi.build(m, regime)
        add_stock(m, [Stretch(m.cycle_time, demand=1000)], name="supplier", totals=False)

    lines = figure_of(ghobadi.FORMULATION.extended(title="With a supplier", build=build))
    assert next(iter(lines.values())) == pytest.approx(
        next(iter(figure_of(ghobadi.FORMULATION).values()))
    )
    assert lines["supplier"] > 1000


def latex(model):
    return as_latex(model_for(model_ref(model)), {})


def test_any_expression_may_have_a_symbol():
    symbols = {
        "the_supplier.order_quantity": "Q_s",
        "cost_holding": "HC",
        "selling.units_spoiled": r"\bar{W}",
    }
    text = latex(chain(symbols=symbols))
    assert "% the_supplier.order_quantity\nQ_{s} &= " in text
    assert r"\mathit{HC} &= " in text
    assert r"{\bar{W}} &= \int_{0}^{T} 0.1\, I" in text
    assert r"Q_{\text{the supplier}} &= " in latex(chain())


def test_a_wrong_symbol_is_refused():
    with pytest.raises(perishopt.InputError, match=r"Did you mean cost_holding\?"):
        latex(chain(symbols={"cost_hold": "H"}))
    with pytest.raises(ValueError, match="demand and price both have the symbol p"):
        replace(ghobadi.FORMULATION, symbols={"demand": "p"})


@pytest.mark.parametrize(
    ("symbol", "tex"),
    [
        ("theta0", r"\theta_{0}"),
        ("Pi_shop", r"\Pi_{\text{shop}}"),
        (r"$I_{\max}^*$", r"{I_{\max}^*}"),
        (r"\input{x}", r"\text{\textbackslash{}input\{x\}}"),
        ("a_b_c^", r"\text{a b c\textasciicircum{}}"),
    ],
)
def test_only_what_is_plainly_a_symbol_is_set_as_mathematics(symbol, tex):
    assert declared_symbol(symbol).text == tex


def test_a_substituted_parameter_is_defined_once_under_its_own_letter():
    slowed = ghobadi.FORMULATION.extended(
        title="Slowed", substitute={"decay_rate": lambda m: m.decay_rate * pyo.exp(-m.price)}
    )
    text = latex(slowed)
    assert r"\tilde{\theta} &= \theta\, e^{-p}" in text
    assert r"N_{\text{spoiled}} &= \tilde{\theta}" in text
