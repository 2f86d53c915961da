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
    """As `solve_locally`."""
    local = solve_minding_slopes(region, x, run)
    if not 0 < len(switches(region.program)) <= MOST_SWITCHES:
        return local
    (first, scale), (last, _) = region.objective_at(x), region.measure(local.x)
    columns = np.flatnonzero(~local.passed | (last < first - TIE * scale))
    if not len(columns):
        return local
    ended_higher = region.objective_at(region.settle(local.x))[0] > first
    region, start = region.take(columns), np.where(ended_higher, local.x, x)[:, columns]
    sides = _tests(region, start) >= 0
    found = _on_pieces(region, start, sides, run)

    # Profit may rise on across the kink, which only the piece beyond it can tell.
    for k in range(len(sides)):
        across = np.flatnonzero(found.passed & (abs(_tests(region, found.x)[k]) <= ON_SWITCH))
        part, flipped = (
            region.take(across),
            sides[:, across] ^ (np.arange(len(sides)) == k)[:, None],
        )
        beyond = _on_pieces(part, found.x[:, across], flipped, run)
        (here, scale), (there, _) = part.measure(found.x[:, across]), part.measure(beyond.x)
        better = beyond.passed & (there > here + TIE * scale)
        found.adopt(across[better], beyond.take(better))
        sides[:, across[better]] = flipped[:, better]
    local.adopt(columns[found.passed], found.take(found.passed))
    return local


def _tests(region: Region, x: Array) -> Array:
    """Each switch's test at each point, relative to its terms."""
    program = region.program
    point = program.evaluate(region.parameters, x)
    tests = [point[s.test] / point[program.uncancelled(s.test)] for s in switches(program)]
    return np.nan_to_num(tests)


def _on_pieces(region: Region, x: Array, sides: Array, run: Runner) -> LocalSolution:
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
            smooth, columns = box.region(part.rows), columns[~box.empty]
            if not len(columns):
                break
            smooth = replace(smooth, typical=region.typical[:, columns])
            local = solve_minding_slopes(
                smooth, np.clip(x[:, columns], smooth.lower, smooth.upper), run
            )
            (hoped, scale), (earned, _) = (
                smooth.measure(local.x),
                region.take(columns).measure(local.x),
            )
            jumped = local.passed & ~(abs(earned - hoped) <= TIE * scale)
            local.passed &= ~jumped
            found.adopt(columns, local)
            if not len(columns := columns[jumped]):
                break
    return found


_SINGULAR = ("pow", "sqrt", "asin", "acos", "acosh")  # Finite where their slopes are not.


def solve_minding_slopes(region: Region, x: Array, run: Runner) -> LocalSolution:
    """As `solve_locally`."""
    if not _can_be_steep(region.program) or not (steep := _steep(region, x)).any():
        return solve_locally(region, x, run)
    x, rises = _inward(region, x, steep)
    held = steep & ~rises & _steep(region, x)
    local = LocalSolution.unsolved(x)
    for edges, columns in _by_face(region, x, held):
        part = _on_face(region.take(columns), x[:, columns], held[:, columns], edges, run)
        local.adopt(columns, part)
    left = local.passed & _inward(region, local.x, held)[1].any(axis=0)
    local.passed[left], local.words[left] = False, "profit rises away from its point's limit"
    return local


@lru_cache(maxsize=128)
def _can_be_steep(program: Program) -> bool:
    tape, roots = program.tape, (program.objective, *(row.node for row in program.rows))
    return any(node.op in _SINGULAR and tape.varies(n) for n, node, _ in tape.steps(roots))


def _steep(region: Region, x: Array) -> Array:
    """For each variable and point: whether it is on a limit with no finite derivative."""
    steep = (abs(region.coordinates(x)) >= WALL) & (region.lower < region.upper)
    if len(columns := np.flatnonzero(steep.any(axis=0))):
        model, size = derivatives(region.program), len(x)
        at = x[:, columns].T, region.parameters[:, columns].T
        ones = np.ones((len(columns), len(region.program.rows)))
        gradient, jacobian = model.first(*at)
        (hessian,) = model.second(*at, np.ones(len(columns)), ones)
        total = gradient + jacobian.reshape(*ones.shape, size).sum(axis=1) + hessian[:, :: size + 1]
        steep[:, columns] &= ~np.isfinite(total).T
    return steep


def _inward(region: Region, x: Array, steep: Array) -> tuple[Array, Array]:
    """The points moved off those of these limits where that pays, and which they were."""
    u, rises = region.coordinates(x), np.zeros_like(steep)
    cutoff, scale = region.measure(x)
    for i in np.flatnonzero(steep.any(axis=1)):
        trials = list(u)
        trials[i] = np.sign(u[i]) * INWARD[:, None]
        objective = np.fmax(region.objective(trials), -np.inf)
        rises[i] = steep[i] & (objective.max(axis=0) > cutoff + SURE * scale)
        u[i] = np.where(rises[i], np.sign(u[i]) * INWARD[objective.argmax(axis=0)], u[i])
        cutoff = np.where(rises[i], objective.max(axis=0), cutoff)
    return np.where(rises.any(axis=0), region.points(u), x), rises


def _by_face(region: Region, x: Array, held: Array) -> Iterator[tuple[tuple[Edge, ...], Array]]:
    """The columns, grouped by the linear constraints that they are to be held on."""
    point = region.program.evaluate(region.parameters, x)
    inside = held & (region.lower < x) & (x < region.upper)
    edges = unit_edges(region.program)
    on = [inside[e.variable] & (point[e.condition.node] == 0) for e in edges]
    faces, kinds = np.unique([np.zeros(len(region), bool), *on], axis=1, return_inverse=True)
    for kind, face in enumerate(faces[1:].T):
        chosen = {edge.variable: edge for edge, is_on in zip(edges, face, strict=True) if is_on}
        yield tuple(chosen.values()), np.flatnonzero(kinds == kind)


def _on_face(
    region: Region, x: Array, held: Array, edges: tuple[Edge, ...], run: Runner
) -> LocalSolution:
    replaced = [edge.variable for edge in edges]
    held, start = held & ((x == region.lower) | (x == region.upper)), x.copy()
    held[replaced], start[replaced] = True, 0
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
        local.passed[beyond], local.words[beyond] = False, "its point is not feasible"
    return local
