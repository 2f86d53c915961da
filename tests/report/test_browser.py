"""The analyst's page in Chromium."""

import base64
import re

import pytest

from tests.helpers import example
from tests.report.pages import DESKTOP, HOSTILE, PHONE, fits, report

pytestmark = pytest.mark.slow


def names(page):
    return page.locator(".items tbody:visible th button").all_text_contents()


def profits(page):
    cells = page.locator(".items tbody:visible .outcome").all_text_contents()
    return [float(re.sub("[$,]", "", cell)) for cell in cells]


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_items_can_be_sorted_filtered_and_opened(opened, shop_folder, width):
    page = opened(shop_folder, width)
    as_given, amounts = names(page), profits(page)
    assert len(as_given) == 40
    assert HOSTILE in as_given

    for order in (sorted(amounts, reverse=True), sorted(amounts)):
        page.click("thead >> text=Profit")
        assert profits(page) == order
        assert set(names(page)[-3:]) == {"Figs", "Kale", "Yams"}  # They have none.
    page.click("thead >> text=Profit")
    assert names(page) == as_given
    page.click("thead >> text=Item")
    assert names(page)[1:6] == ["Crème fraîche", "Figs", "Item 1", "Item 8", "Item 9"]

    page.fill("#find", "CREME")
    assert names(page) == ["Crème fraîche"]
    assert "Showing 1 of 40" in page.inner_text("#shown")
    page.fill("#find", "")
    page.select_option("#only", "flagged")
    assert names(page) == ["Crème fraîche", "Figs", "Kale", "Peas", "Yams"]
    page.select_option("#only", "invalid")
    assert names(page) == ["Kale"]

    assert not page.is_visible("#row-5 svg")
    page.click("#attention >> text=Peas")  # Although the filter hides it.
    assert page.is_visible("#row-5 svg")
    assert page.is_visible("#row-5 .accounts")
    assert fits(page)
    page.press("#row-5 th button", "Enter")
    assert not page.is_visible("#row-5 svg")


def test_it_prints_every_item_within_the_paper(opened, shop_folder):
    page = opened(shop_folder, 688)  # A4, less the margins.
    page.emulate_media(media="print")
    assert len(names(page)) == 40
    assert page.is_visible("thead") and not page.is_visible("#find")
    assert fits(page)
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 3


def test_without_scripts_every_item_stands_open(opened, shop_folder):
    page = opened(shop_folder, DESKTOP, java_script_enabled=False)
    assert page.is_visible("#row-40 svg")
    assert not page.is_visible("#find")


def test_scenarios_show_their_figures_on_a_phone(opened, tmp_path):
    report(tmp_path, example(case=HOSTILE), options=["--sweep", "unit_cost=10,20"])
    page = opened(tmp_path, PHONE)
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 6
    assert fits(page)


def test_a_proved_rows_page_is_legible_on_a_phone(opened, tmp_path):
    report(tmp_path, example(), prove=True)
    page = opened(tmp_path, PHONE)
    assert "proved Model ghobadi" in page.inner_text("body")
    images = page.evaluate("[...document.images].map(image => [image.src, image.clientWidth])")
    assert len(images) == 5
    for uri, width in images:
        svg = base64.b64decode(uri.partition(",")[2]).decode()
        scale = width / float(re.search(r'viewBox="0 0 ([\d.]+)', svg)[1])
        sizes = re.findall(r"font(?:-size)?: ([\d.]+)px", svg)
        assert scale * min(map(float, sizes)) >= 11.5
    assert fits(page)


def test_no_filter_is_offered_for_unproved_rows_if_all_are_proved(opened, tmp_path):
    report(tmp_path, example(item="Figs"), example(item="Kale"), prove=True)
    page = opened(tmp_path, PHONE)
    assert page.locator(".items .proved").count() == 2
    assert page.locator("#only option").all_text_contents() == ["All items", "To stock"]
