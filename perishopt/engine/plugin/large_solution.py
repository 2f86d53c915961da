"""Solving a Pyomo model that is too large to search as a whole."""

import numpy as np
import pyomo.environ as pyo

from perishopt.common.errors import join_words
from perishopt.engine.plugin.outcome import (
    Outcome,
    Solution,
    audit_objection,
    may_lose,
)
from perishopt.engine.plugin.suffixes import import_suffixes
from perishopt.engine.verdicts import Verdict
from perishopt.nlp.multipliers import Multipliers
from perishopt.nlp.translate import Translation
from perishopt.search.incumbent import Incumbent, Kind
from perishopt.search.local.large import Attempt, attempt_three_starts, best_of
from perishopt.search.mixed_integer.assignments import IntegerRegion
from perishopt.search.mixed_integer.large_models import choose_integers
from perishopt.search.region import Region
from perishopt.solvers.base import Ending
from perishopt.solvers.session import Session

_WHOLE_LARGE = (
    "Bonmin's branch and bound chose the whole numbers, and the rest is a local optimum. That is "
    "evidence and not proof unless the model is convex: it is too large to search as a whole."
)
_WHOLE_UNFINISHED = (
    "Bonmin stopped before the end of its search, so other whole numbers may do better. With these "
    "ones, this is a local optimum. Raise the timeout, or narrow the integer Vars' bounds."
)
_NO_WHOLE_VALUES = (
    "Bonmin found no whole numbers that meet every constraint, which does not prove that there are "
    "none. Relax a limit, raise the timeout, or give better values to start from."
)
_MOST_NAMED = 3  # A message names at most this many constraints, since more would not be read.


def solve_large(
    m: pyo.Block, translation: Translation, region: Region, session: Session
) -> Solution:
    """Find a checked local optimum, the best from three starts."""
    own = np.array([variable.value for variable in translation.variables], dtype=float)
    tried = attempt_three_starts(region, own, session)
    best = best_of(tried)
    if not best.passed:
        return Solution(Outcome(*_why_not_solved(best, tried, session.name), session.name, None))
    found = Incumbent.empty(1, len(best.x))
    found.offer(0, region, best.x[:, None], Kind.OPTIMUM)
    if doubt := audit_objection(m, region, found):
        return Solution(Outcome("failed", doubt, session.name, None))
    loses = best.objective <= 0 and may_lose(m, translation.sense)
    verdict = _local_optimum(tried, loses)
    outcome = Outcome(*verdict, session.name, translation.sense * best.objective + 0.0)
    values = list(zip(translation.variables, best.x.tolist(), strict=True))
    return Solution(outcome, values, import_suffixes(m, translation, best.x, best.multipliers))


def solve_large_mixed(
    m: pyo.Block, translation: Translation, mixed: IntegerRegion, session: Session
) -> Solution:
    """Let Bonmin choose the whole numbers, and then find a checked local optimum with them held."""
    held, is_finished = mixed.stated.take(slice(0)), False
    if len(mixed.relaxed):
        own = np.array([variable.value for variable in translation.variables], dtype=float)
        x, is_finished = choose_integers(mixed, own, session)
        whole = x[mixed.integers].round() + 0.0
        held, _ = mixed.hold(np.zeros(1, dtype=int), whole)
    if not len(held):
        return Solution(Outcome("failed", _NO_WHOLE_VALUES, session.name, None))

    continuous = held.lower
    if mixed.continuous:
        tried = attempt_three_starts(held, x[mixed.continuous, 0], session)
        best = best_of(tried)
        if not best.passed:
            status, message = _why_not_solved(best, tried, session.name)
            if status == "infeasible":
                status, message = "failed", _NO_WHOLE_VALUES
            return Solution(Outcome(status, message, session.name, None))
        continuous = best.x[:, None]
    point = mixed.join(whole, continuous)[: len(translation.variables)]
    found = Incumbent.empty(1, len(point))
    found.offer(0, mixed.stated, point, Kind.OPTIMUM)
    if doubt := audit_objection(m, mixed.stated, found):
        return Solution(Outcome("failed", doubt, session.name, None))

    objective = float(found.objective[0])
    status, message = "optimal", _WHOLE_LARGE if is_finished else _WHOLE_UNFINISHED
    if objective <= 0 and may_lose(m, translation.sense):
        status, message = "unprofitable", f"It makes no profit. {message}"
    outcome = Outcome(status, message, session.name, translation.sense * objective + 0.0)

    def compute() -> Multipliers:
        if not mixed.continuous:
            return Multipliers({}, np.zeros(len(point)))
        return mixed.restate(best.multipliers())

    values = list(zip(translation.variables, point[:, 0].tolist(), strict=True))
    return Solution(outcome, values, import_suffixes(m, translation, point[:, 0], compute))


def _local_optimum(tried: list[Attempt], loses: bool) -> Verdict:
    program = tried[0].region.program
    caveat = (
        f"This is a local optimum, the best from {len(tried)} starts: with "
        f"{len(program.variables):,} variables and {program.equalities.sum():,} equalities, "
        "the model is too large to search as a whole."
    )
    return ("unprofitable", f"It makes no profit. {caveat}") if loses else ("optimal", caveat)


def _why_not_solved(best: Attempt, tried: list[Attempt], solver: str) -> Verdict:
    program = best.region.program
    if best.running.any():
        farthest = program.variables[int(np.argmax(abs(best.x) * best.running))].name
        return "unbounded", f"The objective keeps improving as {farthest} runs away. Bound it."
    if all(one.ending == Ending.STALLED and one.violations.any() for one in tried):
        gaps = best.violations
        worst = [program.rows[k].meaning for k in np.argsort(-gaps)[:_MOST_NAMED] if gaps[k]]
        message = (
            f"None of {len(tried)} starts led to a point that meets every constraint; furthest "
            f"from holding: {join_words(dict.fromkeys(worst))}. Relax a limit, or give "
            "better values to start from."
        )
        return "infeasible", message
    message = (
        f"{solver} gave no answer that passed the checks: {best.reason}. "
        "Give the variables better values to start from, or tighter bounds."
    )
    return "failed", message
