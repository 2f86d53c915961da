"""Draws the gallery's stock curves, each at its file's example: python -m tests.project.gallery"""

import matplotlib as mpl
from matplotlib.figure import Figure

from perishopt import plot
from perishopt.models.catalog import load, model_ref
from perishopt.models.starting import gallery
from tests.helpers import ROOT

if __name__ == "__main__":
    mpl.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "gallery"}
    for name, path in gallery().items():
        figure = Figure((5.5, 2.4), layout="constrained")
        plot.stock_curve(dict(load(model_ref(path)).example), figure.subplots(), model=path)
        figure.savefig(ROOT / "docs" / "gallery" / f"{name}.svg", metadata={"Date": None})
