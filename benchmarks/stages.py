"""Where the whole command's time goes, by cProfile, which inflates the stages that are Python."""

import argparse
import pstats
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.command import ROOT, one_core
from benchmarks.draws import bounded

# Each stage's functions, as (file, name).
STAGES = {
    "reading and validating": [
        ("input_table.py", "__init__"),
        ("input_table.py", "prepare_chunks"),
    ],
    "scan": [("optimise.py", "first_starts"), ("optimise.py", "_sift")],
    "solver and checks": [("optimise.py", "_solve_from")],
    "  of which the solver": [("descent.py", "_run")],
    "writing": [("writers.py", "write"), ("resume.py", "save")],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="ghobadi")
    parser.add_argument("--rows", type=int, default=100_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        source, target, profile = (Path(folder, name) for name in ("in.csv", "out.csv", "profile"))
        bounded(arguments.model, arguments.rows).to_csv(source, index=False)
        one_core()
        command = ["-m", "perishopt", "solve", source, "-o", target, "--jobs", "1"]
        subprocess.run([sys.executable, "-m", "cProfile", "-o", profile, *command], check=True)
        stats = pstats.Stats(str(profile))
    seconds: dict[tuple[str, str], float] = {}
    for (file, _, name), entry in stats.stats.items():
        if Path(file).is_relative_to(ROOT / "perishopt"):
            key = Path(file).name, name
            seconds[key] = max(seconds.get(key, 0), entry[3])
    for stage, functions in STAGES.items():
        print(f"{stage}: {sum(seconds[f] for f in functions) / stats.total_tt:.0%}")


if __name__ == "__main__":
    main()
