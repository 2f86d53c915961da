"""An export from two stores, with headers that `fit` only partly knows."""

import pandas as pd
import pytest

import perishopt
from perishopt.shop.history.sales import read_sales
from perishopt.shop.history.stored_reading import read_reading
from tests.helpers import run, table
from tests.shop import tills
from tests.shop.histories import told

CODES = dict(zip(tills.ITEMS, ("00101", "00102", "00201"), strict=True))
TOTALS = {"revenue": "Gross EUR"}


@pytest.fixture(scope="module")
def export():
    stores = enumerate(("High Street", "Station"))
    lines = pd.concat(
        [tills.lines(tills.days(21, seed)).assign(store=name) for seed, name in stores],
        ignore_index=True,
    )
    return pd.DataFrame(
        {
            "Trading day": lines["date"].dt.strftime("%Y-%m-%d"),
            "Outlet": lines["store"],
            "PLU": lines["item"].map(CODES),
            "Article text": lines["item"],
            "Pcs": lines["units_sold"],
            "Gross EUR": lines["total"],
        }
    )


def test_store_stands_for_the_column_of_stores_in_the_fit_and_afterwards(export):
    sheet, said = told(export, by="item,store", column=TOTALS)
    assert "'Outlet' for store" in said
    assert sheet["store"].value_counts().to_dict() == {"High Street": 3, "Station": 3}
    sales = read_sales(export, lambda text: None, stored=read_reading(sheet["fit_reading"][0]))
    assert sales.labels == ("item", "store")
    assert sales.sold.mean(axis=1) == pytest.approx(sheet["history_units"].to_numpy())


def test_a_store_column_in_doubt_is_asked_for(export):
    with pytest.raises(perishopt.InputError, match="store=Outlet or --column store=Branch"):
        told(export.assign(Branch="North"), by="item,store")
    with pytest.raises(perishopt.InputError, match="--column store=HEADER"):
        told(export.drop(columns="Outlet"), by="item,store")


def test_an_unknown_column_of_money_is_suggested_for_what_it_holds(export, tmp_path):
    export.to_csv(tmp_path / "sales.csv", sep=";", decimal=",", index=False)
    assert "--column 'revenue=Gross EUR'" in told(tmp_path / "sales.csv")[1]
    each = (export["Gross EUR"] / export["Pcs"]).round(2)
    assert "--column 'price=Gross EUR'" in told(export.assign(**{"Gross EUR": each}))[1]


def test_a_named_price_that_rises_with_the_quantity_is_doubted_on_every_row(export):
    sheet, said = told(export, by="item,store", column={"price": "Gross EUR"})
    assert "--column 'revenue=Gross EUR'" in said
    assert sheet["fit_doubts"].str.contains("price_like_total").all()
    each = export.assign(Ea=(export["Gross EUR"] / export["Pcs"]).round(2))
    assert "rises with" not in told(each, by="item,store", column={"price": "Ea"})[1]


def test_each_codes_own_name_is_carried_but_a_group_is_not(export):
    sheet, said = told(export, column=TOTALS)
    assert dict(zip(sheet["item_name"], sheet["item"], strict=True)) == CODES
    assert "'Article text' for item_name" in said
    groups = export["PLU"].map({"00101": "Bread", "00102": "Drinks", "00201": "Drinks"})
    assert "item_name" not in told(export.assign(**{"Article text": groups}), column=TOTALS)[0]


def test_the_summary_says_what_replenish_still_needs(export, tmp_path):
    export.to_csv(tmp_path / "sales.csv", index=False)
    done = run("fit", tmp_path / "sales.csv", "--set", "lead_time=1")
    assert len(table(done)) == 3
    assert "To replenish, set fix_price, unit_cost and shelf_life." in done.stderr
