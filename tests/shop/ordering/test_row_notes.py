"""The notes on a row: as the commands give them, as a file stores them, and as they are read."""

import re

import pandas as pd
import pytest

import perishopt
from perishopt.common.notes import Note, Weight, message_of
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.stored_notes import note_cells, read_notes
from tests.helpers import ROOT, run, table
from tests.shop.ordering.items import BREAD, MONDAY, one, rough_rules, sales

# Every note that release e44cfb1 could put on a row that has an answer, in its own words.
RELEASED = {
    "certain_demand": "Demand does not vary: give noise_sd, noise_cv or demand_law=poisson.",
    "unmet_demand_lost": "Unmet demand is lost. For it to wait, set shortages=yes.",
    "cycle_as_shelf_life": "max_cycle_time=1 is read as a shelf_life of 1.",
    "keeps_for_ever": (
        "Stock keeps for ever at no cost: give a shelf_life, decay_rate or holding_cost."
    ),
    "free_stock": "Stock is free, so nothing holds the order down: give a unit_cost.",
    "unprofitable": "No rule was found that makes a profit.",
    "price_at_limit": "The price is at max_price.",
    "near_optimum": "It is within 0.04% of the exact optimum.",
    "table_gain": "Without its table the rule earns 1.2% less.",
    "terms_changed": "The rule was made for another lead_time: run `replenish` again.",
    "demand_changed": "The rule was made for a demand of 5, not 8.5.",
    "rule_edited": "The rule's numbers were edited, so its table of exact orders is not used.",
    "cycle_rounded": (
        "cycle_time is rounded from 2.4 to 2, so 20% more is bought than planned. "
        "Solve with step_cycle_time=1 for whole periods."
    ),
    "profit_drifting": "Profit was still drifting, so profit_se is too small: use more --periods.",
    "few_periods": "With so few periods, profit_se is only rough.",
    "limit_broken": "The rule does not meet min_fill_rate.",
    "valued_at_usual_price": "Sales are valued at its usual price, 2.5.",
    "no_solve_policy": "`solve` has no policy for it.",
    "no_sales": "It has no sales in the history, so the order is for the sheet's demand.",
    "short_history": "It has sold for under a week, so the forecast is rough.",
    "ordered_at_usual_price": (
        "This is for its usual price, 2, not the advised 3.1. Set fix_price if you change it."
    ),
    "forecast_at_other_price": "The forecast is from sales at about 2, not 3.",
    "forecast_unused": "The rule is a fixed one, so it does not follow the forecast.",
    "past_date": "4 in stock are past their date, and are not counted.",
    "not_counted": "It has no count in the stock file, so the sheet's on_hand is used.",
    "nothing_kept": "on_hand is empty, but nothing keeps overnight.",
    "expiry_unused": "It has no shelf_life, so stock is counted whenever it expires.",
    "late_orders_unused": "Orders that arrive with the next delivery or later are not counted.",
    "no_order_day": "Nothing can be ordered today: the next day to order is Wed.",
    "not_stocked": "The rule is not to stock it.",
}
TUNED_AT_3 = {"price": 3, "rule_inputs": "price=3 unit_cost=1"}
HAND = {"item": "a", "order_up_to": 40, "lead_time": 2, "on_hand": 15}


def test_each_sentence_of_a_file_without_kinds_is_classified():
    message = " ".join(RELEASED.values())
    notes = read_notes({"status": "advised", "message": message})
    assert [(note.kind.name, note.text) for note in notes] == list(RELEASED.items())


def test_stored_kinds_are_believed_whatever_the_wording():
    notes = [
        Note(kinds.PAST_DATE, "The lot from St. Ives is off. Throw it out."),
        Note(kinds.NO_SALES, "It has no count of sales."),
    ]
    assert read_notes({"status": "advised", **note_cells(notes)}) == notes


@pytest.mark.parametrize(
    ("message", "stored", "expected"),
    [
        (f"Ask Sam. {RELEASED['past_date']}", "past_date", ["other", "past_date"]),
        (RELEASED["no_sales"], "past_date no_sales", ["no_sales"]),
        (RELEASED["past_date"], "a_later_kind", ["past_date"]),
        (RELEASED["past_date"], float("nan"), ["past_date"]),
        (None, "past_date", []),
    ],
)
def test_kinds_that_do_not_fit_the_message_give_way_to_its_wording(message, stored, expected):
    notes = read_notes({"status": "advised", "message": message, "note_kinds": stored})
    assert [note.kind.name for note in notes] == expected
    assert message_of(notes) == (message or "")


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({"on_hand": None}, kinds.NO_ANSWER),  # The command refuses it, in two sentences.
        ({"lead_time": -1}, kinds.NO_ANSWER),  # The reader refuses it.
        ({"fit_status": "discontinued"}, kinds.DISCONTINUED),
    ],
)
def test_a_row_with_no_answer_has_one_note(changes, kind):
    row = one(perishopt.orders, HAND | changes, date=MONDAY)
    assert row["note_kinds"] == kind.name
    assert read_notes(row) == [Note(kind, row["message"])]


