"""A table written in any mix of the accepted forms reads back as the clean one."""

import random

import pytest

from tests.helpers import slow_case
from tests.tables.sheets import NAMES, Shown, as_csv, as_xlsx, read, turned

SYMBOLS = dict(zip(NAMES[1:], ["a", "b", "K", "c", "h", "s", "o", "θ", "t_d"], strict=True))
UNITS = dict.fromkeys(NAMES[3:8], "$") | {"base_demand": "kg/day", "fresh_time": "days"}
MONEY = NAMES[3:8]


class Writer:
    """Draws a table, and a way to write each part of it."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.is_workbook, self.downwards = self.maybe(), self.maybe(0.3)
        self.mark = "." if self.is_workbook else draw.choice(".,")
        self.has_units = self.maybe(0.4)
        self.rates = [draw.randint(1, 30) for _ in range(draw.randint(2, 14))]
        self.rows = [self.row(rate) for rate in self.rates]
        self.same = draw.choice(NAMES[1:3] + NAMES[6:])  # This column may be merged.
        for row in self.rows:
            row[self.same] = self.rows[0][self.same]
        self.names = draw.sample(NAMES[1:], 9)
        # Where per cent is stated: in the header, in the row of units, or only in cells.
        places = ["header", "cells", "cells", "units" if self.has_units else "cells"]
        self.per_cent = {name: draw.choice(places) for name in ("decay_rate", "holding_cost")}

    def maybe(self, chance=0.5):
        return self.draw.random() < chance

    def row(self, rate):
        row = {name: self.draw.randint(1, 400_000) / 100 for name in NAMES[1:]}
        return row | {
            "holding_cost": round(row["unit_cost"] * rate / 100, 4),
            "lost_sale_cost": self.draw.choice([0, 2.5]),
            "decay_rate": self.draw.randint(1, 99) / 100,
        }

    def header(self, name):
        text = self.draw.choice([name, name.replace("_", " ").title(), name.upper(), SYMBOLS[name]])
        if self.per_cent.get(name) == "header":
            return text + self.draw.choice([" %", " (%)", " in %", "_pct", " [% per day]"])
        forms = ["{0}", "{0} ({1})", "{0} [{1}]", *["{0} in {1}"] * (len(text) > 3)]
        return self.draw.choice(forms).format(text, UNITS[name]) if name in UNITS else text

    def text(self, number, grouped=False):
        typed = f"{number:,.4f}" if grouped else f"{number:.4f}"
        return typed if self.mark == "." else typed.translate({44: 46, 46: 44})

    def cell(self, name, i):
        value = self.rows[i][name]
        if name in self.per_cent:
            points = self.rates[i] if name == "holding_cost" else round(100 * value)
            forms = [points if self.per_cent[name] != "cells" else value]
            forms = [self.text(forms[0]), f"{points}%", f"{points} %"]
            shown = [Shown(points / 100, '0%;[Red]-0%;"-"'), Shown(points, '0.0"%"')]
        else:
            forms, shown = [self.text(value), self.text(value, grouped=True)], [value]
            if name in MONEY:
                forms += [f" ${self.text(value, grouped=True)} " if value else " $ -   "]
                shown += [Shown(value, '_("$"* #,##0.00_);_("$"* (#,##0.00);_("$"* "-"??_)')]
        return self.draw.choice(forms + shown * 3 * self.is_workbook)

    def table(self):
        letters = self.maybe()
        lines = [["item", *map(self.header, self.names)]]
        if self.has_units:
            units = UNITS | {name: "%" for name, at in self.per_cent.items() if at == "units"}
            lines.append(["Unit", *(units.get(name, "") for name in self.names)])
        for i in range(len(self.rows)):
            label = "ABC"[i % 3] if letters else f"Crème {i}"
            lines.append([label, *(self.cell(name, i) for name in self.names)])
        return lines

    def save(self, path):
        lines, above = self.table(), [["Spring range"], []] * self.maybe()
        first, k = len(lines) - len(self.rows), 1 + self.names.index(self.same)
        if self.downwards:
            area = (len(above) + k, first, len(above) + k, len(lines) - 1)
            lines = turned(lines)
        else:
            if self.maybe(0.3):  # A line of groups, which holds the last column's name too.
                above += [["", "Demand", "", "Costs", *[""] * 5, lines[0][-1]]]
                lines[0][-1] = ""
            area = (len(above) + first, k, len(above) + len(lines) - 1, k)
            if self.maybe(0.3):
                lines = [[*line, "", "ask Ann" * (line is lines[-1])] for line in lines]
        if self.is_workbook:
            return as_xlsx(path, above + lines, [area] * self.maybe())
        return as_csv(path, above + lines, self.draw.choice(";\t" + "," * (self.mark == ".")))


@pytest.mark.parametrize(
    "seeds",
    [range(30), slow_case(range(30, 1500))],
    ids=["few", "many"],
)
def test_any_mix_of_forms_reads_back_as_the_clean_table(tmp_path, seeds):
    for seed in seeds:
        writer = Writer(seed)
        found = read(writer.save(tmp_path / "in"))
        assert found.rows == [pytest.approx(row, rel=1e-14) for row in writer.rows], seed
        assert [w for w in found.warnings if "per cent" not in w] == [], seed
