import datetime

import numpy as np
import pandas as pd
import pytest

import perishopt
from tests.shop.histories import fitted, market, one, plain, receipts

HISTORY = plain(70, start="2019-01-07")
CONTROL = "weekday,month"  # So that a date misread changes the estimate.
FIGURES = ["base_demand", "price_slope", "current_price", "observations"]


def same(row, expected):
    assert list(row[FIGURES]) == pytest.approx(list(expected[FIGURES]), rel=1e-9)


@pytest.fixture(scope="module")
def expected():
    return one(HISTORY, control=CONTROL)


SPELLINGS = [
    "%Y-%m-%d", "%Y/%m/%d %H:%M:%S", "%Y-%m-%dT23:30:00+09:00", "%Y-%m-%dT%H:%M:%S.000Z", "%Y%m%d",
    "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y 3:05 PM", "%d-%m-%y", "%y/%m/%d", "%d%m%Y",
    "%d %b %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%a, %d %B %Y 10:00:00 GMT", "%Y年%m月%d日",
    "%Y. %m. %d.", "%a %b %d 09:15:00 %Y", "%G-W%V-%u", "%Y%m%d%H%M%S", "%Y%m%dT101500",
    lambda d: f"{d.month}/{d.day}/{d.year % 100} 0:00",
    lambda d: f"{d.day}. {['Januar', 'Februar', 'März'][d.month - 1]} {d.year}",
    lambda d: f"{d.day}th of {d:%B} {d.year}",
    lambda d: (d - pd.Timestamp("1899-12-30")).days + 0.6,
    lambda d: str((d - pd.Timestamp("1899-12-30")).days),
    lambda d: int(d.timestamp()),
    lambda d: int(f"{d:%Y%m%d}"),
    lambda d: d.date(),
    lambda d: d.tz_localize("Asia/Tokyo"),
    lambda d: d.to_period("D"),
]  # fmt: skip


@pytest.mark.parametrize("spelling", SPELLINGS, ids=range(len(SPELLINGS)))
def test_dates_in_any_spelling(spelling, expected):
    spell = spelling if callable(spelling) else lambda day: day.strftime(spelling)
    same(one(HISTORY.assign(date=HISTORY["date"].map(spell)), control=CONTROL), expected)


def test_an_order_of_day_and_month_that_nothing_tells_is_asked_for():
    history = plain(12)
    slashes = history.assign(date=history["date"].dt.strftime("%d/%m/%Y"))
    with pytest.raises(perishopt.InputError, match=r"'02/01/2024' \(row 2\).*--date-order dmy"):
        perishopt.fit(slashes)
    assert one(slashes, date_order="dmy")["time_unit"] == "day"
    assert one(slashes, date_order="MDY")["time_unit"] == "month"
    assert one(history.assign(date=history["date"].dt.strftime("%d.%m.%Y")))["time_unit"] == "day"


def test_a_mix_of_orders_is_refused():
    dates = [f"{d:%d/%m/%Y}" if d.month == 1 else f"{d:%m/%d/%Y}" for d in HISTORY["date"]]
    with pytest.raises(perishopt.InputError, match="mix day first, as in '13/01/2019'"):
        perishopt.fit(HISTORY.assign(date=dates))


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    """Excel, set to month first, turns 07/01/2019 into 1 July and leaves 13/01/2019 as text."""
    dates = [
        datetime.datetime(d.year, d.day, d.month) if d.day <= 12 else f"{d:%d/%m/%Y}"
        for d in HISTORY["date"]
    ]
    with pytest.raises(perishopt.InputError, match="may have swapped"):
        perishopt.fit(HISTORY.assign(date=dates))


def test_files_and_frames_of_any_kind(tmp_path, expected):
    text = HISTORY.assign(item="Möhren").sample(frac=1, random_state=0)
    text.columns = ["Datum", "Artikel", "Preis (€)", "Units Sold"]
    body = text.to_csv(sep=";", decimal=",", index=False, date_format="%d.%m.%Y")
    (tmp_path / "h.csv").write_text(f"Umsatz 2019\n\n{body}", encoding="utf-16")
    headers = {"date": "Datum", "item": "artikel", "price": "Preis"}
    row = one(tmp_path / "h.csv", control=CONTROL, column=headers)
    same(row, expected)
    assert row["item"] == "Möhren"

    HISTORY.to_excel(tmp_path / "h.xlsx", index=False)
    HISTORY.to_parquet(tmp_path / "h.parquet")
    others = HISTORY.set_index(["item", "date"]), HISTORY.to_dict("list")
    for data in (tmp_path / "h.xlsx", tmp_path / "h.parquet", *others):
        same(one(data, control=CONTROL), expected)


