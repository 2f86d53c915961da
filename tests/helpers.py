import io
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
import pytest

import perishopt
from perishopt.models.catalog import load, model_ref
from tests.in_process import run_here, run_on_terminal

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
PAPERS = ("ghobadi", "kumar_singh", "kapoor", "shah_naik", "chowdhury")
MODELS = (*PAPERS, "general")
COMMAND = (sys.executable, "-m", "perishopt")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX")


def slow_case(*values):
    """One case of a parametrised test, marked `slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_except(cases, *quick):
    """The cases of a test with one parameter, all marked `slow` but for those in `quick`."""
    cases = list(cases)
    assert [case for case in quick if case not in cases] == []
    return [case if case in quick else slow_case(case) for case in cases]


def example(model="ghobadi", **changes):
    return {"model": model, **load(model_ref(model)).example, **changes}


def solved(model="ghobadi", solver="ipopt", **changes):
    return perishopt.solve(example(model, **changes), solver=solver).iloc[0]


def built(model="ghobadi", regime="decay", **changes):
    return perishopt.build(model, regime, **{**load(model_ref(model)).example, **changes})


def write_rows(path, *rows):
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


def environment(*paths):
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (*paths, ROOT)))}


def run(*arguments, status=0, process=False, **settings):
    """Run a command, check its exit status, and return its `stdout` and `stderr`.

    It runs in this process, which spares two seconds of imports. It gets a process of its own
    with `process=True` or `--verbose` (a solver logs from its own process), or with any setting
    of `subprocess.run` but `cwd` and `input`.
    """
    arguments = list(map(str, arguments))
    if process or "--verbose" in arguments or settings.keys() - {"cwd", "input"}:
        settings.setdefault("env", environment())
        done = subprocess.run(
            [*COMMAND, *arguments], capture_output=True, encoding="utf-8", timeout=200, **settings
        )
    else:
        done = run_here(arguments, **settings)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def refusal(*arguments, **settings):
    """The one line that a command which cannot run must print."""
    done = run(*arguments, status=2, **settings)
    assert done.stdout == ""
    (line,) = done.stderr.splitlines()
    return line


def table(done):
    """The CSV that a command printed, with every digit of its numbers."""
    with warnings.catch_warnings():  # Older pandas needs the argument; newer deprecates it.
        warnings.filterwarnings("ignore", ".*float_precision")
        return pd.read_csv(io.StringIO(done.stdout), float_precision="round_trip")


def on_terminal(*arguments, columns=80, **options):
    """What a terminal of that width is sent, on both streams."""
    pytest.importorskip("pty")
    return run_on_terminal(list(map(str, arguments)), columns, **options)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def disagreements(results):
    """The rows that differ from their ref_ columns, with the columns in which they do."""
    tolerances = {"profit": 1e-6} | dict.fromkeys(
        (
            "price",
            "stockout_time",
            "cycle_time",
            "order_quantity",
            "preservation",
            "periods",
            "prices",
        ),
        1e-3,
    )
    found = {}
    for i, row in results.iterrows():
        wrong = [] if row["status"] == row["ref_status"] else [row["status"], row["message"]]
        for name, tolerance in tolerances.items():
            if pd.notna(row.get(f"ref_{name}")):
                expected, got = (
                    [float(x) for x in str(row[c]).split()] for c in (f"ref_{name}", name)
                )
                floor = 1e-6 if name in ("preservation", "prices") else 0
                if got != pytest.approx(expected, rel=tolerance, abs=floor):
                    wrong.append((name, got, expected))
        if wrong:
            found[i] = wrong
    return found
