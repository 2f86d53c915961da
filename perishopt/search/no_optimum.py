"""Why a region has no optimum: its objective rises without end, or has no value anywhere.

No solver is sent after a runaway. If a model has no value whatever the policy, that is a mistake in
the model. Overflow does not count as such a mistake, and nor does dividing by a variable that is 0.
"""

from typing import Any

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.program import Program
from perishopt.nlp.tape import Evaluation
from perishopt.search.landscape import Landscape
from perishopt.search.multistart.pattern_search import heights_along_axes
from perishopt.search.multistart.sampling import quasirandom_points
from perishopt.search.multistart.starts import Starts
from perishopt.search.region import Region
from perishopt.search.tuning import EPS, FAR, OUTWARD, SURE, UNDEFINED_POINTS, UNMOVED, WALL


def runaway_directions(starts: Starts) -> Array:
    """Return 1 or -1 for each variable and point if profit rises that way without end, else 0.

    Without end means never falling, all the way to the wall of an open side or to where
    profit stops being a number, as it does at cycle_time = 0 and past overflow.
    """
    region = starts.region
    u = starts.u
    signs = np.array([1, -1])
    directions = np.zeros(u.shape, dtype=int)
    cutoff = starts.objective - SURE * starts.scale
    if region.program.quadratic and starts.converged.all():  # Each is the peak of a concave QP.
        return directions
    beside = heights_along_axes(Landscape.plain(region), u, signs * OUTWARD[0], np.arange(len(u)))
    holds_up = ~(beside < cutoff) & np.isfinite(cutoff)
    is_open = np.isinf([region.upper, region.lower]).transpose(1, 0, 2)
    if region.program.quadratic:  # A quadratic is always finite, so it can run only on open sides.
        holds_up &= is_open
    # An equation's root is rounded, and a variable that is far out multiplies that error.
    blurred = is_open & (signs[:, None] * u[:, None] > FAR) & np.isfinite(cutoff)
    blurred &= any(condition.equality for condition, _ in region.program.nonlinear_edges)
    holds_up |= blurred
    variables, sides, columns = np.nonzero(holds_up & (signs[:, None] * u[:, None] > -1))
    if not len(columns):
        return directions
    suspects = region.take(columns)
    sign = signs[sides]
    here = u[variables, columns]
    moving = np.arange(len(u))[:, None] == variables

    def at(coordinate: Array) -> Array:
        return np.where(moving, coordinate, u[:, columns])

    behind = here - sign * np.maximum(abs(here) / 2, 1)
    ray = np.clip(np.vstack([behind, here + sign * OUTWARD[:, None]]), -WALL, WALL)
    points = np.stack([at(coordinate) for coordinate in ray], axis=1)
    objective = suspects.objective(points)
    least = cutoff[columns]
    blurred = blurred[variables, sides, columns]
    if blurred.any():
        lost = blurred & ~suspects.meets_nonlinear_edges(suspects.place(points)[0])
        objective = np.vstack([objective[0], np.where(lost, np.nan, objective)[1:]])
        least = least - blurred * 8 * EPS * np.exp(abs(ray[1:])) * starts.scale[columns]
    past_numbers = np.logical_or.accumulate(np.isnan(objective[1:]))
    rises = ((objective[1:] >= least) | past_numbers).all(axis=0) & (objective[0] < cutoff[columns])
    on_wall, beyond = (
        suspects.points(at(sign * far))[variables, np.arange(len(columns))]
        for far in (WALL, 2 * WALL)
    )
    endless = rises & (past_numbers[-1] | (on_wall != beyond))
    directions[variables[endless], columns[endless]] = sign[endless]
    return directions


