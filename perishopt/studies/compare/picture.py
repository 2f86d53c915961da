"""Dolan and Moré's performance profile of the solvers' times."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from perishopt.batch.output import replacing, writing

# Okabe and Ito's palette. Dashes tell lines apart too, in print and beyond seven solvers.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")


def time_ratios(detail: pd.DataFrame) -> pd.DataFrame:
    """For each run and solver, its time over the least that reached the optimum, or else inf."""
    times = detail.assign(seconds=detail["seconds"].where(detail["reached"]))
    times = times.pivot(index=["row", "start"], columns="solver", values="seconds")
    return times.div(times.min(axis=1), axis=0).fillna(np.inf)[detail["solver"].unique()]


def save_profile(detail: pd.DataFrame, target: Path, ending: str) -> None:
    ratios = time_ratios(detail)
    end = 1.5 * max(2.0, np.nan_to_num(ratios.to_numpy(), posinf=0).max())
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    ax = figure.add_subplot()
    for k, (solver, column) in enumerate(ratios.items()):
        reached = np.sort(column[np.isfinite(column)])
        ticks = np.array([1, *reached, end])
        shares = np.searchsorted(reached, ticks, side="right") / len(column)
        colour, dashes = _COLOURS[k % len(_COLOURS)], _DASHES[k % len(_DASHES)]
        label = str(solver).replace("$", r"\$")
        ax.step(ticks, shares, dashes, color=colour, where="post", label=label, clip_on=False)
    ax.set_xscale("log", base=2)
    ax.set(xlim=(1, end), ylim=(0, 1), title=f"Performance profile over {len(ratios):,} runs")
    ax.set_xlabel("Time allowed, as a multiple of the quickest solver's")
    ax.set_ylabel("Runs that reached the optimum")
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    figure.legend(loc="outside right center", frameon=False)
    with replacing(target) as partial, writing(target):
        figure.savefig(partial, format=ending.lower().lstrip("."), dpi=130)
