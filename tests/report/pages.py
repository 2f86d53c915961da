"""Making a report, and reading it back as a person would."""

import html
import re

from tests.helpers import example, run, write_rows

HOSTILE = '<script>alert(1)</script><img src="http://127.0.0.1:9/x">'
DESKTOP, PHONE = 1200, 360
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


def fits(page):
    return page.evaluate(
        """[document.documentElement, ...document.querySelectorAll(".scroll")]
           .every(box => box.scrollWidth <= box.clientWidth)"""
    )


def card(page, kind):
    """Where the card for a kind of note stands on the manager's page, and its text."""
    sections = re.findall(r'<section id="(\w+)"(.*?)</section>', page, re.DOTALL)
    for name, content in sections:
        if found := re.search(
            rf'data-kind="{kind}"[^>]*>(.*?)(<\w+ [^>]*data-kind|$)', content, re.S
        ):
            return name, text_of(found[1])
    return None


def sheets(page):
    """The text of each supplier's printed list."""
    return list(map(text_of, re.findall(r'<article class="sheet">.*?</article>', page, re.DOTALL)))


def order(item, **changes):
    """A row as `orders` writes it."""
    return {
        "item": item, "currency": "$", "unit_cost": 2, "status": "advised", "message": "",
        "date": "2025-07-07", "order_now": 24, "cases": 2, "arrives": "2025-07-08",
        "next_delivery": "2025-07-09", "expected_demand": 40.7, "expiring": 0, "sell_first": 0,
        "forecast_today": 20.2, "stock_now": "20.0",
    } | changes  # fmt: skip


_UNANSWERED = dict.fromkeys(("order_now", "cases", "arrives", "stock_now", "forecast_today"))
ORDERS = [
    order("Figs", order_now=0, stock_now="30 0 60", sell_first=60, expiring=45),
    order("Kale", status="invalid", message="It has no count in the stock file.", **_UNANSWERED),
    order("Yams", status="discontinued", **_UNANSWERED),
    order("Peas", stock_now="15 0 5", sell_first=5),
    order("Leeks", stock_now=2),
    order("Crème fraîche d'Isigny, demi-écrémée, 20 cl"),
    order(HOSTILE),
    *(order(f"Item {i}", message=f"Shelf {i} is being mended.") for i in range(8, 31)),
]
REPLAY = [
    {
        "item": row["item"], "currency": "$", "status": "evaluated", "message": "",
        "replay_from": "2025-06-01", "replay_to": "2025-07-06", "replay_demand": 100,
        "replay_profit": 100.0, "replay_spoiled": 10, "replay_lost": 10,
        "last_week_profit": 90.0, "last_week_spoiled": 5, "last_week_lost": 20,
        "solve_profit": 50.5 if i else None, "solve_spoiled": 40, "solve_lost": 20,
    }
    for i, row in enumerate(ORDERS)
]  # fmt: skip


def daily(folder, *tables, options=(), status=0):
    files = [write_rows(folder / f"{i}.csv", *rows) for i, rows in enumerate(tables)]
    run("report", *files, *options, "-o", folder / "r.html", status=status)
    return (folder / "r.html").read_text("utf-8")
