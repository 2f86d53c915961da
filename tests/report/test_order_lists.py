"""The lists of the manager's page: their groups, names, totals, headline and printed sheets."""

import re

import pytest

import perishopt
from tests.helpers import ROOT, on_terminal, run, write_rows
from tests.report.pages import ORDERS, card, daily, order, part, sheets, text_of
from tests.shop.ordering.items import rough_tuning

UNCOUNTED = {name: cell for name, cell in ORDERS[1].items() if name != "item"}


def test_a_suppliers_sheet_has_only_the_order(tmp_path):
    rows = [
        order("Figs", forecast_from="sheet", price=3, history_revenue=1),
        order("Kale", order_now=0),
    ]
    rows = [rows[0] | row for row in rows]
    page = daily(tmp_path, rows, options=["--set", "shop=Ann's <Fruit>"])
    assert "Far from what was really sold" in page
    assert sheets(page) == [
        "Order from Ann's <Fruit> Ordered on Monday 7 July 2025 "
        "Item Quantity Cases Deliver on Figs 24 2 Tue 8 Jul Total, 1 item 24 2"
    ]
    assert "afterprint" not in page


@rough_tuning
def test_store_and_supplier_travel_from_the_sheet_to_the_page(tmp_path):
    item = {"base_demand": 3, "demand_law": "poisson", "fix_price": 2, "unit_cost": 1}
    item |= {"shelf_life": 1, "currency": "£"}
    names = [(10, "Mill", "0101"), (2, "", "0102"), (2, "Mill", "0101")]
    headers = ("Branch", "Supplier name", "product")
    write_rows(tmp_path / "sheet.csv", *(dict(zip(headers, n, strict=True)) | item for n in names))
    run("replenish", "sheet.csv", "--jobs", "1", "-o", "rules.csv", cwd=tmp_path)
    run("orders", "rules.csv", "--date", "2025-07-07", "-o", "orders.csv", cwd=tmp_path)
    run("report", "orders.csv", "-o", "r.html", cwd=tmp_path)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert [re.sub(" Ordered on .* Deliver on| Mon .*", "", sheet) for sheet in sheets(page)] == [
        "Order from Store 2 To: Mill 0101 3",
        "Order from Store 2 0102 3",
        "Order from Store 10 To: Mill 0101 3",
    ]
    assert "Store 2 2 items, £6.00 Mill 1 item, £3.00" in part(page, "order")
    assert "All stores, Mill 2 items, £6.00" in text_of(page)


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"product": (101, 102)}, ["101", "102"]),
        ({"item": (7, 8), "description": ("Figs", "Kale")}, ["Figs 7", "Kale 8"]),
        ({"item": ("Figs", None), "sku": (5012345678901, 2)}, ["Figs 5012345678901", "2"]),
        ({"item": ("Figs", "Figs"), "size": ("S", "L")}, ["Figs, S", "Figs, L"]),
        ({"supplier": ("A", "B"), "fruit": ("Figs", "Kiwi")}, ["Figs", "Kiwi"]),
        ({"item": ("Figs", "Kale"), "location": ("Aisle 1", "Aisle 2")}, ["Figs", "Kale"]),
        ({}, ["Item 1", "Item 2"]),
    ],
)
def test_an_item_has_its_own_name_or_code(tmp_path, columns, named):
    row = {name: cell for name, cell in order("").items() if name != "item"}
    rows = [
        {"base_demand_se": 0.929 + k} | {name: cells[k] for name, cells in columns.items()} | row
        for k in range(2)
    ]
    page = daily(tmp_path, rows)
    assert re.findall(r"(?:Deliver on|Jul) (?!Total)(.*?) 24 2", " ".join(sheets(page))) == named
    assert "Aisle" not in page


