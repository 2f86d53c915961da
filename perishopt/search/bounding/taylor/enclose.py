"""The kernel that computes Taylor models, by interpreting the steps that enclosure.py makes."""

from perishopt.common.arrays import Array
from perishopt.common.kernels import kernel, subroutine
from perishopt.search.bounding.taylor.arithmetic import (
    clear_step,
    gather_constants,
    model_at_least,
    model_constant,
    model_if,
    model_max_or_min,
    model_overestimate,
    model_product,
    model_sum,
    model_variable,
)
from perishopt.search.bounding.taylor.floating_point import INF, most
from perishopt.search.bounding.taylor.layout import (
    CENTRE,
    COUNT,
    DATUM,
    EXPLODES,
    FIRST_LINK,
    LANES,
    LINK,
    LOW,
    NOT_NEGATIVE,
    OP,
    OUT,
    OUT_H,
    STEP,
    TIMES_A,
    VARIABLE,
    A,
    B,
    C,
    D,
    TaylorOp,
)
from perishopt.search.bounding.taylor.polynomial import compose_polynomial
from perishopt.search.bounding.taylor.remainder import (
    bound_remainder,
    intersect_bounds,
    weigh_shares,
)
from perishopt.search.bounding.taylor.univariate import model_function

_VAST = 1e20  # Beside an exponential this large, every ordinary term is lost to rounding.


@kernel
def enclose(
    work: Array,
    steps: Array,
    links: Array,
    facts: Array,
    constants: Array,
    columns: int,
    size: int,
    stride: int,
    boxes: Array,
    lanes: int,
) -> None:
    """Compute the Taylor model of every step on some boxes, and leave the models in `work`.

    Args:
        work: The array that layout.py describes.
        steps: The fields of each step, one step after another.
        links: The fields of each variable of each step.
        facts: The facts of each function.
        constants: A flat table with a row for each constant and a column for each scenario.
        columns: The width of that table.
        size: The number of variables.
        stride: How far apart the boxes lie.
        boxes: Each is its column in that table, then `size` low ends, then as many high ends.
        lanes: How many boxes there are, up to LANES.
    """
    for k in range(size * LANES):
        work[EXPLODES + k] = 0.0
    apart = 0  # Most often all the boxes are of one column, and its constants are read only once.
    for k in range(lanes):
        apart = apart if boxes[k * stride] == boxes[0] else stride
    for first in range(0, len(steps), STEP):
        step = steps[first:]
        op, datum = step[OP], step[DATUM]
        own_links = links[step[FIRST_LINK] :]
        out, a, b = work[step[OUT] :], work[step[A] :], work[step[B] :]
        c, d = work[step[C] :], work[step[D] :]
        if op == TaylorOp.CONSTANT:
            gather_constants(out[CENTRE:], constants[datum * columns :], boxes, apart, lanes)
            model_constant(out, lanes)
            continue
        dropped = 0.0 if step[OUT_H] else 1.0  # With no h, the quadratic terms join the error.
        if op == TaylorOp.VARIABLE:
            model_variable(out, boxes[1 + datum :], size, stride, lanes)
        elif op <= TaylorOp.GAP:
            for side in range(2):
                factors = constants[step[DATUM + side] * columns :]
                gather_constants(work[TIMES_A + side * LANES :], factors, boxes, apart, lanes)
            model_sum(work, out, a, b, INF if op == TaylorOp.GAP else 0.0, dropped, lanes)
            compose_polynomial(work, step, own_links, lanes)
        else:
            clear_step(work, out, a, b, lanes)
            if op == TaylorOp.MUL:
                model_product(work, out, a, b, 0.0 if step[A] == step[B] else -INF, lanes)
            elif op == TaylorOp.AT_LEAST:
                model_at_least(work, out, a, b, lanes)
            elif op == TaylorOp.OVERESTIMATE:
                model_overestimate(work, out, a, d, b, lanes)
            elif op <= TaylorOp.MIN:
                model_max_or_min(work, out, a, b, c, 1.0 if op == TaylorOp.MAX else -1.0, lanes)
            elif op == TaylorOp.IF:
                model_if(work, out, a, b, c, d, lanes)
            else:
                model_function(work, out, a, b, op, facts[datum:], lanes)
            bound_remainder(work, out, a, b, dropped, lanes)
            weigh_shares(work, a, b, lanes)
            compose_polynomial(work, step, own_links, lanes)
        intersect_bounds(out, 0.0 if step[NOT_NEGATIVE] else -INF, lanes)
        if TaylorOp.EXPREL_SLOPE <= op <= TaylorOp.EXPREL:
            for i in range(step[COUNT]):
                variable = own_links[i * LINK + VARIABLE]
                _flag_if_vast(work[EXPLODES + LANES * variable :], out, lanes)


@subroutine
def _flag_if_vast(flags: Array, out: Array, lanes: int) -> None:
    for k in range(lanes):
        flags[k] = most(flags[k], 1.0 if out[LOW + k] > _VAST else 0.0)
