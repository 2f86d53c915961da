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
from perishopt.search.multistart.list_start import lists_of, start_list_by_list
from perishopt.search.multistart.pattern_search import (
    best_along_one_axis,
    climb,
    climb_to_starts,
    sweep,
    sweep_inside,
)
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
    SAME_PEAK,
    SAMPLED_STARTS,
    SOME_TRADE,
    SWEPT,
    TIE,
    UNMOVED,
    WALL,
)

Found = dict[int, Starts]  # The key is the region's place in the caller's list.


def scan(regions: Mapping[int, Region], count: int) -> Found:
    """Return starts for `count` rows, each in the regions that list it."""
    found = {index: _add_list_start(_survey(region), region) for index, region in regions.items()}
    few = {i: region for i, region in regions.items() if len(region.lower) <= FEW_VARIABLES}
    losing = ~(highest_objectives(found.values(), count) > 0)
    for i, region in few.items():
        starts = found[i].concatenate(_search_thin_margins(region.take(losing[region.rows])))
        starts = starts.concatenate(_survey_at_own_scale(starts.best_of_each_row()))
        if _is_sampled_thinly(region):
            starts = starts.concatenate(_reopen_stretches(starts.best_of_each_row()))
        found[i] = starts.concatenate(_survey_without_nonlinear_rows(region, starts))

    top = highest_objectives(found.values(), count)
    for i in few:
        best = found[i].best_of_each_row()
        best = best.take(_may_lead(best, top, CLOSE_MARGIN) & ~best.is_beyond(WALL - 1))
        starts = found[i].concatenate(_search_close_by(best, top))
        found[i] = reduce(Starts.concatenate, _search_on_limits(best, top), starts)
    return _cross_boundaries(regions, found, count)


def multistart(region: Region) -> Starts:
    """Return starts from a larger sample, for rows that the bounding search could not close."""
    landscape = Landscape.of(region)
    if not landscape.axes:
        return _no_starts(region)
    peaks, heights = sample_peaks(landscape, MULTISTARTS)
    found = climb_to_starts(*_select_points(region, peaks, np.isfinite(heights)), CLOSE_STEP)
    # A sample seldom lands on a narrow peak in several variables at once, but a line can in one.
    few = found.select_distinct(SWEPT).concatenate(Starts.at(region, np.zeros_like(region.lower)))
    return found.concatenate(
        climb_to_starts(few.region, sweep(Landscape.of(few.region), few.u), CLOSE_STEP)
    )


def starts_near(region: Region, x: Array) -> Starts:
    """Climb from these points in short steps, and return the peaks that they are on."""
    return climb_to_starts(region, region.coordinates(region.settle(x)), CLOSE_STEP)


def highest_objectives(found: Iterable[Starts], count: int) -> Array:
    """Return the highest objective among the starts of each row."""
    top = np.full(count, -np.inf)
    for starts in found:
        np.fmax.at(top, starts.rows, starts.objective)
    return top


def _survey(region: Region) -> Starts:
    """Climb from the sample's best peaks, and from the typical policy if none makes a profit."""
    peaks, heights = _peaks(Landscape.of(region))
    pays = heights.max(axis=0) > 0
    endless = ((peaks >= WALL) & np.isinf(region.upper)).any(axis=1)
    wanted = np.vstack([np.isfinite(heights) & ~(pays & endless & (heights <= 0)), ~pays])
    return climb_to_starts(*_select_points(region, np.vstack([peaks, 0 * peaks[:1]]), wanted))


def _add_list_start(found: Starts, region: Region) -> Starts:
    """Add a start for a model with long lists. Where it pays, drop the starts that do not."""
    if not (len(region) and lists_of(region.program)):
        return found
    start = start_list_by_list(region)
    is_outdone = np.isin(found.rows, start.rows[start.objective > 0]) & ~(found.objective > 0)
    return found.take(~is_outdone).concatenate(start)


def _peaks(landscape: Landscape) -> tuple[Array, Array]:
    region, axes = landscape.region, landscape.axes
    if len(region.lower) > FEW_VARIABLES:
        return diagonal_peaks(landscape)
    if len(axes) > MOST_AXES:
        return sample_peaks(landscape, SAMPLED_STARTS)
    return wide_peaks(landscape, np.zeros_like(region.lower), axes)


def _select_points(region: Region, points: Array, wanted: Array) -> tuple[Region, Array]:
    """Return the region and the points with a column for each wanted point.

    The axes of `points` are (point, variable, row).
    """
    which, columns = np.nonzero(wanted)
    return region.take(columns), points[which, :, columns].T