def test_the_terminal_names_an_item_by_its_code_and_not_by_a_standard_error(tmp_path):
    rule = {"order_up_to": 9, "on_hand": 2}
    rows = [{"product": 101 + k, "base_demand_se": 0.929 + k, **rule} for k in range(2)]
    shown = on_terminal("orders", write_rows(tmp_path / "rules.csv", *rows))
    assert "101" in shown and "0.929" not in shown


def test_a_split_order_has_a_line_for_each_delivery(tmp_path):
    rule = {"item": "Rye", "base_demand": 10, "noise_cv": 0.2, "order_up_to": 30, "on_hand": 4}
    rule |= {"lead_time": 2, "shelf_life": 1, "shut_days": "Sun"}
    found = perishopt.orders([rule], date="2025-07-05")
    parts = dict(word.split("=") for word in found["order_parts"][0].split())
    assert list(parts) == ["2025-07-07", "2025-07-08"]
    first, second = parts.values()
    (sheet,) = sheets(daily(tmp_path, found.to_dict("records")))
    total = f"{found['order_now'][0]:g}"
    assert sheet.endswith(f"Rye {first} Mon 7 Jul Rye {second} Tue 8 Jul Total, 1 item {total}")


@pytest.mark.parametrize(
    ("others", "headline"),
    [
        ([UNCOUNTED] * 5, "5 of 6 items are still to decide. 1 other item needs no order today."),
        ([{"order_now": 0}], "Order nothing today."),
        (
            [{"order_now": 0, "message": "It lacks 'Buns'.", "note_kinds": "no_rule"}],
            "No listed item needs an order today. Other items sell too",
        ),
        (
            [{}, {"unit_cost": None}],
            "Order 2 items today. The cost is $48.00, without 1 item whose cost is not known.",
        ),
    ],
)
def test_the_headline_is_true(tmp_path, others, headline):
    rows = [order("Figs", order_now=0, note_kinds="")]
    rows += [rows[0] | order(f"Item {i}") | changes for i, changes in enumerate(others)]
    page = daily(tmp_path, rows, status=int(UNCOUNTED in others))
    assert part(page, "headline").startswith(headline)


def test_money_has_one_rounding_in_a_column_which_adds_up(tmp_path):
    costs = {"Figs": 5.4567, "Kale": 0.1502, "Peas": 0.1502}
    page = daily(tmp_path, [order(name, unit_cost=cost) for name, cost in costs.items()])
    assert re.findall(r"\$\S+", part(page, "order")) == ["$130.96", "$3.60", "$3.60", "$138.16"]


def test_a_rule_never_contradicts_todays_order(tmp_path):
    rule = {"item": "Figs", "status": "unprofitable", "message": "", "price": 3, "profit": 0}
    rule |= {"profit_se": 0, "rule": "Order nothing."}
    gone = rule | {"item": "Kale", "status": "discontinued", "profit": None}
    page = daily(tmp_path, [order("Figs", order_now=3), order("Kale")], [rule, gone])
    assert "Figs: At its usual sales, it makes no profit." in text_of(page)
    assert not re.search("order nothing|gone off sale", text_of(page), re.IGNORECASE)


def test_an_item_that_is_listed_twice_is_a_warning(tmp_path):
    page = daily(tmp_path, [order("Figs"), order("Figs", order_now=0), order("Kale")])
    assert card(page, "listed_twice")[1].endswith("Figs")


def test_each_item_can_be_searched_for_whatever_its_order(daily_folder):
    found = re.findall(r'data-find="(\w+)"', (daily_folder / "r.html").read_text("utf-8"))
    assert {"Figs", "Kale", "Yams", "Peas"} <= set(found)


def test_orders_that_a_release_stored_open_whole(tmp_path):
    run("report", ROOT / "tests/stored/format_3/orders.csv", "-o", tmp_path / "r.html")
    (sheet,) = sheets((tmp_path / "r.html").read_text("utf-8"))
    assert "Strawberries 84 Tue 8 Jul Raspberries 42 Tue 8 Jul" in sheet
