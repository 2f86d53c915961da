"""Making a report, and reading it back as a person would."""

import html
import re

from tests.helpers import example, run, write_rows

HOSTILE = '<script>alert(1)</script><img src="http://127.0.0.1:9/x">'
IN_DOLLARS = {"unit_cost": "Unit cost ($/kg)", "holding_cost": "Holding cost ($/kg/day)"}


def with_units(row):
    return {IN_DOLLARS.get(name, name): value for name, value in row.items()}


def shop():
    """Forty named items, of which five need attention."""
    rows = [example(item=f"Item {i}", base_demand=160 + 3 * i) for i in range(1, 41)]
    rows[1] |= {"item": "Crème fraîche", "max_price": 30}
    rows[2] |= {"item": "Figs", "unit_cost": 60}
    rows[3] |= {"item": "Kale", "order_cost": "tbc"}
    rows[4] |= {"item": "Peas", "noise_sd": 20}
    rows[5] |= {"item": "Yams", "order_cost": 0}
    rows[6] |= {"item": HOSTILE}
    return list(map(with_units, rows))


def report(folder, *rows, options=(), status=0, prove=False):
    """Without proofs, which are slow, unless `prove` is True or None (the command's default)."""
    options = [*options, *{True: ["--prove"], False: ["--no-prove"], None: []}[prove]]
    source = write_rows(folder / "in.csv", *rows)
    run("report", source, "-o", folder / "r.html", *options, status=status)
    return (folder / "r.html").read_text("utf-8")


def text_of(page):
    page = re.sub(r"<(style|script)>.*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def part(page, name):
    """The text of one section, or of one item's rows."""
    tag = "tbody" if name.startswith("row-") else "section"
    return text_of(re.search(rf'<{tag} id="{name}".*?</{tag}>', page, re.DOTALL)[0])
