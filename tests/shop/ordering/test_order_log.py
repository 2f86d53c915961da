"""`orders --log`: what it remembers, and what it survives."""

import csv
import errno
import os
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest

import perishopt
from perishopt import InputError
from perishopt.shop.ordering.order_log import OrderLog
from tests.helpers import CASES, COMMAND, environment, refusal, run, write_rows

MILK = {"item": "Milk", "order_up_to": 40, "lead_time": 3}
HEADER = "date,item,on_hand,ordered,arrives,delivered,on_order,advised\n"

pytestmark = pytest.mark.filterwarnings("ignore::perishopt.InputWarning")


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def order(log, day, rules=MILK, **cells):
    """Order on a day of March 2025, of which the 3rd is a Monday. Give the first row."""
    return order_all(log, day, rules, **cells).iloc[0]


def order_all(log, day, rules, **cells):
    return perishopt.orders(rules, date=f"2025-03-{day:02d}", log=log, set=cells, jobs=1)


def kinds_of(row):
    return set(row["note_kinds"].split())


def edit(log, old, new):
    assert old in log.read_text()
    log.write_text(log.read_text().replace(old, new))


def command(folder, day, *more):
    rules = write_rows(folder / "rules.csv", MILK | {"on_hand": 15})
    return ["orders", rules, "--date", f"2025-03-{day:02d}", "--log", folder / "log.csv", *more]


def test_the_log_knows_what_is_on_its_way(log):
    assert kinds_of(order(log, 3, on_hand=15)) == {"orders_unknown"}
    second, third, fourth = (order(log, day, on_hand=n) for day, n in ((4, 9), (5, 4), (6, 25)))
    assert (second["order_now"], second["stock_due"], second["message"]) == (6, "0.0 25.0", "")
    assert (third["order_now"], fourth["order_now"], fourth["stock_due"]) == (5, 4, "6.0 5.0")
    assert log.read_text().startswith(f"{HEADER}2025-03-03,Milk,15,25,2025-03-06,,,25\n")


def test_the_stored_sample_opens_in_both_of_its_styles(log):
    rules = pd.DataFrame(
        {"store": ["North"] * 3 + ["South"], "item": ["Crème", "0042", "4006381333931", "=Rye"]}
    ).assign(order_up_to=100, lead_time=3, on_hand=50, whole_units="no")
    for name in ("as_written.csv", "from_a_spreadsheet.csv"):
        shutil.copy(CASES / "order_log" / name, log)
        before = log.read_bytes()
        found = order_all(log, 5, rules)
        assert found["stock_due"].tolist() == ["2.5 1.25", "18.0 7.0", "20.0 15.0", "4.0 9.0"]
        assert set(found["message"]) == {""}
        assert log.read_bytes().startswith(before)
        assert order_all(log, 6, rules)["stock_due"][0] == "1.25 46.25"
    assert "2025-03-05;'4006381333931;North;;" in log.read_text("utf-8")
    assert ";46,25;" in log.read_text("utf-8")


@pytest.mark.parametrize("style", ["%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%y", "%d %b %Y"])
def test_the_dates_of_one_morning_are_read_in_any_local_style(log, style):
    ordered, arrives = pd.to_datetime(["2025-03-04", "2025-03-07"]).strftime(style)
    log.write_text(f"{HEADER}{ordered},Milk,15,25,{arrives},,,25\n")
    assert order(log, 5, on_hand=9)["stock_due"] == "0.0 25.0"
    assert order(log, 6, on_hand=9)["stock_due"] == "25.0 6.0"  # The styles are now mixed.


def test_a_second_run_counts_nothing_twice_and_keeps_the_users_cells(log):
    order(log, 3, on_hand=15)
    first, before = order(log, 4, on_hand=9), log.read_bytes()
    assert order(log, 4, on_hand=9).equals(first)
    assert log.read_bytes() == before

    frame = pd.read_csv(log).assign(comment=["=SUM(A1)", 'late,\n"again"'])
    frame[::-1].to_csv(log, index=False)
    again = order(log, 4, on_hand=5)
    assert (
        again["message"] == "This replaces the log's count of 9 and its order of 6 for this date."
    )
    assert pd.read_csv(log)[["ordered", "comment"]].to_numpy().tolist() == [
        [10, 'late,\n"again"'],
        [25, "=SUM(A1)"],
    ]