def test_names_are_kept_as_typed_and_in_order():
    names = ["上海青", "NA", "007", "7", "خيار", "=1+1"]
    history = pd.concat([HISTORY.assign(item=n, store=s) for s in "ba" for n in names])
    sheet = fitted(history, by="store,item")
    assert list(zip(sheet["store"], sheet["item"], strict=True)) == [
        (store, name) for store in "ba" for name in names
    ]
    with pytest.warns(
        perishopt.InputWarning, match="2 stores in 'store' are summed.*--by item,store"
    ):
        perishopt.fit(history)


def test_a_name_that_starts_with_a_hash_is_no_comment(tmp_path):
    history = pd.concat([HISTORY.assign(item=name) for name in ("#1 apples", "price")])
    text = history[["item", "date", "price", "units_sold"]].to_csv(index=False)
    (tmp_path / "h.csv").write_text(f"# Sales\n{text}# The end\n")
    assert list(fitted(tmp_path / "h.csv")["item"]) == ["#1 apples", "price"]


def test_bad_rows_are_reported_by_line_and_left_out(tmp_path, expected):
    bad = {
        "31/31/2019,i0,4,5": "date is '31/31/2019'; it must be a date",
        "2019-01-08,i0,cheap,5": "price is 'cheap'; it must be a number",
        "2019-01-08,i0,0,5": "price is '0'; it must be above 0",
        "2019-01-08,i0,399,5": "price is '399'; it must be within 20 times",
        "2019-01-08,i0,4,": "units_sold is empty",
        "2019-01-08,i0,4,inf": "units_sold is 'inf'",
        "2019-01-08,,4,5": "item is empty",
        "2019-01-08,i0,4,5,6": "The row has too many cells",
        "1900-01-01,i0,4,5": "date is '1900-01-01'",
    }
    (tmp_path / "h.csv").write_text(HISTORY.to_csv(index=False) + "\n".join(bad))
    with pytest.warns(perishopt.InputWarning) as caught:
        sheet = perishopt.fit(tmp_path / "h.csv", control=CONTROL)
    assert len(sheet) == 1
    same(sheet.iloc[0], expected)
    for line, (warning, reason) in enumerate(zip(caught, bad.values(), strict=True), 72):
        assert str(warning.message).startswith(f"line {line} is left out: {reason}")


@pytest.mark.parametrize(
    "change, options, message",
    [
        ({"units_sold": "Vk2"}, {}, "no column units_sold. Name it: --column units_sold=Vk2"),
        ({}, {"control": "wether"}, "has no column 'wether'"),
        ({}, {"by": "iten"}, "Did you mean item?"),
        ({}, {"column": {"unit_sold": "x"}}, "Did you mean units_sold?"),
        ({}, {"column": {"stock": "Bestand"}}, "has no column 'Bestand'"),
        ({}, {"instrument": "price"}, "cannot be both price and an instrument"),
        ({}, {"law": "cubic"}, "law must be linear or isoelastic"),
        ({}, {"date_order": "ydm"}, "must be dmy, mdy or ymd"),
        ({}, {"by": 3}, "by takes the names of columns"),
        ({"item": "model"}, {"by": "model"}, "--by item --column item=model"),
        ({"date": "item", "item": "date"}, {}, "no row that can be used. row 1: date is 'i0'"),
    ],
)
def test_a_wrong_call_is_refused(change, options, message):
    with pytest.raises(perishopt.InputError) as error:
        perishopt.fit(HISTORY.rename(columns=change), **options)
    assert message in str(error.value)


def test_a_likely_column_that_is_not_read_draws_a_warning():
    with pytest.warns(perishopt.InputWarning, match="--column 'stock=On hand'"):
        perishopt.fit(HISTORY.assign(**{"On hand": 500}))


def test_repeated_rows_and_names_spelled_two_ways_draw_warnings():
    with pytest.warns(perishopt.InputWarning, match="same as an earlier one: 3 rows"):
        perishopt.fit(pd.concat([HISTORY, HISTORY[:3]]))
    with pytest.warns(perishopt.InputWarning, match="all but the same for 'i0' and 'I0'"):
        perishopt.fit(pd.concat([HISTORY, HISTORY.assign(item="I0")]))


