"""Another file's lines find the rules' rows by one store and one name or code."""

import pandas as pd
import pytest

import perishopt
from perishopt import InputError
from perishopt.shop.ordering.item_matching import ItemMatcher, RuleItems
from perishopt.shop.ordering.schemas import ORDERS
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.tables.input_table import InputTable
from perishopt.tables.source import ReadOptions
from tests.shop.ordering.items import MONDAY, one, sales


def rows_of_lines(rules, lines):
    """The first row of the rules that each line belongs to, or None."""
    cells = {"order_up_to": [9] * len(next(iter(rules.values())))}
    table = InputTable(
        rules | cells, None, ReadOptions(), [], print, schema=ORDERS, known=KNOWN_COLUMNS
    )
    matcher = ItemMatcher(RuleItems(table), lines, "The stock")
    keys = matcher.row_keys(next(table.prepare_chunks(table.rows)))
    return [keys.index(key) if matcher.has_rule(key) else None for key in matcher.line_keys]


@pytest.mark.parametrize(
    ("rules", "lines", "rows"),
    [
        ({"item": ["Milk", "Rye loaf"]}, {"Product": ["rye  LOAF ", "Jam"]}, [1, None]),
        ({"item": [70, 5012345678900]}, {"SKU": [5012345678900.0, "0070", "70.0"]}, [1, 0, 0]),
        ({"item": ["Rye loaf", "Rye  loaf"]}, {"item": ["Rye  loaf", "Rye loaf"]}, [1, 0]),
        ({"item": ["7a", "7A"]}, {"item": ["7A", "7a"]}, [1, 0]),
        ({"item": ["Milk"]}, {"Location": ["Shop/Stock"], "Product": ["Milk"]}, [0]),
        ({"item": ["Milk", "Jam"], "item_code": [4, 5]}, {"Bin": [4], "Barcode": [5]}, [1]),
        ({"item": ["Milk", "Jam"]}, {"Aisle": ["A"], "What": ["Jam"]}, [1]),
        (
            {"item": ["Milk", "Milk", "Jam"], "store": [1, 2, 2]},
            {"Branch": [2, 1, 1], "Product": ["Milk", "Milk", "Jam"]},
            [1, 0, None],
        ),
        ({"item": ["Milk"], "store": ["N"]}, {"item": ["Milk"] * 2, "Site": ["S", "N"]}, [None, 0]),
        ({"item": ["Milk"], "location": ["Chiller"]}, {"item": ["Milk"], "Location": ["N"]}, [0]),
    ],
)
def test_a_line_finds_its_row(rules, lines, rows):
    assert rows_of_lines(rules, lines) == rows


def test_stores_do_not_share_a_file_that_names_none():
    rules = {"item": [f"i{k}" for k in range(2100)] * 2, "store": ["N"] * 2100 + ["S"] * 2100}
    with pytest.raises(InputError, match="apart by 'store', and the stock does not"):
        rows_of_lines(rules, {"item": ["i1"]})


@pytest.mark.filterwarnings("ignore::perishopt.InputWarning")
@pytest.mark.parametrize(
    ("header", "name", "is_doubted"),
    [("store", "East", True), ("Branch", "East", True), ("store", "north", False)],
)
def test_another_stores_file_is_not_taken_in_silence(header, name, is_doubted):
    rule = {"item": "Milk", "store": "North", "order_up_to": 9}
    stock = pd.DataFrame({"item": ["Milk"], header: name, "on_hand": 4})
    history = sales({"Milk": 5}, days=21).assign(**{header: name})
    row = one(perishopt.orders, rule, stock=stock, history=history, date=MONDAY)
    assert row["order_now"] == 5
    for kind in ("stock_doubt", "other_store"):
        assert (kind in row["note_kinds"]) == is_doubted
