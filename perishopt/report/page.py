"""The page as a whole: a plan for a sheet of items, a batch of scenarios, or one in full."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from perishopt import __version__
from perishopt.batch.estimates import Estimates
from perishopt.batch.job import Finished, Job
from perishopt.batch.summary import RunSummary
from perishopt.common.errors import InputError
from perishopt.common.formatting import counted
from perishopt.models.catalog import load
from perishopt.report import pricing, proof
from perishopt.report.attention import NOISE, PROFIT_SD
from perishopt.report.glossary import explained
from perishopt.report.item import Item
from perishopt.report.listing import Listing
from perishopt.report.overview import Entry, Overview
from perishopt.report.pictures import Spread
from perishopt.report.pricing import MOST_RANGED
from perishopt.report.proof import MOST_PROVED
from perishopt.report.scenario import section
from perishopt.report.shared_limits import StoredPlan, assumptions_of, limits_of
from perishopt.report.wording import EITHER_BASIS, Wording
from perishopt.shop.planning.run import Planning
from perishopt.solvers.registry import SolverSpec
from perishopt.tables.input_table import InputTable

_IN_FULL = 3  # How many of a sheet's scenarios get every figure.
_EXAMPLES = 6  # How many items stand under each kind of attention.


class Page:
    """Give it each chunk of a run, then render it."""

    def __init__(self, summary: RunSummary) -> None:
        self._table = summary.table
        self._spec = replace(summary.job.spec, prove=False)  # For the solves behind pictures.
        self._overview, self._spread = Overview(summary), Spread(summary.table)

    def add(self, part: Finished) -> None:
        self._overview.add(part)
        if not self._overview.is_plan:
            self._spread.add(part)

    def cautions(self) -> list[str]:
        return self._overview.cautions()

    def render(self, warnings: Sequence[str], plan_notice: str = "") -> str:
        overview, formulations = self._overview, list(map(load, self._table.refs))
        content: dict[str, Any] = {
            "name": Path(self._table.source.name).name,
            "cautions": overview.cautions(),
            "plan_notice": plan_notice,
            "warnings": [explained(w, formulations) for w in (*warnings, overview.repeats()) if w],
            "sections": [section(e, heading, self._spec) for heading, e in self._in_full()],
        }
        if not self._is_single:
            content |= {
                "limits": limits_of(overview),
                "is_fitted": any(entry.item.say.for_shop for entry in overview.entries),
                "overview": overview,
                "examples": _EXAMPLES,
                "listing": Listing(overview, self._spec),
                "trust": list(self._trust()),
            }
        if not (self._is_single or overview.is_plan):
            aim, say = _shared_terms([entry.item for entry in overview.entries])
            content["spread_of"] = f"{aim.title()} {say.per}"
            content["quantiles"] = self._spread.quantiles(aim, say)
            content["pictures"] = list(self._spread.pictures(aim, say))
        return filled("page", content)

    @property
    def _is_single(self) -> bool:
        return self._overview.rows == 1 and not self._overview.shares_limits

    def _in_full(self) -> list[tuple[str, Entry]]:
        overview, entries = self._overview, self._overview.entries
        answered = [entry for entry in entries if entry.item.has_policy]
        if self._is_single:
            return [("", entries[0])]
        if overview.is_plan or not answered:
            return []
        if self._table.swept or not overview.is_complete:
            return [("The best row in full", max(answered, key=lambda entry: entry.item.earned))]
        return [("In full", entry) for entry in answered[:_IN_FULL]]

    def _trust(self) -> Iterator[tuple[str, str]]:
        overview = self._overview
        counts, asked = (
            (overview.proved, overview.provable, overview.rows),
            overview.summary.job.spec.prove,
        )
        if proved := proof.explanation(*counts, asked):
            yield "Proved" if overview.proved else "Not proved", proved
        yield "Assumed", (
            "Each figure is what its model gives for the sheet's inputs: demand at its mean, no "
            "safety stock, and items that do not take sales from one another."
        )  # fmt: skip
        if assumptions := assumptions_of(overview):
            yield "Shared limits", explained(" ".join(assumptions), map(load, self._table.refs))
        if explanation := pricing.explanation([entry.item for entry in overview.entries]):
            yield "Estimates", explanation
        if any(entry.item.noise for entry in overview.entries):
            yield "Noise", f"{NOISE} {PROFIT_SD}"
        if any(entry.item.paper is not None for entry in overview.entries):
            yield "Spoiled units", (
                "Where a paper bills spoiled units as if sold, the profit shown first leaves them "
                "out. The policy is still the best for the paper's profit; set variant to "
                "corrected in the sheet to get the best for the real one."
            )  # fmt: skip


def _shared_terms(items: Sequence[Item]) -> tuple[str, Wording]:
    """The aim and the units, as far as all the rows share them."""
    answered = [item for item in items if item.has_policy]
    wordings = {item.say for item in answered}
    aim = "cost" if answered and all(item.least_cost for item in answered) else "profit"
    return aim, wordings.pop() if len(wordings) == 1 else Wording(basis=EITHER_BASIS)


def filled(name: str, content: dict[str, Any]) -> str:
    """The template of this name, with its script."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": counted, "thousands": "{:,}".format}
    folder = resources.files(__package__) / "templates"
    style, script = ((folder / file).read_text("utf-8") for file in ("page.css", f"{name}.js"))
    # The page's policy lets this one script run, and no other.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment.globals["version"] = __version__
    return (
        environment.get_template(f"{name}.html")
        .render(content, style=style, script=script, script_hash=f"sha256-{digest}")
        .lstrip()
    )


def job_for(
    table: InputTable,
    spec: SolverSpec,
    jobs: int | None,
    scheduler: Any,
    limits: Sequence[str],
    by: str | None,
    ranges: bool | None,
    stored: StoredPlan | None = None,
) -> Job:
    """Unless told otherwise, a short sheet gets proofs, and ranges if it has standard errors."""
    if by is not None and not limits:
        raise InputError("--by makes a plan for each group, so it needs a --limit.")
    if limits and table.swept:
        raise InputError("The rows of a --sweep are alternatives, so they cannot share a --limit.")
    if ranges is None:
        ranges = table.rows <= MOST_RANGED and Estimates(table, False).has_errors
    if limits:
        return Planning(table, spec, jobs, scheduler, limits, by, ranges=ranges)
    if stored and (job := stored.job(spec, jobs, scheduler, ranges=ranges)):
        return job
    if spec.prove is None and table.rows <= MOST_PROVED:
        spec = replace(spec, prove=True)
    return Job(table, spec, jobs, scheduler, ranges=ranges)
