"""The checks that the search's best trial must pass to be called the best policy."""

from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction
from perishopt.engine import verdicts
from perishopt.search.tuning import NEAR_ACTIVE, SAME_PEAK
from perishopt.solvers.base import Ending
from perishopt.studies.robust.ascent import PolicySearch
from perishopt.studies.robust.extensive_form import ON_EDGE, JointNlp
from perishopt.studies.robust.scenario_set import NoPolicy
from perishopt.studies.robust.shared_space import SharedSpace
from perishopt.studies.robust.trials import Trial

_ATTEMPTS = 3  # A solver that starts from its own answer ends nearer still, in better units.


class ConfirmedTrial(NamedTuple):
    """A trial that has passed the checks."""

    trial: Trial
    solver: str | None = None  # None if no shared variable is continuous and free.
    may_tie: bool = True  # Whether the checks leave room for other policies that are as good.


def confirm_best(search: PolicySearch) -> ConfirmedTrial:
    """Solve the joint NLP once more from the best trial, and check the point at which it ends.

    Raises:
        NoPolicy: No policy suits every scenario, or the best runs away, or it fails the checks.
    """
    _require_finite_best(search)
    space, start, words = search.space, search.best, ""
    if not ((space.lower < space.upper) & ~space.is_stepped).any():
        return ConfirmedTrial(start)
    # Importing any of SciPy makes Pyomo import most of it, which takes a second.
    from perishopt.studies.robust.joint_check import JointKktCheck

    for attempt in range(_ATTEMPTS):
        # A solver's own tolerances may be too loose for the check, so the second attempt has ours.
        answer = search.solve_joint(start, is_near=attempt == 1)
        if answer is None:  # Its regimes leave no room to move.
            return ConfirmedTrial(start)
        nlp, reply, trial = answer
        words = reply.words.rstrip(".")
        if reply.ending in (Ending.LIMIT, Ending.ERROR):
            break
        check = JointKktCheck(nlp.problem(reply.z))
        if fault := check.fault if check.is_feasible else "its point is not feasible":
            words = f"{words}, but {fault}"
        else:
            polished = _polish(search, nlp, check.onto_limits())
            for found in (polished, trial):
                if found.score >= search.best.score - SAME_PEAK * nlp.unit:
                    _require_finite_best(search)
                    return ConfirmedTrial(found, search.session.name, check.is_flat)
            words = ""
        start = search.best
    raise NoPolicy(*verdicts.unsolved(search.session.name, words))


def _polish(search: PolicySearch, nlp: JointNlp, z: Array) -> Trial:
    """Put the point on the bounds that it touches, and on those near it if that loses nothing.

    A solver stops well short of a bound that holds it only weakly.
    """
    points = [nlp.point(nlp.onto_bounds(z, reach)) for reach in (NEAR_ACTIVE, ON_EDGE)]
    trials = search.runner.run(search.space.allowed(np.array(points)))
    return max(trials, key=lambda trial: trial.score)


def _require_finite_best(search: PolicySearch) -> None:
    space, best = search.space, search.best
    scenarios, model = space.scenarios, space.scenarios.model
    if (is_out := np.isneginf(best.outcomes)).any():
        raise NoPolicy(
            "infeasible",
            f"No policy was found that suits every scenario: the nearest is not allowed in "
            f"{scenarios.name(is_out)}. {_how_to_make_room(space)} "
            "That is what a search found, and no proof.",
        )
    if not (running := search.running).any():
        return
    if model.must_pay and best.outcomes @ scenarios.weights <= 0:
        raise NoPolicy("unprofitable", verdicts.NO_LEAST_LOSS)
    subjects = np.array([decision.each or decision.name for decision in space.decisions])
    rising = list(dict.fromkeys(subjects[running > 0].tolist()))
    falling = [] if rising else list(dict.fromkeys(subjects[running < 0].tolist()))
    raise NoPolicy("unbounded", verdicts.unbounded(rising, falling, Restriction.on, model.aim))


def _how_to_make_room(space: SharedSpace) -> str:
    """Advise on scenarios that share no policy. An equation is the usual cause."""
    for _, region in space.regimes:
        program, shared = region.program, set(space.places_in(region))
        for row in program.rows:
            is_curved_equation = row.equality and program.tape.degree(row.node) > 1
            if is_curved_equation and set(program.tape.variables(row.node)) <= shared:
                return (
                    f'Each scenario has its own equation "{row.meaning}", so some decision must '
                    "adapt: name only the others in --shared."
                )
    return "Relax a limit, or share fewer decisions."
