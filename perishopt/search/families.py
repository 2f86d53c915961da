"""Many regions searched as a few: those whose programs differ only in their constant parts.

A search costs far more for each program than for each column. So the NLPs of a hundred values of a
whole number are screened and bounded as the columns of one.
"""

from collections.abc import Hashable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from perishopt.common.arrays import Array
from perishopt.nlp.hoisting import Hoisted, hoist_constants
from perishopt.search.alternatives import as_own_rows, sample_alternatives
from perishopt.search.bounding.branch_and_bound import bound
from perishopt.search.incumbent import Kind, Proof
from perishopt.search.mixed_integer.integer_search import optimise_mixed
from perishopt.search.optimise import run_default_solver
from perishopt.search.region import Region
from perishopt.search.tuning import SAME_PEAK


class Family(NamedTuple):
    """Regions side by side, under the one program that serves them all."""

    region: Region
    members: Array  # For each column, the place of the region that it came from.

    def take(self, columns: Array) -> "Family":
        return Family(self.region.take(columns), self.members[columns])


def find_families(regions: Sequence[Region]) -> list[Family]:
    """Join the regions whose programs are the same once their constant parts are hoisted."""
    parts: dict[Hashable, tuple[Hoisted, list[Family]]] = {}
    for index, region in enumerate(regions):
        if not len(region):
            continue
        hoisted = hoist_constants(region.program)
        first, others = parts.setdefault(hoisted.shape, (hoisted, []))
        values = region.program.evaluate(region.parameters)
        parameters = np.empty((len(hoisted.parts), len(region)))
        for row, node in zip(parameters, hoisted.parts, strict=True):
            row[:] = values[node]
        limits = region.lower, region.upper, region.typical
        shared = Region(first.program, region.rows, parameters, *limits)
        others.append(Family(shared, np.full(len(region), index)))
    return [
        Family(
            reduce(Region.concatenate, (each.region for each in family)),
            np.hstack([each.members for each in family]),
        )
        for _, family in parts.values()
    ]


def find_winners(families: Sequence[Family], to_beat: Array) -> tuple[Array, Array]:
    """Return the rows, and the member for each, that may do better than the row's `to_beat`."""
    prospects = [sample_alternatives(family.region) for family in families]
    top = to_beat.copy()
    for family, each in zip(families, prospects, strict=True):
        np.fmax.at(top, family.region.rows, each.reached)
    found = [np.empty((3, 0))]
    for family, each in zip(families, prospects, strict=True):
        region, members = family.take(each.may_win(family.region.rows, top))
        if not len(region):
            continue
        own = as_own_rows(region)
        best = optimise_mixed([own], len(own), run_default_solver, bound_empty=False)
        np.fmax.at(top, region.rows, best.objective)
        # What this solver failed on, the row's own solver may still solve.
        hope = np.where(best.kind == Kind.UNSOLVED, np.inf, best.objective + SAME_PEAK * best.scale)
        found.append(np.array([region.rows, members, hope]))
    rows, members, hope = np.hstack(found)
    may_win = (hope >= top[rows.astype(int)]) & (hope > -np.inf)
    return rows[may_win].astype(int), members[may_win].astype(int)


def bound_family(family: Family, objective: Array) -> tuple[Proof, Array]:
    """Bound each column of a family, given the objective that each row has reached.

    Returns:
        A proof with a row for each column, and the columns in which a better policy was seen.
    """
    region = as_own_rows(family.region)
    proof = Proof([region], len(region))
    to_beat = objective[family.region.rows]
    if not len(region.lower):  # There is nothing to choose, so the objective is its own bound.
        reached = sample_alternatives(region).reached
        proof.record(0, region.rows, reached)
        return proof, np.zeros(0, dtype=int)
    scale = np.where(np.isfinite(to_beat), abs(to_beat), 0)
    found = bound(region, to_beat, scale, region.typical)
    proof.record(0, region.rows, found.upper_bound, found.limits)
    seen, _ = region.take(found.columns).objective_at(found.points)
    return proof, np.unique(found.columns[seen > (to_beat + SAME_PEAK * scale)[found.columns]])
