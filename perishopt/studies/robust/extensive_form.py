"""The scenarios joined into one NLP, with each of them held in the regime that a trial gave it.

For `mean` its objective is the weighted sum of theirs. The other criteria are one linear program in
the outcomes f, with a threshold t and a shortfall u >= 0 for each scenario:

    maximise  t - (sum of weight * u) / tail,  with  f - offset >= t - u  in each scenario.

That is Rockafellar and Uryasev's form of `cvar`. For `worst` every u is 0. For `regret` it is too,
and the offset is the scenario's own best.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.column_names import Restriction
from perishopt.models.model import places_of
from perishopt.models.restriction_columns import ORDER
from perishopt.models.rows import RowGroup
from perishopt.nlp.integers import with_roundings_as_variables
from perishopt.nlp.linked import LinkedProblem, LinkedRows
from perishopt.nlp.problem import Scaled, replace_bad_scales
from perishopt.nlp.program import Condition, Program, Variable
from perishopt.nlp.rewrite import piece, switches
from perishopt.search.propagation import Box, Limit
from perishopt.search.region import Region, limits_cross
from perishopt.search.tuning import DEPENDENT, LEAST_SCALE, MOST_SWITCHES
from perishopt.studies.robust.criteria import CVAR, REGRET
from perishopt.studies.robust.scenario_set import order_step
from perishopt.studies.robust.shared_space import regimes_of
from perishopt.studies.robust.trials import Trial, TrialRunner

# A scenario of probability 0 gets this share of an average one's, so that its own variables still
# have best values. That moves the objective by about the square of this.
_LEAST_WEIGHT = 1e-7
# A solver ends this near to a limit that holds it, relative to the variables' sizes.
ON_EDGE = 1e-6


@dataclass(frozen=True)
class JointNlp:
    """The NLP, in units in which each variable and the whole objective are about 1.

    The shared variables come last, and their units are `point_scale`. The objective's `unit` is
    the scenarios' mean turnover.
    """

    parts: list[LinkedRows]
    start: Array
    lower: Array
    upper: Array
    point_scale: Array
    unit: float

    def problem(self, z: Array, gain: float = 1.0, warm: bool = True) -> LinkedProblem:
        """Return the NLP as a solver takes it, starting at `z`, with its objective times `gain`."""
        parts = [
            part._replace(scaled=replace(part.scaled, loss_scale=part.scaled.loss_scale / gain))
            for part in self.parts
        ]
        return LinkedProblem(parts, z, self.lower, self.upper, warm)

    def point(self, z: Array) -> Array:
        """Return the shared variables at `z`."""
        return z[len(z) - len(self.point_scale) :] * self.point_scale

    def onto_bounds(self, z: Array, reach: float = ON_EDGE) -> Array:
        """Put each variable exactly on a bound that is within `reach` of it."""
        z = np.where(z - self.lower <= reach, self.lower, z)
        return np.where(self.upper - z <= reach, self.upper, z)


def join_scenarios(
    runner: TrialRunner, trial: Trial, relaxed: bool = False, across_kinks: bool = False
) -> JointNlp | None:
    """Build the NLP that starts at a trial, or return None if its regimes exclude one another.

    Args:
        runner: The scenarios and the criterion.
        trial: The start, with a regime for every scenario.
        relaxed: Whether to ignore the steps, and the bounds that regimes put on shared variables.
            Each regime's formulas then reach past its edge, so the NLP's answer is only a guess.
        across_kinks: Whether a scenario that is on a kink takes the piece on its other side.
    """
    space = runner.space
    regions = [
        smooth
        for group in space.scenarios.groups
        for region in _regions_at(runner, group, trial, relaxed)
        for smooth in _split_at_kinks(region, trial.variables(space, region), across_kinks)
    ]
    if sum(map(len, regions)) < len(space.scenarios):
        return None
    low, high = space.lower, space.upper
    if not relaxed:
        low, high = (np.where(space.is_stepped, trial.point, ends) for ends in (low, high))
        for region in regions:
            low = np.maximum(low, region.lower[space.places_in(region)].max(axis=1))
            high = np.minimum(high, region.upper[space.places_in(region)].min(axis=1))
        if limits_cross(low, high).any():
            return None
        low = np.where(limits_cross(high, low), low, high)
    trial = replace(trial, point=np.clip(trial.point, low, high))
    return _Assembly(runner, trial, regions, low, high).finish()


def _regions_at(
    runner: TrialRunner, group: RowGroup, trial: Trial, relaxed: bool
) -> Iterator[Region]:
    """Yield a group's regions, with each scenario's own whole numbers and steps as in the trial."""
    rows, formulation = group.rows, group.model.formulation
    counts = (c.name for c in formulation.counts if c.name not in runner.space.scenarios.shared)
    group = group.with_values({Restriction.FIX.on(name): trial.own[name][rows] for name in counts})
    request = replace(group.request, regime=trial.regimes[rows])
    if not (relaxed or np.isnan(order_step(group)).all()):
        order = {ORDER: trial.own[ORDER][rows]}
        request = replace(
            request, lower={**request.lower, **order}, upper={**request.upper, **order}
        )
    for _, region in regimes_of(group.with_request(request)):
        is_held = np.zeros(region.lower.shape, dtype=bool)
        for decision in formulation.decisions:
            step = group.restriction(Restriction.STEP, decision.each or decision.name)
            is_stepped = np.isin(region.rows, rows[~np.isnan(step)])
            is_held[places_of(decision, region.program)] = is_stepped
        is_held[region.program.integers] = True
        is_held = (is_held & (not relaxed)) | trial.is_endless[region.rows]
        is_held[runner.space.places_in(region)] = False
        x = trial.variables(runner.space, region)
        lower, upper = (np.where(is_held, x, ends) for ends in (region.lower, region.upper))
        yield _without_roundings(replace(region, lower=lower, upper=upper), x, relaxed)


def _without_roundings(region: Region, x: Array, relaxed: bool) -> Region:
    """Put a variable in place of each ceil and floor, held at its value at `x` unless `relaxed`."""
    program = region.program
    if not program.roundings:
        return region
    values = program.evaluate(region.parameters, x)
    wholes = np.array([values[node] + np.zeros(len(region)) for node in program.roundings])
    slack = np.inf if relaxed else 0.0
    return replace(
        region,
        program=with_roundings_as_variables(program),
        lower=np.vstack([region.lower, wholes - slack]),
        upper=np.vstack([region.upper, wholes + slack]),
        typical=np.vstack([region.typical, np.maximum(abs(wholes), 1)]),
    )


def _split_at_kinks(region: Region, x: Array, across: bool) -> Iterator[Region]:
    """Yield the region's scenarios, each on the smooth piece that its column of `x` lies in."""
    program = region.program
    if not 0 < len(switches(program)) <= MOST_SWITCHES:
        yield region
        return
    tests = np.array([relative_level(region, x, switch.test) for switch in switches(program)])
    sides = (tests >= 0) ^ (across & (abs(tests) <= ON_EDGE))
    patterns, kinds = np.unique(sides, axis=1, return_inverse=True)
    for kind, pattern in enumerate(patterns.T.tolist()):
        part = region.take(kinds == kind)
        limits = [Limit("", i, part.lower[i], part.upper[i]) for i in range(len(x))]
        yield Box(piece(program, tuple(pattern), False), part.parameters, limits).region(part.rows)