def test_a_run_for_an_earlier_date_sees_no_later_row_and_keeps_them(log):
    rows = [order(log, day, on_hand=12 - day) for day in (3, 4, 5)]
    before = log.read_bytes()
    assert order(log, 4, on_hand=8).equals(rows[1])
    assert log.read_bytes() == before


@pytest.mark.parametrize(
    ("row", "due", "kinds"),
    [
        ("15,30,2025-03-06,,,25", "0.0 30.0", ""),
        ("15,25,2025-03-06,0,,25", None, ""),
        ("15,25,2025-03-05,18,,25", "18.0", ""),
        ("15,25,2025-03-06,,,25\n2025-03-03,Milk,15,25,2025-03-06,,,25", "0.0 25.0", ""),
        ("15,25,2025-03-06,,,25\n2025-03-03,milk,,4,2025-03-05,,,", "4.0 25.0", "log_doubt"),
        ("15,lots,2025-03-06,,,25", None, "log_doubt orders_unknown"),
        ("15,25,,,,25", None, "log_doubt orders_unknown"),
        ("15,25,2025-03-05 + 2025-03-06,,,25", None, "log_doubt orders_unknown"),
        ("15,2,5,2025-03-06,,,25", None, "log_doubt orders_unknown"),
    ],
)
def test_a_correction_is_used_and_a_slip_is_named(log, row, due, kinds):
    log.write_text(f"{HEADER}2025-03-03,Milk,{row}")
    found = order(log, 4, on_hand=9)
    assert (found["stock_due"], kinds_of(found)) == (due, set(kinds.split()))
    assert log.read_text().startswith(f"{HEADER}2025-03-03,Milk,{row}\n2025-03-04,")


@pytest.mark.parametrize(
    ("names", "arrives", "due", "is_named"),
    [
        ("North,,Milk", 5, "8.0", False),
        (",Crumbs,Milk", 5, None, True),
        ("Nroth,Crumbs,Milk", 5, None, True),
        ("North,Crumbs,Mlik", 5, None, True),
        ("North,Crumbs,Mlik", 4, None, False),
    ],
)
def test_an_added_order_is_counted_or_its_line_is_named(log, names, arrives, due, is_named):
    rules = pd.DataFrame([MILK | {"store": store, "shop": "Crumbs"} for store in ("North", "East")])
    order(log, 3, rules, on_hand=40)
    log.write_text(f"{log.read_text()}2025-03-02,{names},,8,2025-03-0{arrives},,,\n")
    found = order(log, 4, rules, on_hand=9)
    assert (found["stock_due"], "unmatched_order" in kinds_of(found)) == (due, is_named)
    assert ("line 4 of the log" in found["message"]) == is_named


def test_in_a_shared_log_only_an_order_of_no_store_is_doubted(log):
    for store in ("North", "South"):
        order(log, 3, store=store, on_hand=15)
    log.write_text(f"{log.read_text()}2025-03-02,south,Milk,,8,2025-03-05,,,\n")
    assert order(log, 4, store="North", on_hand=9)["message"] == ""
    edit(log, "south", "")
    found = order(log, 4, store="North", on_hand=9)
    assert (found["stock_due"], kinds_of(found)) == ("0.0 25.0", {"unmatched_order"})


def test_a_corrected_order_outlives_a_second_run(log):
    order(log, 3, on_hand=15, on_order=0)
    edit(log, ",15,25,", ",15,30,")
    assert "30 were ordered" in order(log, 3, on_hand=12, on_order=0)["message"]
    assert log.read_text() == f"{HEADER}2025-03-03,Milk,12,30,2025-03-06,,0,28\n"


def test_the_shops_own_on_order_wins_and_is_remembered(log):
    order(log, 3, on_hand=15, on_order="0 10")
    assert order(log, 4, on_hand=9)["stock_due"] == "10.0 15.0"
    overruled = order(log, 4, on_hand=9, on_order="0 7")
    assert overruled["stock_due"] == "0.0 7.0"
    assert "log_overruled" in kinds_of(overruled)
    assert order(log, 5, on_hand=9)["stock_due"] == "7.0 24.0"


def test_yesterdays_results_may_be_todays_rules(log):
    yesterday = order_all(log, 3, MILK | {"on_order": "0 10"}, on_hand=15)
    today = order(log, 4, yesterday, on_hand=9)
    assert (today["stock_due"], today["message"]) == ("10.0 15.0", "")


