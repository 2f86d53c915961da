"""Stock files as shops keep them, and yesterday's results given as today's rules."""

import io

import pandas as pd
import pytest

import perishopt
from perishopt import InputError
from perishopt.common.notes import Weight
from perishopt.shop.ordering.note_kinds import KINDS
from tests.helpers import ROOT, run, table
from tests.shop.ordering.items import BREAD, one

MORNINGS = ROOT / "tests" / "cases" / "mornings"
TOP_UP = pd.read_csv(MORNINGS / "topup.csv")  # It tops Milk up to 80.
TODAY, TOMORROW = "2025-03-10", "2025-03-11"

pytestmark = pytest.mark.filterwarnings("ignore::perishopt.InputWarning")


def order_with(tmp_path, text, rules=TOP_UP):
    """Order with a stock file whose lines are parted by bars."""
    (tmp_path / "stock.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    return perishopt.orders(rules, stock=tmp_path / "stock.csv", date=TODAY)


def kinds_of(row):
    return set(row["note_kinds"].split())


@pytest.mark.parametrize(
    ("name", "order", "kinds"),
    [
        ("status", 50, "not_for_sale"),
        ("date_header", 70, "past_date"),
        ("use_by", 50, "past_date"),
        ("incoming", 10, ""),
        ("units", 40, "cases_counted"),
        ("overdue", 50, "overdue"),
        ("never", 50, ""),
        ("erp", 50, "stock_unread"),
        ("count_log", 50, "latest_count"),
    ],
)
def test_each_sample_gives_its_order(name, order, kinds):
    row = one(perishopt.orders, TOP_UP, stock=MORNINGS / f"stock_{name}.csv", date=TODAY)
    assert (row["order_now"], kinds_of(row)) == (order, set(kinds.split()))


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("Product,Qty on hand,In transit,ETA|milk,30,40,2025-03-11", 10),
        ("item,qty,state|Milk,30,Available|Milk,40,On order|Milk,9,Damaged - leaking", 10),
        ("item,qty,Blocked|Milk,30,no|Milk,40,yes", 50),
        ("item,Cases,Loose,Units per case|Milk,2,6,12", 50),
        ("item,Quantity (cases),Case size|Milk,5,6", 50),
        ("item,quantity|Milk,2 cases of 12|Milk,6", 50),
        ("item,quantity,UoM|Milk,4,6-pack|Milk,6,ea", 50),
        ("item,quantity,unit|Milk,30,bottles", 50),
        ("item,quantity,BBD|Milk,20,31/12/9999|Milk,10,never|Milk,9,28/02/2025", 50),
        ("item,quantity,Delivery date|Milk,30,2025-03-09|Milk,40,2025-03-11", 10),
        ("item,quantity,expires|Milk,30,0000-00-00", 50),
        ("Artikel;Menge;MHD|Milk;30,0;13.03.2025|Milk;5;08.03.2025", 50),
        ("item,Count date,Counted|Milk,2025-03-10,30|Milk,2025-03-09,9|Milk,2025-03-11,9", 50),
        ("item,bin,on hand,cost|Milk,A,10,1.5|Milk,B,20,1.5|Total,,30,", 50),
        ("Stock report||item,on hand,reserved,available|Milk,30,0,30", 50),
    ],
)
def test_the_usual_words_are_understood_without_a_warning(tmp_path, text, order):
    row = order_with(tmp_path, text).iloc[0]
    assert row["order_now"] == order
    assert all(KINDS[name].weight < Weight.WARNING for name in kinds_of(row))


@pytest.mark.parametrize(
    ("text", "order", "words"),
    [
        ("item,qty,status|Milk,30,Code 7", 50, "'Code 7' is taken to be for sale"),
        ("item,qty,status|Milk,30,Reserved", 80, "marked 'Reserved'"),
        ("item,on hand,Outgoing|Milk,30,12", 50, "'Outgoing' in the stock is not read"),
        ("item,qty,Packed|Milk,30,2025-03-01", 50, "'Packed' in the stock is not read"),
        ("item,qty,place|Milk,30,WH/Scrap", 50, "'WH/Scrap' is counted"),
        ("item,qty,date|Milk,30,2025-03-07", 50, "The count is of 2025-03-07"),
        ("item,on_hand,on_order,date|Milk,30,40,2025-03-09", 50, "The count is of 2025-03-09"),
        ("item,lot,qty,date|Milk,a,9,2025-03-09|Milk,b,30,2025-03-10", 50, "separate lots"),
        ("item,qty,date|Milk,9,2025-03-10 07:00|Milk,30,2025-03-10 08:00", 50, "only the last"),
        ("item,qty,expires|Milk,15,2025-03-13|Milk,15,2025-03-13", 50, "is repeated"),
        ("item,lot,qty,incoming|Milk,a,10,40|Milk,b,20,40", 10, "counted once"),
        ("item,lot,qty|Milk,a,30|,b,20", 50, "No item is named in line 3"),
        ("item,qty|Milk,30|Milk.,20", 50, "'Milk.' is not counted"),
        ("item,store,qty|Milk,North,10|Milk,South,20", 50, "'North' and 'South' is added up"),
    ],
)
def test_where_two_readings_are_possible_the_row_warns(tmp_path, text, order, words):
    row = order_with(tmp_path, text).iloc[0]
    assert (row["order_now"], words in row["message"]) == (order, True), row["message"]
    assert any(KINDS[name].weight == Weight.WARNING for name in kinds_of(row))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("item,qty,unit|Milk,3,case", "cases of no known size"),
        ("item,qty,unit|Milk,3,kg|Milk,4,each", "cannot be added up"),
        ("item,qty,date|Milk,30,2025-03-13", "still to come"),
        ("item,qty,use by|Milk,30,2025-03-13|Milk,3,soon", "use by is 'soon'"),
        ("item,on_hand|Milk,30|Milk,20", "a second time"),
        ("item,qty,forecast|Milk,,20", "no count"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, text, words):
    row = order_with(tmp_path, text).iloc[0]
    assert (row["status"], words in row["message"]) == ("invalid", True), row["message"]


