"""Spatial branch and bound: an upper bound on a region's objective, and any better point met.

Boxes that cannot beat the cutoff are dropped, and the rest are halved, a generation at a time,
until none is left or the budget is spent. The budget counts work and not time, so results repeat.
An integer variable's side of each box is shrunk to whole ends, so the bound is the MINLP's own.

The bounds come from enclosures and not from convex relaxations, as in Hansen and Walster, Global
Optimization Using Interval Analysis, 2nd edition, 2004. Quadratic models keep boxes from piling up
around the optimum; see Wechsung, Schaber and Barton, The cluster problem revisited, Journal of
Global Optimization 58, 2014.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.program import Program
from perishopt.nlp.quotients import divisors_in, ratio_to_bound, with_quotients_cancelled
from perishopt.nlp.rewrite import unit_edges, with_slacks
from perishopt.nlp.tape import Tape
from perishopt.search.bounding import pruning
from perishopt.search.bounding.enclosure import MOST_CURVED, Enclosure
from perishopt.search.bounding.pruning import EXTRAS, FAR_VALUE, FAR_VARIABLE, PROMISE, UPPER_BOUND
from perishopt.search.bounding.taylor.layout import LANES
from perishopt.search.region import Region
from perishopt.search.tuning import PROVED, ROUNDED


class Relaxation:
    """A program in the form that the kernels bound.

    The constraints that tie a variable to others, or keep it above them, become faces of boxes:
    such a variable's place is taken by the constraint's slack. The cutoff, and the limits of the
    original variables, are parameters that follow the program's own. Quotients are cancelled.
    """

    def __init__(self, program: Program) -> None:
        program = with_quotients_cancelled(program)
        tape, size = program.tape, len(program.variables)
        faces = [e for e in unit_edges(program) if e.condition.equality or e.slope == tape.one]
        faces = [edge for edge in faces if edge.variable not in program.integers]
        chosen = {e.variable: e for e in sorted(faces, key=lambda e: e.condition.equality)}
        self.slacks = with_slacks(program, tuple(chosen[i] for i in program.order if i in chosen))
        changed, originals = self.slacks.program, self.slacks.originals

        def added_parameter(k: int) -> int:
            return tape.add("parameter", data=len(program.parameters) + k)

        # N/D + R beats the cutoff where N + (R - cutoff) D is positive, which needs no division.
        numerator, divisor, rest = ratio_to_bound(changed)
        excess = tape.sum(
            [numerator, tape.add("mul", tape.sum([rest, added_parameter(0)], [1, -1]), divisor)]
        )

        held = [c for c in changed.conditions if tape.varies(c.node)]
        constraints = [(c.node, 1) for c in held] + [(c.node, -1) for c in held if c.equality]
        for i in chosen:
            constraints.append((tape.sum([originals[i], added_parameter(1 + i)], [1, -1]), 1))
            constraints.append(
                (tape.sum([added_parameter(1 + size + i), originals[i]], [1, -1]), 1)
            )
        nodes = [excess, divisor, *originals]
        wanted = [*nodes, *(node for node, _ in constraints)]
        not_negative = {c.node for c in held}
        limits = {
            i: (added_parameter(1 + i), added_parameter(1 + size + i))
            for i in range(size)
            if i not in chosen
        }
        floors = _floors_of_divisors(tape, divisors_in(tape, wanted), limits)
        enclosure = Enclosure(tape, wanted, size, not_negative, (excess, divisor), floors)
        self.enclosure = enclosure
        roots = [enclosure.overestimate, *(enclosure.places[node] for node in nodes)]
        roots += [x for node, sign in constraints for x in (enclosure.places[node], sign)]
        self.roots = np.array(roots, dtype=np.int64)
        self.constraints = len(constraints)
        self.integers = np.array(program.integers, dtype=int)
        self.effort = enclosure.effort + pruning.effort(size)
        self._faces = Enclosure(tape, [edge.condition.node for edge in self.slacks.edges], size)

    def whole_range(self, parameters: Array, limits: Array) -> Array:
        """Return the low and high ends of a box that holds every policy within the limits."""
        ends = limits.copy()
        slacks = self._faces.models(parameters, *limits) if self.slacks.edges else {}
        for edge in self.slacks.edges:
            slack = slacks[edge.condition.node]
            most = 0 if edge.condition.equality else np.inf
            ends[:, edge.variable] = np.clip([slack.low, slack.high], 0, most)
        return ends

    def in_originals(self, parameters: Array, points: Array) -> Array:
        values = self.slacks.program.evaluate(parameters, points)
        return np.array([values[node] for node in self.slacks.originals])


def _floors_of_divisors(
    tape: Tape, divisors: set[int], limits: Mapping[int, tuple[int, int]]
) -> dict[int, int]:
    """Return a floor for each factor of a divisor that is a line in one variable, such as a - b p.

    It is 0 where the variable's limits keep the line at 0 or more, and otherwise -inf. At the limit
    p = a / b the line is 0 only to within rounding, and a divisor with no sign has no bound.
    """
    floors = {}
    pending = list(divisors)
    while pending:
        op, args, _ = tape.nodes[node := pending.pop()]
        variables = tape.variables(node)
        if op == "mul":
            pending += args
        elif op == "sum" and tape.degree(node) == len(variables) == 1 and variables[0] in limits:
            slope, rest = tape.split(node, variables[0])
            change = tape.add("min", *(tape.add("mul", slope, end) for end in limits[variables[0]]))
            rounding = tape.add("mul", tape.constant(ROUNDED), tape.add("abs", rest))
            keeps_sign = tape.add("le", tape.zero, tape.sum([rest, change, rounding]))
            floors[node] = tape.add("if", keeps_sign, tape.zero, tape.constant(-np.inf))
    return floors


@lru_cache(maxsize=128)
def relaxation_of(program: Program) -> Relaxation:
    return Relaxation(program)


class Brancher:
    """Puts boxes through the kernels, for some scenarios of one Relaxation.

    `scales` holds the origin, the unit and the safe reach of each variable in each scenario.
    """

    def __init__(self, relaxation: Relaxation, parameters: Array, scales: Array) -> None:
        self._relaxation = relaxation
        self._parameters = parameters
        # A row for each scenario. Its first entry is the cutoff, which `set` fills in.
        self._settings = np.vstack([scales[0, 0], *scales]).T.copy()
        self._workspace = relaxation.enclosure.workspace()
        size = relaxation.enclosure.size
        self._scratch = np.empty(pruning.scratch_size(size, relaxation.constraints))

    def set(self, cutoff: Array, limits: Array) -> None:
        """Give each scenario the objective to beat, and the limits of its variables."""
        self._settings[:, 0] = cutoff
        parameters = np.vstack([self._parameters, cutoff, *limits])
        self._constants = self._relaxation.enclosure.constants(parameters)

    def children(self, boxes: Array) -> Array:
        """Return the halves of what is left of each box, in order. pruning.py lays a box out."""
        relaxation, enclosure = self._relaxation, self._relaxation.enclosure
        boxes = np.ascontiguousarray(boxes, dtype=float)
        out = np.empty((2 * len(boxes), boxes.shape[1]))
        written = 0
        for first in range(0, len(boxes), LANES):
            some = boxes[first : first + LANES]
            enclosure.enclose(self._workspace, self._constants, some)
            written += pruning.prune(
                self._workspace,
                enclosure.steps,
                enclosure.links,
                relaxation.roots,
                relaxation.constraints,
                enclosure.size,
                int(enclosure.size <= MOST_CURVED),
                enclosure.has_jumps,
                self._settings.ravel(),
                self._scratch,
                some.ravel(),
                len(some),
                out[written:].ravel(),
            )
        return self._shrink_to_whole_ends(out[:written])

    def _shrink_to_whole_ends(self, boxes: Array) -> Array:
        """Round the integer variables' ranges inward, and drop the boxes that this empties."""
        integers, size = self._relaxation.integers, self._relaxation.enclosure.size
        if not len(integers):
            return boxes
        lows, highs, points = (1 + k * size + integers for k in range(3))
        low, high = np.ceil(boxes[:, lows]), np.floor(boxes[:, highs])
        boxes[:, lows], boxes[:, highs] = low, high
        boxes[:, points] = np.clip(boxes[:, points].round(), low, high)
        return boxes[(low <= high).all(axis=1)]