def variables_that_run(starts: Starts, directions: Array) -> Array:
    """Return 1 or -1 for each variable that runs away along these directions, and else 0.

    One coordinate can carry several variables along: cycle_time follows stockout_time.
    """
    ahead = starts.region.points(np.where(directions, WALL * directions, starts.u))
    behind = starts.region.points(starts.u - directions)
    moves = np.where(abs(ahead - behind) > UNMOVED * abs(ahead), np.sign(ahead - behind), 0)
    return np.where(moves.any(axis=0), moves, directions).astype(int)


_MISTAKES = {
    "div": "divides by 0",
    "log": "takes the logarithm of a number that is not positive",
    "log10": "takes the logarithm of a number that is not positive",
    "logrel": "takes the logarithm of a number that is not positive",
    "sqrt": "takes the square root of a negative number",
    "pow": "raises a number that is not positive to a power that it does not have",
    **{
        op: f"takes {op} of a number outside its range" for op in ("asin", "acos", "acosh", "atanh")
    },
}


def why_undefined(region: Region, has_objective: Array) -> Array:
    """Return a sentence for each column on which Expression has no value and why, if any."""
    program = region.program
    words = np.full(len(region), "", dtype=object)
    tape = program.tape
    limits = {c.node: c.name for c in program.conditions}
    limits |= {end: f"a bound of {v.name}" for v in program.variables for end in (v.lower, v.upper)}
    centre, _ = region.place(np.zeros_like(region.lower))
    suspects = np.flatnonzero(~has_objective | np.isnan(sum(abs(centre[node]) for node in limits)))
    if not len(suspects):
        return words

    region = region.take(suspects)
    point, _ = region.place(
        4 * quasirandom_points(UNDEFINED_POINTS, len(region.lower))[..., None] - 2
    )
    x = [
        np.where(np.isnan(v), size, v)
        for v, size in zip(point.variables, region.typical, strict=True)
    ]
    point = program.evaluate(region.parameters, x)
    shape = (UNDEFINED_POINTS, len(region))
    for root, name in {**limits, program.objective: "the objective"}.items():
        broken = np.isnan(point[root]) if root in limits else ~np.isfinite(point[root])
        if not broken.any():
            continue
        origins = np.broadcast_to(np.where(broken, _find_origins(point, root), -1), shape)
        for column in np.flatnonzero((origins >= 0).all(axis=0) & (words[suspects] == "")):
            origin = origins[0, column]
            mistake = _MISTAKES[tape.nodes[origin].op]
            words[suspects[column]] = f"{_expression_name(program, origin, root) or name} {mistake}"
    return words


def _find_origins(point: Evaluation, root: int) -> Any:
    """Return the node of the operation whose mistake the root's value inherits, or -1."""
    tape = point.tape
    found: dict[int, Any] = {}
    for place in tape.plan(root):
        op, args, _ = tape.nodes[place]
        value = point[place]
        origin: Any = -1
        if op == "if":
            origin = np.where(point[args[0]], *(found[arg] for arg in args[1:]))
        elif args and not np.isfinite(value).all():
            for arg in reversed(args):
                origin = np.where(found[arg] >= 0, found[arg], origin)
            if op in _MISTAKES:
                origin = np.where(_is_mistake(point, place), place, origin)
            origin = np.where(np.isfinite(value), -1, origin)
        found[place] = origin
    return found[root]


def _is_mistake(point: Evaluation, place: int) -> Any:
    """Return where this operation fails on finite arguments, other than on a variable's 0."""
    tape = point.tape
    op, args, _ = tape.nodes[place]
    operand = args[-1 if op == "div" else 0]
    sound = np.isfinite(sum(point[arg] for arg in args))
    at_zero = point[operand] == 0
    if tape.varies(operand):
        return sound & ~at_zero & np.isnan(point[place])
    return sound & (at_zero | np.isnan(point[place]) | (op == "atanh"))


def _expression_name(program: Program, origin: int, root: int) -> str:
    """Return the name of the innermost named Expression that has this operation."""
    plan = program.tape.plan
    holders = (n for n in plan(root) if n in program.labels and origin in plan(n))
    return program.labels.get(next(holders, -1), "")
