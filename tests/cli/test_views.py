import re

import pytest

import perishopt
from tests.helpers import example, on_terminal, write_rows
from tests.report.pages import with_units


def test_the_terminal_view_is_ranked_by_effect(one_row):
    screen = on_terminal("sensitivity", one_row)
    assert screen.index("price_slope") < screen.index("order_cost") < screen.index("noise_sd")
    assert "+13.35%" in screen


def screen_of(tmp_path, *rows, columns=80):
    screen = on_terminal("solve", write_rows(tmp_path / "in.csv", *rows), columns=columns)
    return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", screen).replace("\r", "")


def test_one_row_is_advised_in_the_sheets_units(tmp_path):
    screen = screen_of(tmp_path, with_units(example(noise_sd=20)), columns=200)
    assert "t1 = time until stock runs out; T = time between orders" in screen
    assert "Order 98 kg every 1.7 days; charge $36.38" in screen
    assert "the profit is a ceiling" in screen


def test_the_corrected_profit_comes_before_the_papers(tmp_path):
    row = example("chowdhury", fix_periods=1)
    result = perishopt.solve(row).iloc[0]
    headings, _, line, *_ = screen_of(tmp_path, row).splitlines()
    assert headings.split()[-2:] == ["profit", "paper"]
    shown = [float(cell.replace(",", "")) for cell in line.split()[-2:]]
    assert shown == pytest.approx([result["profit_corrected"], result["profit"]], rel=1e-4)


def test_a_unit_cannot_control_the_terminal(tmp_path):
    source = write_rows(tmp_path / "in.csv", example(currency="\x1b[2J", unit="[red]kg"))
    screen = on_terminal("solve", source)
    assert "98 [red]kg" in screen
    assert "\x1b[2J" not in screen


def test_named_items_get_a_total(tmp_path):
    rows = example(item="Figs"), example(item="Kale"), example(item="Yams", unit_cost=60)
    assert "Total profit: 1,288 per unit of time, from 2 items" in screen_of(tmp_path, *rows)


@pytest.mark.parametrize("columns", [28, 45])
def test_a_narrow_terminal_breaks_no_word_and_cuts_no_number(tmp_path, columns):
    rows = example(item="Figs", fresh_tiem=1), example(item="Kale", order_cost="to-be-confirmed")
    narrow, wide = (screen_of(tmp_path, *rows, columns=width) for width in (columns, 400))
    assert max(map(len, narrow.splitlines())) <= columns
    words, whole = (set(re.findall(r"[\w'-]+(?:\.\d{2,})?", s)) for s in (narrow, wide))
    assert {word for word in whole if not word.isdigit()} <= words
