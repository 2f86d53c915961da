"""Parameters and decisions, declared once. Validation, help and the docs all read these."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

# A Pyomo expression, or a plain number where one is constant.
Expr = Any


class Scenario(SimpleNamespace):
    """Plain values by name: parameters, choices, and either decisions or their limits."""


@dataclass(frozen=True)
class Parameter:
    """A numeric column. With no `default` it is required."""

    name: str
    meaning: str
    unit: str
    symbol: str = ""
    default: float | str | None = None  # A string names the parameter whose value it takes.
    minimum: float = 0.0
    maximum: float = math.inf
    positive: bool = False
    used_when: tuple[str, ...] = ()  # A choice, then those of its values that use this.

    def __call__(self, symbol: str = "", **changes: Any) -> "Parameter":
        """This parameter as one paper writes it."""
        return replace(self, symbol=symbol, **changes)

    @property
    def allowed(self) -> str:
        if self.maximum < math.inf:
            return f"{self.minimum:g} to {self.maximum:g}"
        if self.positive:
            return "above 0"
        return "any number" if self.minimum == -math.inf else f"{self.minimum:g} or more"

    def admits(self, value: Any) -> Any:
        above = value > 0 if self.positive else value >= self.minimum
        return above & (value <= self.maximum) & (abs(value) < math.inf)


@dataclass(frozen=True)
class Choice:
    """A column of words, which changes the model's structure. The first is the default."""

    name: str
    meaning: str
    values: tuple[str, ...]


@dataclass(frozen=True)
class Decision:
    """A variable of the model, which the columns fix_, min_ and max_ can hold or limit."""

    name: str
    meaning: str
    unit: str
    symbol: str = ""
    minimum: float = 0.0
    positive: bool = False
    # For an indexed variable: the name of one element, under which a limit holds for all.
    each: str = ""
    # True for scenarios in which the decision buys nothing. It then stays at its minimum.
    idle: Callable[[Scenario], Any] | None = None


@dataclass(frozen=True)
class Count:
    """A whole-number decision. Each value is an NLP of its own, and all are compared."""

    name: str
    meaning: str
    symbol: str
    default_maximum: int
    largest: int
    unit: str = "count"
