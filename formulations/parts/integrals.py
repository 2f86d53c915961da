"""Definite integrals as Pyomo expressions: closed forms where known, and Gauss sums elsewhere."""

import inspect
import math
from collections.abc import Callable
from itertools import count

import pyomo.environ as pyo

from formulations.parts.declarations import Expr, FormulationError
from formulations.parts.expressions import (
    Integral,
    add_tiny,
    antiderivative,
    is_number,
    operands,
    parts,
    require_expression,
    split_off_constant,
    substitute,
    symbol,
    times,
)
from formulations.parts.kinks import Piece, between_kinks
from formulations.parts.quadrature import (
    EXACT,
    FINEST,
    GRADED,
    current_rule,
    endless_rule,
    terrain_of,
    with_fineness,
)
from formulations.parts.special import has_conditionals
from formulations.parts.unsolvable import require_summable

_serial = count(1)  # Integrals may nest, and each needs a symbol with a name of its own.


def integral(f: Callable[[Expr], Expr], a: Expr, b: Expr) -> Expr:
    """The integral of `f` from `a` to `b`, as an expression.

    Like the totals of `add_stock`, it is integrated again at each answer, and refined until it
    is right. `f` may be infinite at `a`, may have kinks and jumps as a `Stretch`'s rates may, and
    may call `integral` itself.

    Args:
        f: A function of one argument, which is a symbol: use `pyo.exp`, and not `math.exp`.
        a: The lower limit: a number, an expression, or `-math.inf`.
        b: The upper limit, which may be `math.inf`. If `f` has kinks, it must be at least `a`.

    Returns:
        An expression, or a number if nothing in it is a parameter or a decision.

    Raises:
        ValueError: If `f` is no such function, or an integral of numbers does not converge.

    Example:
        >>> import pyomo.environ as pyo
        >>> from formulations.parts import integral
        >>> round(integral(lambda t: t * pyo.exp(-t**2), 0, 1), 6)
        0.31606
    """
    if not callable(f) or hasattr(f, "is_numeric_type"):
        raise FormulationError("integral takes a function first: integral(lambda t: ..., a, b).")
    a, b = require_expression(a, "The lower limit"), require_expression(b, "The upper limit")
    if is_number(a, math.inf) or is_number(b, -math.inf):
        raise FormulationError("integral takes the lower limit first.")
    if is_number(a, -math.inf):
        if is_number(b, math.inf):
            return integral(f, a, 0) + integral(f, 0, b)
        return integral(lambda x: f(-x), -b, math.inf)
    x = symbol(next(iter(inspect.signature(f).parameters), "x"))
    integrand = require_expression(f(x), "The integrand")
    whole = Piece(a, b, {"f": integrand}, x, is_positive=is_number(a) and a >= 0)
    leaves = (part for e in (a, b, whole.laws["f"]) for part in parts(e) if not operands(part))
    if all(is_number(leaf) or leaf is x for leaf in leaves):
        return _evaluate_constant_integral(whole)
    require_summable("integrand", f, whole._replace(laws={"integrand": integrand}))
    # Pyomo's GAMS writer refuses a named part that is on no model, and an export is not audited.
    return _build_integral(whole) if has_conditionals() else _build_integral(whole).expr


def _build_integral(whole: Piece) -> Integral:
    """Integrate each piece between kinks, in closed form or by a Gauss sum."""
    elapsed = symbol(f"elapsed in integral {next(_serial)}")
    total = 0
    arguments = [whole.start, whole.end, whole.laws["f"]]
    for piece in between_kinks(whole):
        now = piece.start + elapsed
        f, ages = piece.since_start(piece.laws["f"], elapsed, now, {})
        terrain = terrain_of([f], elapsed, ages, now)
        is_endless = is_number(piece.end, math.inf)
        # A tail is summed in multiples of its start, so that units of measure matter little.
        length = pyo.sqrt(1 + piece.start**2) if is_endless else piece.end - piece.start
        reach = add_tiny(length) if terrain.steep_start else length
        if not is_endless and (closed := antiderivative(f, elapsed)) is not None:
            total = total + substitute(closed, {id(elapsed): reach})
        else:
            rule = endless_rule(terrain) if is_endless else current_rule(terrain)
            level, shape = split_off_constant(f, elapsed)
            nodes, weights = rule.nodes.ravel().tolist(), rule.weights.ravel().tolist()
            values = (substitute(shape, {id(elapsed): z * reach}) for z in nodes)
            total = total + times(level, length, sum(map(times, weights, values)))
        arguments += [length, f]
    return Integral(total, arguments, whole.clock, elapsed)


def _evaluate_constant_integral(whole: Piece) -> float:
    """Return an integral of numbers alone. No audit will see it, so it is checked here."""

    def at(level: int, f: Expr) -> float:
        with with_fineness(level):
            try:
                return float(_build_integral(whole._replace(laws={"f": f}))())
            except (ArithmeticError, ValueError):
                return math.nan

    value = at(FINEST, whole.laws["f"])
    size = at(GRADED, abs(whole.laws["f"]))
    # Where the integrand oscillates, the two finest rules are the same, so a coarser one is tried.
    coarser = (at(level, whole.laws["f"]) for level in (FINEST - 1, GRADED))
    if not abs(value - next((c for c in coarser if c != value), value)) <= EXACT * abs(size):
        raise FormulationError(
            f"The integral of {whole.laws['f']} from {whole.start:g} to {whole.end:g} does not "
            "converge. See that it is finite, and split it at any sharp peak."
        )
    return value
