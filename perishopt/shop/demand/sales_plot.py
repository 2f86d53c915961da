"""Drawing each item's sales against its price, with the fitted curve."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from perishopt.common.errors import InputError, nearest, quote
from perishopt.common.formatting import format_cell
from perishopt.shop.demand.demand_curve import DemandRegression
from perishopt.shop.demand.fitting import fit_with_keywords
from perishopt.shop.demand.item_fit import ItemFit
from perishopt.tables.source import Warn

# These colours are from Okabe and Ito's palette, which colour-blind readers can tell apart.
_BLUE = "#0072B2"
_ORANGE = "#E69F00"
_RED = "#D55E00"
_GREY = "#999999"
# How many panels fit on a page of a PDF, in one image, and in a row.
_ON_A_PAGE = 12
_IN_AN_IMAGE = 60
_ACROSS = 3
_Z = 1.96  # For a 95% interval.
# For names that matplotlib's own font cannot spell. Only those installed are used.
_WIDE_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "WenQuanYi Zen Hei",
    "Microsoft YaHei",
    "PingFang SC",
    "Arial Unicode MS",
)


def sales_by_price(history: Any, item: Any = None, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw one item's sales against its price, with the fitted demand and its 95% interval.

    Args:
        history: The sales, in any form that `perishopt.fit` takes. They are fitted first.
        item: The item's name, or a tuple of its cells under `by`. Needed if there are several.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        **options: Any of the keywords of `perishopt.fit`, such as `control="weekday"`.

    Returns:
        The axes.

    Raises:
        InputError: The history cannot be fitted, or has no such item.
    """
    fit = _find_item(fit_with_keywords(history, options).items, item)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    _draw_item(ax, fit).legend(frameon=False, fontsize="small")
    return ax


def _find_item(fits: Sequence[ItemFit], item: Any) -> ItemFit:
    if item is None and len(fits) == 1:
        return fits[0]
    name = " ".join(map(str, item)) if isinstance(item, tuple | list) else str(item)
    if found := [fit for fit in fits if item is not None and fit.name == name]:
        return found[0]
    lack = "Name an item." if item is None else f"The history has no item {quote(name)}."
    guess = nearest(name, (fit.name for fit in fits)) or fits[0].name
    raise InputError(f"{lack} Did you mean {quote(guess)}?")


def _draw_item(ax: Axes, fit: ItemFit, number: int | None = None) -> Axes:
    if not fit.has_prices:
        raise InputError("The history has no prices to draw its sales against.")
    periods = fit.periods
    demand = fit.demand
    sold_out = fit.stock.sold_out if fit.stock else np.zeros(len(periods), dtype=bool)
    is_adjusted = demand is not None and demand.design.controls.shape[1] > 1
    dots = partial(ax.scatter, s=10, lw=0, alpha=0.6, rasterized=len(periods) > 1000)
    colour = _GREY if is_adjusted else _BLUE
    dots(periods.price[~sold_out], periods.sold[~sold_out], c=colour, label="sold")
    if sold_out.any():
        at = periods.price[sold_out], periods.sold[sold_out]
        dots(*at, c=_ORANGE, marker="^", label="sold out", s=18)
    if demand and is_adjusted:
        usual = demand.at_average_controls(fit.response.value)
        dots(periods.price, usual, c=_BLUE, label="at average controls")
    if demand:
        _draw_curve(ax, fit, demand)
    if len(periods):
        ax.axvline(fit.current_price, color="black", ls=":", lw=1, label="current price")
    name = format_cell(fit.name)[:40]
    if number:
        name = f"{number}. {name}"
    status = fit.status.replace("_", " ")
    ax.set_title(f"{name} ({status})".strip(), parse_math=False, family=_fonts(), size="medium")
    ax.set(xlabel="Price (money/unit)", ylabel=f"Sales (units/{fit.unit})", ylim=(0, None))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def save_panels(fits: Sequence[ItemFit], path: Path, ending: str, warn: Warn) -> None:
    """Save a panel for each item, numbered as the sheet's rows are."""
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "font.size": 9}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        if ending == ".pdf":
            with PdfPages(path) as pages:
                for first in range(0, len(fits), _ON_A_PAGE):
                    pages.savefig(_draw_page(fits[first : first + _ON_A_PAGE], first))
        else:
            _draw_page(fits[:_IN_AN_IMAGE], 0).savefig(path, format=ending[1:], dpi=110)
    if ending != ".pdf" and len(fits) > _IN_AN_IMAGE:
        warn(f"The picture has the first {_IN_AN_IMAGE} items. A .pdf has them all.")
    if ending != ".svg" and any("Glyph" in str(warning.message) for warning in caught):
        warn("No font here can draw some of the names. An .svg leaves that to the browser.")


def _draw_page(fits: Sequence[ItemFit], before: int) -> Figure:
    across = min(len(fits), _ACROSS)
    down = math.ceil(len(fits) / across)
    figure = Figure(figsize=(max(3.8 * across, 6), 2.8 * down + 0.9), layout="constrained")
    key: dict[str, Any] = {}
    for k, fit in enumerate(fits, 1):
        ax = _draw_item(figure.add_subplot(down, across, k), fit, before + k)
        handles, labels = ax.get_legend_handles_labels()
        key |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(key.values()),
        list(key),
        loc="outside upper center",
        ncols=2 * across + 1,
        frameon=False,
    )
    return figure


def _draw_curve(ax: Axes, fit: ItemFit, demand: DemandRegression) -> None:
    response, se, _ = fit.response
    base = fit.outlook.curve.base_demand if fit.outlook else math.nan
    if fit.is_held:
        ax.axhline(base, ls="--", color=_RED, label="mean demand")
        return
    price = np.linspace(demand.price.min(), demand.price.max(), 60)
    along = np.log(price) if demand.in_logs else price
    error = _Z * np.hypot(demand.line.level_se, (along - demand.centre) * se)
    if demand.in_logs:
        mean = base * price**-response
        low = mean / np.exp(error)
        high = mean * np.exp(error)
    else:
        mean = base - response * price
        low = mean - error
        high = mean + error
    ax.plot(price, mean, color=_RED, lw=2, label="fitted demand")
    ax.fill_between(price, low, high, color=_RED, alpha=0.2, lw=0, label="95% interval")


def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return [*matplotlib.rcParams["font.family"], *(f for f in _WIDE_FONTS if f in installed)]