def test_missed_days_are_named_and_shut_days_are_not(log):
    rules = MILK | {"lead_time": 2, "shut_days": "Sun", "on_hand": 30}
    order(log, 6, rules)
    late = order(log, 10, rules)
    assert "no order for 2025-03-07 and 2025-03-08." in late["message"]
    assert kinds_of(late) == {"orders_unknown"}
    assert kinds_of(order(log, 11, rules)) == set()
    assert kinds_of(order(log, 13, rules | {"lead_time": 1})) == {"missed_days"}
    shut = {"date": ["2025-03-14"], "factor": [0]}
    after = perishopt.orders(rules, date="2025-03-15", log=log, calendar=shut)
    assert "log" not in after["message"][0]


def test_both_parts_of_an_order_before_a_shut_day_are_remembered(log):
    rules = MILK | {"lead_time": 2, "shut_days": "Sun", "base_demand": 10, "fix_price": 1}
    order(log, 8, rules, on_hand=15)
    assert ",25 + 10,2025-03-10 + 2025-03-11," in log.read_text()
    assert order(log, 10, rules, on_hand=25)["stock_due"] == "10.0"


def test_a_weekly_rule_has_a_row_a_week(log):
    rules = MILK | {"time_unit": "week", "lead_time": 3}
    order(log, 3, rules, on_hand=15, on_order="0 10")
    found = order(log, 10, rules, on_hand=9)
    assert (found["stock_due"], found["message"]) == ("10.0 15.0", "")
    assert "no order for 2025-03-17." in order(log, 24, rules, on_hand=15)["message"]


def test_an_item_that_was_not_counted_claims_no_order(log):
    rules = pd.DataFrame([MILK | {"on_hand": 15}, MILK | {"item": "Rye"}])
    order_all(log, 3, rules)
    assert log.read_text().endswith("\n2025-03-03,Rye,,,,,,\n")
    order_all(log, 3, rules.assign(on_hand=[None, 30]))  # The first run's milk may have been sent.
    assert pd.read_csv(log)["ordered"].tolist() == [25, 10]


@pytest.mark.parametrize(
    ("cells", "calendar"),
    [({"shut_days": "Sun"}, None), ({}, {"date": ["2025-03-09"], "factor": [0]})],
)
@pytest.mark.parametrize("counted", [None, "2025-03-08"], ids=["missing", "old"])
def test_a_shut_store_needs_no_count(log, cells, calendar, counted):
    milk = MILK | cells | {"base_demand": 10, "fix_price": 1}
    rules = pd.DataFrame([milk | {"store": store} for store in ("North", "East")])
    stock = {"store": ["North" if counted else "East"], "item": ["Milk"], "on_hand": [5]}
    stock["counted"] = [counted]
    found = perishopt.orders(rules, stock=stock, calendar=calendar, date="2025-03-09", log=log)
    row = found.iloc[0]
    assert (row["status"], row["order_now"], pd.isna(row["stock_now"])) == ("advised", 0, True)
    assert "shut_today" in kinds_of(row)
    assert "2025-03-09,North,Milk,,0,,,,0\n" in log.read_text()


def test_only_goods_that_keep_must_be_in_the_stock_file(log, tmp_path):
    lives = {"Cake": 3, "Bun": 1, "Tart": 3}
    rows = (MILK | {"item": item, "shelf_life": life} for item, life in lives.items())
    rules = write_rows(tmp_path / "rules.csv", *rows)
    stock = write_rows(tmp_path / "stock.csv", {"item": "Cake", "on_hand": 4})
    done = run("orders", rules, "--stock", stock, "--log", log, "-o", tmp_path / "o.csv", status=1)
    assert "line 4 (Tart): It has no count" in done.stderr
    found = pd.read_csv(log)
    assert (found["on_hand"].count(), found["ordered"][1]) == (1, 40)


def test_a_second_run_with_the_same_order_says_nothing(log):
    order(log, 3, on_hand=50, on_order=0)
    assert order(log, 3, on_hand=60, on_order=0)["message"] == ""
    assert pd.read_csv(log)["on_hand"].tolist() == [60]


def test_a_count_that_lacks_the_delivery_is_doubted(log):
    order(log, 3, on_hand=15, lead_time=1)
    assert kinds_of(order(log, 4, on_hand=3, lead_time=1)) == {"delivery_not_counted"}


