"""Peaks with no derivative: on a kink, at a jump, or where the slope is infinite.

On the smooth piece to either side of a kink or jump, such a peak is an ordinary one with a
constraint that binds.

No solver can start or end where the slope is infinite, as that of sqrt(x) is at 0. If profit
falls away from such a limit, its values say so better than any derivative: the variable is held
on it, and the solver moves the others.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.program import Edge, Program
from perishopt.nlp.rewrite import piece, switches, unit_edges, with_slacks
from perishopt.search.local.descent import LocalSolution, Runner, solve_locally
from perishopt.search.propagation import Box, Limit
from perishopt.search.region import Region
from perishopt.search.tuning import INWARD, MOST_SWITCHES, ON_SWITCH, SURE, TIE, WALL


def solve_minding_kinks(region: Region, x: Array, run: Runner) -> LocalSolution:
    """Solve from each start. Where that fails on a model with kinks, solve its smooth pieces."""
    local = solve_minding_slopes(region, x, run)
    if not 0 < len(switches(region.program)) <= MOST_SWITCHES:
        return local
    first, scale = region.objective_at(x)
    last, _ = region.measure(local.x)
    columns = np.flatnonzero(~local.passed | (last < first - TIE * scale))
    if not len(columns):
        return local
    ended_higher = region.objective_at(region.settle(local.x))[0] > first
    region = region.take(columns)
    start = np.where(ended_higher, local.x, x)[:, columns]
    sides = _evaluate_switches(region, start) >= 0
    found = _solve_on_pieces(region, start, sides, run)

    # Profit may rise on across the kink, which only the piece beyond it can tell.
    for k in range(len(sides)):
        across = np.flatnonzero(
            found.passed & (abs(_evaluate_switches(region, found.x)[k]) <= ON_SWITCH)
        )
        part = region.take(across)
        flipped = sides[:, across] ^ (np.arange(len(sides)) == k)[:, None]
        beyond = _solve_on_pieces(part, found.x[:, across], flipped, run)
        here, scale = part.measure(found.x[:, across])
        there, _ = part.measure(beyond.x)
        better = beyond.passed & (there > here + TIE * scale)
        found.adopt(across[better], beyond.take(better))
        sides[:, across[better]] = flipped[:, better]
    local.adopt(columns[found.passed], found.take(found.passed))
    return local


def _evaluate_switches(region: Region, x: Array) -> Array:
    """Return the value of each switch's test at each point, relative to the test's terms."""
    program = region.program
    point = program.evaluate(region.parameters, x)
    tests = [point[s.test] / point[program.sum_term_sizes(s.test)] for s in switches(program)]
    return np.nan_to_num(tests)


def _solve_on_pieces(region: Region, x: Array, sides: Array, run: Runner) -> LocalSolution:
    """Solve from each start on the smooth piece that its column of `sides` selects."""
    found = LocalSolution.unsolved(x)
    patterns, kinds = np.unique(sides, axis=1, return_inverse=True)
    for kind, pattern in enumerate(patterns.T.tolist()):
        columns = np.flatnonzero(kinds == kind)
        # The edge of a piece may belong to the next, beyond a jump. Then stop just short of it.
        for strictly in (False, True):
            part = region.take(columns)
            limits = [
                Limit("", i, *ends)
                for i, ends in enumerate(zip(part.lower, part.upper, strict=True))
            ]
            box = Box(piece(region.program, tuple(pattern), strictly), part.parameters, limits)
            smooth = box.region(part.rows)
            columns = columns[~box.empty]
            if not len(columns):
                break
            smooth = replace(smooth, typical=region.typical[:, columns])
            local = solve_minding_slopes(
                smooth, np.clip(x[:, columns], smooth.lower, smooth.upper), run
            )
            hoped, scale = smooth.measure(local.x)
            earned, _ = region.take(columns).measure(local.x)
            jumped = local.passed & ~(abs(earned - hoped) <= TIE * scale)
            local.passed &= ~jumped
            found.adopt(columns, local)
            columns = columns[jumped]
            if not len(columns):
                break
    return found


# These functions are finite at points where their slopes are not.
_SINGULAR = ("pow", "sqrt", "asin", "acos", "acosh")


def solve_minding_slopes(region: Region, x: Array, run: Runner) -> LocalSolution:
    """Solve from each start. A variable stays on a limit of infinite slope, unless leaving pays."""
    if not _can_be_steep(region.program):
        return solve_locally(region, x, run)
    steep = _find_steep_limits(region, x)
    if not steep.any():
        return solve_locally(region, x, run)
    x, rises = _move_inward(region, x, steep)
    held = steep & ~rises & _find_steep_limits(region, x)
    local = LocalSolution.unsolved(x)
    for edges, columns in _group_by_face(region, x, held):
        part = _solve_on_face(region.take(columns), x[:, columns], held[:, columns], edges, run)
        local.adopt(columns, part)
    left = local.passed & _move_inward(region, local.x, held)[1].any(axis=0)
    local.passed[left] = False
    local.words[left] = "profit rises away from its point's limit"
    return local


@lru_cache(maxsize=128)
def _can_be_steep(program: Program) -> bool:
    tape = program.tape
    roots = (program.objective, *(row.node for row in program.rows))
    return any(node.op in _SINGULAR and tape.varies(n) for n, node, _ in tape.steps(roots))


def _find_steep_limits(region: Region, x: Array) -> Array:
    """Return whether each variable of each point is on a limit with no finite derivative."""
    steep = (abs(region.coordinates(x)) >= WALL) & (region.lower < region.upper)
    columns = np.flatnonzero(steep.any(axis=0))
    if len(columns):
        model = derivatives(region.program)
        size = len(x)
        at = x[:, columns].T, region.parameters[:, columns].T
        ones = np.ones((len(columns), len(region.program.rows)))
        gradient, jacobian = model.first(*at)
        (hessian,) = model.second(*at, np.ones(len(columns)), ones)
        total = gradient + jacobian.reshape(*ones.shape, size).sum(axis=1) + hessian[:, :: size + 1]
        steep[:, columns] &= ~np.isfinite(total).T
    return steep


def _move_inward(region: Region, x: Array, steep: Array) -> tuple[Array, Array]:
    """Move variables off their steep limits where that pays. Return the points, and which moved."""
    u = region.coordinates(x)
    rises = np.zeros_like(steep)
    cutoff, scale = region.measure(x)
    for i in np.flatnonzero(steep.any(axis=1)):
        trials = list(u)
        trials[i] = np.sign(u[i]) * INWARD[:, None]
        objective = np.fmax(region.objective(trials), -np.inf)
        rises[i] = steep[i] & (objective.max(axis=0) > cutoff + SURE * scale)
        u[i] = np.where(rises[i], np.sign(u[i]) * INWARD[objective.argmax(axis=0)], u[i])
        cutoff = np.where(rises[i], objective.max(axis=0), cutoff)
    return np.where(rises.any(axis=0), region.points(u), x), rises


def _group_by_face(
    region: Region, x: Array, held: Array
) -> Iterator[tuple[tuple[Edge, ...], Array]]:
    """Yield the columns, grouped by the linear constraints that they are to be held on."""
    point = region.program.evaluate(region.parameters, x)
    inside = held & (region.lower < x) & (x < region.upper)
    edges = unit_edges(region.program)
    on = [inside[e.variable] & (point[e.condition.node] == 0) for e in edges]
    faces, kinds = np.unique([np.zeros(len(region), bool), *on], axis=1, return_inverse=True)
    for kind, face in enumerate(faces[1:].T):
        chosen = {edge.variable: edge for edge, is_on in zip(edges, face, strict=True) if is_on}
        yield tuple(chosen.values()), np.flatnonzero(kinds == kind)


def _solve_on_face(
    region: Region, x: Array, held: Array, edges: tuple[Edge, ...], run: Runner
) -> LocalSolution:
    """Solve with the `held` variables fixed on their bounds, and with `edges` as equalities."""
    replaced = [edge.variable for edge in edges]
    held = held & ((x == region.lower) | (x == region.upper))
    held[replaced] = True
    start = x.copy()
    start[replaced] = 0
    lower, upper = (np.where(held, start, ends) for ends in (region.lower, region.upper))
    slacks = with_slacks(region.program, edges) if edges else None
    face = replace(
        region, program=slacks.program if slacks else region.program, lower=lower, upper=upper
    )

    local = LocalSolution.unsolved(start)
    movable = np.logical_or.reduce(lower < upper)
    local.passed[~movable] = np.isfinite(face.objective_at(start)[0][~movable])
    local.curvature[~movable] = np.inf
    if movable.any():
        local.adopt(movable, solve_locally(face.take(movable), start[:, movable], run))
    if slacks:
        point = face.program.evaluate(face.parameters, local.x)
        local.x = np.array([point[node] + np.zeros(len(face)) for node in slacks.originals])
        beyond = ((local.x < region.lower) | (local.x > region.upper)).any(axis=0)
        local.passed[beyond] = False
        local.words[beyond] = "its point is not feasible"
    return local
