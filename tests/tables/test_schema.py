"""Commands whose rows need no model go through the same reader, batches and writers."""

import math

import pandas as pd
import pytest

import perishopt
from formulations.parts import Choice, Parameter
from formulations.parts import vocabulary as v
from perishopt.batch.collect import as_result_frame, open_table
from perishopt.batch.job import RowJob, results_of
from perishopt.batch.output import save
from perishopt.shop.ordering.schemas import ORDERS, REPLAY, REPLENISH, SIMULATE
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.tables.input_table import one_record
from perishopt.tables.source import Column
from perishopt.tables.validation.schema import Schema
from tests.helpers import example

SCHEMA = Schema(
    "restock",
    numbers=[
        v.base_demand,
        v.unit_cost(default=0),
        Parameter("lead_time", "", "count", default=0),
        Parameter("price", "", "money/unit", default=math.nan),
    ],
    choices=[Choice("whole_units", "", ("", "yes", "no"))],
    lists=[Parameter("on_hand", "", "units", minimum=-math.inf)],
    texts=["delivery_days"],
    results=[
        *(Column(name, "text") for name in ("status", "message")),
        Column("order_now", "number"),
        Column("cases", "list"),
        Column("price", "number"),
    ],
)
ROWS = {"item": ["a", "b", "c"], "Base demand": [4, 5, 6], "lead_time": [1, -1, None]}


def restock(records):
    def one(row):
        order = row["base_demand"] * (1 + row["lead_time"]) - sum(row["on_hand"] or ())
        return {"status": "evaluated", "order_now": order, "cases": [1, 2], "price": row["price"]}

    return results_of(list(map(one, records.each())), SCHEMA)


def job_for(table, work=restock, **options):
    return RowJob(table, work, chunk_rows=1, rows_per_worker=100, **options)


def run(data, **changes):
    with open_table(data, SCHEMA, **changes, known=KNOWN_COLUMNS) as table:
        return as_result_frame(job_for(table, discontinued={"order_now": 0}))


def test_a_row_is_handed_every_declared_column_in_its_type():
    given = {"base_demand": "1,200.5", "on_hand": [-2, 3.5], "delivery_days": " Mon Fri "}
    row = one_record(given | {"whole_units": False}, SCHEMA, pytest.fail, known=KNOWN_COLUMNS)
    assert math.isnan(row.pop("price"))
    assert row == {
        "base_demand": 1200.5, "unit_cost": 0, "lead_time": 0, "on_hand": (-2, 3.5),
        "whole_units": "no", "delivery_days": "Mon Fri",
    }  # fmt: skip


def test_a_bad_row_is_invalid_keeps_its_cells_and_stops_no_other():
    results = run(ROWS | {"price": [1, 2, "dear"]}, sweep={"on_hand": ["1 2", "0"]})
    assert results["status"].tolist() == ["evaluated"] * 2 + ["invalid"] * 4
    assert results["order_now"].tolist()[:2] == [5, 8]
    assert results["message"].iloc[2] == "lead_time is '-1'; it must be a whole number, 0 or more."
    assert results["price"].tolist() == [1, 1, 2, 2, "dear", "dear"]


def test_a_missing_column_is_named():
    with pytest.raises(perishopt.InputError, match=r"^restock needs the column base_demand\.$"):
        run({"lead_time": 1})


@pytest.mark.filterwarnings("ignore::perishopt.InputWarning")
def test_a_row_that_names_a_model_may_use_its_symbols():
    assert run({"model": "ghobadi", "a": 7, "b": 2})["order_now"][0] == 7


@pytest.mark.filterwarnings("ignore::perishopt.InputWarning")
def test_earlier_results_are_dropped_unless_they_are_read():
    solved = perishopt.solve(example() | {"cases": "mine"})
    results = run(run(solved))
    assert list(results.loc[:, "cases":]) == [
        "cases", "status", "message", "order_now", "result_cases", "price",
    ]  # fmt: skip
    assert results["price"][0] == solved["price"][0]


def test_a_discontinued_item_gets_no_order():
    results = run(ROWS | {"fit_status": ["ok", "Discontinued", None]})
    assert results["status"].tolist() == ["evaluated", "discontinued", "evaluated"]
    assert results["order_now"].tolist() == [8, 0, 6]


def test_the_reader_knows_the_columns_of_the_commands_above_it():
    commands = (REPLENISH, SIMULATE, REPLAY, ORDERS)
    assert {schema.results for schema in commands} == {one.columns for one in KNOWN_COLUMNS.layouts}
    declared = {meaning.name for meaning in ORDERS.columns.spellings.values()}
    assert {*KNOWN_COLUMNS.settings, *KNOWN_COLUMNS.state} <= declared


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN_COLUMNS.settings)
def test_solve_ignores_another_commands_column_and_names_that_command(name):
    with pytest.warns(perishopt.InputWarning, match=f"'{name}' is ignored.*`orders` use it"):
        results = perishopt.solve(example() | {name: 2})
    assert results["profit"][0] == pytest.approx(643.91, abs=0.01)


@pytest.mark.slow
def test_workers_change_nothing():
    with open_table(ROWS, SCHEMA, known=KNOWN_COLUMNS) as table:
        pd.testing.assert_frame_equal(as_result_frame(job_for(table, jobs=2)), run(ROWS))


def test_a_stopped_run_carries_on_only_with_the_same_settings(tmp_path):
    source, target, seen = tmp_path / "in.csv", tmp_path / "out.parquet", []
    pd.DataFrame(ROWS | {"price": [1, "dear", 3]}).to_csv(source, index=False)

    def counting(records):
        seen.extend(records.values["base_demand"])
        return restock(records)

    def stop(part):
        raise KeyboardInterrupt

    with open_table(source, SCHEMA, known=KNOWN_COLUMNS) as table:
        with pytest.raises(KeyboardInterrupt):
            save(job_for(table, counting, settings={"seed": 1}), target, False, stop)
        with pytest.raises(perishopt.InputError, match="option --seed changed"):
            save(job_for(table, counting, settings={"seed": 2}), target, True, print)
        save(job_for(table, counting, settings={"seed": 1}), target, True, print)
    assert seen == [4, 6]
    assert pd.read_parquet(target)["cases"][0] == "1.0 2.0"
