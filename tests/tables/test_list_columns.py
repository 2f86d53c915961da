"""Lists over a set, from every form of input and back out. Each item is an economic order."""

import json

import numpy as np
import pandas as pd
import pytest

import perishopt
from perishopt.common import limits
from tests.helpers import example, refusal, run, slow_case, table

MODEL = """
import pyomo.environ as pyo
from formulations.parts import Decision, Formulation, Parameter
from formulations.parts import vocabulary as v

def build(m, regime):
    m.cost_ordering = pyo.Expression(m.item, rule=lambda m, i: m.order_cost[i] / m.cycle_time[i])
    m.lot = pyo.Expression(m.item, rule=lambda m, i: m.base_demand[i] * m.cycle_time[i])
    m.cost_holding = pyo.Expression(expr=sum(m.wear[i] * m.lot[i] / 2 for i in m.item))

FORMULATION = Formulation(
    title="Economic orders",
    parameters=[
        v.order_cost("K", over="item"),
        v.base_demand(over="item"),
        Parameter("wear", "Cost of holding a unit", "1/time", default=0.5, over="item"),
    ],
    decisions=[Decision("cycle_time", "Time between orders", "time", positive=True, over="item")],
    reports=["lot"],
    build=build,
    example={"order_cost": [1, 4], "base_demand": 4},
)
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    (path := tmp_path_factory.mktemp("lists") / "orders.py").write_text(MODEL)
    return path


def numbers(cell):
    return [float(item) for item in cell.replace(",", ".").split()]


def solve_text(text, model, *options, status=0):
    return run("solve", "-", "--model", model, "--no-prove", *options, input=text, status=status)


def solve_row(model, **row):
    return perishopt.solve(row, model=model, prove=False).iloc[0]


@pytest.mark.parametrize(
    "text",
    [
        "order_cost,base_demand\n1 4 9,4\n",
        'K,base_demand\n"[1.0, 4.0, 9.0]",4 4 4\n',
        "order_cost_3,order_cost_1,order_cost_2,base_demand\n9,1,4,4\n",
        "K1,K[2],Order cost 3 ($),base_demand\n1,4,9,4\n",
        "order_cost,base_demand,wear (%)\n1 4 9,4,50 50 50\n",
        "order_cost,base_demand,wear_1,wear_2,wear_3\n1 4 9,4,50%,,0.5\n",
    ],
)
def test_each_way_to_write_a_list_gives_one_answer(text, model):
    (row,) = table(solve_text(text, model)).itertuples()
    assert numbers(row.cycle_time) == pytest.approx([1, 2, 3])
    assert numbers(row.lot) == pytest.approx([4, 8, 12])
    assert numbers(row.cost_ordering) == pytest.approx([1, 2, 3])
    assert row.total_cost == pytest.approx(12)


def test_decimal_commas_are_read_and_written(model, tmp_path):
    solve_text("order_cost;base_demand\n2,25 6,25;4\n", model, "-o", tmp_path / "out.csv")
    header, line = (tmp_path / "out.csv").read_text().splitlines()
    cells = dict(zip(header.split(";"), line.split(";"), strict=True))
    assert cells["order_cost"] == "2,25 6,25"
    assert "." not in cells["cycle_time"]
    assert numbers(cells["cycle_time"]) == pytest.approx([1.5, 2.5])


def test_groups_of_three_digits_are_a_list_and_no_thousands(model):
    (cell,) = table(solve_text("order_cost,base_demand\n100 400 900,4\n", model))["cycle_time"]
    assert numbers(cell) == pytest.approx([10, 20, 30])


@pytest.mark.parametrize(
    "text",
    [
        "order_cost,base_demand\n1 4 9,4\n4,4\n9 1,4\n",
        "order_cost_1,order_cost_2,order_cost_3,base_demand\n1,4,9,4\n4,,,4\n9,1,,4\n",
    ],
)
def test_rows_may_differ_in_length(text, model):
    found = table(solve_text(text, model))["cycle_time"].map(numbers).tolist()
    assert found == [pytest.approx(cycles) for cycles in ([1, 2, 3], [2], [3, 1])]


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series])
def test_python_sequences(kind, model):
    row = solve_row(model, order_cost=kind([1, 4, 9]), base_demand=4)
    assert numbers(row["cycle_time"]) == pytest.approx([1, 2, 3])
    frame = pd.DataFrame({"order_cost": [kind([1, 4]), kind([9])], "base_demand": 4})
    assert perishopt.solve(frame, model=model, prove=False)["total_cost"].tolist() == (
        pytest.approx([6, 6])
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"base_demand": "4 4"}, "order_cost has 3 numbers and base_demand has 2"),
        ({"max_cycle_time": "1 2"}, "order_cost has 3 numbers and max_cycle_time has 2"),
        ({"max_cycle_time_4": 1}, "order_cost has 3 numbers and max_cycle_time has 4"),
        ({"wear_1": 1, "wear_2": 1}, "order_cost has 3 numbers and wear has 2"),
        ({"order_cost": "1 -4 9"}, "order_cost holds '-4'"),
        ({"order_cost": "1 four 9"}, "order_cost holds 'four'"),
        ({"order_cost": "1 4% 9"}, "not a per cent"),
        ({"order_cost": "1 - 9"}, "order_cost is missing for item 2"),
        ({"order_cost": None}, "order_cost is missing"),
        ({"order_cost": "100,400,900", "wear": "0.5"}, "between spaces"),
        ({"order_cost_2": 5}, "both give a number for item 2"),
        ({"order_cost": [1] * (limits.LIST_LENGTH + 1)}, "over the limit of 1,000"),
    ],
)
def test_a_bad_list_makes_only_its_row_invalid(changes, words, model):
    good = {"order_cost": "1 4 9", "base_demand": 4}
    results = perishopt.solve([good | changes, good], model=model, prove=False)
    assert results["status"].tolist() == ["invalid", "optimal"]
    assert words in results["message"][0]


def test_an_invalid_row_keeps_its_list_as_typed(model):
    done = solve_text("base_demand,order_cost\n4 -4 4,100 400 900\n", model, status=1)
    assert done.stdout.splitlines()[1].startswith("4 -4 4,100 400 900,invalid")


def test_columns_numbered_from_0_are_refused(model):
    text = "order_cost_0,order_cost_1,base_demand\n1,4,4\n"
    assert "numbered from 1" in refusal("solve", "-", "--model", model, input=text)


@pytest.mark.parametrize(
    ("limit", "cycles", "binding"),
    [
        ({"max_cycle_time": 1.5}, [1, 1.5, 1.5], "max_cycle_time"),
        ({"max_cycle_time": "0.5 inf 9"}, [0.5, 2, 3], "max_cycle_time"),
        ({"fix_cycle_time": "- 5 -"}, [1, 5, 3], "fix_cycle_time"),
        ({"min_cycle_time_1": 2}, [2, 2, 3], "min_cycle_time"),
        ({"max_lot": 6}, [1, 1.5, 1.5], "max_lot"),
        ({"min_lot": [6, 0, 16]}, [1.5, 2, 4], "min_lot"),
        ({"step_cycle_time": [0.75, 1, 2.5]}, [0.75, 2, 2.5], "step_cycle_time"),
    ],
)
def test_a_limit_is_one_number_or_a_list(limit, cycles, binding, model):
    row = solve_row(model, order_cost=[1, 4, 9], base_demand=4, **limit)
    assert (numbers(row["cycle_time"]), row["binding"]) == (pytest.approx(cycles), binding)


def test_set_and_sweep_take_lists_and_elements(model):
    text = "order_cost_1,order_cost_2,base_demand\n1,4,4\n"
    swept = table(solve_text(text, model, "--sweep", "order_cost=9 9 9,16"))
    assert "order_cost_1" not in swept
    assert swept["total_cost"].tolist() == pytest.approx([18, 8])
    done = solve_text("order_cost,base_demand\n1 4,4\n", model, "--sweep", "order_cost_2=9,16")
    assert table(done)["order_cost"].tolist() == ["1 9", "1 16"]
    assert table(solve_text(done.stdout, model))["total_cost"].tolist() == pytest.approx([8, 10])


@pytest.mark.parametrize("ending", ["csv", "xlsx", slow_case("json"), slow_case("parquet")])
def test_results_in_any_format_are_read_back(ending, model, tmp_path):
    text = "order_cost,base_demand,max_cycle_time\n100 400 900,4,- 15 -\n2.25,4,\n"
    solve_text(text, model, "-o", first := tmp_path / f"first.{ending}")
    again = run("solve", first, "--model", model, "--no-prove")
    assert again.stdout == solve_text(text, model).stdout


def test_json_and_parquet_may_hold_arrays(model, tmp_path):
    rows = [{"order_cost": [1, 4], "base_demand": 4}, {"order_cost": [9], "base_demand": 4}]
    (tmp_path / "a.json").write_text(json.dumps(rows))
    pd.DataFrame(rows).to_parquet(tmp_path / "a.parquet")
    for name in ("a.json", "a.parquet"):
        results = table(run("solve", tmp_path / name, "--model", model, "--no-prove"))
        assert results["order_cost"].tolist() == ["1 4", "9"]
        assert results["total_cost"].tolist() == pytest.approx([6, 6])


def test_a_column_may_be_one_models_list_and_anothers_number(model):
    rows = [{"model": "orders", "order_cost": "1 4", "base_demand": 4}, example("ghobadi")]
    results = perishopt.solve(rows, model=model, prove=False)
    alone = perishopt.solve(example("ghobadi")).iloc[0]
    assert numbers(results["cycle_time"][0]) == pytest.approx([1, 2])
    assert numbers(results["cycle_time"][1]) == [alone["cycle_time"]]


def test_a_stored_chunk_keeps_its_lists(model, tmp_path, monkeypatch):
    (source := tmp_path / "in.csv").write_text("order_cost,base_demand\n1 4 9,4\n4,4\n")
    command = "solve", source, "--model", model, "--no-prove", "-o", tmp_path / "out.csv"

    def fail(*arguments):
        raise OSError("The disk is full")

    with monkeypatch.context() as patch:
        patch.setattr("perishopt.batch.output._put_in_place", fail)
        run(*command, status=2)
    monkeypatch.setattr("perishopt.batch.stream.solve_groups", fail)
    run(*command, "--resume")
    found = pd.read_csv(tmp_path / "out.csv")["lot"].map(numbers).tolist()
    assert found == [pytest.approx([4, 8, 12]), pytest.approx([8])]


def test_sensitivity_moves_a_whole_list_or_one_element(model):
    row = {"order_cost": [1, 4], "base_demand": 4}
    only = ["order_cost", "order_cost_2"]
    moved = perishopt.sensitivity(row, model=model, by="+300", only=only)
    assert moved["parameter"].tolist() == ["order_cost", "order_cost[2]"]
    assert moved["value"].tolist() == ["4 16", "16"]
    assert moved["order_cost"].tolist() == ["4 16", "1 16"]
    assert moved["total_cost"].tolist() == pytest.approx([12, 10])


def test_a_sensitivity_table_states_the_unmoved_inputs_once(model, tmp_path):
    text, target = "order_cost,base_demand\n1 4,4\n", tmp_path / "table.tex"
    run("sensitivity", "-", "--model", model, "--by", "50", "-o", target, input=text)
    table_text = target.read_text()
    assert r"In every row, order\_cost is 1 4." in table_text
    assert r"In every row, base\_demand is 4.0." in table_text
