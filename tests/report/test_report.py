import shutil

import pytest

from tests.helpers import ROOT, example, refusal, run, write_rows

HOSTILE = '<script>alert(1)</script><img src="http://127.0.0.1:9/x">'


def report(tmp_path, *rows, options=(), status=0):
    run(
        "report",
        write_rows(tmp_path / "in.csv", *rows),
        "-o",
        tmp_path / "r.html",
        *options,
        status=status,
    )
    return (tmp_path / "r.html").read_text("utf-8")


def test_one_scenario(tmp_path):
    page = report(tmp_path, example(note=HOSTILE, max_prce=1))
    assert "Order 98.39 units every 1.712 units of time; charge 36.38" in page
    assert page.count("<figure>") == 5
    assert (
        page.index("Did you mean max_price")
        < page.index("Order 98.39")
        < page.index("fresh: 470.66")
    )
    assert "<script" not in page
    assert "&lt;script&gt;" in page


def test_rows_without_a_policy_say_why(tmp_path):
    page = report(
        tmp_path, example(order_cost=0), example(order_cost="?"), example(unit_cost=49), status=1
    )
    assert "min_cycle_time" in page
    assert "order_cost is" in page
    assert "<figure>" not in page


def test_a_long_batch_gives_a_small_page(tmp_path):
    page = report(
        tmp_path, example(), options=["--sweep", "theta=0.01:0.3:100", "--sweep", "c=10:30:70"]
    )
    assert "7,000 scenarios" in page
    assert "Profit over decay_rate and unit_cost" in page
    assert len(page) < 1_200_000


def test_the_target_must_be_a_page(one_row):
    assert ".html" in refusal("report", one_row, "-o", one_row)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_a_browser_loads_it_with_no_error_and_no_request(tmp_path):
    from playwright.sync_api import sync_playwright

    run(
        "report",
        ROOT / "data" / "ghobadi.csv",
        "-o",
        tmp_path / "r.html",
        "--set",
        f"case={HOSTILE}",
    )
    offline = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    complaints, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page(viewport={"width": 390, "height": 800})
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda complaint: complaints.append(complaint))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "r.html").as_uri())
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") > 10
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        browser.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [
        (tmp_path / "r.html").as_uri()
    ]
