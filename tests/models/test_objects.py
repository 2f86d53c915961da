"""A Formulation object as the model of any public function, as in a notebook."""

import importlib
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import perishopt
from formulations import ghobadi
from formulations.parts import Decision, Formulation, Parameter
from perishopt import plot
from tests.helpers import ROOT, environment

SOURCE = """
import functools
import pyomo.environ as pyo
from formulations.parts import *

HOLDING = 1

@functools.cache
def fee():
    return 50

def build(m, regime):
    m.cost_ordering = pyo.Expression(expr=fee() * m.rate / m.lot)
    m.cost_holding = pyo.Expression(expr=HOLDING * m.lot / 2)

FORMULATION = Formulation(
    "Lots", [Parameter("rate", "Rate", "units/time")],
    [Decision("lot", "Lot", "units", positive=True, typical=lambda m: m.rate)], build, {"rate": 100}
)
"""
MINE = ghobadi.FORMULATION.extended(title="Mine")


def lot(model, **settings):
    return perishopt.solve({"rate": 100}, model, prove=False, **settings)["lot"][0]


def holding(cost_of):
    def build(m, regime):
        m.cost_all = pyo.Expression(expr=50 * m.rate / m.lot + cost_of() * m.lot / 2)

    rate = Parameter("rate", "Rate", "units/time")
    return Formulation("Lots", [rate], [Decision("lot", "Lot", "units")], build, {"rate": 100})


@pytest.mark.slow
def test_every_function_takes_one():
    row = perishopt.template(MINE)
    named = row.assign(model="ghobadi")
    profit = pytest.approx(perishopt.solve(named)["profit"][0])
    assert perishopt.solve(row, MINE, prove=False)["profit"][0] == profit
    assert perishopt.explain(row, MINE, prove=False)["profit"][0] == profit
    assert len(perishopt.sensitivity(row, MINE, by=10, only="unit_cost", prove=False)) == 2
    assert set(perishopt.check(MINE, draws=1)["verdict"]) == {"agrees"}
    built = perishopt.build(MINE, "decay", **MINE.example)
    assert perishopt.solve_model(built, prove=False).objective == profit
    assert plot.profit_by_price(row, Figure().subplots(), model=MINE).lines
    fitted = perishopt.fit(ROOT / "data" / "sales.csv", model=MINE, control="weekday")
    assert set(fitted["model"]) == {"your_model"}
    assert perishopt.template(ghobadi.FORMULATION).equals(named)
    assert "pass that as model=" in perishopt.solve(pd.concat([named, row]))["message"].iloc[1]


@pytest.mark.slow
def test_plan_and_compare_take_one():
    row = perishopt.template(MINE)
    assert perishopt.compare(row, "ipopt", MINE)["reached"][0] == 1
    planned = perishopt.plan(row, "peak_stock<=50", model=MINE)
    assert planned.items["peak_stock"][0] == pytest.approx(50)


def test_a_changed_global_or_function_is_never_answered_from_a_cache():
    cell = {"__name__": "__main__"}
    exec(SOURCE, cell)
    model = cell["FORMULATION"]
    assert lot(model) == pytest.approx(100)
    cell["HOLDING"] = 4
    assert lot(model) == pytest.approx(50)
    exec("@functools.cache\ndef fee(): return 200", cell)
    assert lot(model) == pytest.approx(100)
    exec(SOURCE.replace("/ 2)", "* 2)"), cell)
    assert lot(cell["FORMULATION"]) == pytest.approx(50)


def test_nor_is_a_changed_closure_or_module(tmp_path, monkeypatch):
    costs = [1]
    model = holding(lambda: costs[0])
    assert lot(model) == pytest.approx(100)
    costs[0] = 4
    assert lot(model) == pytest.approx(50)

    (tmp_path / "lots_module.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("lots_module")
    monkeypatch.setitem(sys.modules, "lots_module", module)
    assert lot(module.FORMULATION) == pytest.approx(100)
    module.HOLDING = 4
    assert lot(module.FORMULATION) == pytest.approx(50)


def test_one_that_cannot_be_pickled_is_solved_here():
    held = {"lock": threading.Lock(), "cost": 1}
    model = holding(lambda: held["cost"])
    assert lot(model) == pytest.approx(100)
    held["cost"] = 4
    assert lot(model) == pytest.approx(50)
    with ThreadPoolExecutor(1) as pool, pytest.raises(perishopt.InputError, match="pass jobs=1"):
        lot(model, scheduler=pool)


@pytest.mark.slow
def test_workers_get_a_scripts_model_as_it_is_at_each_call():
    script = f"""{SOURCE}
import loky, perishopt
with loky.ProcessPoolExecutor(1) as pool:
    lent = dict(scheduler=pool)
    for HOLDING, settings in ((1, lent), (4, lent), (16, dict(jobs=2))):
        rows = dict(rate=[100] * (4001 if "jobs" in settings else 1))
        print(*set(perishopt.solve(rows, FORMULATION, prove=False, **settings)["lot"].round(3)))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment(), capture_output=True, text=True
    )
    assert done.stdout.split() == ["100.0", "50.0", "25.0"], done.stderr


def test_a_mistake_in_one_gets_its_line():
    def build(m, regime):
        m.cost_all = pyo.Expression(expr=m.lott)

    model = holding(lambda: 1).extended(title="Wrong", build=build)
    line = build.__code__.co_firstlineno + 1
    with pytest.raises(perishopt.InputError, match=rf"objects.py, line {line}: .*mean lot\?"):
        lot(model)
    assert "Did you mean lot?" in model._repr_markdown_()


def test_it_shows_itself_briefly_and_with_its_equations():
    assert repr(holding(float)) == "<Formulation 'Lots': 1 parameter; decides lot>"
    model = MINE.extended(title="<b>$5 | *off*")
    for text in (model._repr_markdown_(), model._repr_latex_()):
        assert r"D &= a + \mu - b\, p" in text
        assert text.count(r"\begin{aligned}") == text.count(r"\end{aligned}") > 0
    title = model._repr_markdown_().splitlines()[0].strip("*").replace("span>", "")
    assert not set(title) & set(">$|*")
    assert r"| $\theta$ | Rate of decay, once it begins | 1/time |" in model._repr_markdown_()


@pytest.mark.parametrize("wrong", [{"draws": 0}, {"draws": "8"}, {"seed": -1}])
def test_check_refuses_a_wrong_argument(wrong):
    with pytest.raises(perishopt.InputError, match="or more"):
        perishopt.check("ghobadi", **wrong)