def _search_thin_margins(region: Region) -> Starts:
    """Search the rows that show no profit, where an endless cycle of no trade can hide a low peak.

    Spreading a loss over a longer cycle does nothing for the profit of one cycle, so climb that.
    Kept short of its end, the last variable leaves a slope where no trade would be flat.
    """
    node = region.program.undivided_objective
    if node is None or not len(region) or region.program.has_only_costs:
        return _no_starts(region)
    region = _raise_typical_sizes(region)
    landscape = replace(Landscape.of(region), node=node, last_reach=SOME_TRADE)
    peaks, heights = _peaks(landscape)
    region, u = _select_points(region, peaks, np.isfinite(heights))
    landscape = replace(landscape, region=region)
    is_thin = _is_sampled_thinly(region)
    u = climb(landscape, sweep_inside(landscape, u) if is_thin else u)[0]
    u = Landscape.of(region).optimise_last_variable(u)
    pays = region.objective(u) > 0
    found = climb_to_starts(region.take(pays), u[:, pays], CLOSE_STEP)
    if not is_thin:
        return found
    # Such a climb can stall just short of a profit. Only a solver can tell whether there is one.
    losses = Starts.at(region.take(~pays), u[:, ~pays])
    return found.concatenate(losses.take(losses.objective + CLOSE_MARGIN * losses.scale > 0))


def _is_sampled_thinly(region: Region) -> bool:
    """Return whether a sample says little: axes are many, or a typical size is only a guess."""
    guessed = any(_has_guessed_size(region, i) for i in range(len(region.lower)))
    return guessed or len(Landscape.of(region).axes) > MOST_AXES


def _has_guessed_size(region: Region, variable: int) -> bool:
    """Return whether a variable's typical size is a plain number, which cannot suit every row."""
    program = region.program
    return program.tape.nodes[program.variables[variable].typical].op == "constant"


def _reopen_stretches(best: Starts) -> Starts:
    """Search again from each start that is on a limit, where other variables may have no effect."""
    is_on_limit = (abs(best.u[Landscape.of(best.region).axes]) >= WALL).any(axis=0)
    best = best.take(is_on_limit & ~best.is_beyond(WALL - 1))
    if not len(best):
        return best
    landscape = Landscape.of(best.region)
    u = sweep_inside(landscape, best.u)
    gains = landscape.height(u) > best.objective + SAME_PEAK * best.scale
    return climb_to_starts(best.region.take(gains), u[:, gains], CLOSE_STEP)


def _raise_typical_sizes(region: Region) -> Region:
    """Raise the typical sizes to any lower limits that are above them.

    Such a limit can force a variable, and those linked to it, far past its typical size. A guess
    at the last variable's size is raised to mid-range, or SOME_TRADE would cut that range short.
    """
    typical = np.maximum(region.typical, region.lower)
    for first, second in region.program.links:
        pair = [first.variable, second.variable]
        typical[pair] = np.maximum(typical[pair], region.lower[pair].max(axis=0))
    if _has_guessed_size(region, last := region.program.order[-1]):
        middle = (region.lower[last] + region.upper[last]) / 2
        typical[last] = np.where(np.isfinite(middle), np.fmax(middle, typical[last]), typical[last])
    return replace(region, typical=typical)


def _survey_at_own_scale(best: Starts) -> Starts:
    """Survey again about a best start that lies where the sample was coarse.

    So a typical size that is wrong or missing costs time, and not the answer.
    """
    region = best.region
    size = abs(best.x)
    axes = Landscape.of(region).axes
    ratio = np.log(size / region.typical)
    too_small = (ratio < -NEAR_CENTRE) & (best.u < -NEAR_CENTRE) & (best.u > 1 - WALL)
    far = too_small | (ratio > NEAR_CENTRE)
    again = far[axes].any(axis=0) & ~best.is_beyond(WALL - 1)
    if not again.any():
        return _no_starts(region)
    return _survey(replace(region, typical=np.where(far, size, region.typical)).take(again))


def _survey_without_nonlinear_rows(region: Region, found: Starts) -> Starts:
    """Return the best policies without the nonlinear constraints, for a solver to make feasible.

    A sample may hold no useful point that meets them, and never meets a curved equality.
    """
    program = region.program
    needed = ~np.isin(region.rows, found.rows[found.objective > 0]) | bool(program.curved)
    if program.linear_rows or not needed.any():
        return _no_starts(region)
    free = _survey(replace(region, program=program.without_nonlinear_rows).take(needed))
    free = free.take(np.isfinite(free.objective) & ~free.is_beyond(WALL / 2))
    return Starts.from_points(replace(free.region, program=program), free.x)


