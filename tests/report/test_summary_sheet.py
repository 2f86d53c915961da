import openpyxl
import pytest

import perishopt
from tests.helpers import example, run, table, write_rows


def sheets(source, target, *options, status=0):
    run("solve", source, "-o", target, *options, status=status)
    book = openpyxl.load_workbook(target)
    assert (book.sheetnames, book.active.title) == (["results", "summary"], "results")
    return book


def test_the_summary_follows_the_unchanged_results(shop_folder, tmp_path):
    results, summary = sheets(shop_folder / "in.csv", tmp_path / "out.xlsx", status=1)
    expected = perishopt.solve(shop_folder / "in.csv")
    assert [cell.value for cell in results[1]] == list(expected.columns)
    total = expected["profit"].sum()
    assert summary["A1"].value == f"Total profit: ${total:,.0f} a day, from 37 items to stock"

    rows = {row[0]: row for row in summary.iter_rows(values_only=True)}
    headings = [" ".join(heading.split()) for heading in rows["Item"]]
    assert headings == [
        "Item", "Status", "Price ($)", "Order (kg)", "Every (days)", "Waste", "Fill rate",
        "Profit ($ a day)", "Notes",
    ]  # fmt: skip
    names = ["price", "order_quantity", "cycle_time", "spoiled_share", "fill_rate", "profit"]
    assert rows["Item 40"][2:8] == pytest.approx(expected.loc[39, names].tolist())
    assert "order_cost (cost of placing an order) is 'tbc'" in rows["Kale"][-1]

    again = run("solve", tmp_path / "out.xlsx", status=1)
    assert "warning" not in again.stderr
    assert table(again)["profit"].sum() == pytest.approx(total)


def test_names_stay_text_and_a_sweep_has_no_total(tmp_path):
    names = ["=1+1", "<r>x</r>", "http://127.0.0.1:9/"]
    source = write_rows(tmp_path / "in.csv", *(example(item=name) for name in names))
    _, summary = sheets(source, tmp_path / "out.xlsx", "--sweep", "unit_cost=10,20")
    cells = [cell for row in summary.iter_rows() for cell in row]
    assert summary["A1"].value == "6 rows: 6 optimal."
    assert {f"{name}, 10" for name in names} <= {str(cell.value).strip() for cell in cells}
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)
