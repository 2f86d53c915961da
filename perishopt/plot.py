"""The report's figures, as matplotlib functions. Each draws on `ax` and returns it.

A row of results will do as a `scenario`. For a model of least cost, they show cost in place of
profit, and for one with a stated aim, that aim.
Colours are from Okabe and Ito's palette for colour-blind readers.
"""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from formulations.parts.accounts import account_sign
from formulations.parts.lists import list_name
from perishopt.common.column_names import UNITS_SURPLUS, parse_restriction, range_columns
from perishopt.common.errors import InputError, quote, require_type, suggestion, warn_caller
from perishopt.common.formatting import format_number, words
from perishopt.common.lazy import load_attribute
from perishopt.models.catalog import Catalog, ModelLike
from perishopt.models.columns import columns_of
from perishopt.models.expansion import as_declared
from perishopt.shop.demand.sales_plot import sales_by_price
from perishopt.shop.shop_columns import KNOWN_COLUMNS
from perishopt.solvers.registry import choose_solver
from perishopt.studies.curve_check import describe_disagreement
from perishopt.studies.frontier.front_plot import draw_fronts
from perishopt.studies.frontier.fronts import read_fronts
from perishopt.studies.robust.spread_plot import draw_spread, outcomes_of_frame
from perishopt.studies.solved import SolvedScenario, StockCurve
from perishopt.tables.input_table import one_scenario

if TYPE_CHECKING:
    from perishopt.shop.ordering.stock_plot import stock_by_age

__all__ = [
    "frontier",
    "profit_by_price",
    "profit_by_regime",
    "profit_contours",
    "profit_spread",
    "profit_surface",
    "revenue_split",
    "robust",
    "sales_by_price",
    "stock_by_age",
    "stock_curve",
    "sweep",
    "tornado",
]

_BLUE, _ORANGE, _GREEN, _RED, _GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#666666"
_PHASES = {"fresh": _GREEN, "decaying": _ORANGE, "shortage": _BLUE, "production": "#CC79A7"}
_FORBIDDEN = "#E8E8E8"
_RESULT_UNIT = "(money per unit time or season)"
_MOST_BINS = (300, 60)  # Along a line, and along each side of a heat map.
_LOWEST_SHOWN = 25  # Percentile. Profit plunges at the edges, which would take all the colours.


def __getattr__(name: str) -> Any:
    """Import `stock_by_age` on first use. It loads the shop, which other figures do not need."""
    return load_attribute(__name__, {"stock_by_age": "perishopt.shop.ordering.stock_plot"}, name)


