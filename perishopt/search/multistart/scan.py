"""Multistart: starting points, from evaluating the objective all over the feasible set.

A survey samples the whole range of every variable alike, and climbs from the peaks that it
sees. Each later step covers one way in which a sample can miss a peak.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import reduce
from itertools import permutations

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.program import FEW_VARIABLES
from perishopt.search.incumbent import Incumbent, Kind
from perishopt.search.landscape import Landscape
from perishopt.search.local.descent import LocalSolution, polish
from perishopt.search.multistart.pattern_search import best_along_one, climb, climbed_starts, sweep
from perishopt.search.multistart.sampling import (
    close_peaks,
    diagonal_peaks,
    sample_peaks,
    wide_peaks,
)
from perishopt.search.multistart.starts import Starts
from perishopt.search.region import Region
from perishopt.search.tuning import (
    CLEAR_LEAD,
    CLOSE_MARGIN,
    CLOSE_STEP,
    FACE_MARGIN,
    FAR,
    MARGIN,
    MOST_AXES,
    MOST_STARTS,
    MULTISTARTS,
    NEAR_CENTRE,
    NO_TRADE,
    PROBES,
    SAMPLED_STARTS,
    SOME_TRADE,
    SWEPT,
    TIE,
    UNMOVED,
    WALL,
)

Found = dict[int, Starts]  # By the region's place among the caller's.


def scan(regions: Mapping[int, Region], count: int) -> Found:
    """Starts for `count` rows, each in the regions that list it."""
    found = {index: _survey(region) for index, region in regions.items()}
    few = {i: region for i, region in regions.items() if len(region.lower) <= FEW_VARIABLES}
    losing = ~(highest(found.values(), count) > 0)
    for i, region in few.items():
        starts = found[i].joined(_in_thin_margins(region.take(losing[region.rows])))
        starts = starts.joined(_at_its_own_scale(starts.best_of_each_row()))
        found[i] = starts.joined(_from_outside(region, starts))

    top = highest(found.values(), count)
    for i in few:
        best = found[i].best_of_each_row()
        best = best.take(_may_lead(best, top, CLOSE_MARGIN) & ~best.beyond(WALL - 1))
        found[i] = reduce(
            Starts.joined, _on_limits(best, top), found[i].joined(_close_by(best, top))
        )
    return _across_boundaries(regions, found, count)


def multistart(region: Region) -> Starts:
    """A wider net, for rows that the bounding search could not close."""
    if not (landscape := Landscape.of(region)).axes:
        return _none(region)
    peaks, heights = sample_peaks(landscape, MULTISTARTS)
    found = climbed_starts(*_chosen(region, peaks, np.isfinite(heights)), CLOSE_STEP)
    # A sample seldom lands on a narrow peak in several variables at once, but a line can in one.
    few = found.distinct(SWEPT).joined(Starts.at(region, np.zeros_like(region.lower)))
    return found.joined(
        climbed_starts(few.region, sweep(Landscape.of(few.region), few.u), CLOSE_STEP)
    )


def starts_near(region: Region, x: Array) -> Starts:
    """The peaks that these points are on."""
    return climbed_starts(region, region.coordinates(region.settle(x)), CLOSE_STEP)


def highest(found: Iterable[Starts], count: int) -> Array:
    top = np.full(count, -np.inf)
    for starts in found:
        np.fmax.at(top, starts.rows, starts.objective)
    return top


def _survey(region: Region) -> Starts:
    """The sample's best peaks, and the typical policy if none of them makes a profit."""
    peaks, heights = _peaks(Landscape.of(region))
    pays = heights.max(axis=0) > 0
    endless = ((peaks >= WALL) & np.isinf(region.upper)).any(axis=1)
    wanted = np.vstack([np.isfinite(heights) & ~(pays & endless & (heights <= 0)), ~pays])
    return climbed_starts(*_chosen(region, np.vstack([peaks, 0 * peaks[:1]]), wanted))


def _peaks(landscape: Landscape) -> tuple[Array, Array]:
    region, axes = landscape.region, landscape.axes
    if len(region.lower) > FEW_VARIABLES:
        return diagonal_peaks(landscape)
    if len(axes) > MOST_AXES:
        return sample_peaks(landscape, SAMPLED_STARTS)
    return wide_peaks(landscape, np.zeros_like(region.lower), axes)


