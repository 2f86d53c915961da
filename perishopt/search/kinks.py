"""Peaks on a kink or at a jump, where no solver can settle.

On the smooth piece to either side, such a peak is an ordinary one with a constraint that binds.
"""

from dataclasses import replace

import numpy as np

from perishopt.nlp.pieces import piece, switches
from perishopt.nlp.program import Array
from perishopt.search.box import Box, Limit
from perishopt.search.findings import TIE
from perishopt.search.local import Local, Runner
from perishopt.search.region import Region
from perishopt.search.steep import solve_minding_slopes

_MOST_SWITCHES = 24
_ON_SWITCH = 1e-8  # Relative to its test's terms.


def solve_minding_kinks(region: Region, x: Array, run: Runner) -> Local:
    """As `solve_locally`."""
    local = solve_minding_slopes(region, x, run)
    if not 0 < len(switches(region.program)) <= _MOST_SWITCHES:
        return local
    (first, size), (last, _) = region.gain_at(x), region.measure(local.x)
    columns = np.flatnonzero(~local.passed | (last < first - TIE * size))
    if not len(columns):
        return local
    ended_higher = region.gain_at(region.settle(local.x))[0] > first
    region, start = region.take(columns), np.where(ended_higher, local.x, x)[:, columns]
    sides = _tests(region, start) >= 0
    found = _on_pieces(region, start, sides, run)

    # Profit may rise on across the kink, which only the piece beyond it can tell.
    for k in range(len(sides)):
        across = np.flatnonzero(found.passed & (abs(_tests(region, found.x)[k]) <= _ON_SWITCH))
        part, flipped = (
            region.take(across),
            sides[:, across] ^ (np.arange(len(sides)) == k)[:, None],
        )
        beyond = _on_pieces(part, found.x[:, across], flipped, run)
        (here, size), (there, _) = part.measure(found.x[:, across]), part.measure(beyond.x)
        better = beyond.passed & (there > here + TIE * size)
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


def _on_pieces(region: Region, x: Array, sides: Array, run: Runner) -> Local:
    found = Local.unsolved(x)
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
            (hoped, size), (earned, _) = (
                smooth.measure(local.x),
                region.take(columns).measure(local.x),
            )
            jumped = local.passed & ~(abs(earned - hoped) <= TIE * size)
            local.passed &= ~jumped
            found.adopt(columns, local)
            if not len(columns := columns[jumped]):
                break
    return found
