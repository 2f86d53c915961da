"""Solvers. To add one, subclass Solver and list it under the entry point perishopt.solvers."""

from typing import TYPE_CHECKING, Any

from perishopt.common.lazy import load_attribute

if TYPE_CHECKING:
    from perishopt.nlp.problem import Problem
    from perishopt.solvers.base import Answer, Ending, Solver

__all__ = ["Answer", "Ending", "Problem", "Solver"]

_HOMES = dict.fromkeys(__all__, "perishopt.solvers.base") | {"Problem": "perishopt.nlp.problem"}


def __getattr__(name: str) -> Any:
    return load_attribute(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return __all__
