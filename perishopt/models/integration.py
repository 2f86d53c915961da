"""Numerical integration of a formulation's stated rates, with none of its closed forms."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad, solve_ivp

from formulations.parts import Flows, Phase, Rates, Scenario

# Each is a method of solve_ivp, and its accuracy.
_EXACT = ("DOP853", 1e-12)  # This leaves three digits to spare within a closed form's 1e-9.
_ROUGH = ("RK45", 1e-4)  # This is finer than a figure can show.


class _PhasePath(NamedTuple):
    """The stock through one phase."""

    phase: Phase
    stock: Callable[[float], float]
    totals: Any  # At the phase's far end: stock, its integral, units met, units gone.


def integrate(rates: Rates, s: Scenario, rough: bool = False) -> Flows:
    """Integrate the stock equation over one cycle or season.

    Args:
        rates: The formulation's stated rates.
        s: The parameters and the policy.
        rough: Whether to be only as accurate as a figure needs, which is several times as quick.
    """
    phases = [phase for phase in rates.phases(s) if phase.end > phase.start]
    held: list[_PhasePath] = []
    stock = 0.0
    for phase in reversed([phase for phase in phases if phase.kind != "shortage"]):
        held.append(_back_from_empty(rates, s, phase, stock, rough))
        stock = held[-1].totals[0]
    short = [_backlog(rates, s, phase, rough) for phase in phases if phase.kind == "shortage"]
    paths = sorted(held + short, key=lambda path: path.phase.start)

    def path_at(t: float) -> _PhasePath:
        return next((path for path in paths if t <= path.phase.end), paths[-1])

    def sales_rate(t: float) -> float:
        phase, level, _ = path_at(t)
        if phase.kind == "shortage":
            return rates.demand(s, t, phase.price, 0.0) * rates.waits(s, phase.end - t)
        return rates.demand(s, t, phase.price, level(t))

    def integral(f: Callable[[float], float], start: float, end: float) -> float:
        ends = [(max(start, phase.start), min(end, phase.end)) for phase in phases]
        return sum(
            quad(f, a, b, epsabs=0, epsrel=1e-11, full_output=1)[0] for a, b in ends if a < b
        )

    def total(some: list[_PhasePath], k: int, at_price: bool = False) -> float:
        return float(sum(p.totals[k] * (p.phase.price if at_price else 1) for p in some))

    return Flows(
        initial_stock=stock,
        stock_integral=total(held, 1),
        units_sold=total(paths, 2),
        units_spoiled=total(held, 3),
        units_backlogged=total(short, 2),
        backlog_integral=total(short, 1),
        units_lost=total(short, 3),
        sales_value=total(paths, 2, at_price=True),
        spoiled_value=total(held, 3, at_price=True),
        stock=lambda t: path_at(t).stock(t),
        sales_rate=sales_rate,
        integral=integral,
    )


def _back_from_empty(
    rates: Rates, s: Scenario, phase: Phase, final_stock: float, rough: bool
) -> _PhasePath:
    length = phase.end - phase.start
    # Time runs as z^4 where decay begins, because a Weibull rate can be infinite there.
    power = 4 if phase.kind == "decaying" and phase.age == 0 else 1

    def slopes(z: float, state: Any) -> Any:
        z = max(z, 1e-30)
        stock = state[0]
        elapsed = length * z**power
        demand = rates.demand(s, phase.start + elapsed, phase.price, stock)
        decay = rates.decay(s, phase.age + elapsed) * stock if phase.kind == "decaying" else 0.0
        return -length * power * z ** (power - 1) * np.array([demand + decay, stock, demand, decay])

    size = final_stock + abs(rates.demand(s, phase.start, phase.price, 0.0)) * length
    solution = _solve(slopes, (1, 0), [final_stock, 0, 0, 0], size, length, rough)

    def stock_at(t: float) -> float:
        return float(solution.sol(np.clip((t - phase.start) / length, 0, 1) ** (1 / power))[0])

    return _PhasePath(phase, stock_at, solution.y[:, -1])


def _backlog(rates: Rates, s: Scenario, phase: Phase, rough: bool) -> _PhasePath:
    length = phase.end - phase.start

    def slopes(z: float, state: Any) -> Any:
        demand = rates.demand(s, phase.start + length * z, phase.price, 0.0)
        waiting = demand * rates.waits(s, length * (1 - z))
        return length * np.array([waiting, state[0], waiting, demand - waiting])

    size = abs(rates.demand(s, phase.start, phase.price, 0.0)) * length
    solution = _solve(slopes, (0, 1), [0, 0, 0, 0], size, length, rough)
    return _PhasePath(
        phase, lambda t: -float(solution.sol((t - phase.start) / length)[0]), solution.y[:, -1]
    )


def _solve(
    slopes: Any, span: tuple[int, int], start: list[float], size: float, length: float, rough: bool
) -> Any:
    method, accuracy = _ROUGH if rough else _EXACT
    floor = 1e-3 * accuracy * (size or 1.0) * np.array([1, length, 1, 1])
    return solve_ivp(
        slopes,
        span,
        start,
        method,
        dense_output=True,
        rtol=accuracy,
        atol=floor,
        first_step=0.5 if rough else None,
    )
