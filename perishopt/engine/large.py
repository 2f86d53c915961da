"""Statuses for a model that is too large to search as a whole. They claim only what was seen."""

import numpy as np

from perishopt.common.errors import listed
from perishopt.engine.verdicts import Verdict
from perishopt.search.large import Attempt
from perishopt.solvers.base import Ending

_NAMED = 3


def local_optimum(tried: list[Attempt], loses: bool) -> Verdict:
    program = tried[0].region.program
    caveat = (
        f"This is a local optimum, the best from {len(tried)} starts: with "
        f"{len(program.variables):,} variables and {program.equalities.sum():,} equalities, "
        "the model is too large to search as a whole."
    )
    return ("unprofitable", f"It makes no profit. {caveat}") if loses else ("optimal", caveat)


def why_not_solved(best: Attempt, tried: list[Attempt], solver: str) -> Verdict:
    program = best.region.program
    if best.running.any():
        farthest = program.variables[int(np.argmax(abs(best.x) * best.running))].name
        return "unbounded", f"The objective keeps improving as {farthest} runs away. Bound it."
    if all(one.ending == Ending.STALLED and one.checks.violations.any() for one in tried):
        gaps = best.checks.violations
        worst = [program.rows[k].meaning for k in np.argsort(-gaps)[:_NAMED] if gaps[k]]
        return "infeasible", (
            f"None of {len(tried)} starts led to a point that meets every constraint; furthest "
            f"from holding: {listed(dict.fromkeys(worst))}. Relax a limit, or give better values "
            "to start from."
        )  # fmt: skip
    return "failed", (
        f"{solver} gave no answer that passed the checks: {best.reason}. "
        "Give the variables better values to start from, or tighter bounds."
    )  # fmt: skip
