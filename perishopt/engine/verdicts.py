"""From what the search found to a status, and a sentence that says what to do next."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction
from perishopt.common.errors import join_words
from perishopt.models.aims import LEAST_COST, MOST_PROFIT, Aim
from perishopt.nlp.program import Condition, Program
from perishopt.nlp.rewrite import switches
from perishopt.search.incumbent import Incumbent, IntegerSearch
from perishopt.search.propagation import Reason
from perishopt.search.region import Region
from perishopt.search.tuning import MOST_SWITCHES, SURE
from perishopt.solvers.registry import PAPER

Status = Literal[
    "optimal", "evaluated", "unprofitable", "unbounded", "infeasible", "invalid", "failed"
]
Verdict = tuple[Status, str]
Remedy = Callable[[Restriction, str], str]  # Names the setting that puts this rule on a variable.

_NONE_PAYS = "No allowed policy makes a profit"
LEAST_LOSS = f"{_NONE_PAYS}; this one loses least. Check the costs and limits."
NO_LEAST_LOSS = (
    f"{_NONE_PAYS}, and the less is traded the smaller the loss. Check the costs and limits."
)
BREAK_EVEN = 'To allow only policies that break even, add --limit "profit>=0".'
NO_PROFIT_THERE = "Profit is not a finite number at the best policy found. Limit the decisions."
NOT_RULED_OUT = "That is what a search found; the bounding search could not prove it."


def not_finite(aim: Aim) -> str:
    return (
        f"{aim.subject} is not a finite number at any allowed policy that was tried. "
        "Check the units, and any fixed values."
    )


def blurred(aim: Aim) -> str:
    return (
        f"Rounding error is as large as {aim.name} itself at the best policy found, so nothing can "
        "be said. Limit the decisions, or write the model so that no large terms cancel."
    )


# A built Pyomo model has no aim of ours, so its verdicts speak of profit.
NOT_FINITE, BLURRED = not_finite(MOST_PROFIT), blurred(MOST_PROFIT)


def loss_note(aim: Aim) -> str:
    return f"This policy is best for {aim.name}, but makes a loss."


def tie_unbroken(next_aim: Aim) -> str:
    return f"The search among them failed, so one of them may be better for {next_aim.name}."


def tie_broken(aim: Aim, next_aim: Aim) -> str:
    best = f"the {next_aim.extreme} {next_aim.name}"
    return f"Of the policies with this {aim.name}, this one has {best}."


def aim_of(least_cost: bool) -> Aim:
    return LEAST_COST if least_cost else MOST_PROFIT


def billing_note(corrected: float) -> str:
    return (
        f"Like the paper, this profit bills spoiled units; without them it is {corrected:.6g}. "
        "Set variant=corrected to bill only units sold."
    )


def rounding_note(error: float, aim: Aim = MOST_PROFIT) -> str:
    moved = f"rounding may have moved {aim.name} by up to {error:.1g}"
    return f"Large terms cancel in this model: {moved}."


def profitable(incumbent: Incumbent) -> Array:
    return incumbent.objective > SURE * incumbent.scale


def unbounded(
    rising: Sequence[str], falling: Sequence[str], remedy: Remedy, aim: Aim, why: str = ""
) -> str:
    motions = [
        f"{join_words(names)} {verb if len(names) > 1 else verb + 's'} {where}"
        for names, verb, where in ((rising, "grow", "without end"), (falling, "run", "to 0"))
        if names
    ]
    if rising:
        remedies = [remedy(Restriction.MAX, name) for name in rising]
    else:
        remedies = [remedy(Restriction.MIN, name) for name in falling]
    because = f", because {why}" if why else ""
    return (
        f"No finite policy is best: {aim.name} keeps {aim.improving} as {join_words(motions)}"
        f"{because}. Set {join_words(dict.fromkeys(remedies), 'or')}."
    )


def runaway(incumbent: Incumbent, row: int, region: Region, remedy: Remedy, aim: Aim) -> Verdict:
    """Give the verdict on a row whose aim improves without end.

    `region` must hold this row alone.
    """
    names = np.array([variable.name for variable in region.program.variables])
    direction = incumbent.direction[: len(names), row]
    rising = (direction > 0) & np.isinf(region.upper[:, 0])
    if (direction > 0).any() and not rising.any():
        limits = join_words(
            dict.fromkeys(remedy(Restriction.MAX, name) for name in names[direction > 0]), "or"
        )
        return (
            "failed",
            f"{aim.subject} overflows before the limit is reached. Lower {limits}.",
        )
    falling = (direction < 0) & (not rising.any())
    return "unbounded", unbounded(_stems(names[rising]), _stems(names[falling]), remedy, aim)


def still_rising(count: str, value: int, remedy: str, aim: Aim) -> str:
    return (
        f"{aim.subject} is still {aim.improving} at {count} = {value:,}, the most that is "
        f"tried unasked, so no best policy is known. Set {remedy}."
    )


def unsolved(solver: str, words: str, programs: Iterable[Program] = ()) -> Verdict:
    """Give the verdict on a row that no solve settled, in any of these programs."""
    reason = words or "a scanned policy beats its answer"
    advice = " Try another --solver, or limits nearer the answer."
    if solver == PAPER:  # It takes no start and no limits, and says where it does not apply.
        advice = ""
    elif (most := max((len(switches(each)) for each in programs), default=0)) > MOST_SWITCHES:
        advice = (
            f" The model has {most:,} kinks and jumps, and no solver is led across more than "
            f"{MOST_SWITCHES}. Write even steps with pyo.ceil, give cases regimes of their own, "
            "and begin a Stretch at each kink of a rate."
        )
    return "failed", f"{solver} gave no answer that passed the checks: {reason}.{advice}"


def undefined(fault: str, regime: str = "") -> Verdict:
    where = f"In the regime {regime}, the model" if regime else "The model"
    return "failed", (
        f"{where} has no value at any policy: {fault}. Check the parameters, or the formulation."
    )


def infeasible(reasons: Iterable[str]) -> Verdict:
    distinct = [reason for reason in dict.fromkeys(reasons) if reason] or ["the limits"]
    together = " together" if len(distinct) > 1 else ""
    return (
        "infeasible",
        f"No policy meets {join_words(distinct)}{together}. Relax one of the limits.",
    )


def with_profit_left_open(message: str) -> str:
    """Reword the message of an `unprofitable` row whose bound is above 0, or was not found."""
    found = message.replace(_NONE_PAYS, "The search found no policy that pays")
    return f"{found} The bounding search could not rule out a profit.".strip()


def with_its_evidence(verdict: Verdict, incumbent: Incumbent, row: int) -> Verdict:
    """Add to `infeasible` that the bounding search could not prove it, where that is so."""
    status, message = verdict
    is_open = incumbent.proof is not None and incumbent.proof.bound[row] > -np.inf
    return (status, f"{message} {NOT_RULED_OUT}") if status == "infeasible" and is_open else verdict


_INTEGER_EVIDENCE = {
    IntegerSearch.BONMIN: (
        "The whole numbers were searched by Bonmin's branch and bound, which is evidence and not "
        "proof unless the model is convex."
    ),
    IntegerSearch.NEIGHBOURS: (
        "The whole numbers were searched around the best of their continuous relaxation, which is "
        "evidence and not proof."
    ),
    IntegerSearch.UNFINISHED: (
        "Bonmin stopped before the end of its search, so other whole numbers may do better. Limit "
        "the decisions, or raise the timeout if it ran that long."
    ),
}


def with_integer_evidence(verdict: Verdict, incumbent: Incumbent, row: int) -> Verdict:
    """Add how a row's whole numbers were searched, unless that search was complete."""
    status, message = verdict
    note = _INTEGER_EVIDENCE.get(incumbent.integer_search[row])
    if not note or status not in ("optimal", "unprofitable", "infeasible"):
        return verdict
    if status != "optimal" and incumbent.integer_search[row] == IntegerSearch.UNFINISHED:
        return "failed", f"No policy was found that meets the limits and pays. {note}"
    return status, f"{message} {note}".strip()