# Tolerances.

# A policy must beat the incumbent by this share to be worth finding: the accuracy of results.
GAP = 1e-6
# And by this share of its scale, which is what rounding can add where terms cancel.
_ROUNDED = 1e-11
# The cutoff while no feasible policy is known: below any objective, yet safe to multiply.
_NOTHING = -1e100
# A variable with no limit is followed to this many times its size: past any slip of units.
_REACH = 1e6
# Toward a pole at 0, it is followed to its size over this, so that its powers stay finite.
_POLE_REACH = 1e4
# Within this many times its size, a range is never cut short for an exponential's sake.
_SAFE_REACH = 10
# A range that is cut short ends this share before the box that showed the need, to leave it out.
_JUST_SHORT = 1e-9
# Cuts are even within this share of a variable's size from 0, and logarithmic beyond.
_EVEN = 0.25
# Leads that differ by less than this share of their values are taken to be on one peak.
_APART = 0.25

# Budgets.

# Of `Relaxation.effort`, for one row in one region: 100,000 boxes of a small model with five
# decisions, which is what the hardest rows of the markdown case need.
_BUDGET = 400_000_000
# A row has lost once its open boxes outnumber this share of those that it may still examine: a
# search that closes needs some ten times its widest generation.
_HOPELESS = 1 / 6
# A row that has lost halves its highest boxes some more times, to narrow its gap: this share of
# its budget each time, and an eighth in all. It keeps a few times that many to choose from.
_ENDGAME_ROUNDS, _ENDGAME_SHARE, _ENDGAME_POOL = 40, 1 / 320, 16
# After this share of its budget, a row sets aside the boxes that are within half of PROVED.
_HURRY = 1 / 8
# Each halves one variable, and 50 halvings use up a float: enough for the usual dozen variables.
_MOST_GENERATIONS = 600
# Rows share a generation's overhead. More than this many only take memory.
_ROWS_AT_ONCE = 50
# Points are tried every few generations, where boxes are multiplying, as they do around a better
# policy. A try costs about as much as examining some hundred boxes.
_TRY_EVERY, _CROWD, _TRIED = 4, 32, 16
# Of the boxes that are left open, so many are tried, and so many of those go to a solver.
_TRIED_AT_END, _LEADS = 256, 4


