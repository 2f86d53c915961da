"""A scenario's section of the report: what to do, pictures, and the evidence."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perishopt import plot
from perishopt.common.errors import InputError, listed
from perishopt.common.formatting import rounded, shown, words
from perishopt.common.rules import range_columns
from perishopt.studies.solved import SolvedScenario

_MOST_RIVALS = 24
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "perishopt",
    "font.size": 10.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
}


class Picture(NamedTuple):
    title: str
    caption: str
    uri: str


def picture(title: str, caption: str, draw: Callable[[Axes], Any]) -> Picture:
    with matplotlib.rc_context(_STYLE):
        figure, svg = Figure(figsize=(5.2, 3.6), layout="constrained"), io.BytesIO()
        draw(figure.add_subplot())
        figure.savefig(svg, format="svg", dpi=120, metadata=dict.fromkeys(("Creator", "Date")))
    return Picture(
        title, caption, "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    )


def section(solved: SolvedScenario) -> dict[str, Any]:
    values = solved.scenario.model.completed(solved.scenario.values)
    units = {p.name: p.unit for p in solved.formulation.parameters}
    inputs = [(name, shown(v.tolist()[0]), units.get(name, "")) for name, v in values.items()]
    inputs += [(name, value, "") for name, value in solved.scenario.choices]
    found: dict[str, Any] = {
        "title": solved.formulation.title,
        "inputs": [row for row in inputs if row[1]],
    }
    if "profit" in solved.result:
        found |= {
            "advice": _advice(solved),
            "headline": list(_headline(solved)),
            "pictures": list(_pictures(solved)),
            "evidence": list(_evidence(solved)),
        }
    return found


def _advice(solved: SolvedScenario) -> str:
    r, s = solved.result, solved.values
    steps = []
    if "order_quantity" in r:
        every = f" every {rounded(s.cycle_time, 4)} units of time" if "cycle_time" in r else ""
        steps.append(f"order {rounded(r['order_quantity'], 4)} units{every}")
    for decision in solved.formulation.decisions:
        value = getattr(s, decision.name)
        if decision.name == "price":
            steps.append(f"charge {rounded(value, 4)}")
        elif decision.name == "stockout_time" and value < r.get("cycle_time", value):
            steps.append(f"let stock run out after {rounded(value, 4)}")
        elif decision.name == "preservation" and value:
            steps.append(f"spend {rounded(value, 4)} per unit time on preservation")
        elif decision.each:
            verb = "charge" if decision.each == "price" else f"set {words(decision.name)} to"
            each = [rounded(item, 4) for item in value]
            span = listed(each) if len(each) <= 12 else f"from {each[0]} to {each[-1]}"
            steps.append(
                f"{verb} {span}" + (f" over {len(each)} equal periods" if len(each) > 1 else "")
            )
        elif decision.name not in ("stockout_time", "cycle_time", "preservation"):
            steps.append(f"set {words(decision.name)} to {rounded(value, 4)}")
    outcome = f"a {'profit' if r['profit'] > 0 else 'loss'} of {rounded(abs(r['profit']))}"
    plan = f"{'; '.join(steps)}. That makes {outcome} {solved.formulation.basis}."
    opening = {"evaluated": "The given policy: ", "unprofitable": "To lose least: "}
    return opening[r["status"]] + plan if r["status"] in opening else plan[0].upper() + plan[1:]


def _headline(solved: SolvedScenario) -> Iterator[tuple[str, str]]:
    scalars = [d.name for d in solved.formulation.decisions if not d.each]
    for name, count in solved.structure.counts:
        yield name, str(count)
    for name in (
        *scalars,
        "order_quantity",
        "units_spoiled",
        "profit",
        "profit_corrected",
        "profit_sd",
    ):
        value = solved.result.get(name)
        if value is not None and (name == "profit" or value != solved.result["profit"]):
            yield words(name), rounded(value)


def _pictures(solved: SolvedScenario) -> Iterator[Picture]:
    counted = solved.formulation.count and len(_rivals(solved)) > 1
    wanted: list[tuple[str, str, Any]] = [
        ("Stock over time", "Through one order's life.", plot.stock_curve),
        ("Profit against price", "The other decisions are held.", plot.profit_by_price),
        ("Profit over the two times", "At this price, ignoring your limits.", plot.profit_contours),
        *(
            [("Best profit for each count", "Red is the one chosen.", plot.profit_by_regime)]
            if counted
            else []
        ),
        ("Where the revenue goes", "With each part's share of it.", plot.revenue_split),
        ("What matters most", "One parameter moves, and the row is solved again.", plot.tornado),
    ]
    for title, caption, function in wanted:
        try:
            yield picture(title, caption, partial(function, solved))
        except InputError:  # The model lacks what this figure shows.
            continue


def _rivals(solved: SolvedScenario) -> list[Any]:
    return solved.rivals if solved.scenario.combinations()[0] <= _MOST_RIVALS else []


def _evidence(solved: SolvedScenario) -> Iterator[tuple[str, str]]:
    r, s = solved.result, solved.values
    if r["status"] == "evaluated":
        yield (
            "Not optimised",
            "Every decision was fixed. The policy is feasible, and was only priced.",
        )
        return
    names = [d.each or d.name for d in solved.formulation.decisions]
    binding = [
        f"{name} at {limit:g}"
        for decision, name in zip(solved.formulation.decisions, names, strict=True)
        for limit in {getattr(s, column) for column in range_columns(name)}
        if limit in (getattr(s, decision.name) if decision.each else [getattr(s, name)])
    ]
    if "cycle_time" in r and r.get("stockout_time") == r["cycle_time"]:
        binding.append("stockout_time = cycle_time")
    yield (
        "Feasible",
        "Every constraint holds." + (f" On a limit: {listed(binding)}." if binding else ""),
    )
    if "solver" in r:
        yield (
            "First order",
            f"{r['solver']} ended at a stationary point (scaled residual {r['_residual']:.0e}).",
        )
        curvature = r["_curvature"]
        yield (
            "Second order",
            (
                "The limits leave no free direction."
                if curvature == float("inf")
                else f"Concave along the free directions (scaled curvature {-curvature:.2g})."
            ),
        )
    others = [
        f"{structure.label}: "
        + (rounded(result["profit"]) if "profit" in result else result["status"])
        for structure, result in _rivals(solved)
    ]
    if len(others) > 1:
        yield "Alternatives", f"Best profit of each, solved on its own. {'; '.join(others)}."
    yield "Far and wide", "No scanned policy does better. This is strong evidence, not a proof."
