"""The bounding search's findings as results: which rows are proved, and over what range."""

import re
from collections.abc import Iterable

import numpy as np

from formulations import BUILT_IN
from perishopt.common.arrays import Array, objects
from perishopt.engine.results import Results, blank_column, level_of
from perishopt.models.catalog import ModelRef
from perishopt.models.rows import RowGroup
from perishopt.search.incumbent import Proof, Range
from perishopt.search.tuning import PROVED
from perishopt.solvers.registry import SolverSpec

NOT_CLOSED = "This is the best policy found; the bounding search could not rule out a better one."
_NO_GAP = "It found no finite bound."
_NOTE = re.compile(
    rf"{re.escape(NOT_CLOSED)}(?: {_NO_GAP}| Its gap is \S+?(?: in profit)?\.(?!\S))?"
)

Ranges = dict[str, Range]


def is_proving(ref: ModelRef, spec: SolverSpec) -> bool:
    if spec.prove is not None:
        return bool(spec.prove)
    return ref.source is not None or ref.target not in [f"formulations.{n}" for n in BUILT_IN]


def bounds(group: RowGroup, proof: Proof, unsearched: Iterable[int]) -> Results:
    """`_bound` is inf where there is none, and -inf where there is no policy."""
    bound, cells = proof.bound, proof.ranges()
    bound[list(unsearched)] = np.inf
    for count in group.model.formulation.counts:
        for ranges, low, high in zip(cells, *group.count_range(count), strict=True):
            ranges[count.name] = Range(low, high)
    return {"_bound": bound, "_bound_ranges": objects(cells)}


def with_proofs(results: Results) -> Results:
    """For rows under all of their rules: the bound and its range as shown, and `_proved`."""
    status, bound, objective = (
        results["status"],
        level_of(results, "_bound"),
        level_of(results, "_gain"),
    )
    shown = np.isin(status, ("optimal", "evaluated", "unprofitable")) & np.isfinite(bound)
    bound = np.where(shown, np.fmax(bound, objective), np.nan)
    has_none = np.isnan(level_of(results, "profit"))
    proved = np.where(has_none, bound <= 0, is_proved(bound, objective))
    message, text = results["message"].copy(), blank_column(len(status), text=True)
    for row in np.flatnonzero((status == "optimal") & ~proved):
        message[row] = f"{message[row]} {gap_note(bound[row], objective[row])}".strip()
    for row in np.flatnonzero(shown):
        text[row] = as_text(results["_bound_ranges"][row])
    kept = {name: values for name, values in results.items() if name != "_bound_ranges"}
    found = {"_bound_shown": bound, "_bound_range": text, "_proved": proved.astype(float)}
    return kept | found | {"message": message}


def gap_note(bound: float, objective: float) -> str:
    """What a row that is not proved says: how much better a policy could be."""
    if not np.isfinite(gap := bound - objective):
        return f"{NOT_CLOSED} {_NO_GAP}"
    if not objective:
        return f"{NOT_CLOSED} Its gap is {gap:.3g} in profit."
    percent = np.format_float_positional(100 * gap / abs(objective), 2, False, False, "-")
    return f"{NOT_CLOSED} Its gap is {percent}%."


def without_gap(message: str) -> str:
    """Without what `not_closed` added."""
    return _NOTE.sub("", message).strip()


def is_proved(bound: Array, objective: Array) -> Array:
    return bound - objective <= PROVED * abs(objective)


def join_ranges(first: Ranges | None, second: Ranges | None) -> Ranges | None:
    """What two bounds cover together."""
    if not (first and second):
        return first or second
    return first | {name: own.joined(first.get(name, own)) for name, own in second.items()}


def as_text(ranges: Ranges) -> str:
    """prices[1] and prices[2] share one range."""
    stems: Ranges = {}
    for name, own in ranges.items():
        stem = name.rpartition("[")[0] if name.endswith("]") else name
        stems[stem] = own.joined(stems.get(stem, own))
    return "; ".join(
        "{} {:.10g} to {:.10g}".format(name, *own.covered) for name, own in stems.items()
    )