def test_two_stores_share_a_log_and_keep_their_own_orders(log):
    for store, on_hand in (("North", 15), ("South", 30)):
        assert order(log, 3, store=store, on_hand=on_hand)["stock_due"] is None
    both = order_all(log, 4, [MILK | {"Branch": "south"}, MILK | {"Branch": "North"}], on_hand=9)
    assert both["stock_due"].tolist() == ["0.0 10.0", "0.0 25.0"]
    with pytest.raises(InputError, match="--set store=NAME"):
        order(log, 5, on_hand=9)


def test_a_log_that_changes_during_a_run_keeps_that_change(log, monkeypatch):
    write_beside = OrderLog.write_beside

    def after_another_run(self):
        monkeypatch.undo()
        order(log, 3, store="South", on_hand=30)
        write_beside(self)

    monkeypatch.setattr(OrderLog, "write_beside", after_another_run)
    order(log, 3, store="North", on_hand=15)
    assert pd.read_csv(log).set_index("store")["ordered"].to_dict() == {"South": 10, "North": 25}


def test_names_stay_text_in_a_spreadsheet(log):
    names = ["=1+1", "@Rye", "4006381333931", "3-4", "007", "7", "a,b", "#1"]
    rules = pd.DataFrame([MILK | {"item": name, "on_hand": k} for k, name in enumerate(names)])
    order_all(log, 3, rules)
    written = [row[1] for row in csv.reader(log.read_text().splitlines()[1:])]
    assert written == [f"'{name}" for name in names[:5]] + names[5:]
    assert order_all(log, 4, rules)["stock_due"].tolist() == [f"0.0 {40.0 - k}" for k in range(8)]


@pytest.mark.parametrize("full", [".log.csv.partial", "partial"], ids=["log", "orders"])
def test_a_full_disk_changes_neither_the_log_nor_the_orders(log, tmp_path, monkeypatch, full):
    arguments = ("-o", orders := tmp_path / "orders.csv")
    run(*command(tmp_path, 3, *arguments))
    before = log.read_bytes(), orders.read_bytes()
    fsync = os.fsync

    def fail_on_one_file(descriptor):
        if any(os.path.samestat(os.fstat(descriptor), p.stat()) for p in tmp_path.rglob(full)):
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail_on_one_file)
        assert "No space left" in run(*command(tmp_path, 4, *arguments), status=2).stderr
    assert (log.read_bytes(), orders.read_bytes()) == before
    assert not list(tmp_path.glob(".*.partial"))
    run(*command(tmp_path, 4, *arguments, "--resume"))
    assert log.read_text().endswith("\n2025-03-04,Milk,15,0,2025-03-07,,,0\n")


def test_what_is_no_log_is_refused_and_left_alone(log, tmp_path):
    assert "is the log file" in refusal(*command(tmp_path, 3, "-o", log))
    assert "sweep" in refusal(*command(tmp_path, 3, "--sweep", "lead_time=1,2"))
    with pytest.raises(InputError, match="several for 'Milk'"):
        order_all(log, 3, [MILK, MILK], on_hand=1)
    with pytest.raises(InputError, match="must be a CSV file"):
        order(tmp_path / "log.xlsx", 3, on_hand=1)
    assert not log.exists()
    log.write_text(sales := "date,item,units_sold\n2025-03-01,Milk,4\n")
    assert "is no order log" in refusal(*command(tmp_path, 3))
    assert log.read_text() == sales


@pytest.mark.slow
def test_runs_at_once_are_all_recorded_once(log, tmp_path):
    stores = ["A", "B", "C", "A"]
    commands = [[*COMMAND, *command(tmp_path, 3, "--set", f"store={store}")] for store in stores]
    runs = [subprocess.Popen(c, env=environment(), stdout=subprocess.DEVNULL) for c in commands]
    assert [each.wait(200) for each in runs] == [0] * 4
    assert sorted(pd.read_csv(log)["store"]) == ["A", "B", "C"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="It needs SIGKILL.")
def test_a_kill_while_the_log_is_written_loses_nothing(log, tmp_path):
    order(log, 3, on_hand=15)
    before = log.read_bytes()
    script = (
        "import os, signal, sys, perishopt\n"
        "os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)\n"
        f"perishopt.orders({MILK}, set={{'on_hand': 9}}, date='2025-03-04', log=sys.argv[1])"
    )
    killed = subprocess.run([sys.executable, "-c", script, log], env=environment(), timeout=200)
    assert (killed.returncode, log.read_bytes()) == (-signal.SIGKILL, before)
    assert order(log, 4, on_hand=9)["order_now"] == 6
    assert not list(tmp_path.glob(".*.partial"))
