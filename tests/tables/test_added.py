"""Result columns added since the release leave users' own columns, and old files, alone."""

import pandas as pd
import pytest

import perishopt
from perishopt.engine import solving
from perishopt.tables import added_columns as added
from tests.helpers import example, slow_case


@pytest.fixture
def twin(monkeypatch):
    """A column that always applies, and one that never does."""
    columns = (
        added.AddedColumn("twin", "number", lambda run: True),
        added.AddedColumn("absent", "text", lambda run: False),
    )
    solve_group = solving.solve_group

    def with_twin(*arguments, **keywords):
        results = solve_group(*arguments, **keywords)
        results.added["twin"] = results.evidence.residual
        return results

    monkeypatch.setattr(solving, "solve_group", with_twin)
    monkeypatch.setattr(added, "ADDED", (*added.ADDED, *columns))


def test_an_added_column_comes_last(twin):
    results = perishopt.solve(example())
    assert results.columns[-1] == "twin"
    assert results["twin"][0] < 1e-6
    steps = list(perishopt.sensitivity(example(), by=10, only="unit_cost").columns)
    assert steps.index("twin") > steps.index("pct_profit")


@pytest.mark.parametrize(
    "own", [slow_case([]), slow_case(["twin"]), ["twin", "result_twin"], slow_case(["result_twin"])]
)
def test_a_users_column_keeps_its_name_through_any_number_of_runs(twin, own):
    first = perishopt.solve(example() | dict.fromkeys(own, "mine"))
    again = perishopt.solve(perishopt.solve(first))
    pd.testing.assert_frame_equal(again, first)
    assert first.columns[-1] == ("result_" * len(own) if "twin" in own else "") + "twin"
    assert again[own].to_numpy().tolist() == [["mine"] * len(own)]


@pytest.mark.parametrize("own", ["binding", "peak_stock"])
def test_a_column_added_by_hand_to_a_released_results_file_is_kept(own):
    released = perishopt.solve(example()).loc[:, :"solver"]
    again = perishopt.solve(perishopt.solve(released.assign(**{own: "mine"})))
    assert again[own].tolist() == ["mine"]
    assert [name for name in again if name.endswith(own)] == [own, f"result_{own}"]


IN_CASES = example(fix_price=36, fix_cycle_time=2, step_order_quantity=120, shortages="no")


def test_the_surplus_rule_takes_two_words_and_adds_its_result():
    results = perishopt.solve(IN_CASES, sweep={"surplus": ["", "Discard", "none", "maybe"]})
    assert results["status"].tolist() == ["evaluated", "evaluated", "infeasible", "invalid"]
    assert results["units_surplus"].iloc[0] == pytest.approx(114.99, abs=0.01)
    assert "units_surplus" not in perishopt.solve(example())


@pytest.mark.parametrize("row", [IN_CASES | {"surplus": 12}, example(surplus="to the food bank")])
def test_a_surplus_column_from_before_the_rule_is_only_carried(row):
    with pytest.warns(perishopt.InputWarning, match="'surplus'"):
        results = perishopt.solve(row)
    assert results["surplus"][0] == row["surplus"]
    assert results["status"][0] in ("optimal", "evaluated")
