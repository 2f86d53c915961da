"""Results that are fed back leave nothing stale, and take none of the user's columns with them."""

import warnings
from functools import cache

import numpy as np
import pytest

import perishopt
from perishopt.batch.collect import as_result_frame, open_table
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.solvers.registry import choose_solver
from perishopt.studies.optimality import Explanation
from perishopt.studies.study_columns import EXPLAIN_COLUMNS
from tests.helpers import ROOT, example, run, table

OWN = {"peak_stock": 40, "fill_rate": 0.95, "binding": "glued", "total_cost": 12.5}


@cache
def written(name):
    """Some results, and the names of the inputs among their columns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", perishopt.InputWarning)
        results = {
            "plain": lambda: perishopt.solve(example()),
            "own": lambda: perishopt.solve(example() | OWN),
            "no shortages": lambda: perishopt.solve(example(shortages="no", fix_order_quantity=60)),
            "models": lambda: perishopt.solve(ROOT / "data" / "papers.csv"),
            "gain": lambda: perishopt.solve(example(current_price=30), prove=True),
            "steps": lambda: perishopt.sensitivity(example(), by=10, only="unit_cost"),
            "plan": lambda: perishopt.plan(example(), ["peak_stock<=50"]).items,
        }[name]()
    first = "parameter" if name == "steps" else "status"
    return results, list(results.columns[: results.columns.get_loc(first)])


def kept(results):
    """The columns that a new run would carry."""
    with open_table(results, known=KNOWN_COLUMNS) as found:
        return sorted(column.name for column in found.inputs)


KINDS = ["plain", "own", "no shortages", "models", "gain", "steps", "plan"]
pytestmark = pytest.mark.filterwarnings("ignore::perishopt.InputWarning")


def test_an_edited_input_changes_every_result(tmp_path):
    edited = written("plain")[0].assign(order_cost=60).drop(columns="message")
    edited.to_csv(tmp_path / "edited.csv", index=False)
    again, fresh = table(run("solve", tmp_path / "edited.csv")), example(order_cost=60)
    assert list(again) == list(written("plain")[0])
    assert again["peak_stock"][0] == perishopt.solve(fresh)["peak_stock"][0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_any_one_result_may_be_dropped_or_moved(kind):
    results, inputs = written(kind)
    for name in results.columns.drop(inputs):
        rest = list(results.columns.drop(name))
        for columns in (rest, [name, *rest], [*rest, name]):
            assert kept(results[columns]) == sorted(inputs), columns


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_many_may_be_dropped_and_the_rest_shuffled(kind):
    (results, inputs), rng = written(kind), np.random.default_rng(1)
    for draw in range(12):
        # Without its result_NAME, a shuffled NAME of the user's cannot be told from a result.
        stay = [c for c in results if c in inputs or c.startswith("result_") or rng.random() < 0.5]
        columns = list(rng.permutation(stay)) if draw % 2 else stay
        assert kept(results[columns]) == sorted(inputs), columns


@pytest.mark.parametrize("last", ["status", "profit", "solver"])
def test_a_measure_that_is_left_alone_is_still_known(last):
    results, inputs = written("plain")
    for name in ("peak_stock", "fill_rate", "spoiled_share", "binding"):
        assert kept(results[[*inputs, "cycle_time", last, name]]) == sorted(inputs)


def test_the_measures_are_known_without_the_rest():
    results, inputs = written("plain")
    assert kept(results[[*inputs, *results.loc[:, "peak_stock":]]]) == sorted(inputs)


def test_results_that_were_rounded_are_known_by_their_places():
    results, inputs = written("own")
    assert kept(results.round(1).drop(columns="message")) == sorted(inputs)


@pytest.mark.parametrize(
    ("name", "cell"),
    [*OWN.items(), ("total_cost", 1 / 3), ("current_profit", 1 / 3), ("profit_bound", 900)],
)
def test_a_column_that_the_user_adds_to_results_is_kept(name, cell):
    results = written("plain")[0].drop(columns=name, errors="ignore").assign(**{name: cell})
    assert perishopt.solve(results)[name].tolist() == [cell]


def test_a_sheet_with_a_shops_own_figures_is_not_taken_for_results():
    own = {"status": "active", "message": "Ask Jo", "price": 3.49, "profit": 1 / 3, "revenue": 90}
    results = perishopt.solve(example() | own | OWN)
    assert {name: results[f"input_{name}"][0] for name in own} == own
    assert {name: results[name][0] for name in OWN} == OWN
    assert results["result_peak_stock"][0] == written("plain")[0]["peak_stock"][0]


def test_a_doubtful_column_is_kept_and_named():
    results, inputs = written("plain")
    with pytest.warns(perishopt.InputWarning, match="'peak_stock'.* result_peak_stock"):
        again = perishopt.solve(results[[*inputs, "peak_stock"]])
    assert again["peak_stock"][0] == again["result_peak_stock"][0]


def test_the_evidence_of_explain_is_dropped_and_a_users_own_is_not():
    with open_table(example(objective="mine"), known=KNOWN_COLUMNS) as found:
        explained = as_result_frame(Explanation(found, choose_solver("ipopt")))
    names = [column.name for column in EXPLAIN_COLUMNS]
    assert list(explained)[-len(names) :] == ["result_objective", *names[1:]]
    assert kept(explained) == sorted(example(objective="mine"))
    assert "evidence" in kept(written("plain")[0].assign(evidence="Ask Jo"))
