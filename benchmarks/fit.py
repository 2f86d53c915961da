"""How `perishopt fit` scales, beside pandas reading the same file. Linux only."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from data.simulate_sales import SHOP, simulate

_DAYS = 364
_LINES_A_DAY = 10
_BASELINE = "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=['date'])"


def days(rows: int) -> pd.DataFrame:
    count = max(rows // _DAYS, 1)
    items = SHOP.iloc[np.arange(count) % len(SHOP)].assign(item=range(count))
    return simulate(items, _DAYS)


def receipts(rows: int) -> pd.DataFrame:
    daily = days(rows // _LINES_A_DAY).drop(columns=["stock", "units_spoiled"])
    lines = daily.loc[daily.index.repeat(_LINES_A_DAY)]
    seconds = np.random.default_rng(0).integers(8 * 3600, 20 * 3600, len(lines))
    moments = pd.to_datetime(lines["date"]) + pd.to_timedelta(seconds, "s")
    return lines.assign(date=moments, units_sold=lines["units_sold"] / _LINES_A_DAY)


HISTORIES = {
    "Receipt lines, with the time of day": receipts,
    "A row a day": lambda rows: days(rows).drop(columns=["stock", "units_spoiled"]),
    "A row a day, with stock, waste and sell-outs": days,
}


def cost(*arguments: object) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of one Python process."""
    # By way of a small process: a child's peak memory starts from its parent's.
    meter = (
        "import resource as r, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "u = r.getrusage(r.RUSAGE_CHILDREN); print(u.ru_utime + u.ru_stime, u.ru_maxrss / 1024)"
    )
    command = [sys.executable, "-c", meter, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, check=True)
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[250_000, 1_000_000])
    print("| History | Rows | CPU seconds | Time / pandas's | Peak MB |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "sales.csv"), Path(folder, "items.csv")
        for name, make in HISTORIES.items():
            for rows in parser.parse_args().rows:
                make(rows).to_csv(source, index=False)
                reading, _ = cost("-c", _BASELINE, source)
                options = ("--control", "weekday,month", "-o", target)
                seconds, megabytes = cost("-m", "perishopt", "fit", source, *options)
                cells = f"{rows:,} | {seconds:.1f} | {seconds / reading:.1f} | {megabytes:.0f}"
                print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
