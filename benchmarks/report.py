"""The CPU time to make a sheet of items into a page, and to open and sort that page."""

import argparse
import os
import shutil
import statistics
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.command import timed
from benchmarks.draws import near_example

_SORT = 'document.querySelector("thead th:last-child").click()'


def in_browser(page_file: Path, rounds: int) -> tuple[float, float]:
    """The median CPU seconds of the page's process to open it, and to sort it."""
    from playwright.sync_api import sync_playwright

    opening, sorting = [], []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        for _ in range(rounds):
            page = browser.new_page()
            page.goto(page_file.as_uri())
            opening.append(process_seconds(page))
            page.evaluate(_SORT)
            sorting.append(process_seconds(page) - opening[-1])
            page.close()
    return statistics.median(opening), statistics.median(sorting)


def process_seconds(page: Any) -> float:
    page.evaluate("document.body.offsetHeight")  # Makes the browser lay the page out.
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable")
    metrics = tools.send("Performance.getMetrics")["metrics"]
    return next(metric["value"] for metric in metrics if metric["name"] == "ProcessTime")


def cpu_seconds(verb: str, source: Path, target: Path) -> float:
    before = os.times()
    timed(source, target, verb=verb)
    return sum(os.times()[2:4]) - sum(before[2:4])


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
            (cpu_seconds("solve", source, table), cpu_seconds("report", source, page))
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
