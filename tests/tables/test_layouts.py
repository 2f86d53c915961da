"""Headings, notes, totals and either direction: tables as people keep them."""

import warnings

import pytest

import perishopt
from perishopt import InputError
from tests.helpers import CASES
from tests.tables.sheets import CLEAN, NAMES, ROWS, as_csv, grid, read, turned

PROFITS = [701.24, 1208.30, 1480.66]
SYMBOLS = ["", "a", "b", "K", "c", "h", "s", "o", "θ", "td"]
UNITS = [
    "",
    "kg/day",
    "kg/day/$",
    "$ per order",
    "$/kg",
    "$/kg/day",
    "$/kg/day",
    "$/kg",
    "-",
    "days",
]
WARNED = {
    "bare_percent_header.csv": ["'decay_rate %'", "per cent"],
    "holding_as_percent.csv": ["holding_cost", "share of unit_cost"],
    "mixed_time_units.csv": ["days", "years"],
    "percent_with_sections.xlsx": ["per cent"],
    "rules_that_do_nothing.csv": ["'shelf_life' is ignored", "max_stockout_time"],
    "totals_row.csv": ["Line 5", "'Total'"],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in (CASES / "sheets").iterdir()))
def test_each_sample_sheet_gives_the_clean_result(name):
    if name == "formulas_never_calculated.xlsx":
        with pytest.raises(InputError, match=r"holding_cost .* recalculate it and save"):
            perishopt.solve(CASES / "sheets" / name)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", perishopt.InputWarning)
        results = perishopt.solve(CASES / "sheets" / name, model="ghobadi")
    profits = results["profit"][results["item"] != "Total"].round(2).tolist()
    assert profits == PROFITS * (5 if name == "class_column.csv" else 1)
    assert len(caught) == (name in WARNED)
    assert all(words in str(caught[0].message) for words in WARNED.get(name, ()))


HEADINGS = {
    "groups over names": [
        ["item", "Demand", "", "Costs", "", "", "", "", "", "fresh_time"],
        ["", *NAMES[1:-1], ""],
    ],
    "groups that are part of the names": [
        ["item", "Demand", "price_slope", "Costs ($)", "", "", "", "", "Decay", "Fresh"],
        ["", "base", "", "order", "unit", "holding", "shortage", "lost sale", "rate", "time"],
    ],
    "names broken over two lines": turned([["item", ""], *(n.rsplit("_", 1) for n in NAMES[1:])]),
    "symbols under names": [NAMES, SYMBOLS],
    "names under symbols": [SYMBOLS, NAMES],
    "units under names": [NAMES, UNITS],
    "units in brackets, labelled": [NAMES, ["Units", *(f"[{unit}]" for unit in UNITS[1:])]],
    "units in words": [
        NAMES,
        ["", "heads a day", "n/a", "£ a delivery", *["£ a head"] * 4, "", ""],
    ],
    "units over names": [UNITS, NAMES],
    "one unit": [NAMES, [""] * 9 + ["days"]],
    "a title, symbols and units": [["Spring range"], NAMES, SYMBOLS, UNITS],
    "a title in parts": [["Week", 12, "Store", "North"], NAMES],
}


@pytest.mark.parametrize("heading", HEADINGS)
def test_a_heading_of_several_lines(saved, heading):
    found = read(saved([*HEADINGS[heading], *ROWS]))
    assert (found.rows, found.warnings) == (CLEAN, [])
    assert found.echo["item"] == ["Berries", "Salad", "Herbs"]


def test_a_group_over_min_and_max_limits_its_decision(saved):
    lines = [[*NAMES, "Price", ""], [""] * 10 + ["min", "max"], *([*r, 25, 30] for r in ROWS)]
    found = read(saved(lines), names=["min_price", "max_price"])
    assert found.rows == [{"min_price": 25, "max_price": 30}] * 3


@pytest.mark.parametrize("way", ["under", "over", "downwards", "downwards with no heading"])
def test_a_per_cent_among_the_units_scales_its_column(saved, way):
    names, *rows = grid(decay_rate=[8, 12, 20])
    units = ["Unit" if way == "downwards" else "", *UNITS[1:8], "% per day", "days"]
    lines = [units, names, *rows] if way == "over" else [names, units, *rows]
    found = read(saved(turned(lines) if "downwards" in way else lines))
    assert found.rows == CLEAN
    assert found.echo["decay_rate"] == [0.08, 0.12, 0.2]  # Its header has no % to say otherwise.
    assert found.said("'decay_rate' is read in per cent")


@pytest.mark.parametrize(
    "first",
    [
        ["Kale"],
        ["Kale", *["TBD"] * 9],
        ["Kale", *["ask next week"] * 9],
        ["Kale", "200 kg", *ROWS[0][2:]],
    ],
)
def test_a_bad_first_row_is_not_taken_for_units(saved, first):
    bad, *others = read(saved([NAMES, first, *ROWS])).rows
    assert "base_demand is" in bad
    assert others == CLEAN