def assert_kinds(row, expected):
    """The command names these kinds, and its wording leads to the same ones."""
    assert row["note_kinds"] == expected
    assert read_notes(row) == read_notes(row.drop("note_kinds"))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, ""),
        ({"shelf_life": 2, "on_hand": "1 1 4", "forecast": 5}, "forecast_unused past_date"),
        ({"shelf_life": 1, "on_hand": None, "delivery_days": "Fri"}, "nothing_kept no_order_day"),
        ({"order_up_to": 0}, "not_stocked"),
    ],
)
def test_orders_names_its_notes(changes, expected):
    assert_kinds(one(perishopt.orders, HAND | changes, date=MONDAY), expected)


def test_orders_names_its_notes_on_the_stock_file():
    lots = pd.DataFrame({"item": ["a"], "quantity": [3], "expires": ["2025-03-09"]})
    found = perishopt.orders([HAND, HAND | {"item": "b"}], stock=lots, date=MONDAY)
    assert_kinds(found.iloc[0], "expiry_unused")
    assert_kinds(found.iloc[1], "not_counted")


@pytest.mark.parametrize(
    ("changes", "days", "expected"),
    [
        ({"lead_time": 0, "on_order": 3}, 28, "terms_changed late_orders_unused"),
        ({"item": "new", "base_demand": 9}, 28, "no_sales demand_changed"),
        ({}, 4, "short_history"),
        ({"price_slope": 0.1, "fix_price": 3, **TUNED_AT_3}, 28, "forecast_at_other_price"),
        (
            {"price_slope": 0.1, "fix_price": None, **TUNED_AT_3},
            28,
            "ordered_at_usual_price ordered_at_usual_price",
        ),
    ],
)
def test_orders_names_its_notes_on_a_tuned_rule(changes, days, expected):
    rules = rough_rules().assign(item="a", on_hand=3).assign(**changes)
    rules = pd.concat([rules, rules.assign(item="a")])  # The history's item must have a rule.
    history = sales({"a": 20}, days).assign(sold_out="no")
    assert_kinds(one(perishopt.orders, rules, history=history), expected)


def test_replenish_and_simulate_name_their_notes():
    assert_kinds(rough_rules(fix_price=0.9).iloc[0], "unprofitable")
    plan = {"base_demand": 4, "max_cycle_time": 1, "order_quantity": 9, "cycle_time": 2.4}
    assert_kinds(
        one(perishopt.simulate, plan | {"min_fill_rate": 0.9}, periods=100),
        "cycle_rounded cycle_rounded few_periods limit_broken certain_demand cycle_as_shelf_life",
    )


def test_a_replay_names_its_notes():
    rule = BREAD | {"item": "a", "order_up_to": 12, "fix_price": None, "price": 3}
    row = one(perishopt.simulate, rule, history=sales({"a": 5}, 28), from_="2025-02-24")
    assert_kinds(row, "valued_at_usual_price")


def test_the_column_comes_last_and_is_replaced_when_results_are_read_again(tmp_path):
    rough_rules(fix_price=0.9).assign(on_hand=0).to_csv(tmp_path / "rules.csv", index=False)
    run("orders", "rules.csv", "--date", MONDAY, "-o", "orders.xlsx", cwd=tmp_path)
    again = table(run("orders", "orders.xlsx", "--date", MONDAY, cwd=tmp_path))
    assert [name for name in again if "note_kinds" in name] == [again.columns[-1]]
    assert again["note_kinds"].item() == "not_stocked"


def test_a_users_own_column_of_that_name_is_kept():
    row = one(perishopt.orders, HAND | {"order_up_to": 0, "note_kinds": "mine"}, date=MONDAY)
    assert (row["note_kinds"], row["result_note_kinds"]) == ("mine", "not_stocked")


def test_the_manual_gives_every_kind_its_weight():
    manual = (ROOT / "docs" / "notes.md").read_text(encoding="utf-8")
    lines = re.findall(r"^\| (`.*`) \| (warning|caution|remark|detail) \|", manual, re.MULTILINE)
    listed = {
        name: Weight[weight.upper()]
        for names, weight in lines
        for name in re.findall(r"`(\w+)`", names)
    }
    assert listed == {name: kind.weight for name, kind in kinds.KINDS.items()}