def _chosen(region: Region, points: Array, wanted: Array) -> tuple[Region, Array]:
    """From (point, variable, row), a column for each wanted point."""
    which, columns = np.nonzero(wanted)
    return region.take(columns), points[which, :, columns].T


def _in_thin_margins(region: Region) -> Starts:
    """For rows that show no profit, where an endless cycle of no trade hides a low peak.

    Spreading a loss over a longer cycle does nothing for the profit of one cycle, so climb that.
    Kept short of its end, the last variable leaves a slope where no trade would be flat.
    """
    if (node := region.program.undivided_objective) is None or not len(region):
        return _none(region)
    region = _sized_by_limits(region)
    landscape = replace(Landscape.of(region), node=node, last_reach=SOME_TRADE)
    peaks, heights = _peaks(landscape)
    region, u = _chosen(region, peaks, np.isfinite(heights))
    u = Landscape.of(region).completed(climb(replace(landscape, region=region), u)[0])
    pays = region.objective(u) > 0
    return climbed_starts(region.take(pays), u[:, pays], CLOSE_STEP)


def _sized_by_limits(region: Region) -> Region:
    """Lower limits can force variables, and those linked to them, far past their typical sizes."""
    typical = np.maximum(region.typical, region.lower)
    for first, second in region.program.links:
        pair = [first.variable, second.variable]
        typical[pair] = np.maximum(typical[pair], region.lower[pair].max(axis=0))
    return replace(region, typical=typical)


def _at_its_own_scale(best: Starts) -> Starts:
    """Survey again about a best start that lies where the sample was coarse.

    So a typical size that is wrong or missing costs time, and not the answer.
    """
    region, size, axes = best.region, abs(best.x), Landscape.of(best.region).axes
    ratio = np.log(size / region.typical)
    too_small = (ratio < -NEAR_CENTRE) & (best.u < -NEAR_CENTRE) & (best.u > 1 - WALL)
    far = too_small | (ratio > NEAR_CENTRE)
    again = far[axes].any(axis=0) & ~best.beyond(WALL - 1)
    if not again.any():
        return _none(region)
    return _survey(replace(region, typical=np.where(far, size, region.typical)).take(again))


def _from_outside(region: Region, found: Starts) -> Starts:
    """Where the best policy would be without the nonlinear constraints, for a solver to mend.

    A sample may hold no useful point that meets them, and never meets a curved equality.
    """
    program = region.program
    needed = ~np.isin(region.rows, found.rows[found.objective > 0]) | bool(program.curved)
    if program.linear_rows or not needed.any():
        return _none(region)
    free = _survey(replace(region, program=program.relaxed).take(needed))
    free = free.take(np.isfinite(free.objective) & ~free.beyond(WALL / 2))
    return Starts.given(replace(free.region, program=program), free.x)


def _close_by(best: Starts, top: Array) -> Starts:
    """Peaks nearer to a good start than the wide grid can tell, as with a shortage and without."""
    landscape = Landscape.of(best.region)
    if not len(best) or len(landscape.axes) > MOST_AXES:
        return _none(best.region)
    peaks, heights = close_peaks(landscape, best.x)
    elsewhere = (peaks != best.x).any(axis=1)
    good = heights + CLOSE_MARGIN * best.scale > top[best.rows]
    return starts_near(*_chosen(best.region, peaks, elsewhere & good))


def _on_limits(best: Starts, top: Array) -> Iterator[Starts]:
    """Peaks that do without something, or go all the way: no spending, or the most allowed."""
    region = best.region
    for i in filter(region.program.is_loose, Landscape.of(region).axes):
        is_held = np.arange(len(best.x))[:, None] == i
        for end in (region.lower, region.upper):
            lower, upper = (np.where(is_held, end, own) for own in (region.lower, region.upper))
            face = Starts.at(replace(region, lower=lower, upper=upper), best.u)
            wanted = np.isfinite(end[i]) & (best.x[i] != end[i]) & _may_lead(face, top, FACE_MARGIN)
            if wanted.any():
                face = climbed_starts(face.region.take(wanted), best.u[:, wanted])
                good = _may_lead(face, top, MARGIN)
                yield starts_near(region.take(wanted).take(good), face.x[:, good])


def _may_lead(starts: Starts, top: Array, margin: float) -> Array:
    return starts.objective + margin * starts.scale >= top[starts.rows]