def clearest(conflicts: Sequence[list[tuple[Reason, ...]]]) -> tuple[Reason, ...]:
    """Of each regime's conflicts, choose one that holds in all regimes, or else one of each."""

    def names(conflict: tuple[Reason, ...]) -> frozenset[str]:
        return frozenset(r.name for r in conflict if isinstance(r, Condition))

    candidates = sorted((c for found in conflicts for c in found), key=lambda c: len(names(c)))
    for conflict in candidates:
        if sum(any(names(c) >= names(conflict) for c in found) for found in conflicts) == len(
            conflicts
        ):
            return conflict
    return candidates[0] if len(conflicts) == 1 else sum((found[0] for found in conflicts), ())


def unmet(region: Region) -> list[str]:
    """Name the constraints that a typical point of this one-row region breaks."""
    # A constraint that leaves a variable no room puts it outside its own range.
    x = np.clip(region.points(np.zeros_like(region.lower)), region.lower, region.upper)
    x[region.program.integers] = x[region.program.integers].round()
    point = region.program.evaluate(region.parameters, x)
    return [row.meaning for row in region.program.rows if np.any(row.miss(point) > 0)]


def _stems(names: Array) -> list[str]:
    """Drop the indices: prices[1] and prices[2] are both prices. item[1].price keeps its name."""
    return list(
        dict.fromkeys(n.rpartition("[")[0] if n.endswith("]") else n for n in names.tolist())
    )
