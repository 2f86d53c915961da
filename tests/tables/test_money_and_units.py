"""Money, rates and units as accountants write them, and columns that only sound like rules."""

import pandas as pd
import pytest

import perishopt
from perishopt.tables.numbers import parse
from tests.helpers import example, run, table
from tests.tables.sheets import CLEAN, Shown, as_csv, as_xlsx, grid, read


def frame(*arguments, **columns):
    names, *rows = grid(*arguments, **columns)
    return pd.DataFrame(rows, columns=names)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((zero, 0) for zero in ("$ -", " $-   ", "-   €", "£ –", "EUR -", "CHF --")),
        ("$   1,200.50 ", 1200.5),
        ("$ (5.00)", -5),
        ("($5.00)", -5),
        ("CHF 250.-", 250),
        ("250,- €", 250),
        ("8 percent", 0.08),
        ("8 %", 0.08),
        ("$ - $", None),
    ],
)
def test_amounts(text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    "header",
    [
        "decay_rate %", "decay_rate%", "Decay rate in %", "Decay rate, per cent", "decay_rate_pct",
        "% decay rate", "θ %", "Decay rate % per day", "decay_rate (%) per day",
        "Decay rate [in %]", "Decay rate % (theta)", "DECAY RATE IN PERCENT", "DecayRatePct",
        "Decay rate, % a day", "Decay rate as a percentage",
    ],
)  # fmt: skip
def test_a_header_in_per_cent(header):
    found = read(frame({"decay_rate": header}, decay_rate=[8, "12%", 20]))
    assert found.rows == CLEAN
    assert found.echo[header] == [8, 12, 20]
    assert found.said(header, "per cent")


@pytest.mark.parametrize(
    "headers",
    [
        {"fresh_time": "Fresh time in days", "holding_cost": "holding cost per kg per day"},
        {"unit_cost": "unit_cost_eur", "order_cost": "Order cost €"},
        {"unit_cost": "Unit cost (with 20% VAT)", "holding_cost": "holding_cost ($/(kg·day))"},
        {"holding_cost": "holding_cost (h)", "fresh_time": "fresh_time (days)"},
        {"base_demand": "base_demand (last year)", "fresh_time": "fresh_time (d)"},
        {"base_demand": "base_demand (daily)", "decay_rate": "decay_rate [1/d]"},
        {"item": "sold (kg/year)", "fresh_time": "fresh_time (days)"},
    ],
)
def test_units_that_agree_change_nothing(headers):
    found = read(frame(headers))
    assert (found.rows, found.warnings) == (CLEAN, [])


def test_a_name_with_a_bare_unit_gives_way_to_the_plain_one():
    found = read(frame(unit_cost_usd=[1, 2, 3], **{"decay_rate %": [1, 2, 3], "S %": [1, 2, 3]}))
    assert (found.rows, found.warnings) == (CLEAN, [])


@pytest.mark.parametrize(
    ("table", "units"),
    [
        (
            frame({"base_demand": "base_demand per week", "fresh_time": "td (h)"}),
            ("weeks", "hours"),
        ),
        (frame({"holding_cost": "h ($/kg p.a.)", "decay_rate": "θ (/mo)"}), ("years", "months")),
        (frame({"decay_rate": "θ (d⁻¹)", "base_demand": "a (monthly)"}), ("days", "months")),
        (frame({"holding_cost": "h ($/kg/yr)"}, time_unit=["day"] * 3), ("years", "days")),
        (frame({"fresh_time": "td (Tage)"}, **{"max_T (weeks)": [2] * 3}), ("days", "weeks")),
    ],
)
def test_different_units_of_time_get_a_warning(table, units):
    assert read(table).said(*units)


def test_a_unit_that_does_not_suit_its_column_gets_a_warning():
    assert read(frame({"order_cost": "order_cost_per_year"})).said("not for a unit of time")
    assert read(frame(fresh_time=["50%"] * 3)).said("fresh_time is in time", "0.5")


def test_the_units_of_a_table_and_of_a_row():
    found = read(frame({"base_demand": "a (boxes/week)"}, order_cost=["£250"] * 3))
    assert found.table.units == ("£", "boxes", "week")
    assert found.table.units.override_from_row({"Time unit": "Days", "unit": "kg"}) == (
        "£",
        "kg",
        "day",
    )
    assert read(frame(order_cost=["£250", "$250", "250"])).table.units == ("", "", "")