@pytest.mark.parametrize("header", [NAMES, SYMBOLS], ids=["names", "symbols"])
@pytest.mark.parametrize("labels", ["ABC" * 5, "abcdefghijklmnopqrstuvwxyz0", "ksh"])
def test_a_first_column_of_letters_is_not_a_list_of_symbols(saved, header, labels):
    rows = [[label, *ROWS[i % 3][1:]] for i, label in enumerate(labels)]
    found = read(saved([["class", *header[1:]], *rows]))
    assert (found.rows, found.warnings) == (CLEAN * (len(labels) // 3), [])


@pytest.mark.parametrize("header", [NAMES, SYMBOLS], ids=["names", "symbols"])
def test_downward_scenarios_may_be_called_by_letters(saved, header):
    rows = [[label, *ROWS[i % 3][1:]] for i, label in enumerate("ABCDEFGHIJKLMNOPQRSTUVWX")]
    assert read(saved(turned([["case", *header[1:]], *rows]))).rows == CLEAN * 8


def test_a_first_column_may_name_the_parameter_that_each_row_changes(saved):
    rows = [[name, *ROWS[0][1:]] for name in NAMES[1:] * 2]
    assert read(saved([["changed", *SYMBOLS[1:]], *rows])).rows == CLEAN[:1] * 18


def test_rows_above_the_header_are_not_dropped_in_silence(saved):
    found = read(saved([NAMES[:-1], *(row[:-1] for row in ROWS), [], *grid()]))
    assert found.rows == CLEAN
    assert found.said("2 to 4", "not read")


@pytest.mark.parametrize("heading", ["", "Prices as of March"])
def test_notes_beside_and_below_are_not_scenarios(saved, heading):
    notes = [heading, "", "ask the supplier", "", "or wait"]
    lines = [[*line, "", note] for line, note in zip([*grid(), [""] * 10], notes, strict=True)]
    found = read(saved([*lines, [], ["Source: the spring price list", *[""] * 11]]))
    assert found.rows == CLEAN
    assert len(found.warnings) == 1
    assert found.said("7, 'Source: the spring price list', is taken for a note")


def test_a_note_beside_a_downward_table(saved):
    lines = turned(grid())
    lines[4] += ["", "ask the supplier"]
    found = read(saved(lines))
    assert found.rows == CLEAN
    assert found.said("Column 6", "note")


def test_a_stray_separator_is_still_not_a_note(tmp_path):
    names, *rows = grid(remark=["", "ripe", ""])
    rows[1][4:5] = [18, 50]
    assert "too many cells" in read(as_csv(tmp_path / "in", [[*names, ""], *rows])).rows[1]


SUMS = [round(sum(column), 6) for column in turned(ROWS)[1:]]


@pytest.mark.parametrize(
    "total",
    [
        ["TOTAL:", *SUMS],
        ["Grand total", 760, *[""] * 8],
        ["Summe", *SUMS],
        ["Produce Total", *SUMS],
        ["Total (3 items)", 760, 5, 250, 18, *[""] * 5],
        ["Average", *(round(total / 3, 3) for total in SUMS)],
        ["", *SUMS],
        ["Everything", *SUMS],
    ],
    ids=lambda total: total[0],
)
def test_a_totals_row_gets_a_warning_and_is_kept(saved, total):
    found = read(saved([*grid(), total]))
    assert len(found.rows) == 4
    assert found.table.totals == [5]
    assert found.said("5", "looks like a total")


def test_a_total_may_come_first(saved):
    assert read(saved([NAMES, ["All items", *SUMS], *ROWS])).table.totals == [2]


def test_subtotals_and_a_downward_total(saved):
    lines = [*grid(), ["Fruit total", *SUMS], *ROWS, ["Veg total", *SUMS], ["Total", 1520]]
    assert read(saved(lines)).table.totals == [5, 9, 10]
    assert read(saved(turned([*grid(), ["Total", *SUMS]]))).said("Column 5 ('Total')")


@pytest.mark.parametrize(
    "lines",
    [
        grid(item=["Berries", "Salad", "Total Greek yoghurt"]),
        grid(item=["Low", "Average", "High"]),
        grid(item=["Dim sum", "Totally ripe", "Sumac"]),
        grid(backlog=["partial", "partial", "total"]),
        grid(base_demand=[100, 200, 300], price_slope=[2, 4, 6]),
        [NAMES, ["Total", *SUMS]],
    ],
)
def test_an_item_is_not_taken_for_a_total(saved, lines):
    assert read(saved(lines)).warnings == []


def test_a_markdown_fence_is_no_row_and_a_nul_is_placed(tmp_path):
    path = as_csv(tmp_path / "in", [["```csv"], *grid(), ["```"]])
    assert (read(path).rows, read(path).warnings) == (CLEAN, [])
    path.write_bytes(path.read_bytes().replace(b"Salad", b"Salad\0"))
    with pytest.raises(InputError, match="NUL character in line 4"):
        read(path)


def test_quotes_comments_and_line_numbers_hold_across_a_long_file(tmp_path):
    labels = [{0: 'two\n# "lines"', 1: "a, b"}.get(i % 1500, f"item {i}") for i in range(6000)]
    path = as_csv(tmp_path / "in", [NAMES, *([label, *ROWS[0][1:]] for label in labels)])
    with path.open("a") as file:
        file.write('# a 5" pot\nTotal,1,1,1,1,1,1,1,1,1\n')
    found = read(path)
    assert found.echo["item"] == [*labels, "Total"]
    assert found.table.totals == [1 + 6000 + 4 + 2]
