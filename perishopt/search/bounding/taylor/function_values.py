"""The values of functions at points, which univariate.py fits its quadratics to.

Numba calls the C library for each of NumPy's functions here. The special functions are those of
nlp/functions.py, whose `accuracy` bounds their errors.
"""

import math

import numpy as np

from perishopt.common.arrays import Array
from perishopt.common.kernels import subroutine
from perishopt.nlp.functions import LOGREL_NEAR_ZERO, NEAR_ZERO, SERIES_TERMS
from perishopt.search.bounding.taylor.floating_point import ROOT_HALF, least, most
from perishopt.search.bounding.taylor.layout import TaylorOp

_LARGEST = float(np.finfo(float).max)
_INVERSE_FACTORIALS = np.array([1 / math.factorial(k) for k in range(171)])  # 171! overflows.


@subroutine
def evaluate_row(row: Array, first: Array, second: Array, op: int, order: int, lanes: int) -> None:
    """Replace each number of a row by the function's value there. `first` is room for a copy."""
    for k in range(lanes):
        first[k] = row[k]
    if (op == TaylorOp.EXP) | (op == TaylorOp.EXPREL):
        for k in range(lanes):
            row[k] = np.exp(first[k])
        if op == TaylorOp.EXPREL:
            _exprel_row(row, first, order, lanes)
    elif (op == TaylorOp.SIN) | (op == TaylorOp.COS):
        for k in range(lanes):
            row[k] = np.sin(first[k]) if op == TaylorOp.SIN else np.cos(first[k])
    elif op == TaylorOp.RECIPROCAL:
        for k in range(lanes):
            row[k] = 1 / first[k]
    else:
        for k in range(lanes):
            row[k] = _evaluate_one(op, first[k], second[k], order)


@subroutine
def _evaluate_one(op: int, x: float, second: float, order: int) -> float:
    if op == TaylorOp.LOGREL:
        return _logrel(x, order)
    if op == TaylorOp.POW:
        return x**second
    if op == TaylorOp.EXPREL_SLOPE:
        return exprel_slope_at(x, second)
    if op == TaylorOp.SLOPE_IN_DECAY:
        return exprel_slope_at(second, x)
    if op == TaylorOp.LOG:
        return np.log(x)
    if op == TaylorOp.LOG10:
        return np.log10(x)
    if op == TaylorOp.SQRT:
        return np.sqrt(x)
    if op == TaylorOp.NORMAL_CDF:
        return math.erfc(-x * ROOT_HALF) / 2
    if op == TaylorOp.NORMAL_LOSS:
        density = np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        return most(density - x * math.erfc(x * ROOT_HALF) / 2, 0.0)
    if op == TaylorOp.LE:
        return 1.0 if x >= 0 else 0.0
    if op == TaylorOp.LT:
        return 1.0 if x > 0 else 0.0
    if op == TaylorOp.FLOOR:
        return np.floor(x)
    if op == TaylorOp.CEIL:
        return -np.floor(-x)
    if op == TaylorOp.TAN:
        return np.tan(x)
    if op == TaylorOp.ASIN:
        return np.arcsin(x)
    if op == TaylorOp.ACOS:
        return np.arccos(x)
    if op == TaylorOp.ATAN:
        return np.arctan(x)
    if op == TaylorOp.SINH:
        return np.sinh(x)
    if op == TaylorOp.COSH:
        return np.cosh(x)
    if op == TaylorOp.TANH:
        return np.tanh(x)
    if op == TaylorOp.ASINH:
        return np.arcsinh(x)
    return np.arccosh(x) if op == TaylorOp.ACOSH else np.arctanh(x)


@subroutine
def _exprel_row(row: Array, x: Array, order: int, lanes: int) -> None:
    """Turn a row that holds the exponential of each x into exprel of that x."""
    for i in range(order):
        for k in range(lanes):
            row[k] = (row[k] - _INVERSE_FACTORIALS[i]) / most(-_LARGEST, least(_LARGEST, x[k]))
    for k in range(lanes):
        series = _exprel_series(x[k], order)
        row[k] = series if abs(x[k]) <= NEAR_ZERO else row[k]


@subroutine
def _exprel(x: float) -> float:
    if abs(x) <= NEAR_ZERO:
        return _exprel_series(x, 1)
    x = most(-_LARGEST, least(_LARGEST, x))  # Or infinity would be divided by itself.
    return (np.exp(x) - 1) / x


@subroutine
def _exprel_series(x: float, order: int) -> float:
    series = 0.0
    for k in range(SERIES_TERMS):
        series = series * x + _INVERSE_FACTORIALS[order + SERIES_TERMS - 1 - k]
    return series


@subroutine
def _logrel(x: float, order: int) -> float:
    if abs(x) <= LOGREL_NEAR_ZERO:
        series = 0.0
        for k in range(SERIES_TERMS):
            series = 1 / (order + SERIES_TERMS - 1 - k) - series * x
        return series
    x = least(_LARGEST, x)
    value = np.log1p(x) / x
    return value if order == 1 else (1 - value) / x


@subroutine
def exprel_slope_at(decline: float, decay: float) -> float:
    low, high, total = -decline, decay - decline, decline + decay
    if abs(total) > NEAR_ZERO:
        both = _exprel(low) + np.exp(high) * _exprel(-decay)
        return (2 * _exprel(high) - both) / total
    inner = series = 0.0
    for k in range(SERIES_TERMS):
        inner = _INVERSE_FACTORIALS[SERIES_TERMS + 1 - k] + low * inner
        series = inner + high * series
    return series