@pytest.mark.parametrize(
    "way", ["cells", "some cells", "header", "format", "quoted format", "set", "sweep"]
)
def test_a_holding_cost_in_per_cent_is_a_share_of_unit_cost(tmp_path, way):
    shown = {"format": Shown(0.05, "0%"), "quoted format": Shown(5, '0"%"')}.get(way)
    data, changes = {
        "cells": (frame(holding_cost=["5%"] * 3), {}),
        "some cells": (frame(holding_cost=[1, "5 %", "$0.80"]), {}),
        "header": (frame({"holding_cost": "Holding cost (% of cost)"}, holding_cost=[5] * 3), {}),
        "set": (frame(holding_cost=[9] * 3), {"set": {"h": "5%"}}),
        "sweep": (frame(holding_cost=[9] * 3), {"sweep": {"h": "5%:5%:1"}}),
    }.get(way) or (as_xlsx(tmp_path / "in", grid(holding_cost=[shown] * 3)), {})
    found = read(data, **changes)
    assert found.rows == CLEAN
    assert found.said("holding_cost", "share of unit_cost")


@pytest.mark.parametrize("column", ["unit_cost", "order_cost", "lost_sale_cost", "max_price"])
def test_a_per_cent_in_other_money_is_invalid(column):
    rows = read(frame(**{column: [30, "5%", 30]})).rows
    assert [isinstance(row, str) for row in rows] == [False, True, False]
    assert f"{column} is '5%'; it must be an amount of money" in rows[1]
    assert "not a per cent" in read(frame({column: f"{column} (%)"}, **{column: [5] * 3})).rows[0]


def test_a_per_cent_in_a_list_of_prices_is_invalid():
    assert "fix_prices is" in read(example("chowdhury", fix_prices="30 20%"), None).rows[0]


def test_a_per_cent_header_in_set_scales_its_value():
    assert read(frame(), set={"decay_rate (%)": 8}).rows[1]["decay_rate"] == 0.08


def test_results_with_per_cents_mean_the_same_when_read_again(tmp_path):
    lines = grid(holding_cost=["5%"] * 3, order_cost=[250, "?", "3%"], model=["ghobadi"] * 3)
    run("solve", as_csv(tmp_path / "in", lines), "-o", tmp_path / "out.csv", status=1)
    again = read(tmp_path / "out.csv")
    assert again.rows[0] == CLEAN[0]
    assert again.echo["holding_cost"] == [1, "5%", "5%"]
    assert "not a per cent" in again.rows[2]


@pytest.mark.filterwarnings("ignore::perishopt.InputWarning")
def test_each_step_of_a_sensitivity_shows_the_carrying_rate_that_it_solved(tmp_path):
    lines = grid({"holding_cost": "holding_cost %"}, holding_cost=[5] * 3, model=["ghobadi"] * 3)
    steps = table(
        run("sensitivity", as_csv(tmp_path / "in", lines[:2]), "--only", "c,h", "--by", 25)
    )
    assert perishopt.solve(steps)["profit"].tolist() == pytest.approx(steps["profit"].tolist())


@pytest.mark.parametrize(
    ("header", "advice"),
    [
        ("Shelf life (days)", "max_stockout_time"),
        ("shelf_life_days", "max_stockout_time"),
        ("Days to expiry", "max_stockout_time"),
        ("Case pack", "step_order_quantity"),
        ("Units per case", "step_order_quantity"),
        ("order_multiple", "step_order_quantity"),
        ("MOQ", "min_order_quantity"),
        ("Min. order qty", "min_order_quantity"),
        ("Shelf capacity", "max_peak_stock"),
        ("Service level %", "min_fill_rate"),
        ("Price cap", "max_price"),
        ("lead_time", "no model here"),
        ("Supplier Lead Time [d]", "no model here"),
        ("Safety stock", "no model here"),
    ],
)
def test_a_column_that_only_sounds_like_a_rule(header, advice):
    found = read(frame(**{header: [1, 1, 1]}))
    assert len(found.warnings) == 1
    assert found.said(f"'{header}' is ignored", advice)
    if "_" in advice:
        assert read(frame(**{advice: [1, 1, 1]}), names=[advice]).rows == [{advice: 1}] * 3


def test_the_advice_names_only_a_column_that_the_model_has():
    assert read(example("chowdhury", shelf_life=3), None).said("'shelf_life'", "no model here")


def test_ordinary_columns_of_the_users_own_get_no_warning():
    own = [
        "case", "shelf", "Expiry date", "best_before", "supplier", "Lead buyer", "pack", "Margin %",
        "Price %", "fill_rate", "peak_stock", "spoiled_share", "offer_price", "current_price",
        "price_slope_se", "base_demand_se", "decay_rate_se", "demand_correlation", "observations",
        "sold_out", "fit_status", "fit_message", "stock", "space", "space_limit", "keep",
    ]  # fmt: skip
    assert read(frame(**dict.fromkeys(own, (1, 1, 1)))).warnings == []