def stock_curve(scenario: Any, ax: Axes | None = None, *, model: ModelLike | None = None) -> Axes:
    """Stock through one cycle or season, by phase, with price steps if the price changes.

    Each stock with `totals=False` is a line of its own. If the model's rates give another stock
    than its answer has, the figure says so, and so does an InputWarning.

    Args:
        scenario: One row, in any form that `perishopt.solve` takes. It is solved first.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        model: A model's name, a .py file or a Formulation, if the row names none.

    Returns:
        The axes.

    Raises:
        InputError: The scenario is not one valid row with a policy.
    """
    solved = _solve_scenario(scenario, model)
    if solved.member_curves:
        return _draw_each_stock(solved.member_curves, _axes(ax))
    phases, flows = solved.history()
    disagreement = describe_disagreement(solved, flows)
    if disagreement and solved is not scenario:  # A page has the figure's own words.
        warn_caller(disagreement)
    ax = _axes(ax)
    if disagreement:
        ax.set_title(textwrap.fill(disagreement, 70), color=_RED, fontsize="small")
    elif (surplus := solved.result.added.get(UNITS_SURPLUS, 0)) > 0:
        ax.set_title(f"A surplus of {format_number(surplus, 4)} is not drawn.", fontsize="small")
    for phase in phases:
        t = np.linspace(phase.start, phase.end, max(4, 120 // len(phases)))
        stock = [flows.stock(moment) for moment in t]
        colour = _PHASES.get(phase.kind, _GREY)
        is_first = phase is next(other for other in phases if other.kind == phase.kind)
        ax.fill_between(
            t, stock, color=colour, alpha=0.35, lw=0, label=phase.kind if is_first else None
        )
        ax.plot(t, stock, color=colour, lw=2)
    ax.axhline(0, color=_GREY, lw=0.8)
    ax.set(xlabel="Time since the order arrived (time)", ylabel="Stock (units)")
    apart = [curve for curve in solved.stock_curves if curve.name]
    for curve, style in zip(apart, cycle(("--", ":", "-.")), strict=False):
        t = np.concatenate([np.linspace(p.start, p.end, 40) for p in curve.phases])
        stock = [curve.stock(moment) for moment in t]
        ax.plot(t, stock, color="black", lw=1.5, ls=style, label=words(curve.name))
    ax.set_xlim(0, max([phases[-1].end, *(curve.phases[-1].end for curve in apart)]))
    handles = ax.get_legend_handles_labels()[0]
    has_list = any(decision.each for decision in solved.formulation.decisions)
    if np.isfinite([p.price for p in phases]).all() and (
        has_list or len({p.price for p in phases}) > 1
    ):
        prices = [p.price for p in phases]
        edges = [phases[0].start, *(p.end for p in phases)]
        right = ax.twinx()
        handles.append(right.stairs(prices, edges, baseline=None, color=_BLUE, lw=2, label="price"))
        right.set(ylabel="Price (money/unit)", ylim=(0, 1.25 * max(prices) or 1))
    ax.legend(
        handles=handles,
        frameon=False,
        loc="upper right",
        ncols=len(handles) if len(handles) < 3 else 1,
    )
    return ax


def _draw_each_stock(curves: Sequence[StockCurve], ax: Axes) -> Axes:
    """Draw a line for each item's stock. They are named only if each has a colour of its own."""
    colours = (_BLUE, _ORANGE, _GREEN, _RED, _PHASES["production"], _GREY)
    for curve, colour in zip(curves, cycle(colours), strict=False):
        t = np.concatenate([np.linspace(p.start, p.end, 40) for p in curve.phases])
        ax.plot(t, [curve.stock(moment) for moment in t], color=colour, label=words(curve.name))
    ax.axhline(0, color=_GREY, lw=0.8)
    ax.set(xlabel="Time since the order arrived (time)", ylabel="Stock (units)", xlim=(0, None))
    if len(curves) <= len(colours):
        ax.legend(frameon=False, loc="upper right")
    return ax


def profit_by_price(
    scenario: Any, ax: Axes | None = None, *, model: ModelLike | None = None
) -> Axes:
    """Profit as the price moves, or all prices together, with the other decisions held.

    Args:
        scenario: One row, in any form that `perishopt.solve` takes. It is solved first.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        model: A model's name, a .py file or a Formulation, if the row names none.

    Returns:
        The axes.

    Raises:
        InputError: The scenario is not one valid row with a policy, or has no price to decide.
    """
    solved = _solve_scenario(scenario, model)
    ax = _axes(ax)
    priced = [d for d in solved.formulation.decisions if "price" in (list_name(d.name), d.each)]
    if not priced:
        raise InputError("The model has no decision named price.")
    is_one_price = len(priced) == 1 and not priced[0].each
    s = solved.values
    chosen = {decision.name: getattr(s, decision.name) for decision in priced}
    factor = np.linspace(0.5, 1.5, 201)
    level = float(np.mean(list(chosen.values())))
    profit, _ = solved.profit_at(**{n: np.multiply.outer(p, factor) for n, p in chosen.items()})
    ax.plot(level * factor, _as_aim(solved, profit), color=_BLUE, lw=2)
    _mark(ax, level, _as_aim(solved, solved.aim.maximised_in(solved.result)))
    low, high = (getattr(s, column) for column in range_columns(priced[0].each or priced[0].name))
    for limit in (low, high) if low < high else ():
        if 0.5 * level <= limit <= 1.5 * level and is_one_price:
            ax.axvline(limit, color=_GREY, ls="--", lw=1, label="limit")
    ax.set_xlabel(
        "Price (money/unit)" if is_one_price else "Mean price, all moved in proportion (money/unit)"
    )
    ax.set_ylabel(_profit_label(solved))
    ax.legend(frameon=False)
    return ax


def profit_contours(
    scenario: Any, ax: Axes | None = None, *, model: ModelLike | None = None
) -> Axes:
    """Profit over t1 and T at the chosen price. Without shortages, t1 = T and it is a curve.

    Args:
        scenario: One row, in any form that `perishopt.solve` takes. It is solved first.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        model: A model's name, a .py file or a Formulation, if the row names none.

    Returns:
        The axes.

    Raises:
        InputError: The scenario is not one valid row with a policy, or has no such times to move.
    """
    solved = _solve_scenario(scenario, model)
    ax = _axes(ax)
    s = solved.values
    best = _as_aim(solved, solved.aim.maximised_in(solved.result))
    if not (hasattr(s, "stockout_time") and hasattr(s, "cycle_time")):
        raise InputError("The model has no stockout_time and cycle_time.")
    if np.ndim(s.stockout_time) or np.ndim(s.cycle_time):
        raise InputError("The model has a list of times. Draw two of them with profit_surface.")
    times = np.linspace(0, 2 * s.cycle_time, 121)
    if getattr(s, "shortages", "yes") == "no":
        profit, _ = solved.profit_at(stockout_time=times[15:], cycle_time=times[15:])
        ax.plot(times[15:], _as_aim(solved, profit), color=_BLUE, lw=2)
        _mark(ax, s.cycle_time, best)
        ax.set(xlabel="Cycle time T = t1 (time)", ylabel=_profit_label(solved))
    else:
        t1, T = np.meshgrid(times, times[1:])
        profit, regime = solved.profit_at(stockout_time=t1, cycle_time=T)
        if np.isfinite(profit).sum() < 4:
            raise InputError("The two times cannot move while the other decisions are held.")
        low, high = np.nanpercentile(profit, [30, 100])
        levels = np.linspace(low, high, 13) if low < high else None
        filled = ax.contourf(t1, T, profit, levels=levels, cmap="cividis", extend="min")
        ax.figure.colorbar(
            filled,
            label=_profit_label(solved),
            format=lambda v, _: format_number(_as_aim(solved, v), 4),
        )
        for place in np.unique(regime[np.isfinite(profit)])[1:]:
            inside = np.where(np.isfinite(profit), regime == place, np.nan)
            ax.contour(t1, T, inside, [0.5], colors=_RED, linestyles="--", linewidths=1.5)
        if len(np.unique(regime[np.isfinite(profit)])) > 1:
            ax.plot([], [], color=_RED, ls="--", label="regime boundary")
        _mark(ax, s.stockout_time, s.cycle_time)
        ax.set(xlabel="Stockout time t1 (time)", ylabel="Cycle time T (time)")
    ax.legend(frameon=False, loc="lower right")
    return ax


def profit_surface(
    scenario: Any,
    x: str | None = None,
    y: str | None = None,
    ax: Axes | None = None,
    *,
    model: ModelLike | None = None,
    x_range: Sequence[float] | None = None,
    y_range: Sequence[float] | None = None,
) -> Axes:
    """Profit over any two decisions, with the others held at the answer.

    The answer is marked, and policies that the model or the row's limits forbid are hatched.
    Steps are ignored. A decision that an equation ties to these two follows them.
    Nothing is drawn in pixels, so a .pdf or .svg of it is a vector figure.

    Args:
        scenario: One row, in any form that `perishopt.solve` takes. It is solved first.
        x: The decision to draw across, by name or symbol. One of a list is named as `prices[2]`.
            By default, the first decision.
        y: The decision to draw upwards. By default, the last.
        ax: The axes to draw on. By default, those of a new pyplot figure. With
            `projection="3d"` they get a surface, and otherwise filled contours.
        model: A model's name, a .py file or a Formulation, if the row names none.
        x_range: The least and greatest value to draw. By default, half the answer to either side.
        y_range: The same, for `y`.

    Returns:
        The axes.

    Raises:
        InputError: The scenario is not one valid row with a policy, or `x` and `y` are not two
            decisions that can move apart.
    """
    solved = _solve_scenario(scenario, model)
    ax = _axes(ax)
    across, up = solved.two_axes(x, y)
    sides = ((across, x_range), (up, y_range))
    grid = np.meshgrid(*(axis.values(ends, solved.typical(axis)) for axis, ends in sides))
    profit = solved.profit_over({across: grid[0], up: grid[1]})
    allowed = np.isfinite(profit)
    if not (allowed[1:, 1:] & allowed[:-1, 1:] & allowed[1:, :-1] & allowed[:-1, :-1]).any():
        raise InputError(
            f"The constraints leave {across.name} and {up.name} no room to move apart. Choose "
            "other decisions, or other ranges."
        )

    best = _as_aim(solved, solved.aim.maximised_in(solved.result))
    heights = _as_aim(solved, profit)
    low, high = np.percentile(profit[allowed], [_LOWEST_SHOWN, 100])
    is_cost = solved.aim.direction < 0
    colours = "cividis_r" if is_cost else "cividis"
    label = _profit_label(solved)
    if ax.name == "3d":
        surface: Any = ax
        kept = _as_aim(solved, np.maximum(profit, low))
        surface.plot_surface(*grid, kept, cmap=colours, rcount=61, ccount=61, lw=0)
        floor = _as_aim(solved, low)
        if not allowed.all():
            surface.contourf(*grid, ~allowed * 1.0, [0.5, 1.5], offset=floor, colors=[_FORBIDDEN])
        surface.set(zlabel=label, zlim=sorted([floor, best]) if floor != best else None)
        surface.computed_zorder = False
        _mark(ax, across.best, up.best, best)
        ax.lines[-1].set_in_layout(False)  # Until it is drawn, its place on the page is not known.
    else:
        ends = sorted(_as_aim(solved, np.array([low, high])))
        levels = MaxNLocator(12).tick_values(*ends) if low < high else None
        shown = np.where(allowed, heights, np.nan)
        filled = ax.contourf(*grid, shown, levels, cmap=colours, extend="max" if is_cost else "min")
        ax.contour(*grid, shown, filled.levels, colors="white", linewidths=0.4, linestyles="solid")
        ax.figure.colorbar(filled, ax=ax, label=label)
        if not allowed.all():
            ax.contourf(*grid, ~allowed * 1.0, [0.5, 1.5], colors=[_FORBIDDEN], hatches=["///"])
        _mark(ax, across.best, up.best)
    ax.set_xlabel(across.label, parse_math=False)
    ax.set_ylabel(up.label, parse_math=False)
    ax.lines[-1].set_label("optimum" if solved.result["status"] == "optimal" else "this policy")
    hatched = Patch(
        facecolor=_FORBIDDEN,
        edgecolor=_GREY,
        hatch=None if ax.name == "3d" else "///",
        label="infeasible",
    )
    handles = [ax.lines[-1]] if allowed.all() else [ax.lines[-1], hatched]
    ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax


def profit_by_regime(
    scenario: Any, ax: Axes | None = None, *, model: ModelLike | None = None
) -> Axes:
    """The best profit in each regime, or for each number of periods.

    Args:
        scenario: One row, in any form that `perishopt.solve` takes. It is solved first.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        model: A model's name, a .py file or a Formulation, if the row names none.

    Returns:
        The axes.

    Raises:
        InputError: The scenario is not one valid row with a policy.
    """
    solved = _solve_scenario(scenario, model)
    ax = _axes(ax)
    counts = solved.formulation.counts
    regimes = solved.formulation.regimes
    count = counts[0] if len(counts) == len(regimes) == 1 else None
    rivals = [(s, solved.aim.maximised_in(r)) for s, r in solved.rivals if "profit" in r]
    places = [s.settings[count.name] if count else s.label for s, _ in rivals]
    colours = [_RED if s == solved.structure else _BLUE for s, _ in rivals]
    ax.bar(places, [_as_aim(solved, profit) for _, profit in rivals], color=colours)
    ax.set(xlabel=f"{count.meaning} (count)" if count else "Regime", ylabel=_profit_label(solved))
    if count:
        ax.locator_params(axis="x", integer=True)
    return ax


def revenue_split(scenario: Any, ax: Axes | None = None, *, model: ModelLike | None = None) -> Axes:
    """Where the revenue goes: each cost, and the profit that is left.

    What a paper bills for spoiled units is left out of both. A model of least cost shows its costs.

    Args:
        scenario: One row, in any form that `perishopt.solve` takes. It is solved first.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        model: A model's name, a .py file or a Formulation, if the row names none.

    Returns:
        The axes.

    Raises:
        InputError: The scenario is not one valid row with a policy.
    """
    solved = _solve_scenario(scenario, model)
    ax = _axes(ax)
    basis = solved.formulation.basis
    accounts = solved.accounts
    costs = {words(n): amount for n, amount in accounts.items() if account_sign(n) < 0 and amount}
    parts = dict(sorted(costs.items(), key=lambda item: -item[1]))
    if not solved.scenario.model.least_cost:
        parts["profit"] = solved.result.get("profit_corrected", solved.result["profit"])
    whole = sum(parts.values())
    colours = [_BLUE if name == "profit" else _ORANGE for name in parts]
    ax.barh(list(parts), list(parts.values()), color=colours)
    shares = [f" ({100 * amount / whole:.1f}%)" if whole else "" for amount in parts.values()]
    labels = [
        format_number(amount, 4) + share
        for amount, share in zip(parts.values(), shares, strict=True)
    ]
    for place, (amount, label) in enumerate(zip(parts.values(), labels, strict=True)):
        ax.text(max(amount, 0), place, f" {label}", va="center", fontsize="small")
    low, high = ax.get_xlim()
    ax.set_xlim(low, high + 0.45 * (high - low))
    ax.locator_params(axis="x", nbins=5)
    ax.invert_yaxis()
    name = "revenue" if "profit" in parts else "cost"
    ax.set(xlabel=f"Out of a {name} of {format_number(whole)} (money {basis})", ylabel="Goes to")
    return ax


def tornado(
    scenario: Any,
    ax: Axes | None = None,
    *,
    model: ModelLike | None = None,
    by: float = 25,
    top: int = 10,
) -> Axes:
    """The change in best profit when each parameter falls or rises by `by` per cent.

    Args:
        scenario: One row, in any form that `perishopt.solve` takes. It is solved first.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        model: A model's name, a .py file or a Formulation, if the row names none.
        by: The step, in per cent.
        top: How many parameters to show, largest effect first.

    Returns:
        The axes.

    Raises:
        InputError: The scenario is not one valid row with a policy.
    """
    solved = _solve_scenario(scenario, model)
    ax = _axes(ax)
    base = solved.aim.maximised_in(solved.result)
    swings = solved.swings(by)

    def change(result: Any, if_unanswered: float) -> float:
        return solved.aim.maximised_in(result) - base if "profit" in result else if_unanswered

    def effect(name: str) -> float:
        moved = [r for r in swings[name] if r["status"] != "invalid"]
        return max((abs(change(r, np.inf)) for r in moved), default=0)

    names = sorted(swings, key=effect, reverse=True)[:top]
    for side, (colour, sign) in enumerate(((_ORANGE, "\u2212"), (_BLUE, "+"))):
        results = [swings[name][side] for name in names]
        places = np.arange(len(names)) + 0.38 * side
        changes = [_as_aim(solved, change(result, 0.0)) for result in results]
        ax.barh(places - 0.19, changes, 0.38, color=colour, label=f"{sign}{by:g}%")
        for place, result in zip(places, results, strict=True):
            if "profit" not in result:
                note = f" {result['status']} at {sign}{by:g}%"
                ax.text(0, place - 0.19, note, va="center", fontsize="x-small")
    parameters = as_declared(solved.formulation).parameters
    meanings = {p.name: p.meaning for p in parameters}
    counts = {p.name for p in parameters if p.unit == "count"}
    labels = [
        textwrap.fill(meanings[name], 30, max_lines=2, placeholder="...")
        + "\n(moved to whole numbers)" * (name in counts)
        for name in names
    ]
    ax.set_yticks(range(len(names)), labels, fontsize="x-small", parse_math=False)
    ax.axvline(0, color=_GREY, lw=0.8)
    ax.locator_params(axis="x", nbins=5)
    ax.invert_yaxis()
    ax.set(xlabel=f"Change in {_aim(solved)}", ylabel="Parameter")
    ax.legend(frameon=False, loc="lower right")
    return ax


def profit_spread(results: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A histogram of the profits in a table of results.

    Args:
        results: A table from `perishopt.solve`.
        ax: The axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: The table has no `profit`.
    """
    ax = _axes(ax)
    aim, profit = _outcomes(results)
    profit = profit[np.isfinite(profit)]
    spread = np.ptp(profit) > 1e-9 * abs(profit).max() if len(profit) else False
    bins = int(np.clip(2 * np.sqrt(len(profit)), 5, 40)) if spread else 1
    ax.hist(profit, bins=bins, color=_BLUE, edgecolor="white", lw=0.5)
    ax.locator_params(axis="y", integer=True)
    ax.locator_params(axis="x", nbins=6)
    ax.set(xlabel=f"{aim.title()} {_RESULT_UNIT}", ylabel="Scenarios (count)")
    return ax


def robust(results: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The spread of one policy's profit over its scenarios, beside what each could earn alone.

    Args:
        results: The rows of one group, from `perishopt.robust`.
        ax: The axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: The rows are not one whole group of such results, or have no policy.
    """
    group = outcomes_of_frame(results)
    return draw_spread(group, _axes(ax))


def sweep(results: pd.DataFrame, x: str, y: str | None = None, ax: Axes | None = None) -> Axes:
    """Mean profit over one column as a line, or over two as a heat map.

    Args:
        results: A table from `perishopt.solve`.
        x: The column to draw across.
        y: The column to draw upwards, for a heat map.
        ax: The axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: The table has no such column, or no `profit`.
    """
    ax = _axes(ax)
    aim, profit = _outcomes(results)
    keys = [_bin_column(results, name, _MOST_BINS[y is not None]) for name in (x, y) if name]
    groups = pd.Series(profit).groupby(keys)
    quantity = f"Mean {aim}" if groups.size().max() > 1 else aim.title()
    label = f"{quantity} {_RESULT_UNIT}"
    means = groups.mean()
    if y is None:
        ax.plot(means.index, means, color=_BLUE, lw=2, marker="o" if len(means) <= 30 else None)
        ax.set_ylabel(label)
    else:
        grid = means.unstack(0)
        mesh = ax.pcolormesh(
            grid.columns, grid.index, grid, cmap="cividis", shading="nearest", rasterized=True
        )
        ax.figure.colorbar(mesh, label=label)
        ax.set_ylabel(_column_label(y), parse_math=False)
    ax.set_xlabel(_column_label(x), parse_math=False)
    for tick in (*ax.get_xticklabels(), *ax.get_yticklabels()):
        tick.set_parse_math(False)
    return ax


def frontier(results: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The Pareto front of each scenario: its own aim against the second one.

    Args:
        results: A table from `perishopt.frontier`. Its first 12 fronts are drawn.
        ax: The axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: The table is not from `perishopt.frontier`, or has no policy.
    """
    require_type("results", results, pd.DataFrame, "a table from perishopt.frontier")
    fronts = read_fronts({name: cells.tolist() for name, cells in results.items()})
    return draw_fronts(fronts, _axes(ax), warn_caller)


def _solve_scenario(scenario: Any, model: ModelLike | None) -> SolvedScenario:
    if isinstance(scenario, SolvedScenario):
        return scenario
    spec = choose_solver("ipopt")
    row = one_scenario(scenario, model, warn_caller, known=KNOWN_COLUMNS)
    solved = SolvedScenario.solving(row, spec)
    if "profit" not in solved.result:
        raise InputError(f"The scenario is {solved.result['status']}. {solved.result['message']}")
    return solved


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _mark(ax: Axes, *at: float) -> None:
    ax.plot(*at, "o", color=_RED, mec="white", ms=9, label="this policy", zorder=5, clip_on=False)


def _profit_label(solved: SolvedScenario) -> str:
    return _aim(solved).capitalize() if solved.aim.is_profit else _aim(solved)


def _aim(solved: SolvedScenario) -> str:
    """Name what a figure shows, with its unit if it is money."""
    unit = f" (money {solved.formulation.basis})" if solved.aim.result == "profit" else ""
    return solved.aim.unweighted_name + unit


def _as_aim(solved: SolvedScenario, profit: Any) -> Any:
    """Turn what the search maximises into what a figure shows: a profit, a cost or another aim."""
    return solved.aim.direction * profit


def _outcomes(results: pd.DataFrame) -> tuple[str, Any]:
    """Return the aim of a table's rows, "profit" or "cost", and each row's value of it."""
    if "total_cost" in results:
        cost = _numbers(results, "total_cost")
        if "profit" not in results or np.array_equal(-cost, _numbers(results, "profit"), True):
            return "cost", cost
    return "profit", _numbers(results, "profit")


def _column_label(column: str) -> str:
    for _, formulation in Catalog().loadable_models():
        if meaning := columns_of(formulation).meaning(column):
            units = {p.name: p.unit for p in formulation.parameters}
            units |= {d.each or d.name: d.unit for d in formulation.decisions}
            unit = units.get(meaning.name) or units.get(parse_restriction(meaning.name)[1])
            return f"{column} ({unit})" if unit and "(" not in column else column
    return column


def _numbers(results: pd.DataFrame, name: str) -> Any:
    if name not in results:
        advice = suggestion(name, map(str, results.columns))
        raise InputError(f"The results have no column {quote(name)}. {advice}")
    return pd.to_numeric(results[name], errors="coerce").to_numpy(dtype=float)


def _bin_column(results: pd.DataFrame, name: str, most: int) -> Any:
    """Return a column's values, or the centres of their bins if there are more than `most`."""
    values = _numbers(results, name)
    if np.isnan(values).all():
        return results[name].astype(str).to_numpy()
    if len(np.unique(values)) <= most:
        return values
    edges = np.linspace(np.nanmin(values), np.nanmax(values), most + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    return np.where(np.isnan(values), np.nan, centres[np.digitize(values, edges[1:-1])])
