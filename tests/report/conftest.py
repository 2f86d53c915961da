import shutil

import pytest

from tests.report.pages import ORDERS, REPLAY, daily, report, shop


@pytest.fixture(scope="session")
def shop_folder(tmp_path_factory):
    """With the shop's sheet, in.csv, and its report, r.html."""
    folder = tmp_path_factory.mktemp("shop")
    report(folder, *shop(), status=1)
    return folder


@pytest.fixture(scope="session")
def daily_folder(tmp_path_factory):
    """With the manager's page, r.html."""
    folder = tmp_path_factory.mktemp("daily")
    daily(folder, ORDERS, REPLAY, status=1)
    return folder


OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="package")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=OFFLINE
        )
        yield chromium
        chromium.close()


@pytest.fixture
def opened(browser):
    """Opens a folder's report. Afterwards, no page may have complained or fetched anything."""
    complaints, requests, pages = [], [], []

    def open_page(folder, width, **settings):
        page = browser.new_page(viewport={"width": width, "height": 800}, **settings)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda complaint: complaints.append(complaint))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "r.html").as_uri())
        pages.append(page)
        return page

    yield open_page
    assert complaints == []
    fetched = [url for url in requests if not url.startswith("data:")]
    assert fetched == [page.url.partition("#")[0] for page in pages]
    for page in pages:
        page.close()
