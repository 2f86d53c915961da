"""How long a sheet of items takes to make into a page, and the page to open and sort."""

import argparse
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.command import timed
from benchmarks.draws import near_example

_SORT = """() => {
    const began = performance.now();
    document.querySelector("thead th:last-child").click();
    document.body.offsetHeight;  // Makes the browser lay the page out.
    return (performance.now() - began) / 1000;
}"""


def in_browser(page_file: Path, rounds: int) -> tuple[float, float]:
    """The median seconds to open the page, and to sort it."""
    from playwright.sync_api import sync_playwright

    opening, sorting = [], []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        for _ in range(rounds):
            page, began = browser.new_page(), time.perf_counter()
            page.goto(page_file.as_uri())
            page.evaluate("document.body.offsetHeight")
            opening.append(time.perf_counter() - began)
            sorting.append(page.evaluate(_SORT))
            page.close()
    return statistics.median(opening), statistics.median(sorting)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=3)
    settings = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        source, table, page = (Path(name) / file for file in ("in.csv", "out.csv", "out.html"))
        rows = near_example("ghobadi", settings.items)
        rows.assign(item=[f"Item {i}" for i in rows.index]).to_csv(source, index=False)
        pairs = [
            (timed(source, table).seconds, timed(source, page, verb="report").seconds)
            for _ in range(settings.rounds)
        ]
        solving, reporting = map(statistics.median, zip(*pairs, strict=True))
        ratio = statistics.median(report / solve for solve, report in pairs)
        print(f"solve {solving:.1f} s; report {reporting:.1f} s, {ratio:.1f} times as long")
        print(f"The page is {page.stat().st_size / 1e6:.1f} MB.")
        print(
            "It opens in {:.2f} s, and sorts in {:.2f} s.".format(
                *in_browser(page, settings.rounds)
            )
        )


if __name__ == "__main__":
    main()
