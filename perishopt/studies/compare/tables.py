"""The runs as a table, and a row of figures for each solver."""

import pandas as pd

from perishopt.studies.compare.trials import Run


def detail_of(runs: list[Run]) -> pd.DataFrame:
    """By row and start, with the solvers in the order that they were named."""
    frame = pd.DataFrame(runs, columns=Run._fields)
    return frame.sort_values(["row", "start"], kind="stable", ignore_index=True)


def summary_of(detail: pd.DataFrame) -> pd.DataFrame:
    """Shortfalls are of the runs that ended at a feasible point. Rounding may put one below 0."""
    runs = detail.assign(feasible=detail["profit"].notna(), gap=detail["shortfall"].clip(lower=0))
    figures = runs.groupby("solver", sort=False).agg(
        runs=("row", "size"),
        converged=("converged", "mean"),
        reached=("reached", "mean"),
        feasible=("feasible", "mean"),
        median_shortfall=("gap", "median"),
        worst_shortfall=("gap", "max"),
        median_iterations=("iterations", "median"),
        median_seconds=("seconds", "median"),
        total_seconds=("seconds", "sum"),
    )
    return figures.reset_index()
