"""Frames, dicts and arguments as Python users pass them."""

import numpy as np
import pandas as pd
import pytest

import perishopt
from perishopt import InputError, InputWarning
from tests.helpers import example, refusal, write_rows
from tests.tables.sheets import CLEAN, NAMES, ROWS, read

FRAME = pd.DataFrame(ROWS, columns=NAMES, index=[7, 3, 5])


def by_label(found):
    return dict(zip(found.table.frame.index, found.rows, strict=True))


@pytest.mark.parametrize("kind", [pd.Series, dict])
def test_columns_in_different_orders_are_aligned_by_label(kind):
    columns = {name: kind(FRAME[name].iloc[np.roll([0, 1, 2], k)]) for k, name in enumerate(NAMES)}
    found = read(columns | {"order_cost": 250})
    assert (by_label(found), found.warnings) == (by_label(read(FRAME)), [])


def test_labels_that_do_not_match_are_told():
    found = read(dict(FRAME) | {"fresh_time": FRAME["fresh_time"][:2]})
    assert by_label(found)[5]["fresh_time"] == 0
    assert found.said("not in fresh_time")
    assert read(dict(FRAME) | {"item": FRAME["item"][::-1], "fresh_time": [1, 2, 3]}).said("order")
    with pytest.raises(InputError, match="cannot be aligned"):
        read(dict(FRAME) | {"item": FRAME["item"].set_axis([7, 7, 3])})


@pytest.mark.parametrize("orient", ["dict", "list", "series", "split", "tight", "records", "index"])
def test_whatever_to_dict_gives_is_read(orient):
    found = read(FRAME.assign(model="ghobadi").to_dict(orient), model=None)
    assert found.rows == CLEAN
    assert list(found.table.frame.index) == (
        [0, 1, 2] if orient in ("list", "records") else [7, 3, 5]
    )


def test_a_series_of_prices_is_one_list():
    row = example("chowdhury", fix_prices=pd.Series([31.0, 19.0]))
    assert read(row, None, ["fix_prices"]).rows == [{"fix_prices": (31, 19)}]


def test_a_named_index_level_counts_as_a_column_and_stays_the_index():
    frame = FRAME.assign(max_price=[30, 31, 32], model="ghobadi")
    results = perishopt.solve(frame.set_index(["item", "model", "max_price"])).reset_index()
    assert results["price"].tolist() == results["max_price"].tolist() == [30, 31, 32]
    steps = perishopt.sensitivity(frame[:1].set_index("unit_cost"), by="+10", only="unit_cost")
    assert (steps.index.tolist(), steps["unit_cost"].tolist()) == ([20], [22])


def test_an_index_level_gives_way_to_a_column():
    assert read(FRAME.rename_axis("unit_cost")).rows == read(FRAME.rename_axis("k")).rows == CLEAN


def test_columns_in_two_levels_and_a_row_of_units():
    grouped = FRAME.set_axis(pd.MultiIndex.from_product([["inputs"], NAMES]), axis=1)
    assert read(grouped).rows == CLEAN
    units = ["%" if name == "decay_rate" else f"Unnamed: {name}" for name in NAMES]
    in_per_cent = FRAME.assign(decay_rate=[8, 12, 20])
    assert (
        read(in_per_cent.set_axis(pd.MultiIndex.from_arrays([NAMES, units]), axis=1)).rows == CLEAN
    )
    with_row = pd.concat([pd.DataFrame([{"decay_rate": "%"}]), in_per_cent])
    assert by_label(read(with_row)) == by_label(read(FRAME))


@pytest.mark.parametrize(("library", "kind"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_frames_of_other_libraries(library, kind):
    columns = FRAME.to_dict("list")
    assert read(getattr(pytest.importorskip(library), kind)(columns)).rows == CLEAN


@pytest.mark.parametrize("huge", [10**400, -(10**5000)], ids=["400 digits", "5000 digits"])
def test_a_number_too_large_for_a_float_is_one_invalid_row(huge):
    for data in (example(unit_cost=[huge, 20], own=huge), [example(unit_cost=huge), example()]):
        results = perishopt.solve(data)
        assert results["status"].tolist() == ["invalid", "optimal"]
        assert "unit_cost is" in results["message"][0]
    with pytest.raises(InputError, match="not a clear number"):
        perishopt.solve(example(), set={"unit_cost": huge})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("jobs", value) for value in ("2", 1.5, True)),
        *(("timeout", value) for value in (None, "60", float("nan"), 10**400)),
        *(("scheduler", value) for value in (2, ["tcp://127.0.0.1:1"])),
        *((name, 2) for name in ("model", "solver", "encoding", "delimiter", "decimal", "set")),
        ("solver", None),
        ("sheet", 1.5),
        ("options", ["tol"]),
        ("sweep", {1: [2]}),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_wrong_argument_is_named(name, value):
    with pytest.raises(InputError, match=f"{name} is"):
        perishopt.solve(example(), **{name: value})


@pytest.mark.parametrize(
    ("command", "name"),
    [("solve", "x" * 300 + ".csv"), ("solve", "x" * 250 + ".csv"), ("report", "x" * 300 + ".html")],
    ids=["solve", "its resume folder", "report"],
)
def test_an_output_name_that_is_too_long(tmp_path, command, name):
    source = write_rows(tmp_path / "in.csv", example())
    assert "too long" in refusal(command, source, "-o", tmp_path / name)
    assert "too long" in refusal("solve", tmp_path / (name * 2))


@pytest.mark.parametrize(
    "call",
    [
        lambda: perishopt.solve(example(shelf_life=1)),
        lambda: perishopt.solve(example(holding_cost="5%")),
        lambda: perishopt.sensitivity(example(MOQ=1), only="unit_cost", by="+5"),
        lambda: perishopt.plan(example(MOQ=1), limits=["order_quantity<=900"]),
    ],
)
def test_a_warning_points_at_the_callers_line(call):
    with pytest.warns(InputWarning) as caught:
        call()
    assert {(w.filename, w.lineno) for w in caught} == {(__file__, call.__code__.co_firstlineno)}
