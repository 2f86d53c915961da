"""The manager's page for a made-up chain, in Chromium: on a phone, and in print."""

import re
import shutil
import subprocess

import pandas as pd
import pytest

from tests.helpers import run
from tests.report import chain
from tests.report.pages import DESKTOP, PHONE, fits

pytestmark = pytest.mark.slow

GROUPS = [(store, supplier) for store in chain.STORES for supplier in chain.RANGES]
OPEN_FOLDS = "document.querySelectorAll('details').forEach(fold => fold.open = true)"
# This lists each word of the visible text that is broken between two lines.
BROKEN_WORDS = r"""() => {
  const broken = [], range = new Range();
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    for (const word of texts.currentNode.data.matchAll(/[\p{L}\d]+/gu)) {
      range.setStart(texts.currentNode, word.index);
      range.setEnd(texts.currentNode, word.index + word[0].length);
      if (range.getClientRects().length > 1) broken.push(word[0]);
    }
  }
  return broken;
}"""


@pytest.fixture(scope="module")
def rules():
    return chain.make_rules()


@pytest.fixture(scope="module")
def folder(tmp_path_factory, rules):
    folder = tmp_path_factory.mktemp("chain")
    chain.write_page(folder, rules, chain.make_history(rules))
    return folder


@pytest.fixture(scope="module")
def orders(folder):
    return pd.read_csv(folder / "orders.csv")


@pytest.fixture
def printed(tmp_path):
    """Prints a page, and gives the text of each sheet of paper."""
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext on PATH")

    def print_page(page):
        page.pdf(path=tmp_path / "r.pdf", format="A4")
        command = ["pdftotext", "-layout", "-enc", "UTF-8", tmp_path / "r.pdf", "-"]
        text = subprocess.check_output(command, encoding="utf-8")
        return [" ".join(paper.split()) for paper in text.split("\f")[:-1]]

    return print_page


def wanted_by(orders, store, supplier):
    return orders.query("store == @store and supplier == @supplier and order_now > 0")


def assert_is_only_the_list(papers, orders, store, supplier):
    """Below its heading, each sheet has only lines of the order, and the last has its total."""
    own = wanted_by(orders, store, supplier)
    in_cases = own["cases"].notna().any()
    heading = (
        f"Order from Fernleigh Foods, {store} To: {supplier} Ordered on Monday 7 July 2025 "
        f"Item Code Quantity {'Cases ' * int(in_cases)}Deliver on "
    )
    assert all(paper.startswith(heading) for paper in papers)

    def amounts(units, cases):
        return f"{units:,.0f} {cases:,.0f}" if in_cases else f"{units:,.0f}"

    days = {"2025-07-08": "Tue 8 Jul", "2025-07-09": "Wed 9 Jul"}
    lines = [
        f"{row.item} {row.sku} {amounts(row.order_now, row.cases)} {days[row.arrives]}"
        for row in own.itertuples()
    ]
    lines.append(f"Total, {len(own)} items {amounts(own['order_now'].sum(), own['cases'].sum())}")
    assert " ".join(paper.removeprefix(heading) for paper in papers) == " ".join(lines)


def test_without_scripts_each_supplier_gets_sheets_of_its_own(opened, folder, orders, printed):
    page = opened(folder, PHONE, java_script_enabled=False)
    papers = printed(page)
    for store, supplier in GROUPS:
        own = [paper for paper in papers if f"{store} To: {supplier}" in paper]
        assert_is_only_the_list(own, orders, store, supplier)
        papers = papers[len(own) :]
    assert papers == []
    page.check("#print-5")
    assert_is_only_the_list(printed(page), orders, *GROUPS[4])
    assert not page.is_visible("#find")


def test_each_list_prints_alone_whenever_afterprint_fires(opened, folder, orders, printed):
    page = opened(folder, PHONE)
    # A phone fires the event at once, and lays out the paper later.
    page.evaluate("() => { window.print = () => dispatchEvent(new Event('afterprint')); }")
    for button, group in zip(page.locator(".list button").all(), GROUPS, strict=True):
        button.click()
        assert_is_only_the_list(printed(page), orders, *group)
    page.fill("#find", "focaccia organic")  # A search must not cut the list short.
    assert_is_only_the_list(printed(page), orders, *GROUPS[-1])
    page.click("text=Print all lists")
    assert " ".join(printed(page)).count("Total, ") == len(GROUPS)


def test_the_whole_page_prints_only_if_it_is_chosen(opened, daily_folder, printed):
    page = opened(daily_folder, DESKTOP)
    assert "$" not in " ".join(printed(page))
    page.evaluate("() => { window.print = () => {}; }")
    page.click("text=Print this whole page")
    text = " ".join(printed(page))
    assert "Sell first" in text and "$3,000 profit" in text
    assert "Deliver on" not in text