def test_one_voided_line_does_not_make_an_export_one_that_lists_its_zeros(slow):
    voided = slow[slow["units_sold"] == 0][:1]
    assert one(pd.concat([receipts(slow), voided]))["observations"] == len(slow)


def test_receipt_lines_and_returns_add_up_to_the_days(expected):
    lines = receipts(HISTORY)
    again = lines.sample(40, random_state=1)
    returns = again.assign(units_sold=-again["units_sold"], price=9.99)
    same(one(pd.concat([lines, again, returns]), control=CONTROL), expected)


def test_a_days_price_is_the_mean_over_its_units():
    day = HISTORY.iloc[[-1, -1]].assign(price=[4, 3.6], units_sold=[30, 10], unit_cost=[1.0, 1.4])
    row = one(pd.concat([HISTORY[:-1].assign(unit_cost=2.0), day]))
    assert (row["current_price"], row["unit_cost"]) == pytest.approx((3.9, 1.1))


@pytest.mark.parametrize("repeated", [True, False])
def test_stock_and_waste_on_receipt_lines(repeated):
    daily = HISTORY.assign(stock=200, units_spoiled=HISTORY.index % 5 + 15)
    lines = receipts(daily)
    if not repeated:
        lines.loc[lines["date"].dt.date.duplicated(), ["stock", "units_spoiled"]] = np.nan
    assert one(lines)["decay_rate"] == pytest.approx(one(daily)["decay_rate"])


@pytest.fixture(scope="module")
def slow():
    """An item that sells nothing on a third of its days, in a shop that is shut on Sundays."""
    frame, random = market(364, seed=1)
    frame = frame.assign(price=4.0, units_sold=random.poisson(1.1, 364), item="slow")
    frame.loc[[0, 362], "units_sold"] = 1
    return frame[frame["date"].dt.day_of_week < 6].drop(columns="weekend")


@pytest.mark.parametrize("export", [receipts, lambda daily: daily[daily["units_sold"] > 0]])
def test_a_slow_items_missing_days_are_days_of_no_sales(slow, export):
    offered = slow.drop(slow.index[100:160])
    row = one(export(offered))
    assert row["base_demand"] == pytest.approx(offered["units_sold"].mean(), rel=0.02)
    assert "no sales, at the last price" in row["fit_message"]
    assert "taken as not on offer" in row["fit_message"]
    assert one(export(offered), gaps="zero")["observations"] == len(slow)
    assert one(export(offered), gaps="skip")["observations"] == (offered["units_sold"] > 0).sum()


def test_a_return_on_a_day_of_no_sales_cancels_an_earlier_sale(slow):
    quiet = slow[slow["units_sold"] == 0].iloc[5::10].assign(units_sold=-1)
    row = one(pd.concat([receipts(slow), quiet]))
    net = slow["units_sold"].sum() - len(quiet)
    assert row["base_demand"] == pytest.approx(net / len(slow))


def test_a_busy_items_missing_days_are_days_off_offer():
    history = plain(200).assign(price=4.0).sample(140, random_state=0)
    for export in (history, receipts(history)):
        row = one(export)
        assert (row["observations"], row["base_demand"]) == (140, history["units_sold"].mean())


def test_days_of_no_sales_count_only_while_the_item_is_on_offer():
    history = plain(200).assign(price=4.0, stock=np.nan)
    history.loc[::10, "units_sold"] = 0  # These count.
    history.loc[101:129, "units_sold"] = 0  # Withdrawn.
    history.loc[151:153, ["units_sold", "stock"]] = 0  # None to sell.
    offered = history.drop([*range(100, 131), 151, 152, 153])
    row = fitted(pd.concat([history, plain(200).assign(item="open daily")])).iloc[0]
    assert row["observations"] == len(offered)
    assert row["base_demand"] == pytest.approx(offered["units_sold"].mean())


@pytest.mark.parametrize("step, unit", [("W", "week"), ("2W", "fortnight"), ("ME", "month")])
def test_the_time_unit_is_that_of_the_rows(step, unit, expected):
    history = HISTORY.assign(date=pd.date_range("2015-01-01", periods=70, freq=step))
    history.loc[20, "date"] += pd.Timedelta(days=1)
    row = one(history.drop([40, 41]))
    assert (row["time_unit"], row["observations"]) == (unit, 68)
    assert row["base_demand"] == pytest.approx(expected["base_demand"], rel=0.05)
    with pytest.warns(perishopt.InputWarning, match="weekday is no control"):
        perishopt.fit(history, control="weekday")
