"""The manager's page, from the stored results of orders, simulate and replenish."""

import re

import pandas as pd
import pytest

import perishopt
from tests.helpers import ROOT, example, refusal, run, slow_case, write_rows
from tests.report.pages import HOSTILE, ORDERS, REPLAY, daily, order, part, text_of


def test_the_order_list_comes_first_then_what_to_sell_then_the_replay(daily_folder):
    page = (daily_folder / "r.html").read_text("utf-8")
    sections = re.findall(r'<section id="(\w+)"', page)
    assert sections == ["headline", "check", "order", "sell", "attention", "replay", "noted"]
    assert "<title>Orders for Monday 7 July 2025</title>" in page
    assert part(page, "headline").startswith(
        "Order 27 items today. The cost is $1,296.00. Delivery is on Tue 8 Jul. "
        "1 more item is still to decide."
    )
    listed = part(page, "order")
    assert "Item 30 24 2 20 41 $48.00 Total 648 54 $1,296.00" in listed
    assert "Still to decide, and not on the printed list: Kale" in listed
    assert "No order is needed today: Figs" in listed
    assert part(page, "sell").endswith("Figs 45 60 90 20 $90.00 Peas 0 5 20 20")
    replay = part(page, "replay")
    assert "$3,000 profit from 30 items That is $300 more than topping up" in replay
    assert "These rules $3,000 300 (10%) 300 (10%)" in replay
    assert "covers only 29 of the 30 items. On those, these rules earned $2,900." in replay
    assert page.count("<script") == 1


def test_only_what_must_be_acted_on_needs_attention(daily_folder):
    page = (daily_folder / "r.html").read_text("utf-8")
    attention = part(page, "attention")
    assert "Figs: About 45 of the 90 in stock will be thrown away." in attention
    assert "Leeks: Stock is 2, and a day like today sells 20." in attention
    assert "Kale: It has no count in the stock file." in part(page, "check")
    assert "Gone off sale 1 item" in part(page, "noted")
    assert "Item 8: Shelf 8 is being mended." in part(page, "noted")


def test_a_page_with_no_answer_at_all_does_not_say_to_order_nothing(tmp_path):
    empty = dict.fromkeys(REPLAY[0]) | {"rule": None, "profit_se": None}
    page = daily(tmp_path, [empty | ORDERS[1] | {"date": None}], status=1)
    assert "No order could be worked out." in part(page, "headline")
    assert "No item could be replayed." in part(page, "replay")


def test_a_loose_weight_is_ordered_to_a_tenth_unless_it_is_dear(tmp_path):
    rows = [("Leeks", 7.463, 2), ("Dill", 0.013, 2), ("Saffron", 0.013, 3000)]
    loose = {
        "cases": None,
        "whole_units": "no",
        "message": "It is 0.04% short of the exact optimum.",
    }
    page = daily(tmp_path, [order(n, order_now=q, unit_cost=c, **loose) for n, q, c in rows])
    assert re.search(r"Leeks 7.5 .* Saffron 0.013 .* needed today: Dill", part(page, "order"))
    assert "optimum" not in page


def test_a_users_own_column_is_not_taken_for_a_result(tmp_path):
    row = order("Figs", order_now=999, result_order_now=12.5, unit="kg", whole_units="no")
    page = daily(tmp_path, [row])
    assert "Figs 12.5 kg" in part(page, "order")


def test_rules_that_promise_far_more_than_the_history_say_so_first(tmp_path):
    rule = {"base_demand": 9, "status": "tuned", "message": "", "price": 2, "profit": 7}
    rule |= {"profit_se": 0.0123, "revenue": 18, "rule": "Top up to 12.", "history_revenue": 18}
    rows = [{"item": "Figs", **rule}, {"item": "Yule log", **rule, "history_revenue": 1}]
    text = text_of(daily(tmp_path, rows))
    said = "revenue of 36.00 a day, but in the sales history the same items took 19.00"
    assert text.index(said) < text.index("above all for Yule log.") < text.index("14.00 a day")
    assert "Figs Top up to 12. 7.00 2.00" in text
    assert "0.012" not in text
    assert "history the same" not in text_of(daily(tmp_path, rows[:1]))


def test_results_cannot_be_changed_or_mixed_with_a_sheet_to_solve(tmp_path):
    orders, sheet = write_rows(tmp_path / "o.csv", *ORDERS), tmp_path / "s.csv"
    call = ("report", "-o", tmp_path / "r.html", orders)
    assert "shown as they stand" in refusal(*call, "--set", "unit_cost=2")
    assert "cannot share" in refusal(*call, "--limit", "peak_stock<=9")
    assert "second file of orders" in refusal(*call, orders)
    assert "a report of its own" in refusal(*call, write_rows(sheet, example()))


def test_either_kind_of_file_may_be_piped(tmp_path):
    sheet = [example(item="Figs"), example(item="Kale")]
    for rows, said in ((REPLAY, "profit from 30 items"), (sheet, "2 items worth stocking")):
        typed = pd.DataFrame(rows).to_csv(index=False, sep=";", decimal=",")
        run("report", "-", "-o", tmp_path / "r.html", "--no-prove", input=typed)
        assert said in text_of((tmp_path / "r.html").read_text("utf-8"))


@pytest.mark.parametrize("ending", ["csv", slow_case("xlsx"), slow_case("json")])
def test_the_commands_own_results_make_the_page(tmp_path, ending):
    sales = pd.read_csv(ROOT / "data" / "sales.csv").replace({"Milk": "=Milk", "Lettuce": HOSTILE})
    sales = sales[sales["item"].isin(["=Milk", HOSTILE])]
    sales.to_csv(history := tmp_path / "sales.csv", index=False)
    rule = {"base_demand": 60, "noise_cv": 0.2, "fix_price": 1.5, "unit_cost": 0.9}
    rule |= {"lead_time": 1, "shelf_life": 3, "order_up_to": 150, "on_hand": "30 10 5 7"}
    rules = write_rows(tmp_path / "rules.csv", *({"item": n, **rule} for n in ("=Milk", HOSTILE)))
    orders, replay = (tmp_path / f"{name}.{ending}" for name in ("orders", "replay"))
    run("orders", rules, "--history", history, "-o", orders)
    run("simulate", rules, "--history", history, "--from", "2025-06-20", "-o", replay)
    run("report", replay, orders, "-o", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Orders for Monday 7 July 2025" in text_of(page)
    assert " =Milk 105 45 " in part(page, "order")
    assert f"{HOSTILE} 105 45 " in part(page, "order")
    earned = perishopt.simulate(rules, history=sales, from_="2025-06-20")["replay_profit"].sum()
    assert f"{earned:,.0f} profit from 2 items" in part(page, "replay")