def test_each_store_and_supplier_has_its_total(opened, folder, orders):
    page = opened(folder, PHONE)
    costs = orders.assign(cost=orders["order_now"] * orders["unit_cost"])
    assert f"The cost is £{costs['cost'].sum():,.2f}." in page.inner_text("#headline")
    headings = page.locator(".store > h2").all_inner_texts()
    for heading, (store, own) in zip(headings, costs.groupby("store"), strict=True):
        assert heading.startswith(store) and f"£{own['cost'].sum():,.2f}" in heading
    for shown, (store, supplier) in zip(page.locator(".list").all(), GROUPS, strict=True):
        own = wanted_by(costs, store, supplier)
        assert shown.locator("h3").inner_text().startswith(f"{supplier} {len(own)} items")
        assert f"£{own['cost'].sum():,.2f}" in shown.locator("tfoot").inner_text()


def test_nothing_is_missing_or_contradicted(opened, folder):
    page = opened(folder, PHONE)
    assert "1 more item is still to decide." in page.inner_text("#headline")
    assert chain.UNRULED in page.inner_text("#check")
    assert f"{chain.UNCOUNTED}, Harbour: It has no count" in page.inner_text("#check")
    assert not re.search("order nothing", page.inner_text("body"), re.IGNORECASE)
    selling = page.inner_text("#sell")
    assert "The ages are guessed for 599 items" in selling
    assert not re.search(r"\d\.\d", selling)
    # None of the 300 shelves of goods that keep for a day has any stock.
    assert "Likely to run out today 1 item" in page.inner_text("[data-kind=runs_out]")


def test_an_item_is_found_by_its_name_code_or_store(opened, folder):
    page = opened(folder, PHONE)

    def find(words):
        page.fill("#find", words)
        return page.locator("[data-find]:visible").evaluate_all("all => all.map(e => e.innerText)")

    assert len(find("CREME classic small")) == 3
    assert page.inner_text("#shown") == "3 found"
    assert page.locator("[data-find]:visible").first.bounding_box()["y"] < 400
    assert len(find("5010000000101 station")) == 1
    assert len(find(chain.UNCOUNTED)) == 3  # One of them has no order.
    assert chain.UNRULED in find("goose")[0]
    assert find("caviar") == []
    assert len(find("")) > 900


@pytest.mark.parametrize("width", [PHONE, 720])
def test_no_word_is_broken_and_nothing_is_too_wide(opened, folder, daily_folder, width):
    page = opened(folder, width)
    page.evaluate(OPEN_FOLDS)
    assert page.evaluate(BROKEN_WORDS) == []
    assert fits(page)
    page = opened(daily_folder, width)  # It has a replay, and a name too long for any line.
    page.evaluate(OPEN_FOLDS)
    assert fits(page)


def test_what_spoils_every_order_is_at_the_top_in_a_shops_words(opened, rules, tmp_path):
    # The export holds takings and is a week old, and the rules have lost their cost and lead time.
    history = chain.make_history(rules).rename(columns={"units_sold": "y"})
    history = history.assign(y=history["y"] * 1.15, price=1.15)
    history.to_csv(tmp_path / "sales.csv", index=False)
    rules.assign(lead_time=3, unit_cost=None).to_csv(tmp_path / "rules.csv", index=False)
    morning = ("--history", "sales.csv", "--date", "2025-07-14", "--set", "on_hand=5")
    run("orders", "rules.csv", *morning, "-o", "orders.csv", cwd=tmp_path)
    run("report", "orders.csv", "-o", "r.html", cwd=tmp_path)
    page = opened(tmp_path, PHONE)
    cards = page.locator("#first .card").evaluate_all("all => all.map(e => e.dataset.kind)")
    assert {"free_stock", "units_like_money", "stale_history", "terms_changed"} <= set(cards)
    assert page.locator("#first").bounding_box()["y"] < 120
    assert page.title() == "Orders for Monday 14 July 2025"
    page.evaluate(OPEN_FOLDS)
    assert re.findall(r"\w+_\w+|`|--|…|\.csv", page.inner_text("body")) == []


def test_five_uncounted_items_in_six_are_the_headline(opened, rules, tmp_path):
    rules.assign(on_hand=[None] * 5 * 150 + [9000] * 150).query("shelf_life > 1").to_csv(
        tmp_path / "rules.csv", index=False
    )
    run("orders", "rules.csv", "-o", "orders.csv", cwd=tmp_path, status=1)
    run("report", "orders.csv", "-o", "r.html", cwd=tmp_path, status=1)
    headline = opened(tmp_path, PHONE).locator("#headline")
    assert headline.inner_text().startswith("550 of 600 items are still to decide.")
    assert headline.bounding_box()["y"] < 600
