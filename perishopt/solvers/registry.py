"""Solver names, and the classes behind them."""

import importlib
import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from numbers import Real
from typing import Any

from perishopt.common.errors import InputError, join_words, require_type, suggestion
from perishopt.solvers.launcher import DEFAULT_TIMEOUT

PAPER = "paper"
_FALLBACK = "casadi:ipopt"
_BUILT_IN = {
    "ipopt": "perishopt.solvers.ipopt:Ipopt",
    "scipy:SLSQP": "perishopt.solvers.scipy:Scipy",
    "scipy:trust-constr": "perishopt.solvers.scipy:Scipy",
    "casadi:uno": "perishopt.solvers.casadi:Casadi",
    "casadi:bonmin": "perishopt.solvers.casadi:Casadi",
    "casadi:sqpmethod": "perishopt.solvers.casadi:Casadi",
    _FALLBACK: "perishopt.solvers.casadi:Casadi",
}
_PYOMO = "perishopt.solvers.pyomo:Pyomo"
# These well-known solvers of the pyomo: route may go by their last word alone.
PYOMO_NAMES = (
    "pyomo:asl:pounce",
    "pyomo:ipopt",
    "pyomo:scip",
    "pyomo:knitroampl",
    "pyomo:conopt",
    "pyomo:baron",
    "pyomo:gams",
)


@dataclass(frozen=True)
class SolverSpec:
    """A choice of solver, as plain data that any process can act on."""

    name: str = "ipopt"
    options: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False
    timeout: float = DEFAULT_TIMEOUT  # Seconds for one call of the solver.
    log: str = ""  # A file for a verbose solver's log, in place of standard error.
    prove: bool | None = None  # Whether to bound the profit. None leaves it to the model.


def solver_names() -> list[str]:
    return [*_targets(), PAPER, *PYOMO_NAMES]


def choose_solver(
    name: str,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
    prove: bool | None = None,
) -> SolverSpec:
    require_type("solver", name, str, "a solver's name")
    require_type("options", options, Mapping | None, "a dict of the solver's options")
    require_type("timeout", timeout, Real, "a number of seconds above 0")
    full = _full_name(name)
    if not 0 < timeout < 1e6:
        raise InputError(
            f"The timeout is {timeout}; it must be a number of seconds above 0 and under a million."
        )
    if prove not in (True, False, None):
        raise InputError(f"prove is {prove!r}; it must be True, False or None.")
    if options and full == PAPER:
        raise InputError(f"The solver paper takes no options, but got {join_words(options)}.")
    # Solvers check types exactly, so NumPy's scalars become Python's.
    plain = {key: v.item() if hasattr(v, "item") else v for key, v in (options or {}).items()}
    return SolverSpec(full, plain, verbose, float(timeout), prove=prove)


def _full_name(typed: str) -> str:
    word = typed.strip().lower()
    names = [word] if word in _BUILT_IN else solver_names()  # Plug-ins take time to look for.
    by_lower = {name.lower(): name for name in names} | {"cyipopt": "ipopt"}
    if word in by_lower:
        name = by_lower[word]
        return _FALLBACK if name == "ipopt" and not _has_cyipopt() else name
    if word.startswith("pyomo:") and word != "pyomo:":
        return "pyomo:" + typed.strip()[len("pyomo:") :]
    matches = [name for name in names if word in name.lower().split(":")]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"The solver {typed} could be {join_words(matches, 'or')}.")
    bare = {name.rpartition(":")[2] for name in names}
    raise InputError(f"There is no solver {typed}. {suggestion(typed, [*names, *sorted(bare)])}")


def create(spec: SolverSpec) -> Any:
    target = _PYOMO if spec.name.startswith("pyomo:") else _BUILT_IN.get(spec.name)
    module, _, attribute = (target or _targets()[spec.name]).partition(":")
    try:
        kind = getattr(importlib.import_module(module), attribute)
        ours = module.startswith("perishopt.")  # A plug-in gets its options as they were given.
        options = {key: _convert_whole_float(v) if ours else v for key, v in spec.options.items()}
        return kind(spec.name, options, spec.verbose)
    except ImportError as error:
        if spec.name == "ipopt":  # cyipopt is installed, but it does not load here.
            return create(SolverSpec(_FALLBACK, spec.options, spec.verbose))
        raise InputError(f"The solver {spec.name} cannot be loaded: {error}") from None


def _convert_whole_float(value: Any) -> Any:
    """Turn a whole float such as 1e3 into an int, which serves as a count or a real number."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**31
    return int(value) if whole else value


@cache
def _targets() -> dict[str, str]:
    plugins = {point.name: point.value for point in entry_points(group="perishopt.solvers")}
    return _BUILT_IN | {name: plugins[name] for name in plugins.keys() - _BUILT_IN.keys()}


def _has_cyipopt() -> bool:
    try:
        return importlib.util.find_spec("cyipopt") is not None
    except ImportError:
        return False