def _search_close_by(best: Starts, top: Array) -> Starts:
    """Find peaks too near a good start for the wide grid, as with a shortage and without one."""
    landscape = Landscape.of(best.region)
    if not len(best) or len(landscape.axes) > MOST_AXES:
        return _no_starts(best.region)
    peaks, heights = close_peaks(landscape, best.x)
    elsewhere = (peaks != best.x).any(axis=1)
    good = heights + CLOSE_MARGIN * best.scale > top[best.rows]
    return starts_near(*_select_points(best.region, peaks, elsewhere & good))


def _search_on_limits(best: Starts, top: Array) -> Iterator[Starts]:
    """Yield peaks with one variable on a bound, such as no spending or the most allowed."""
    region = best.region
    for i in filter(region.program.is_loose, Landscape.of(region).axes):
        is_held = np.arange(len(best.x))[:, None] == i
        for end in (region.lower, region.upper):
            lower, upper = (np.where(is_held, end, own) for own in (region.lower, region.upper))
            face = Starts.at(replace(region, lower=lower, upper=upper), best.u)
            wanted = np.isfinite(end[i]) & (best.x[i] != end[i]) & _may_lead(face, top, FACE_MARGIN)
            if wanted.any():
                face = climb_to_starts(face.region.take(wanted), best.u[:, wanted])
                good = _may_lead(face, top, MARGIN)
                yield starts_near(region.take(wanted).take(good), face.x[:, good])


def _may_lead(starts: Starts, top: Array, margin: float) -> Array:
    """Return whether each start is within `margin` of the highest objective in its row."""
    return starts.objective + margin * starts.scale >= top[starts.rows]


def _cross_boundaries(regions: Mapping[int, Region], found: Found, count: int) -> Found:
    """Add each good start on a regime's boundary to the next regime, where profit may rise on."""
    top = highest_objectives(found.values(), count)
    extended = dict(found)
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
            neighbours = climb_to_starts(beyond, beyond.coordinates(inside[:, touches]))
            extended[j] = extended[j].concatenate(neighbours)
    return extended


def _no_starts(region: Region) -> Starts:
    nothing = np.empty(0)
    region = region.take(slice(0))
    return Starts(region, region.lower, region.lower, nothing, nothing, nothing > 0)


def contenders(incumbent: Incumbent, starts: Starts) -> Starts:
    """Return the starts that might lead to their row's best point, one for each peak."""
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

    starts = starts.take(wanted).select_distinct(
        len(starts) if region.program.quadratic else MOST_STARTS
    )
    return starts.take(~_is_on_lower_peak(incumbent, starts))


def _is_on_lower_peak(incumbent: Incumbent, starts: Starts) -> Array:
    """Return whether Newton steps take each start to a checked peak that another point beats."""
    cutoff = incumbent.objective[starts.rows] - CLEAR_LEAD * starts.scale
    behind = starts.converged & (starts.objective < cutoff)
    if behind.any():
        region = starts.region.take(behind)
        x, check = polish(region, starts.x[:, behind])
        behind[behind] = check.passed & (region.measure(x)[0] < cutoff[behind])
    return behind


def find_further_starts(starts: Starts, local: LocalSolution) -> tuple[Starts, Array]:
    """Return new starts that beat where the solver ended, and which solves were running away.

    The grid has already covered the region of a converged start. Around the others, this probes
    far out along each coordinate, and over a grid on each separate part's variables.
    """
    region = starts.region
    u = region.coordinates(local.x)
    here = region.objective(u)
    reached, scale = region.measure(local.x)
    improved = here > starts.objective
    diverged = (
        ~local.passed
        & improved
        & ((abs(u) > FAR) & (local.x > region.lower) & np.isinf(region.upper)).any(axis=0)
    )

    columns = np.flatnonzero(np.where(local.passed, ~starts.converged, improved))
    part = region.take(columns)
    origin = u[:, columns]
    cutoff = (reached + TIE * scale)[columns]
    lead = origin.copy()
    found = diverged[columns]
    if len(columns):
        for trial, height in _probes(part, origin):
            better = height > cutoff
            lead[:, better] = trial[:, better]
            cutoff = np.where(better, height, cutoff)
            found = found | better
    return climb_to_starts(part.take(found), lead[:, found]), diverged


def _probes(region: Region, u: Array) -> Iterator[tuple[Array, Array]]:
    landscape = Landscape.plain(region)
    yield best_along_one_axis(landscape, u, PROBES)
    if len(Landscape.of(region).axes) > MOST_AXES:
        for part in region.program.parts:
            axes = [i for i in part if i in landscape.axes]
            if 1 < len(axes) <= MOST_AXES:
                peaks, heights = wide_peaks(landscape, u, axes)
                yield peaks[0], heights[0]