class RegionBound(NamedTuple):
    """What the bounding search found, for each column of a region."""

    upper_bound: Array  # No policy within `limits` earns more. inf if that is not known.
    limits: Array  # The least and the greatest value of each variable.
    closed: Array  # Whether nothing is left to find, or no more than a proof allows.
    columns: Array  # For each of the points that a solver should try, whose it is.
    points: Array


def bound(region: Region, incumbent: Array, scale: Array, sizes: Array) -> RegionBound:
    """Bound the objective in each column of a region.

    Args:
        region: The scenarios, with the limits of their variables.
        incumbent: The objective to beat, or -inf.
        scale: The size of the objective's terms there, which sets the allowance for rounding.
        sizes: The sizes of the variables there.
    """
    parts = []
    for first in range(0, len(region), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        found = _BoxSearch(region.take(part), incumbent[part], scale[part], sizes[:, part]).run()
        parts.append(found._replace(columns=found.columns + first))
    return RegionBound(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def cutoff(objective: Array, scale: Array) -> Array:
    """Return what a rival to this objective must reach."""
    return np.fmax(objective + GAP * abs(objective) + _ROUNDED * scale, _NOTHING)


def _poles_at_zero(region: Region, sizes: Array) -> Array:
    """Find the variables that may be 0 by their limits, but not by the model, as in price^-2."""
    numerator, _, rest = region.program.ratio
    poles = region.lower == 0
    x = np.clip(sizes, region.lower, region.upper)

    def is_finite(x: Array) -> Array:
        point = region.program.evaluate(region.parameters, x)
        return np.isfinite(point[numerator] + point[rest] + x[0])

    for i in np.flatnonzero(poles.any(axis=1)):
        poles[i] &= ~is_finite(np.where(np.arange(len(x))[:, None] == i, 0, x))
    return poles & is_finite(x)


@dataclass
class _BoxSearch:
    """The search for some columns of a region. Boxes are rows of an array, as in pruning.py."""

    region: Region
    incumbent: Array
    scale: Array
    sizes: Array

    def __post_init__(self) -> None:
        region, size = self.region, len(self.region.lower)
        self.cutoff = cutoff(self.incumbent, self.scale)
        ends = np.array([region.lower, region.upper])
        largest = np.maximum(self.sizes, np.where(np.isfinite(ends), abs(ends), 0).max(axis=0))
        far = 10 ** np.ceil(np.log10(_REACH * largest))
        self.limits = np.where(np.isfinite(ends), ends, [-far, far])
        near = np.minimum(10 ** np.floor(np.log10(self.sizes / _POLE_REACH)), region.upper / 10)
        has_pole = _poles_at_zero(region, self.sizes)
        self.limits[0, has_pole] = near[has_pole]
        safe = np.where(np.isfinite(region.upper), np.inf, _SAFE_REACH * largest)
        self.better = np.full(region.lower.shape, np.nan)  # The best point past the incumbent.
        self.upper_bound = np.full(len(region), -np.inf)  # Of the boxes that are set aside.
        self.low, self.high, self.point, self.extras = (
            slice(1 + k * size, 1 + (k + 1) * size if k < 3 else None) for k in range(4)
        )

        self.relaxation = relaxation_of(region.program)
        self.whole = low, high = self.relaxation.whole_range(region.parameters, self.limits)
        origin = np.where(has_pole, 0, np.clip(0, low, high))
        unit = np.minimum(_EVEN * self.sizes, np.where(high > low, high - low, np.inf))
        scales = np.array([origin, np.where(has_pole, self.limits[0], unit), safe])
        self.brancher = Brancher(self.relaxation, region.parameters, scales)
        self.brancher.set(self.cutoff, self.limits)

    def run(self) -> RegionBound:
        count = len(self.region)
        budget = max(1, _BUDGET // self.relaxation.effort)
        unknown = np.full((EXTRAS, count), np.inf)
        boxes = np.vstack([np.arange(count), *self.whole, self.whole[0], unknown]).T
        self.left = [boxes[:0]]
        used = np.zeros(count, dtype=int)
        lost = [boxes[:0]]
        for generation in range(1, _MOST_GENERATIONS + 1):
            if not len(boxes := self._shorten_far_ranges(self.brancher.children(boxes))):
                break
            columns, extras = _columns(boxes), boxes[:, self.extras]
            waiting = np.bincount(columns, minlength=count)
            used += waiting
            if generation % _TRY_EVERY == 0:
                wanted = (waiting >= _CROWD)[columns] & (extras[:, PROMISE] > 0)
                self._try_points(self._select_highest(boxes[wanted], PROMISE, _TRIED))
            has_lost = (waiting > _HOPELESS * (budget - used))[columns]
            if (hurries := has_lost | (used > _HURRY * budget)[columns]).any():
                is_close = hurries & (extras[:, UPPER_BOUND] <= self._close_enough()[columns])
                self._set_aside(boxes[is_close])
                lost.append(boxes[has_lost & ~is_close])
                boxes = boxes[~(has_lost | is_close)]
        self._narrow_gaps(np.vstack([*lost, boxes]), 1 + int(_ENDGAME_SHARE * budget))

        left = self._select_highest(np.vstack(self.left), PROMISE, _TRIED_AT_END)
        leads = self._choose_leads(*self._try_points(left))
        beaten = np.flatnonzero(~np.isnan(self.better[0]))
        columns, points = map(np.hstack, zip((beaten, self.better[:, beaten]), leads, strict=True))
        closed = self.upper_bound <= self._close_enough()
        reached = np.where(self.cutoff > _NOTHING, self.cutoff, -np.inf)
        return RegionBound(
            np.maximum(self.upper_bound, reached), self.limits, closed, columns, points
        )

    def _narrow_gaps(self, boxes: Array, width: int) -> None:
        """Search best-first in the rows that will not close, on `width` boxes of each at a time."""
        for _ in range(_ENDGAME_ROUNDS):
            if not len(boxes):
                return
            ranks = self._ranks(boxes, UPPER_BOUND)
            is_kept = ranks < _ENDGAME_POOL * width
            self._set_aside(boxes[~is_kept])
            children = self._shorten_far_ranges(self.brancher.children(boxes[ranks < width]))
            boxes = np.vstack([boxes[is_kept & (ranks >= width)], children])
        self._set_aside(boxes)

    def _set_aside(self, boxes: Array) -> None:
        """Give up on these boxes, and so on any bound below theirs."""
        np.maximum.at(self.upper_bound, _columns(boxes), boxes[:, self.extras][:, UPPER_BOUND])
        self.left.append(self._select_highest(boxes, PROMISE, _TRIED_AT_END))

    def _close_enough(self) -> Array:
        return self.cutoff + PROVED / 2 * abs(self.cutoff)

    def _shorten_far_ranges(self, boxes: Array) -> Array:
        """End a variable's range where an exponential is so vast that nothing can be told."""
        is_far = boxes[:, self.extras][:, FAR_VARIABLE] >= 0
        if not is_far.any():
            return boxes
        far = boxes[is_far, self.extras]
        least = far[:, FAR_VALUE] * (1 - _JUST_SHORT)
        step = 10 ** np.floor(np.log10(least))  # So that the range reads well: one digit.
        at = far[:, FAR_VARIABLE].astype(int), _columns(boxes[is_far])
        np.minimum.at(self.limits[1], at, least // step * step)
        self.brancher.set(self.cutoff, self.limits)
        # A slack's own range stays, and the constraints hold its variable to the new limit.
        ends = self.limits[1].copy()
        ends[[edge.variable for edge in self.relaxation.slacks.edges]] = np.inf
        boxes[:, self.high] = np.minimum(boxes[:, self.high], ends.T[_columns(boxes)])
        return boxes[(boxes[:, self.low] <= boxes[:, self.high]).all(axis=1)]

    def _ranks(self, boxes: Array, field: int) -> Array:
        """Return each box's place among its column's, from the highest in this field."""
        order = np.lexsort((-boxes[:, self.extras][:, field], boxes[:, 0]))
        columns = boxes[order, 0]
        ranks = np.empty(len(boxes), dtype=int)
        ranks[order] = np.arange(len(order)) - np.searchsorted(columns, columns)
        return ranks

    def _select_highest(self, boxes: Array, field: int, most: int) -> Array:
        return boxes[self._ranks(boxes, field) < most]

    def _try_points(self, boxes: Array) -> tuple[Array, Array, Array]:
        """Raise the cutoffs that the boxes' points beat. Return columns, points and values."""
        columns, x = _columns(boxes), boxes[:, self.point].T.copy()
        if not len(boxes):
            return columns, x, np.empty(0)
        region = self.region.take(columns)
        x = region.settle(self.relaxation.in_originals(region.parameters, x))
        objective, scale = region.objective_at(x)
        # A constraint may have pushed an integer variable off its whole value.
        objective[(x[region.program.integers] % 1 != 0).any(axis=0)] = -np.inf
        beats = np.flatnonzero(objective > self.cutoff[columns] + _ROUNDED * scale)
        if len(beats):
            beats = beats[np.argsort(objective[beats], kind="stable")]  # Each row's best is last.
            self.cutoff[columns[beats]] = cutoff(objective[beats], scale[beats])
            self.better[:, columns[beats]] = x[:, beats]
            self.brancher.set(self.cutoff, self.limits)
        return columns, x, objective

    def _choose_leads(self, columns: Array, x: Array, objective: Array) -> tuple[Array, Array]:
        """Choose each row's best point, and then the best that lie well apart from any chosen."""
        left = np.lexsort((-np.fmax(objective, -np.inf), columns))
        chosen = []
        for _ in range(_LEADS):
            rows, first = np.unique(columns[left], return_index=True)
            chosen.append(left[first])
            near = x[:, left[first][np.searchsorted(rows, columns[left])]]
            reach = _APART * np.maximum(abs(near), self.sizes[:, columns[left]])
            left = left[(abs(x[:, left] - near) > reach).any(axis=0)]
        return columns[np.hstack(chosen)], x[:, np.hstack(chosen)]


def _columns(boxes: Array) -> Array:
    return boxes[:, 0].astype(int)
