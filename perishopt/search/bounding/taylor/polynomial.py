"""The polynomial of a step's Taylor model: its quadratic, applied to its operands' polynomials."""

from perishopt.common.arrays import Array
from perishopt.common.kernels import subroutine
from perishopt.search.bounding.taylor.floating_point import HUGE, TINY, least
from perishopt.search.bounding.taylor.layout import (
    A_H,
    B_H,
    CENTRE,
    COUNT,
    CURVED,
    ERROR,
    IN_A,
    IN_B,
    IN_C,
    LINEAR,
    LINK,
    OP,
    OUT,
    OUT_H,
    SHARE,
    SHARES_A,
    SHARES_B,
    SHARES_C,
    SLOPES_A,
    SLOPES_B,
    TIMES_A,
    TIMES_AA,
    TIMES_AB,
    TIMES_B,
    TIMES_BB,
    A,
    B,
    C,
    TaylorOp,
    curve_row,
    slope_row,
)


@subroutine
def compose_polynomial(work: Array, step: Array, links: Array, lanes: int) -> None:
    """Compute the result's g, shares and h from those of its operands."""
    out = work[step[OUT] :]
    for i in range(step[COUNT]):
        one = links[i * LINK :]
        g = slope_row(work, step[OUT], i)
        ai, bi = slope_row(work, step[A], one[IN_A]), slope_row(work, step[B], one[IN_B])
        if step[OP] <= TaylorOp.GAP:
            _sum_slopes(work, out, g, ai, bi, lanes)
        else:
            _compose_slopes(work, out, g, ai, bi, lanes)
        if one[IN_C] >= 0:
            _add_guard_share(work, g, work[step[C] :], slope_row(work, step[C], one[IN_C]), lanes)
        if step[OUT_H] == 0:
            continue
        for j in range(i + 1):
            two = links[j * LINK :]
            h = curve_row(work, step[OUT_H], i, j)
            ha = curve_row(work, step[A_H], one[IN_A], two[IN_A])
            hb = curve_row(work, step[B_H], one[IN_B], two[IN_B])
            part = 0.5 if i == j else 1.0
            if step[OP] <= TaylorOp.GAP:
                _sum_curves(work, out, h, ha, hb, part, lanes)
            else:
                aj, bj = slope_row(work, step[A], two[IN_A]), slope_row(work, step[B], two[IN_B])
                _compose_curves(work, out, h, ha, hb, ai, bi, aj, bj, part, lanes)


@subroutine
def _sum_slopes(work: Array, out: Array, g: Array, a: Array, b: Array, lanes: int) -> None:
    for k in range(lanes):
        g[k] = work[TIMES_A + k] * a[k] + work[TIMES_B + k] * b[k]
        g[SHARE + k] = work[SHARES_A + k] * a[SHARE + k] + work[SHARES_B + k] * b[SHARE + k]
        out[LINEAR + k] += abs(g[k])


@subroutine
def _compose_slopes(work: Array, out: Array, g: Array, a: Array, b: Array, lanes: int) -> None:
    for k in range(lanes):
        g[k] = work[TIMES_A + k] * a[k] + work[TIMES_B + k] * b[k]
        share = work[SHARES_A + k] * a[SHARE + k] + work[SLOPES_A + k] * abs(a[k])
        g[SHARE + k] = share + work[SHARES_B + k] * b[SHARE + k] + work[SLOPES_B + k] * abs(b[k])
        out[LINEAR + k] += abs(g[k])


@subroutine
def _add_guard_share(work: Array, g: Array, guard: Array, own: Array, lanes: int) -> None:
    for k in range(lanes):
        error = least(guard[ERROR + k], HUGE)
        share = (abs(own[k]) + error * own[SHARE + k]) / (guard[LINEAR + k] + error + TINY)
        g[SHARE + k] += work[SHARES_C + k] * share


@subroutine
def _sum_curves(
    work: Array, out: Array, h: Array, a: Array, b: Array, part: float, lanes: int
) -> None:
    for k in range(lanes):
        h[k] = work[TIMES_A + k] * a[k] + work[TIMES_B + k] * b[k]
        out[CURVED + k] += part * abs(h[k])


@subroutine
def _compose_curves(
    work: Array,
    out: Array,
    h: Array,
    a: Array,
    b: Array,
    ai: Array,
    bi: Array,
    aj: Array,
    bj: Array,
    part: float,
    lanes: int,
) -> None:
    """Compute h_ij. `part` is 1/2 on the diagonal, where half of e_i^2 goes to the centre."""
    for k in range(lanes):
        new = (2 * work[TIMES_AA + k] * ai[k] + work[TIMES_AB + k] * bi[k]) * aj[k]
        new = part * (new + (2 * work[TIMES_BB + k] * bi[k] + work[TIMES_AB + k] * ai[k]) * bj[k])
        h[k] = work[TIMES_A + k] * a[k] + work[TIMES_B + k] * b[k] + new
        out[CURVED + k] += part * abs(h[k])
        out[CENTRE + k] += (1 - part) * new