def relative_level(region: Region, x: Array, node: int) -> Array:
    """Return a node's value in each of a region's scenarios, as a share of its terms' size."""
    values = region.program.evaluate(region.parameters, x)
    size = values[region.program.sum_term_sizes(node)]
    return np.where(size == 0, 0.0, values[node] / size) + np.zeros(len(region))


@lru_cache(maxsize=128)
def _with_threshold(program: Program) -> Program:
    """Return one scenario's part of the linear program above, with its weight left out.

    It has two more variables, u and then t, and two more parameters, the offset and the tail.
    """
    tape = deepcopy(program.tape)
    shortfall, threshold = (tape.add("variable", data=len(program.variables) + i) for i in (0, 1))
    offset, tail = (tape.add("parameter", data=len(program.parameters) + i) for i in (0, 1))
    objective = tape.sum([threshold, tape.add("div", shortfall, tail)], [1, -1])
    excess = tape.sum([program.objective, offset, threshold, shortfall], [1, -1, -1, 1])
    added = [Variable(name, tape.zero, tape.one, tape.one) for name in ("shortfall", "threshold")]
    whole = Program(
        tape,
        [*program.variables, *added],
        [*program.parameters, "offset", "tail"],
        objective,
        [],
        {},
    )
    whole.rows = [*program.rows, Condition(excess, False, "threshold", "threshold", 0)]
    return whole


