"""Runs the README, and draws its pictures: python -m tests.project.readme_pictures"""

import shutil
import tempfile
from contextlib import chdir

import pandas as pd
from matplotlib.figure import Figure

import perishopt
from perishopt import plot
from tests.helpers import ROOT
from tests.project.test_docs import README, run_page

PICTURES = ROOT / "docs" / "readme"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run_page(README)
        shutil.copy("profile.png", PICTURES / "solvers.png")

        figure = Figure((7, 3.4), layout="constrained")
        plot.sweep(pd.read_csv("grid.csv"), "decay_rate", "unit_cost", figure.subplots())
        figure.savefig(PICTURES / "batch.png", dpi=100)

        figure = Figure((8, 2.8), layout="constrained")
        models = {"As published": "ghobadi", "With the tax": "taxed.py"}
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for ax, (title, model) in zip(panels, models.items(), strict=True):
            plot.stock_curve(perishopt.template(model), ax, model=model).set_title(title)
            ax.set_xlim(0, 1.75)  # Just past the end of the longer cycle.
        figure.savefig(PICTURES / "extension.png", dpi=100)
