"""A scenario in full: what to do, pictures, the evidence, and the inputs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from formulations.parts.accounts import account_sign
from perishopt import plot
from perishopt.common.column_names import range_columns
from perishopt.common.errors import InputError, join_words
from perishopt.common.formatting import rounded, shown, words
from perishopt.models.model import Structure
from perishopt.report import pricing, proof
from perishopt.report.attention import PROFIT_SD
from perishopt.report.fields import fields_for, unit_of
from perishopt.report.glossary import capitalised
from perishopt.report.item import NOISY, Item
from perishopt.report.overview import Entry
from perishopt.report.pictures import Picture, picture
from perishopt.solvers.registry import SolverSpec
from perishopt.studies.solved import SolvedScenario

_MOST_RIVALS = 24
_REGIMES = {"decay": "some stock spoils", "fresh": "stock sells out before it can spoil"}
_CORRECT_IT = "Set variant to corrected in the sheet to get the best policy for the real profit."

Value = tuple[str, str, str, str]  # A meaning, its column, the value and its unit.


def section(entry: Entry, heading: str, spec: SolverSpec) -> dict[str, Any]:
    item = entry.item
    found: dict[str, Any] = {"item": item, "heading": heading, "concerns": entry.concerns}
    found["proved"] = proof.is_proved(item)
    if item.row.group:
        found["inputs"] = list(_inputs(item))
    if item.row.group and item.has_policy:
        solved = SolvedScenario(item.row.group, item.results, spec)
        billing = f"{item.billing()} {_CORRECT_IT}" * (item.paper is not None)
        found |= {
            "notes": list(filter(None, [billing, *pricing.notes(item), *pricing.estimates(item)])),
            "profit_sd": PROFIT_SD,
            "headline": list(_headline(item)),
            "pictures": list(_pictures(item, solved)),
            "evidence": list(_evidence(item, solved)),
            "exact": list(_exact(item)),
        }
    return found


def _headline(item: Item) -> Iterator[tuple[str, str]]:
    for field in fields_for([item]):
        unit = unit_of(field, [item], currency=False)
        is_bare = unit == "units of time"
        yield (
            field.heading + (f" {unit}" if field.dimension == "basis" else f" ({unit})" * is_bare),
            field.text(item),
        )


def _inputs(item: Item) -> Iterator[Value]:
    assert item.row.group
    group = item.row.group
    values = {name: v.tolist()[0] for name, v in group.model.completed(group.values).items()}
    for name, value in (*values.items(), *group.choices):
        if text := shown(value):
            yield capitalised(item.meaning(name)), name, text, item.unit(name)


def _exact(item: Item) -> Iterator[Value]:
    assert item.formulation
    per = item.say.unit(f"money {item.say.basis}")
    profits = {"profit": item.aim.title()}
    if item.paper is not None:
        profits = {"profit_corrected": "Profit really earned", "profit": "Profit as in the paper"}
    for name, meaning in profits.items():
        column, sign = ("total_cost", -1) if item.least_cost else (name, 1)
        yield meaning, column, rounded(sign * item.results[name]), per
    for name, value in item.results.items():
        if name.startswith(("_", "profit")) or not isinstance(value, float):
            continue
        if sign := account_sign(name):
            meaning = f"Cost of {words(name)}" if sign < 0 else capitalised(words(name))
            yield meaning, name, rounded(value), per
        else:
            yield capitalised(item.meaning(name)), name, rounded(value), item.unit(name)
    if deviation := item.results.get("profit_sd"):
        yield f"Standard deviation of {item.aim}", "profit_sd", rounded(deviation), per


def _pictures(item: Item, solved: SolvedScenario) -> Iterator[Picture]:
    aim, say = item.aim, item.say
    papers = " Profit is the paper's." * (item.paper is not None)
    wanted: list[tuple[str, str, Any]] = [
        ("Stock over time", "Through one order's life.", plot.stock_curve),
        (f"{aim} against price", f"The other decisions are held.{papers}", plot.profit_by_price),
        (f"{aim} over the two times", f"Your limits are ignored.{papers}", plot.profit_contours),
    ]
    if solved.formulation.count and len(_rivals(solved)) > 1:
        caption = f"Red is the one chosen.{papers}"
        wanted.append((f"Best {aim} for each count", caption, plot.profit_by_regime))
    money = "What the cost is made of" if item.least_cost else "Where the revenue goes"
    wanted += [
        (money, "With each part's share of it.", plot.revenue_split),
        (
            "What matters most",
            f"One input moves, and the row is solved again.{papers}",
            plot.tornado,
        ),
    ]
    for title, caption, function in wanted:
        try:
            yield picture(capitalised(title), caption, partial(function, solved), say)
        except InputError:  # The model lacks what this figure shows.
            continue


def _rivals(solved: SolvedScenario) -> list[Any]:
    return solved.rivals if solved.scenario.combinations()[0] <= _MOST_RIVALS else []


def _evidence(item: Item, solved: SolvedScenario) -> Iterator[tuple[str, str]]:
    yield "Is it the best?", f"{proof.finding(item)} {proof.meaning(item)}"
    if item.status != "evaluated":
        on_limit = list(_on_a_limit(item, solved))
        limits = f" On a limit: {join_words(on_limit)}." if on_limit else ""
        yield "Feasible", f"Every constraint holds.{limits}"
        yield from _checks(item.results)
        if len(others := [_rival(item, *rival) for rival in _rivals(solved)]) > 1:
            whose = " as in the paper" * (item.paper is not None)
            yield "Alternatives", f"The best {item.aim}{whose} in each case. {'; '.join(others)}."
    if explanation := pricing.explanation([item]):
        yield "Estimates", explanation
    if item.results.get("profit_sd") and item.noise < NOISY:  # Or else it was said above.
        yield "Noise", f"Demand enters through its mean, with no safety stock. {PROFIT_SD}"


def _on_a_limit(item: Item, solved: SolvedScenario) -> Iterator[str]:
    r, s = solved.result, solved.values
    for decision in solved.formulation.decisions:
        name, value = decision.each or decision.name, getattr(s, decision.name)
        for limit in {getattr(s, column) for column in range_columns(name)}:
            if limit in (value if decision.each else [value]):
                yield f"{item.meaning(name)} at {item.amount(name, limit)}"
    if "cycle_time" in r and r.get("stockout_time") == r["cycle_time"]:
        yield "stock lasts until the next order"


def _checks(r: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if not {"solver", "_residual", "_curvature"} <= r.keys():
        return
    residual, curvature = r["_residual"], r["_curvature"]
    yield "First order", f"{r['solver']} ended at a stationary point (residual {residual:.0e})."
    if curvature == float("inf"):
        yield "Second order", "The limits leave no free direction."
    else:
        yield "Second order", f"Concave along the free directions (curvature {-curvature:.2g})."


def _rival(item: Item, structure: Structure, result: dict[str, Any]) -> str:
    label = structure.label
    if meaning := _REGIMES.get(label):
        label += f" ({meaning})"
    if "profit" not in result:
        return f"{label}: {result['status']}"
    return f"{label}: {rounded(-result['profit'] if item.least_cost else result['profit'])}"
