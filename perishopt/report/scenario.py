"""One solved row in full: what to do, pictures, the evidence, and the inputs."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from formulations.parts.accounts import account_sign
from formulations.parts.lists import gather_lists, list_name
from perishopt import plot
from perishopt.common.column_names import OBJECTIVE, range_columns
from perishopt.common.errors import InputError, join_words
from perishopt.common.formatting import format_cell, format_number, words
from perishopt.display import pricing, proof
from perishopt.display.advice import NOISY, PROFIT_SD, describe_outcome, describe_policy
from perishopt.display.fields import fields_for, unit_of
from perishopt.display.members import format_elements, member_tables
from perishopt.display.result_row import ResultRow
from perishopt.display.wording import capitalise
from perishopt.engine.results import RowResult
from perishopt.models.model import Structure
from perishopt.report.overview import NotedRow, Overview
from perishopt.report.pictures import Picture, draw_picture
from perishopt.report.solved_notes import GAIN, LIKELY_RANGES, PAPER_BILLING, describe_estimates
from perishopt.solvers.registry import SolverSpec
from perishopt.studies.curve_check import describe_disagreement
from perishopt.studies.solved import SolvedScenario

_MOST_RIVALS = 24  # Each other regime or count takes a solve, so a row with more shows none.
_REGIMES = {"decay": "some stock spoils", "fresh": "stock sells out before it can spoil"}
_CORRECT_IT = "Set variant to corrected in the sheet to get the best policy for the real profit."


class LabelledValue(NamedTuple):
    meaning: str
    column: str
    value: str
    unit: str


def describe_scenario(
    noted: NotedRow, overview: Overview, heading: str, spec: SolverSpec
) -> dict[str, Any]:
    """Give the variables of templates/scenario.html for one row.

    Args:
        noted: The row and its notes.
        overview: The overview that holds the row.
        heading: The heading of the row's section.
        spec: The solver for the further solves that the pictures need.
    """
    row = noted.row
    section: dict[str, Any] = {
        "row": row,
        "heading": heading,
        "topic_notes": overview.topic_notes(noted),
        "proved": proof.is_proved(row),
    }
    if row.group:
        section["inputs"] = list(_inputs(row))
    if row.group and row.has_policy:
        solved = SolvedScenario(row.group, row.results, spec)
        remarks = [f"{text} {_CORRECT_IT}" for text in noted.texts(PAPER_BILLING)]
        remarks += noted.texts(GAIN, LIKELY_RANGES)
        remarks += filter(None, describe_estimates(row))
        section |= {
            "advice": describe_policy(row),
            "outcome": describe_outcome(row),
            "remarks": remarks,
            "profit_sd": PROFIT_SD,
            "headline": list(_headline(row)),
            "pictures": list(_pictures(row, solved)),
            "evidence": list(_evidence(row, solved)),
            "exact": list(_exact_results(row)),
            "member_tables": list(member_tables(row)),
        }
    return section


def _headline(row: ResultRow) -> Iterator[tuple[str, str]]:
    for field in fields_for([row]):
        unit = unit_of(field, [row], currency=False)
        heading = field.heading
        if field.dimension == "basis":
            heading += f" {unit}"
        elif unit == "units of time":
            heading += f" ({unit})"
        yield heading, field.text(row)


def _inputs(row: ResultRow) -> Iterator[LabelledValue]:
    assert row.group
    group = row.group
    values = {name: v.tolist()[0] for name, v in group.model.completed(group.values).items()}
    for name, value in (*gather_lists(values).items(), *group.choices):
        if text := format_elements(value) if isinstance(value, tuple) else format_cell(value):
            yield LabelledValue(capitalise(row.meaning(name)), name, text, row.unit(name))


def _exact_results(row: ResultRow) -> Iterator[LabelledValue]:
    per = row.wording.unit(f"money {row.wording.basis}")
    if row.other_aim and row.objective is not None:
        yield LabelledValue(
            f"The aim, {row.other_aim.name}", OBJECTIVE, format_number(row.objective), ""
        )
    profits = {"profit": row.aim.title()}
    if row.paper_profit is not None:
        profits = {"profit_corrected": "Profit really earned", "profit": "Profit as in the paper"}
    for name, meaning in profits.items():
        if row.least_cost:
            yield LabelledValue(meaning, "total_cost", format_number(-row.results[name]), per)
        else:
            yield LabelledValue(meaning, name, format_number(row.results[name]), per)
    for name, value in row.results.items():
        if name.startswith("profit") or not isinstance(value, float) or name != list_name(name):
            continue
        if sign := account_sign(name):
            meaning = f"Cost of {words(name)}" if sign < 0 else capitalise(words(name))
            yield LabelledValue(meaning, name, format_number(value), per)
        else:
            yield LabelledValue(
                capitalise(row.meaning(name)), name, format_number(value), row.unit(name)
            )
    if deviation := row.results.get("profit_sd"):
        meaning = f"Standard deviation of {row.aim}"
        yield LabelledValue(meaning, "profit_sd", format_number(deviation), per)


def _pictures(row: ResultRow, solved: SolvedScenario) -> Iterator[Picture]:
    aim = solved.aim.unweighted_name if row.other_aim else row.aim
    papers = "" if row.paper_profit is None or row.other_aim else " Profit is the paper's."
    wanted: list[tuple[str, str, Any]] = [
        ("Stock over time", _caption_stock(solved), plot.stock_curve),
        (f"{aim} against price", f"The other decisions are held.{papers}", plot.profit_by_price),
        (f"{aim} over the two times", f"Your limits are ignored.{papers}", plot.profit_contours),
    ]
    if solved.formulation.count and len(_rivals(solved)) > 1:
        caption = f"Red is the one chosen.{papers}"
        wanted.append((f"Best {aim} for each count", caption, plot.profit_by_regime))
    title = "What the cost is made of" if row.least_cost else "Where the revenue goes"
    wanted.append((title, "With each part's share of it.", plot.revenue_split))
    caption = f"One input moves, and the row is solved again.{papers}"
    wanted.append(("What matters most", caption, plot.tornado))
    for title, caption, function in wanted:
        try:
            yield draw_picture(capitalise(title), caption, partial(function, solved), row.wording)
        except InputError:  # The model lacks what this figure shows.
            continue


def _caption_stock(solved: SolvedScenario) -> str:
    with suppress(InputError):  # The model has no stock to draw.
        if disagreement := describe_disagreement(solved, solved.history(rough=True)[1]):
            return disagreement
    return "Through one order's life."


def _rivals(solved: SolvedScenario) -> list[Any]:
    """List the best result in each regime and count, unless there are too many."""
    return solved.rivals if solved.scenario.combinations()[0] <= _MOST_RIVALS else []


def _evidence(row: ResultRow, solved: SolvedScenario) -> Iterator[tuple[str, str]]:
    meaning = proof.MEANING if proof.is_proved(row) else ""
    yield "Is it the best?", f"{proof.describe_proof(row)} {meaning}"
    if row.status != "evaluated":
        on_limit = list(_decisions_on_a_limit(row, solved))
        limits = f" On a limit: {join_words(on_limit)}." if on_limit else ""
        yield "Feasible", f"Every constraint holds.{limits}"
        yield from _optimality_checks(row)
        rivals = [_describe_rival(row, *rival) for rival in _rivals(solved)]
        if len(rivals) > 1:
            aim = row.aim if row.paper_profit is None else f"{row.aim} as in the paper"
            aim = row.other_aim.unweighted_name if row.other_aim else aim
            yield "Alternatives", f"The best {aim} in each case. {'; '.join(rivals)}."
    if explanation := pricing.explain_ranges([row]):
        yield "Estimates", explanation
    if row.results.get("profit_sd") and row.noise < NOISY:  # Greater noise has a note of its own.
        yield "Noise", f"Demand enters through its mean, with no safety stock. {PROFIT_SD}"


def _decisions_on_a_limit(row: ResultRow, solved: SolvedScenario) -> Iterator[str]:
    for decision in solved.formulation.decisions:
        name = decision.each or decision.name
        value = getattr(solved.values, decision.name)
        for limit in {getattr(solved.values, column) for column in range_columns(name)}:
            if limit in (value if decision.each else [value]):
                yield f"{row.meaning(name)} at {row.amount(name, limit)}"
    result = solved.result
    if "cycle_time" in result and result.get("stockout_time") == result["cycle_time"]:
        yield "stock lasts until the next order"


def _optimality_checks(row: ResultRow) -> Iterator[tuple[str, str]]:
    if "solver" not in row.results or row.residual_and_curvature is None:
        return
    residual, curvature = row.residual_and_curvature
    solver = row.results["solver"]
    yield "First order", f"{solver} ended at a stationary point (residual {residual:.0e})."
    if curvature == float("inf"):
        yield "Second order", "The limits leave no free direction."
    else:
        yield "Second order", f"Concave along the free directions (curvature {-curvature:.2g})."


def _describe_rival(row: ResultRow, structure: Structure, result: RowResult) -> str:
    label = structure.label
    if meaning := _REGIMES.get(label):
        label += f" ({meaning})"
    if "profit" not in result:
        return f"{label}: {result['status']}"
    assert row.group
    aim = row.group.model.aim
    return f"{label}: {format_number(aim.direction * aim.maximised_in(result))}"