class _Assembly:
    """Lays out the joint NLP's variables: the scenarios' own, the threshold, and the shared."""

    def __init__(
        self, runner: TrialRunner, trial: Trial, regions: list[Region], low: Array, high: Array
    ) -> None:
        self.space, self.criterion, self.regions = runner.space, runner.criterion, regions
        self.starts = [trial.variables(self.space, region) for region in regions]
        count = len(self.space.scenarios)
        self.offsets = runner.bests if self.criterion.name == REGRET else np.zeros(count)
        self.weights = np.maximum(self.space.scenarios.weights, _LEAST_WEIGHT / count)

        self.levels, turnovers = np.empty((2, count))
        for region, x in zip(regions, self.starts, strict=True):
            self.levels[region.rows], turnovers[region.rows] = region.measure(x)
        self.levels -= self.offsets
        least = LEAST_SCALE * np.nan_to_num(abs(runner.bests), posinf=0.0)
        turnover = np.fmax(np.nan_to_num(turnovers, posinf=0.0), least).mean()
        self.unit = float(replace_bad_scales(turnover))

        # Each of these has a column for each variable: its start, its bounds and its unit.
        self.point = np.array(
            [trial.point, low, high, _as_power_of_two(self.space.sizes(trial.point))]
        )
        self.common = self.point
        if not self.criterion.is_linear:
            threshold = [[self._best_threshold()], [-np.inf], [np.inf], [self.unit]]
            self.common = np.hstack([threshold, self.point])
        self.own: list[Array] = []

    def finish(self) -> JointNlp:
        laid_out = [self._lay_out(*pair) for pair in zip(self.regions, self.starts, strict=True)]
        start, lower, upper, scale = np.hstack([*self.own, self.common])
        z = np.clip(start, lower, upper) / scale
        parts = []
        for region, (program, parameters, places) in zip(self.regions, laid_out, strict=True):
            places = places % len(z)
            is_free = (lower < upper)[places]
            loss_scale = self.unit / self.weights[region.rows]
            ones = np.ones((len(region), len(program.rows)))
            scaled = Scaled(program, parameters, scale[places], loss_scale, ones)
            slopes = np.where(is_free[:, None, :], scaled.first(z[places])[1], 0.0)
            c_scale = replace_bad_scales(np.nan_to_num(abs(slopes)).max(axis=2, initial=0))
            # A constraint on fixed variables alone has no interior. A trial checks it.
            is_movable = is_free @ _variables_in_rows(program).T
            parts.append(LinkedRows(replace(scaled, c_scale=c_scale), places, is_movable))
        _drop_repeated_constraints(parts, z, lower < upper, self.common.shape[1])
        return JointNlp(parts, z, lower / scale, upper / scale, self.point[3], self.unit)

    def _lay_out(self, region: Region, x: Array) -> tuple[Program, Array, Array]:
        """Add a region's own variables. Return its program, its parameters and its places.

        The places of the threshold and the shared variables count back from the end.
        """
        program, parameters = region.program, region.parameters
        sizes = _as_power_of_two(np.maximum(abs(x), region.typical))
        columns = np.array([x, region.lower, region.upper, sizes])
        common = dict(
            zip(self.space.places_in(region), range(-len(self.space.names), 0), strict=True)
        )
        if not self.criterion.is_linear:
            ones = np.ones(len(region))
            short = np.fmax(self.common[0, 0] - self.levels[region.rows], 0)
            most = np.inf if self.criterion.name == CVAR else 0.0
            shortfall = np.array([short, 0 * ones, most * ones, self.unit * ones])
            columns = np.concatenate([columns, shortfall[:, None]], axis=1)
            program = _with_threshold(program)
            parameters = np.vstack(
                [parameters, self.offsets[region.rows], self.criterion.tail * ones]
            )
            common[len(program.variables) - 1] = -self.common.shape[1]
        places = np.empty((len(region), len(program.variables)), dtype=int)
        for i in range(len(program.variables)):
            if i in common:
                places[:, i] = common[i]
            else:
                places[:, i] = sum(own.shape[1] for own in self.own) + np.arange(len(region))
                self.own.append(columns[:, i])
        return program, parameters.T, places

    def _best_threshold(self) -> float:
        """Return the t that suits the start: the least outcome, or the one on the tail's edge."""
        levels = np.nan_to_num(self.levels, posinf=0.0, neginf=0.0)
        if self.criterion.name != CVAR:
            return float(levels.min())
        return float(levels[self.criterion.tail_shares(levels, self.weights) > 0].max())


def _as_power_of_two(sizes: Array) -> Array:
    """Round units to powers of two, so that scaling loses nothing and a bound is met exactly."""
    return 2 ** np.round(np.log2(sizes))


@lru_cache(maxsize=128)
def _variables_in_rows(program: Program) -> Array:
    held = np.zeros((len(program.rows), len(program.variables)), dtype=bool)
    for k, row in enumerate(program.rows):
        held[k, program.tape.variables(row.node)] = True
    return held


def _drop_repeated_constraints(
    parts: list[LinkedRows], z: Array, is_free: Array, common: int
) -> None:
    """Keep once each constraint on shared variables alone, which many scenarios may repeat.

    Solvers need independent equalities. One that is dropped for depending on others may not follow
    from them, but then the trial of the answer finds that no scenario's regime allows it.
    """
    first = len(z) - common
    equations = np.empty((0, common))
    seen: set[bytes] = set()
    for scaled, places, is_kept in parts:
        program = scaled.program
        is_common = places[0] >= first
        has_own = (is_free[places] & ~is_common) @ _variables_in_rows(program).T
        levels, slopes = scaled.values(z[places])[1], scaled.first(z[places])[1]
        normals = np.zeros((*is_kept.shape, common))
        normals[:, :, places[0, is_common] - first] = np.nan_to_num(slopes[:, :, is_common])
        normals *= is_free[first:]
        for k, condition in enumerate(program.rows):
            rows = np.flatnonzero(is_kept[:, k] & ~has_own[:, k])
            for row in rows if condition.equality else ():
                stacked = np.vstack([equations, normals[row, k]])
                is_kept[row, k] = np.linalg.matrix_rank(stacked, DEPENDENT) == len(stacked)
                equations = stacked if is_kept[row, k] else equations
            for row in (
                rows if not condition.equality and program.tape.degree(condition.node) <= 1 else ()
            ):
                key = np.append(normals[row, k], levels[row, k]).tobytes()
                is_kept[row, k] = key not in seen
                seen.add(key)
