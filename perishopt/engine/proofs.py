"""The bounding search's findings as results: which rows are proved, and over what range."""

import re
from collections.abc import Iterable

import numpy as np

from formulations import BUILT_IN
from perishopt.common.arrays import Array, objects
from perishopt.common.column_names import BOUND_RANGE, OBJECTIVE_BOUND, PROFIT_BOUND
from perishopt.engine.evidence import Evidence
from perishopt.engine.results import Results, add_message, blank_column, has_policy
from perishopt.engine.verdicts import with_profit_left_open
from perishopt.models.aims import MOST_PROFIT, Aim
from perishopt.models.catalog import ModelRef
from perishopt.models.rows import RowGroup
from perishopt.search.incumbent import Proof, Range
from perishopt.search.tuning import PROVED
from perishopt.solvers.registry import SolverSpec

NOT_CLOSED = "This is the best policy found; the bounding search could not rule out a better one."
_NO_GAP = "It found no finite bound."
_NOTE = re.compile(rf"{re.escape(NOT_CLOSED)}(?: {_NO_GAP}| Its gap is \S+?(?: in \S+?)?\.(?!\S))?")
# A gap of this many times the objective says little in per cent, and would take many digits.
_WIDEST_IN_PER_CENT = 100

Ranges = dict[str, Range]


def is_proving(ref: ModelRef, spec: SolverSpec) -> bool:
    """Tell whether to prove this model's rows. By default, only built-in models go unproved."""
    if spec.prove is not None:
        return bool(spec.prove)
    return ref.source is not None or ref.target not in [f"formulations.{n}" for n in BUILT_IN]


def record_bounds(
    evidence: Evidence, group: RowGroup, proof: Proof, unsearched: Iterable[int] = ()
) -> None:
    """Put a proof's bounds, and the ranges that they cover, in the evidence of a group's rows."""
    bound, ranges_by_row = proof.bound, proof.ranges()
    bound[list(unsearched)] = np.inf
    for count in group.model.formulation.counts:
        for ranges, low, high in zip(ranges_by_row, *group.count_range(count), strict=True):
            ranges[count.name] = Range(low, high)
    evidence.bound = bound
    evidence.bound_ranges = objects(ranges_by_row)


def with_proofs(group: RowGroup, results: Results) -> Results:
    """Add each row's bound and its range as they are shown, and say which rows are not proved.

    The results must be final: under all of the rows' limits and steps.
    """
    results = results | {"message": results["message"].copy()}
    status, evidence, aim = results["status"], results.evidence, group.model.aim
    is_shown = np.isin(status, ("optimal", "evaluated", "unprofitable"))
    is_shown &= np.isfinite(evidence.bound)
    bound = np.where(is_shown, np.fmax(evidence.bound, evidence.objective), np.nan)
    proved = np.where(has_policy(results), is_proved(bound, evidence.objective), bound <= 0)

    # A subproblem that was searched in arrays is not bounded, so its proof has not failed.
    is_exempt = np.isnan(evidence.bound) & group.request.is_subproblem
    for row in np.flatnonzero((status == "optimal") & ~proved & ~is_exempt):
        add_message(results, row, gap_note(bound[row], evidence.objective[row], aim))
    for row in np.flatnonzero((status == "unprofitable") & ~(bound <= 0)):
        if not group.request.is_subproblem:  # Whoever posed a subproblem explains its loss.
            results["message"][row] = with_profit_left_open(results["message"][row])
    ranges = blank_column(results.count, text=True)
    for row in np.flatnonzero(is_shown):
        ranges[row] = ranges_as_text(evidence.bound_ranges[row])

    results.added[BOUND_RANGE] = ranges
    if aim.is_profit:
        results.added[PROFIT_BOUND] = bound
    if group.model.stated_aim:
        results.added[OBJECTIVE_BOUND] = aim.direction * bound + 0.0
    evidence.proved = proved
    evidence.proof_tried = np.ones(results.count, dtype=bool)
    evidence.bound_ranges = blank_column(results.count, text=True)  # The text is all that is kept.
    return results


def gap_note(bound: float, objective: float, aim: Aim = MOST_PROFIT) -> str:
    """Say that a row is not proved, and how much better a policy could be."""
    if not np.isfinite(gap := bound - objective):
        return f"{NOT_CLOSED} {_NO_GAP}"
    if gap >= _WIDEST_IN_PER_CENT * abs(objective):
        return f"{NOT_CLOSED} Its gap is {gap:.3g} in {aim.name}."
    percent = np.format_float_positional(100 * gap / abs(objective), 2, False, False, "-")
    return f"{NOT_CLOSED} Its gap is {percent}%."


def without_gap(message: str) -> str:
    """Return a message without its `gap_note`."""
    return _NOTE.sub("", message).strip()


def is_proved(bound: Array, objective: Array) -> Array:
    return bound - objective <= PROVED * abs(objective)


def join_ranges(first: Ranges | None, second: Ranges | None) -> Ranges | None:
    """Return the ranges that two bounds cover together."""
    if not (first and second):
        return first or second
    return first | {name: own.merge(first.get(name, own)) for name, own in second.items()}


def ranges_as_text(ranges: Ranges) -> str:
    """Write ranges for the column `bound_range`. prices[1] and prices[2] share one range."""
    stems: Ranges = {}
    for name, own in ranges.items():
        stem = name.rpartition("[")[0] if name.endswith("]") else name
        stems[stem] = own.merge(stems.get(stem, own))
    return "; ".join(
        "{} {:.10g} to {:.10g}".format(name, *own.covered_interval) for name, own in stems.items()
    )
