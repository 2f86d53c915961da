"""Decisions declared once, whole numbers, and rules between parameters."""

import math
from itertools import product

import pyomo.environ as pyo
import pytest

import perishopt

HEAD = """\
import pyomo.environ as pyo
from formulations.parts import Count, Decision, Formulation, Parameter

def build(m, regime):
    m.cost_ordering = pyo.Expression(expr=m.fee / m.lot)
    m.cost_holding = pyo.Expression(expr=m.lot / 2)
    {more}

FORMULATION = Formulation(
    title="Lots",
    parameters=[Parameter("fee", "Fee", "money"), Parameter("room", "Room", "units", default=99)],
    decisions=[{decisions}],
    build=build,
    example=dict(fee=50),
    {fields}
)
"""
LOT = 'Decision("lot", "Lot", "units", minimum=lambda m: pyo.sqrt(m.room) / 10, maximum="room")'
FLEET = f"""{LOT},
    Decision("vans", "Vans", "count", whole=True, maximum=lambda m: pyo.sqrt(m.room)),
    Decision("shifts", "Shifts", "count", whole=True, minimum=2)"""
FLEET_COST = (
    "m.cost_fleet = pyo.Expression(expr=m.fee / (m.vans + m.shifts) + m.vans + m.shifts**2/9)"
)


@pytest.fixture
def model(tmp_path):
    def write(decisions=LOT, more="", fields=""):
        path = tmp_path / "lots.py"
        path.write_text(HEAD.format(decisions=decisions, more=more, fields=fields))
        return path

    return write


def test_a_decision_gets_its_var_with_bounds_that_follow_the_parameters(model):
    rows = [{"fee": 50}, {"fee": 50, "room": 4}, {"fee": 0.01, "room": 25}]
    results = perishopt.solve(rows, model=model())
    assert results["lot"].tolist() == pytest.approx([10, 4, 0.5])
    assert perishopt.build(model(), fee=50, room=4).lot.bounds == (0.2, 4)


def test_a_declared_typical_size_overrules_a_helpers(model):
    lot = 'Decision("lot", "Lot", "units", typical=lambda m: m.fee / 5)'
    m = perishopt.build(model(lot, "m.typical_lot = pyo.Expression(expr=1)"), fee=50)
    assert pyo.value(m.typical_lot) == 10


@pytest.mark.parametrize(
    "own", ["m.spare = pyo.Var(bounds=(1, 2))", "m.add_component('spare', pyo.Var(bounds=(1, 2)))"]
)
def test_build_may_still_make_its_own_var(model, own, caplog):
    more = f"{own}; m.cost_spare = pyo.Expression(expr=m.spare)"
    m = perishopt.build(model(f'{LOT}, Decision("spare", "Spare", "units")', more), fee=50)
    assert (m.spare.bounds, type(m), caplog.text) == ((1, 2), pyo.ConcreteModel, "")


def test_several_whole_numbers_are_all_compared(model):
    rows = [
        {"fee": 50, "room": 30},
        {"fee": 0.5, "room": 30},
        {"fee": 50, "room": 1, "fix_shifts": 3},
        {"fee": 50, "room": 4, "min_vans": 3},
        {"fee": 50, "room": 4, "fix_shifts": 1},
        {"fee": 5e4, "room": 1},
    ]
    results = perishopt.solve(rows, model=model(FLEET, FLEET_COST))
    for row, fee in enumerate((50, 0.5)):
        pairs = product(range(6), range(2, 14))
        costs = {n: fee / sum(n) + n[0] + n[1] ** 2 / 9 for n in pairs}
        chosen = results["vans"][row], results["shifts"][row]
        assert costs[chosen] == pytest.approx(min(costs.values()), rel=1e-12)  # Two pairs tie.
        assert results["lot"][row] == pytest.approx(math.sqrt(2 * fee))
    assert (results["vans"][2], results["shifts"][2]) == (1, 3)
    assert results["status"][3:5].tolist() == ["infeasible", "invalid"]
    assert "min_vans=3 and the range of vans" in results["message"][3]
    far = min(range(2, 500), key=lambda n: 5e4 / (1 + n) + n**2 / 9)
    assert (results["vans"][5], results["shifts"][5], results["message"][5]) == (1, far, "")
    m = perishopt.build(model(FLEET, FLEET_COST), fee=50, vans=0, shifts=4)
    assert (m.vans, m.shifts) == (0, 4)


def test_two_counts_and_nothing_else_to_decide(model):
    counts = 'Count("lot", "Lot", "", 12, 50), Count("vans", "Vans", "", 3, 50)'
    path = model(counts, "m.cost_fleet = pyo.Expression(expr=(m.vans - 2) ** 2)")
    row = perishopt.solve({"fee": 50}, model=path).iloc[0]
    assert (row["status"], row["lot"], row["vans"], row["profit"]) == ("optimal", 10, 2, -10)


@pytest.mark.parametrize("test", ["s.room > s.fee", "s.fee >= 0 and s.room > s.fee"])
def test_a_broken_rule_between_parameters_is_invalid(model, test):
    path = model(fields=f'requires={{"room must be above fee": lambda s: {test}}},')
    results = perishopt.solve([{"fee": 50}, {"fee": 100}, {"fee": "x"}], model=path)
    assert results["status"].tolist() == ["optimal", "invalid", "invalid"]
    assert results["message"][1] == "room must be above fee."
    assert "room" not in results["message"][2]
    steps = perishopt.sensitivity({"fee": 90}, model=path, by=20, only="fee")
    assert steps["status"].tolist() == ["optimal", "invalid"]
    with pytest.raises(perishopt.InputError, match="room must be above fee"):
        perishopt.build(path, fee=100)
