"""What price to charge for perishable goods, how much to order, and when."""

import importlib
from typing import TYPE_CHECKING, Any

from perishopt.errors import InputError, InputWarning

if TYPE_CHECKING:
    from perishopt.api import build, sensitivity, solve
    from perishopt.single import Outcome, solve_model

__all__ = ["InputError", "InputWarning", "Outcome", "build", "sensitivity", "solve", "solve_model"]

# Loaded on first use, so that `perishopt --help` and worker processes start quickly.
_HOMES = {
    "build": "api",
    "sensitivity": "api",
    "solve": "api",
    "Outcome": "single",
    "solve_model": "single",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("perishopt.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'perishopt' has no attribute {name!r}")
    return getattr(importlib.import_module(f"perishopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plot"]
