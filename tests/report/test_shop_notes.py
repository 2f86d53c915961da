"""Where the manager's page puts each note, and in what words."""

import re

import pandas as pd
import pytest

import perishopt
from perishopt.common.notes import Note, Weight
from perishopt.report.daily_notes import list_wordings
from perishopt.report.price_doubts import SENTENCES
from perishopt.report.shop_words import in_shop_words
from perishopt.shop.demand.fit_notes import PRICE_DOUBTS
from perishopt.shop.ordering import note_kinds as kinds
from perishopt.shop.ordering.stored_notes import note_cells, read_notes
from tests.helpers import ROOT
from tests.report.pages import card, daily, order, part, report, text_of

TECHNICAL = r"\w+_\w+|`|--|…"


def shop(noted, message, note_kinds, items=6, **changes):
    """A shop's orders, of which the first few have a note."""
    rows = [order(f"Item {i}", note_kinds="") for i in range(items)]
    note = {"message": message, "note_kinds": note_kinds}
    return [row | changes | (note if i < noted else {}) for i, row in enumerate(rows)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weight", "noted", "place"),
    [
        (Weight.WARNING, 6, "first"),
        (Weight.WARNING, 1, "check"),
        (Weight.CAUTION, 2, "check"),
        (Weight.CAUTION, 1, "attention"),
        (Weight.REMARK, 6, "noted"),
    ],
)
def test_a_new_kind_is_placed_by_its_weight_and_its_reach(
    tmp_path, monkeypatch, weight, noted, place
):
    monkeypatch.setattr(kinds, "KINDS", dict(kinds.KINDS))
    monkeypatch.setattr(kinds, "WORDINGS", dict(kinds.WORDINGS))
    kinds._declare("thawed", weight, "The freezer failed")
    page = daily(tmp_path, shop(noted, "It thawed on 2025-07-06.", "thawed"))
    found, text = card(page, "thawed")
    assert found == place
    assert text.startswith("The freezer failed")
    assert text.endswith("It thawed on Sun 6 Jul 2025.")


def test_a_trouble_of_one_whole_store_names_the_store(tmp_path):
    rows = shop(2, "It is old.", "stale_history", items=20)
    page = daily(tmp_path, [row | {"store": f"S{i // 2}"} for i, row in enumerate(rows)])
    assert card(page, "stale_history") == (
        "first",
        "The till's export is out of date 2 of 20 items Every item at S0: It is old.",
    )


def test_a_widespread_trouble_names_the_dearest_items_first(tmp_path):
    rows = [order(f"Item {i}", stock_now=0, unit_cost=i) for i in range(1, 11)]
    page = daily(tmp_path, [*rows, order("Figs")])
    place, text = card(page, "runs_out")
    assert place == "check"
    assert re.findall(r"Item (\d+)", text) == [str(i) for i in range(10, 0, -1)]


def test_a_releases_sentences_find_their_kinds(tmp_path):
    message = (
        "The rule was made for another lead_time: run `replenish` again. "
        "Stock is free, since it has no unit_cost, so too much is ordered: give one."
    )
    page = daily(tmp_path, [order("Figs", message=message)])
    assert card(page, "terms_changed")[0] == card(page, "free_stock")[0] == "first"
    assert not re.search(TECHNICAL, text_of(page))
    page = daily(tmp_path, [order("Figs", unit_cost=None, price=3, rule_weights=1)])
    assert card(page, "free_stock")[0] == "first"


def test_every_kind_is_worded_for_a_shop():
    for kind, wording in list_wordings().items():
        assert not re.search(TECHNICAL, f"{wording.title} {wording.summary}"), kind
    assert list(SENTENCES) == [kind.name for kind in PRICE_DOUBTS]


@pytest.mark.parametrize(
    ("stored", "said"),
    [
        (
            "on_hand is empty. Give the stock, or --stock.",
            "The stock count is empty. Give the stock, or a stock file.",
        ),
        ("It has no max_price or lead_time.", "It has no highest price or lead time."),
        ("'Baker's on_hand' and 'a_b' are odd.", "'Baker's on_hand' and 'a_b' are odd."),
        ("Run `perishopt replenish` again.", "Run the step that makes the rules again."),
    ],
)
def test_a_stored_sentence_loses_its_technical_terms(stored, said):
    assert in_shop_words(stored) == said