def _across_boundaries(regions: Mapping[int, Region], found: Found, count: int) -> Found:
    """A good start on its regime's edge also starts the next regime: profit may rise on there."""
    top, extended = highest(found.values(), count), dict(found)
    names = {i: [v.name for v in region.program.variables] for i, region in regions.items()}
    for i, j in permutations(found, 2):
        if sorted(names[i]) != sorted(names[j]):
            continue
        rows = found[i].rows
        good = np.isin(rows, regions[j].rows) & _may_lead(found[i], top, MARGIN)
        beyond = regions[j].take(np.searchsorted(regions[j].rows, rows[good]))
        x = found[i].x[[names[i].index(name) for name in names[j]]][:, good]
        inside = beyond.settle(x)
        touches = (abs(inside - x) <= UNMOVED * abs(x)).all(axis=0)
        if touches.any():
            beyond = beyond.take(touches)
            crossed = climbed_starts(beyond, beyond.coordinates(inside[:, touches]))
            extended[j] = extended[j].joined(crossed)
    return extended


def _none(region: Region) -> Starts:
    nothing = np.empty(0)
    region = region.take(slice(0))
    return Starts(region, region.lower, region.lower, nothing, nothing, nothing > 0)


def contenders(incumbent: Incumbent, starts: Starts) -> Starts:
    """The starts that might lead to their row's best point, one for each peak."""
    region, objective = starts.region, starts.objective
    margin = CLEAR_LEAD if region.program.quadratic else MARGIN
    wanted = ~starts.converged | (
        objective + margin * starts.scale >= incumbent.objective[region.rows]
    )
    # A start on the slope that leads to a runaway has no optimum to find.
    far = (abs(starts.u) > FAR) & (abs(starts.u) < WALL)
    wanted &= ~((incumbent.kind[region.rows] == Kind.RUNAWAY) & far.any(axis=0) & starts.converged)
    # Nor has one on the slope of no trade, once some policy is known to make a profit.
    top = incumbent.objective[region.rows]
    wanted &= ~(np.isfinite(objective) & (objective <= 0) & (starts.scale < NO_TRADE * top))

    starts = starts.take(wanted).distinct(len(starts) if region.program.quadratic else MOST_STARTS)
    return starts.take(~_on_lower_peaks(incumbent, starts))


def _on_lower_peaks(incumbent: Incumbent, starts: Starts) -> Array:
    """Whether Newton steps take each start to a checked peak that some other point beats."""
    cutoff = incumbent.objective[starts.rows] - CLEAR_LEAD * starts.scale
    behind = starts.converged & (starts.objective < cutoff)
    if behind.any():
        region = starts.region.take(behind)
        x, check = polish(region, starts.x[:, behind])
        behind[behind] = check.passed & (region.measure(x)[0] < cutoff[behind])
    return behind


def leads(starts: Starts, local: LocalSolution) -> tuple[Starts, Array]:
    """Points that beat where the solver ended, and which solves were running away.

    The grid has already covered the region of a converged start. Around the others, this probes
    far out along each coordinate, and over a grid on each separate part's variables.
    """
    region = starts.region
    u = region.coordinates(local.x)
    here, (reached, scale) = region.objective(u), region.measure(local.x)
    improved = here > starts.objective
    diverged = (
        ~local.passed
        & improved
        & ((abs(u) > FAR) & (local.x > region.lower) & np.isinf(region.upper)).any(axis=0)
    )

    columns = np.flatnonzero(np.where(local.passed, ~starts.converged, improved))
    part, origin = region.take(columns), u[:, columns]
    cutoff = (reached + TIE * scale)[columns]
    lead, found = origin.copy(), diverged[columns]
    for trial, height in _probes(part, origin) if len(columns) else ():
        better = height > cutoff
        lead[:, better], cutoff = trial[:, better], np.where(better, height, cutoff)
        found = found | better
    return climbed_starts(part.take(found), lead[:, found]), diverged


def _probes(region: Region, u: Array) -> Iterator[tuple[Array, Array]]:
    landscape = Landscape.plain(region)
    yield best_along_one(landscape, u, PROBES)
    if len(Landscape.of(region).axes) > MOST_AXES:
        for part in region.program.parts:
            if 1 < len(axes := [i for i in part if i in landscape.axes]) <= MOST_AXES:
                peaks, heights = wide_peaks(landscape, u, axes)
                yield peaks[0], heights[0]
