"""The figure of how one policy's profit is spread over its scenarios."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from perishopt.batch.output import replace_atomically, report_write_errors
from perishopt.common.arrays import Array
from perishopt.common.column_names import OBJECTIVE, RUN_AIM
from perishopt.common.errors import InputError, require_type
from perishopt.common.formatting import format_cell, format_number
from perishopt.studies.robust.outcomes import GroupOutcomes, outcomes_by_group
from perishopt.studies.study_columns import ROBUST_CRITERION
from perishopt.tables.added_columns import RESULT_PREFIX

_POLICY, _ALONE, _MARK = "#0072B2", "#E69F00", "#333333"
_MOST_DOTTED = 40  # With more scenarios than this, their dots would run together.
_MOST_PANELS = 12  # More would each be too small to read.
_PANEL_INCHES = (5.6, 3.9)


def outcomes_of_frame(results: pd.DataFrame) -> GroupOutcomes:
    """Read the outcomes of one group from a table of `perishopt.robust`."""
    require_type("results", results, pd.DataFrame, "a table from perishopt.robust")
    # Where both NAME and result_NAME are there, the result is the later one.
    ours = {str(name).removeprefix(RESULT_PREFIX): name for name in results.columns}
    if ROBUST_CRITERION not in ours or results.empty:
        raise InputError("These are no results of perishopt.robust.")

    def numbers(name: str) -> Array:
        cells = results[ours[name]] if name in ours else pd.Series(np.nan, results.index)
        return pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float)

    count = len(results)
    criteria = list(map(str, results[ours[ROBUST_CRITERION]]))
    aim = str(results[ours[RUN_AIM]].iloc[0]).partition(" ")[2] if RUN_AIM in ours else ""
    group, *others = outcomes_by_group([""] * count, criteria, [aim] * count, numbers)
    if np.isnan(numbers(OBJECTIVE)).all():
        raise InputError("These scenarios have no policy, so there is nothing to draw.")
    if others or not np.isclose(group.weights.sum(), 1):
        raise InputError("Pass all the rows of one group of scenarios, and no others.")
    return group


def draw_spread(group: GroupOutcomes, ax: Axes) -> Axes:
    """Draw the cumulative distribution of the outcomes, beside that of the scenarios' own bests."""
    for amounts, colour, label in (
        (group.bests, _ALONE, "each scenario's own best policy"),
        (group.amounts, _POLICY, "the one policy"),
    ):
        if not np.isnan(amounts).any():
            _draw_distribution(ax, amounts, group.weights, colour, label)
    if not group.is_of_regret:
        label = f"{group.measure[0].lower()}{group.measure[1:]}: {format_number(group.objective)}"
        ax.axvline(group.objective, color=_MARK, lw=1.2, ls="--", label=_as_plain_text(label))
    is_money = group.aim in ("profit", "cost")
    unit = f"{group.aim.title()} (money per unit time or season)" if is_money else group.aim
    ax.set(xlabel=_as_plain_text(unit), ylabel="Chance of this much or less", ylim=(0, 1.03))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        frameon=False, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0.2, fontsize="small"
    )
    return ax


def save_spread(
    groups: Sequence[GroupOutcomes], target: Path, ending: str, warn: Callable[[str], None]
) -> None:
    """Draw a panel for each of the first groups that have a policy, and write the picture."""
    shown = [group for group in groups if group.has_policy]
    if not shown:
        warn("No group of scenarios has a policy, so no picture is drawn.")
        return
    if len(shown) > _MOST_PANELS:
        warn(f"The picture shows the first {_MOST_PANELS} of {len(shown):,} groups.")
        del shown[_MOST_PANELS:]
    columns = int(np.ceil(np.sqrt(len(shown))))
    rows = int(np.ceil(len(shown) / columns))
    figure = Figure(
        figsize=tuple(np.multiply(_PANEL_INCHES, (columns, rows))), layout="constrained"
    )
    for k, group in enumerate(shown, 1):
        ax = draw_spread(group, figure.add_subplot(rows, columns, k))
        ax.set_title(
            _as_plain_text(format_cell(group.label)[:30]), loc="right", weight="bold", size="medium"
        )
    with replace_atomically(target) as partial, report_write_errors(target):
        figure.savefig(partial, format=ending.lower().removeprefix("."), dpi=150)


def _draw_distribution(ax: Axes, amounts: Array, weights: Array, colour: str, label: str) -> None:
    order = np.argsort(amounts)
    levels, chances = amounts[order], np.cumsum(weights[order])
    ax.step([levels[0], *levels], [0, *chances], where="post", color=colour, lw=2, label=label)
    if len(levels) <= _MOST_DOTTED:
        ax.plot(levels, chances, "o", color=colour, ms=4)


def _as_plain_text(text: str) -> str:
    """Keep a user's dollar signs from being read as mathematics."""
    return text.replace("$", r"\$")