def test_a_note_that_ends_with_an_option_keeps_its_kind_and_the_next_notes():
    notes = [
        Note(kinds.COLUMN_DOUBT, "Use --column revenue=y"),
        Note(kinds.PAST_DATE, "It is old."),
    ]
    assert [note.kind for note in read_notes(note_cells(notes))] == [note.kind for note in notes]


def test_items_with_no_rule_are_all_named_and_not_as_another_item(tmp_path):
    days = pd.DataFrame({"date": pd.date_range("2025-06-20", periods=14), "units_sold": 5})
    history = days.merge(pd.DataFrame({"item": [f"Bun {i}" for i in range(30)]}), how="cross")
    rule = {"item": "Bun 0", "order_up_to": 9, "on_hand": 2}
    with pytest.warns(perishopt.InputWarning, match="and 9 more"):
        found = perishopt.orders([rule], history=history)
    _, text = card(daily(tmp_path, found.to_dict("records")), "no_rule")
    assert sorted(map(int, re.findall(r"Bun (\d+)", text))) == list(range(1, 30))


def test_guessed_ages_are_said_to_be_guessed_and_are_whole(tmp_path):
    rule = {"base_demand": 0.3, "noise_cv": 0.2, "whole_units": "no", "order_up_to": 2}
    rule |= {"lead_time": 1, "shelf_life": 3}
    rows = [rule | {"item": "Cake", "on_hand": 4}, rule | {"item": "Tart", "on_hand": "0 1 3"}]
    found = perishopt.orders(rows, date="2025-07-07")
    assert found["sell_first"][0] % 1
    for stored in (found, found.drop(columns="stock_undated")):  # The releases lack that column.
        selling = part(daily(tmp_path, stored.to_dict("records")), "sell")
        assert "The ages are guessed for 1 item," in selling
        assert re.search(r"Cake \d \d 4 guessed", selling)
        assert not re.search(r"\d\.\d", selling)


def test_goods_that_keep_for_a_day_neither_run_out_nor_are_sold_first(tmp_path):
    rows = [order("Rye", stock_now=0), order("Bun", stock_now=19, sell_first=19, expiring=4)]
    page = daily(tmp_path, [row | {"shelf_life": 1} for row in rows])
    assert card(page, "runs_out") is None
    assert "Bun" not in part(page, "sell")


def test_advice_to_change_a_price_keeps_the_fits_doubts(tmp_path):
    sales = pd.read_csv(ROOT / "data" / "sales.csv").query("item == 'Strawberries'")
    with pytest.warns(perishopt.InputWarning, match="weekday"):
        fitted = perishopt.fit(sales, set={"currency": "$"}).iloc[0].to_dict()
    assert fitted["fit_doubts"] == "control_missing"
    doubt = "Sales may have moved with the season, the weekday or an offer"
    advised = {"price": fitted["max_price"], "message": "Set fix_price if you change it."}
    rule = advised | {"status": "tuned", "profit": 9, "profit_se": 1, "rule": "Top up."}
    # The releases had no `fit_doubts`, and a later sentence need not keep their words.
    released = {name: cell for name, cell in fitted.items() if name != "fit_doubts"}
    for stored in (released, fitted | {"fit_message": "It is reworded."}):
        page = daily(tmp_path, [stored | order("Strawberries") | advised])
        _, text = card(page, "ordered_at_usual_price")
        assert f"its usual price, ${fitted['usual_price']:.2f}. At ${advised['price']:.2f}" in text
        assert doubt in text and "the highest price that has been tried" in text
        assert not re.search(TECHNICAL, text_of(page))
        assert doubt in part(daily(tmp_path, [stored | rule | {"message": ""}]), "rules")
    rows = [fitted | {"order_cost": 10, "item": name} for name in ("Figs", "Kale")]
    page = report(tmp_path, *rows, options=["--no-ranges"])
    assert f"Figs , Kale : {doubt}" in part(page, "attention")