def test_a_case_of_no_stated_size_is_the_one_that_is_ordered(tmp_path):
    rules = TOP_UP.assign(step_order_quantity=10)
    row = order_with(tmp_path, "item,qty,unit|Milk,3,case", rules).iloc[0]
    assert (row["order_now"], row["note_kinds"]) == (50, "unit_assumed")


def test_each_store_has_its_own_stock(tmp_path):
    rules = pd.concat([TOP_UP.assign(store=name) for name in ("North", "South")])
    text = "Branch,Product,Qty|south,Milk,20|North,Milk,30|North,Mlik,5"
    found = order_with(tmp_path, text, rules)
    assert found["order_now"].tolist() == [50, 60]
    assert found["note_kinds"].tolist() == ["unmatched_stock", ""]
    with pytest.raises(InputError, match="apart by 'store'"):
        order_with(tmp_path, "item,qty|Milk,30", rules)


def test_the_encoding_and_the_decimal_mark_may_be_the_stocks_alone(tmp_path):
    rules = TOP_UP.assign(item="Śmietana", whole_units="no", order_up_to=80.125, unit_cost=1.5)
    rules.to_csv(tmp_path / "rules.csv", index=False)
    (tmp_path / "stock.csv").write_text("item;qty\nŚmietana;1,125\n", encoding="cp1250")
    options = ("--stock", "stock.csv", "--encoding", "cp1250", "--decimal", ",")
    assert table(run("orders", "rules.csv", *options, cwd=tmp_path))["order_now"].item() == 79


@pytest.mark.parametrize("decimal", [None, ","])
def test_rules_that_a_spreadsheet_saved_with_decimal_commas_are_read(decimal):
    path = MORNINGS / "rules_decimal_commas.csv"
    options = {"set": {"on_hand": 150}, "date": TODAY}
    row = one(perishopt.orders, path, decimal=decimal, **options)
    plain = pd.read_csv(io.StringIO(path.read_text("utf-8").replace(",", ".")), sep=";")
    assert (row["rule_level"], row["rule_pace"]) == ("97.195", 1.103)
    assert row["order_now"] == one(perishopt.orders, plain, **options)["order_now"] > 0


def test_yesterdays_orders_are_not_counted_again(tmp_path):
    TOP_UP.assign(lead_time=3, on_hand=10, on_order="40 20").to_csv(tmp_path / "9.csv", index=False)
    run("orders", "9.csv", "--date", TODAY, "-o", "10.csv", cwd=tmp_path)
    for day, due, order in ((11, "20.0", 30), (12, "", 50)):
        options = ("--date", f"2025-03-{day}", "--set", "on_hand=30", "-o", f"{day}.csv")
        run("orders", f"{day - 1}.csv", *options, cwd=tmp_path)
        row = pd.read_csv(tmp_path / f"{day}.csv", dtype=str, keep_default_na=False).iloc[0]
        assert (float(row["order_now"]), row["on_order"]) == (order, due)
        assert kinds_of(row) == {"old_orders"}
        assert f"advised on 2025-03-{day - 1} are not counted" in row["message"]


def test_orders_that_were_typed_since_are_todays():
    first = perishopt.orders(TOP_UP.assign(on_hand=30, on_order=40), date=TODAY)
    edited = one(perishopt.orders, first.assign(on_hand=50, on_order=10), date=TOMORROW)
    assert (edited["order_now"], edited["message"]) == (20, "")
    again = one(perishopt.orders, first, set={"on_order": 40}, date=TOMORROW)
    assert (again["order_now"], again["note_kinds"]) == (10, "old_count")
    assert one(perishopt.orders, first, date=TODAY)["order_now"] == 10


def test_a_misspelt_column_reaches_the_row_and_the_page(tmp_path):
    rows = [
        BREAD | {"item": name, "order_up_to": 12, "on_hand": 5, "lifo_shar": 1} for name in "ab"
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "rules.csv", index=False)
    run("orders", "rules.csv", "-o", "orders.csv", cwd=tmp_path)
    found = pd.read_csv(tmp_path / "orders.csv")
    assert found["note_kinds"].tolist() == ["column_doubt column_doubt"] * 2
    run("report", "orders.csv", "-o", "page.html", cwd=tmp_path)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "The sheet may have been misread" in page
    assert "lifo_shar" in page


def test_a_short_file_of_orders_makes_a_page_whatever_its_items_are_called(tmp_path):
    lines = ["item,status,order_now,arrives", *(f"{name},advised,10,{TOMORROW}" for name in "ab")]
    (tmp_path / "orders.csv").write_text("\n".join(lines), encoding="utf-8")
    run("report", "orders.csv", "-o", "page.html", cwd=tmp_path)
    assert "Order 2 items today" in (tmp_path / "page.html").read_text("utf-8")
