"""Refuses a Formulation's field of the wrong kind at once, where it would fail much later."""

import inspect
from collections import Counter
from collections.abc import Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.parts.declarations import FormulationError
from formulations.parts.rates import Rates

if TYPE_CHECKING:
    from formulations.parts.formulation import Formulation

_MAPPINGS = {
    "example": 'each column to its value: {"order_cost": 250}',
    "cautions": 'each sentence to its test: {"The cycle is too long.": lambda s: s.cycle_time > 9}',
    "symbols": 'the name of each Expression to its symbol: {"demand": "D"}',
}
_SURELY_MISSPELT = 0.85  # An example may hold other columns too, so only a near match is refused.


def check_fields(formulation: "Formulation") -> None:
    """Raise a FormulationError for the first field that cannot be what its author meant."""
    f = formulation
    for name in ("title", "citation", "basis"):
        if not isinstance(getattr(f, name), str):
            raise FormulationError(f"{name} must be text, in quotes.", name)
    for name in _MAPPINGS:
        require_mapping(name, getattr(f, name))
    _require_function("build", f.build, "m, regime")
    if not f.regimes:
        raise FormulationError("regimes is empty. Leave it out if there is only one.", "regimes")
    if not isinstance(f.rates, Rates | None):
        raise FormulationError("rates must be Rates(demand=..., decay=...).", "rates")
    if f.rates:
        _require_function("demand", f.rates.demand, "s, t, price, stock")
        _require_function("decay", f.rates.decay, "s, age")
        _require_function("waits", f.rates.waits, "s, wait")
        _require_function("ledger", f.rates.ledger, "s, flows")
    for name in ("requires", "cautions"):
        for test in getattr(f, name).values():
            _require_function(name, test, "s")
    decided: list[Any] = [*f.decisions, *f.counts]
    for d in decided:
        for side in ("minimum", "maximum", "typical"):
            if callable(bound := getattr(d, side, None)) and not getattr(d, "over", ""):
                _require_function(f"The {side} of {d.name}", bound, "m", d.name)
        if idle := getattr(d, "idle", None):
            _require_function(f"The idle of {d.name}", idle, "s", d.name)
    if any(parameter.name == "profit" for parameter in f.parameters):
        raise FormulationError("profit is a result, so no input can have that name.", "profit")
    _check_example(f)
    _check_symbols(f)


def all_symbols(formulation: "Formulation") -> dict[str, str]:
    """Return the declared symbols by name. A parameter or decision with none has empty text."""
    declared: list[Any] = [*formulation.parameters, *formulation.decisions, *formulation.counts]
    return {d.name: d.symbol for d in declared} | dict(formulation.symbols)


def require_mapping(name: str, value: Any) -> None:
    if not (hasattr(value, "keys") and hasattr(value, "items")):
        raise FormulationError(f"{name} maps {_MAPPINGS[name]}", name)


def _require_function(name: str, function: Any, arguments: str, about: str = "") -> None:
    try:
        inspect.signature(function).bind(*arguments.split(","))
    except TypeError:
        sentence = f"{name} must be a function that takes ({arguments})."
        raise FormulationError(sentence, about or name) from None
    except ValueError:  # A built-in function may not tell its signature.
        return


def _check_example(f: "Formulation") -> None:
    example: Mapping[str, Any] = dict(f.example)
    parameters = {parameter.name: parameter for parameter in f.parameters}
    words = {choice.name: choice.values for choice in f.choices}
    lacking = [name for name in parameters if name not in example]
    for name, value in example.items():
        if name in parameters and value is not None:
            try:
                np.asarray(value.split() if isinstance(value, str) else value, dtype=float)
            except (TypeError, ValueError):
                sentence = f"The example's {name} is {value!r}; give a number."
                raise FormulationError(sentence, f"{name}:") from None
        elif name in words and value not in words[name]:
            sentence = f"The example's {name} is {value!r}; choose from {', '.join(words[name])}."
            raise FormulationError(sentence, f"{name}:")
        elif name not in (*parameters, *words) and not name.startswith(("fix_", "min_", "max_")):
            for meant in get_close_matches(name, lacking, 1, _SURELY_MISSPELT):
                sentence = f"The example has {name}, which is no parameter. Did you mean {meant}?"
                raise FormulationError(sentence, f"{name}:")


def _check_symbols(f: "Formulation") -> None:
    symbols = all_symbols(f)
    for name, symbol in f.symbols.items():
        if not (isinstance(name, str) and isinstance(symbol, str) and symbol.strip()):
            raise FormulationError(f"symbols maps {_MAPPINGS['symbols']}", "symbols")
    uses = Counter(symbols.values())
    for name, symbol in f.symbols.items():
        if uses[symbol] > 1:
            other = next(n for n, s in symbols.items() if s == symbol and n != name)
            raise FormulationError(f"{name} and {other} both have the symbol {symbol}.", f"{name}:")
