"""Run an installed perishopt in an empty folder, and check what it answers.

    python tests/project/tour.py            runs solve, robust and orders
    python tests/project/tour.py --whole    runs every command, and uses every dependency

It checks the perishopt of the Python that runs it, and imports only the standard library.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

DATA = Path(__file__).parents[2] / "data"
SHEETS = {
    "item.csv": "item,base_demand,fix_price,unit_cost,shelf_life,lead_time,demand_law,whole_units\n"
    "milk,4,2,1,2,1,poisson,yes\n",
    "count.csv": "item,quantity\nmilk,3\n",
}

# Each step is a command, and text that it must print. The profit 643.91 is Ghobadi's example.
MAIN_STEPS = (
    ("solve papers.csv", ",643.91"),
    ("template ghobadi -o g.csv", "Wrote g.csv"),
    ("robust g.csv --sweep base_demand=170:230:4", "Expected profit is 643.91"),
    ("replenish item.csv -o rules.csv", "1 tuned"),
    ("orders rules.csv --stock count.csv --date 2025-07-07 --log log.csv", "2025-07-08"),
)
OTHER_STEPS = (
    ("--help", "perishable"),
    ("models ghobadi", "decay_rate"),
    ("solvers", "ipopt"),
    ("new mine.py", "Wrote mine.py"),
    ("check mine.py", "agrees"),
    ("template ghobadi -o g.xlsx", "Wrote g.xlsx"),
    ("solve g.xlsx --prove -o g.parquet", "1 proved"),
    ("solve g.parquet --solver casadi:ipopt", ",643.91"),
    ("solve accents.csv", "crème brûlée"),
    ("solve g.csv --sweep order_cost=200:300:4001 --jobs 2 -o many.csv", "4,001 optimal"),
    ("sensitivity g.csv --only unit_cost -o sensitivity.xlsx", "optimal"),
    ("frontier g.csv --minimize spoiled_share --points 3 --plot front.png", ",643.91"),
    ("explain g.csv -o evidence.tex", "1 optimal"),
    ("compare g.csv --solvers ipopt,slsqp", "SLSQP"),
    ("export g.csv -o exported", "exported"),
    ("replicate kapoor", "103.65"),
    ("plan shop.csv --limit space*peak_stock<=400", "186.1"),
    ("fit sales.csv --control weekday -o items.csv", "Wrote items.csv"),
    ("simulate rules.csv", "milk"),
    ("report g.csv -o report.html", "Wrote report.html"),
    ("orders rules.csv --stock count.csv --date 2025-07-08 -o orders.csv", "1 advised"),
    ("report orders.csv -o today.html", "Wrote today.html"),
)
# cloudpickle sends a script's own model to a Dask worker. The best lot is the EOQ, which is 100.
ON_A_CLUSTER = """
import distributed, perishopt, pyomo.environ as pyo
from formulations.parts import Decision, Formulation, Parameter

def build(m, regime):
    m.cost_total = pyo.Expression(expr=50 * m.rate / m.lot + m.lot / 2)

lot = Decision("lot", "Order size", "unit", positive=True)
rate = Parameter("rate", "Demand", "unit/time")
row = {"rate": 100}
model = Formulation(title="EOQ", parameters=[rate], decisions=[lot], build=build, example=row)
cluster = distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None)
with cluster, cluster.get_client() as client:
    found = perishopt.solve(row, model, prove=False, scheduler=client)
print("lot", round(found["lot"][0], 3))
"""


def prepare(folder):
    for name in ("papers.csv", "shop.csv", "sales.csv"):
        shutil.copy(DATA / name, folder)
    for name, text in SHEETS.items():
        (folder / name).write_text(text, "utf-8")
    header, example = (DATA / "ghobadi.csv").read_text("utf-8").splitlines()[:2]
    accented = example.replace("Example", "crème brûlée à la française")
    (folder / "accents.csv").write_text(f"{header}\n{accented}\n", "cp1252")


def passes(command, expected, folder):
    """Return whether the command succeeds and prints `expected`, with no library's warning."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=900)
    printed = (done.stdout + done.stderr).decode(errors="replace")
    if done.returncode or expected not in printed or "Warning: " in printed:
        print(f"{printed}\nFAILED with status {done.returncode}. Expected: {expected}", flush=True)
        return False
    return True


def take_tour(is_whole):
    program = shutil.which("perishopt", path=sysconfig.get_path("scripts"))
    if program is None:
        sys.exit(f"perishopt is not installed for {sys.executable}.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        prepare(folder)
        failures = 0
        for arguments, expected in MAIN_STEPS + (OTHER_STEPS if is_whole else ()):
            print("perishopt", arguments, flush=True)
            failures += not passes([program, *shlex.split(arguments)], expected, folder)
        if is_whole:
            print("perishopt.solve on a Dask cluster", flush=True)
            failures += not passes([sys.executable, "-c", ON_A_CLUSTER], "lot 100.0", folder)
    if failures:
        sys.exit(f"{failures} of the steps failed.")


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["--whole"]):
        sys.exit(__doc__)
    take_tour(is_whole=bool(sys.argv[1:]))
