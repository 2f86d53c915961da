"""Choosing by expected profit among shared policies that meet a stated aim equally well.

The price does not change the share that spoils, so to minimise that share would leave it anywhere.
"""

from dataclasses import replace

import numpy as np

from perishopt.common.arrays import Array
from perishopt.engine.ties import no_worse_than
from perishopt.models.rows import RowGroup
from perishopt.studies.robust.ascent import PolicySearch
from perishopt.studies.robust.criteria import CVAR, MEAN, REGRET, WORST, Criterion
from perishopt.studies.robust.scenario_set import NoPolicy, solve_each
from perishopt.studies.robust.trials import Trial
from perishopt.studies.robust.whole_numbers import CountComparison

_ROOM = 1e-9  # Relative. The aim may give way by this much, which leaves a solver an interior.


def most_profitable_equal(
    comparison: CountComparison, search: PolicySearch, trial: Trial
) -> Array | None:
    """Return the point that earns most and does as well by the aim, or None if none was found."""
    model, criterion = comparison.scenarios.model, comparison.criterion
    floors = _floors(criterion, trial, comparison.scenarios.weights, search.runner.bests)
    levels = model.aim.sign * (floors - _ROOM * abs(floors))

    def seek_profit(group: RowGroup) -> RowGroup:
        return no_worse_than(group, model.aim, levels[group.rows]).with_aim(model.tie_breaker)

    counts = next(counts for counts, found in comparison.searches.items() if found is search)
    scenarios = comparison.fixed_at(counts).with_groups(seek_profit)
    alone = solve_each(scenarios.groups, comparison.spec, prove=False)
    start = dict(zip(search.space.names, trial.point[:, None], strict=True))
    second = replace(comparison, scenarios=scenarios, criterion=Criterion(MEAN), alone=alone)
    try:
        found = replace(second, for_the_mean=start).start_search(counts, alone)
        (before,) = found.runner.run(trial.point[None])
        found.search_widely()
    except NoPolicy:
        return None
    return None if found.running.any() or not found.gains(found.best, before) else found.best.point


def _floors(criterion: Criterion, trial: Trial, weights: Array, bests: Array) -> Array:
    """Return outcomes that, if each scenario reaches its own, give the criterion the same value."""
    if criterion.name in (WORST, REGRET):
        return trial.score + (bests if criterion.name == REGRET else np.zeros(len(bests)))
    if criterion.name == CVAR:
        edge = trial.outcomes[criterion.tail_shares(trial.outcomes, weights) > 0].max()
        return np.minimum(trial.outcomes, edge)
    return trial.outcomes
