"""Starts on a limit where the slope is infinite, as that of sqrt(x) is at 0.

No solver can start there, or end there. If profit falls away from the limit, its values say so
better than any derivative: the variable is held on it, and the solver moves the others.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from perishopt.nlp.derivatives import derivatives
from perishopt.nlp.program import Array, Edge, Program
from perishopt.nlp.slack import unit_edges, with_slacks
from perishopt.search.landscape import NOISE
from perishopt.search.local import Local, Runner, solve_locally
from perishopt.search.region import WALL, Region

_SINGULAR = ("pow", "sqrt", "asin", "acos", "acosh")
_INWARD = np.array([20.0, 17, 14, 11, 8, 6])  # Coordinates, from 1e-9 to 1e-3 of a typical size.


def solve_minding_slopes(region: Region, x: Array, run: Runner) -> Local:
    """As `solve_locally`."""
    if not _can_be_steep(region.program) or not (steep := _steep(region, x)).any():
        return solve_locally(region, x, run)
    x, rises = _inward(region, x, steep)
    held = steep & ~rises & _steep(region, x)
    local = Local.unsolved(x)
    for edges, columns in _by_face(region, x, held):
        part = _on_face(region.take(columns), x[:, columns], held[:, columns], edges, run)
        local.adopt(columns, part)
    left = local.passed & _inward(region, local.x, held)[1].any(axis=0)
    local.passed[left], local.words[left] = False, "profit rises away from its point's limit"
    return local


@lru_cache(maxsize=128)
def _can_be_steep(program: Program) -> bool:
    tape, roots = program.tape, (program.gain, *(row.node for row in program.rows))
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
    level, size = region.measure(x)
    for i in np.flatnonzero(steep.any(axis=1)):
        trials = list(u)
        trials[i] = np.sign(u[i]) * _INWARD[:, None]
        gain = np.fmax(region.gain(trials), -np.inf)
        rises[i] = steep[i] & (gain.max(axis=0) > level + 10 * NOISE * size)
        u[i] = np.where(rises[i], np.sign(u[i]) * _INWARD[gain.argmax(axis=0)], u[i])
        level = np.where(rises[i], gain.max(axis=0), level)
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


def _on_face(region: Region, x: Array, held: Array, edges: tuple[Edge, ...], run: Runner) -> Local:
    replaced = [edge.variable for edge in edges]
    held, start = held & ((x == region.lower) | (x == region.upper)), x.copy()
    held[replaced], start[replaced] = True, 0
    lower, upper = (np.where(held, start, ends) for ends in (region.lower, region.upper))
    slacks = with_slacks(region.program, edges) if edges else None
    face = replace(
        region, program=slacks.program if slacks else region.program, lower=lower, upper=upper
    )

    local = Local.unsolved(start)
    movable = np.logical_or.reduce(lower < upper)
    local.passed[~movable] = np.isfinite(face.gain_at(start)[0][~movable])
    local.curvature[~movable] = np.inf
    if movable.any():
        local.adopt(movable, solve_locally(face.take(movable), start[:, movable], run))
    if slacks:
        point = face.program.evaluate(face.parameters, local.x)
        local.x = np.array([point[node] + np.zeros(len(face)) for node in slacks.originals])
        beyond = ((local.x < region.lower) | (local.x > region.upper)).any(axis=0)
        local.passed[beyond], local.words[beyond] = False, "its point is not feasible"
    return local
