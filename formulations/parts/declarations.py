"""Parameters and decisions, declared once. Validation, help and the docs all read these."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from numbers import Real
from types import SimpleNamespace
from typing import Any

# A Pyomo expression, or a plain number where one is constant.
Expr = Any
# A number, the name of a parameter, or a function of the parameters such as `lambda m: m.a / m.b`.
Bound = float | str | Callable[[Any], Expr]

VALUES_TRIED = 12  # One by one, of a whole number with a long range. Most optima lie there.
# A plain int with no maximum is followed this far. That is past any real count of orders or
# deliveries, and doubling reaches it in under twenty solves.
_LARGEST_WHOLE = 1_000_000


class FormulationError(ValueError):
    """A mistake in a formulation, told in a sentence.

    One that is found after its line has run has `about`: the text by which to find that line.
    That is a declared name or a keyword, `m.NAME` for an assignment, `NAME:` for a key of a
    dict, or `NAME(` for a call.
    """

    def __init__(self, sentence: str, about: str = "") -> None:
        super().__init__(sentence)
        self.about = about


class Scenario(SimpleNamespace):
    """Plain values by name: parameters, choices, and either decisions or their limits."""


def needed(m: Any, name: str, helper: str, advice: str) -> Any:
    """A part of the model that a helper cannot do without."""
    if not hasattr(m, name):
        raise FormulationError(f"{helper} needs {name}, which the model does not have. {advice}")
    return getattr(m, name)


def value_of(bound: Bound, parameters: Any) -> Expr:
    """A bound, given a Block or a Scenario that holds the parameters."""
    if isinstance(bound, str):
        return getattr(parameters, bound)
    return bound(parameters) if callable(bound) else bound


def _require(declared: Any, field: str, kind: Any, wanted: str) -> None:
    if not isinstance(value := getattr(declared, field), kind):
        raise FormulationError(f"The {field} of {declared.name} is {value!r}; give {wanted}.")


def _require_texts(declared: Any, *fields: str) -> None:
    order = ", ".join(fields)
    for field in fields:
        kind = str | None if field == "symbol" else str
        _require(declared, field, kind, f"text. They come in the order {order}, and then by name")


def _require_order(declared: Any) -> None:
    low, high = declared.minimum, declared.maximum
    if isinstance(low, Real) and isinstance(high, Real) and high < low:
        raise FormulationError(
            f"The minimum of {declared.name} is {low}, above its maximum, {high}."
        )


@dataclass(frozen=True)
class Parameter:
    """A numeric input column, which `build` finds on the Block as a mutable Param.

    Args:
        name: The column's name.
        meaning: A few words for help and reports.
        unit: As text, such as `money/unit`. The unit `count` allows only whole numbers.
        symbol: The paper's symbol, which may head the column instead.
        default: A number, or the name of the parameter whose value it takes. With none, the
            column is required.
        minimum: The least value allowed.
        maximum: The greatest value allowed.
        positive: Whether the value must be above 0.
        used_when: A choice, then those of its words under which this parameter is used.
        over: The name of a set, such as `item`, if there is a value for each of its members. The
            column then holds a list, and the Param is indexed from 1 to that list's length.
    """

    name: str
    meaning: str
    unit: str
    symbol: str = ""
    default: float | str | None = None
    minimum: float = 0.0
    maximum: float = math.inf
    positive: bool = False
    used_when: tuple[str, ...] = ()
    over: str = ""

    def __post_init__(self) -> None:
        _require_texts(self, "name", "meaning", "unit", "symbol")
        limit = "a number. For no limit, write {}math.inf; to compare two columns, use requires="
        _require(self, "minimum", Real, limit.format("-"))
        _require(self, "maximum", Real, limit.format(""))
        _require(self, "default", Real | str | None, "one number, or another parameter's name")
        _require(self, "used_when", tuple | list, 'a choice and its words: ("shortages", "yes")')
        _require_order(self)

    def __call__(self, symbol: str = "", **changes: Any) -> "Parameter":
        """This parameter as one paper writes it.

        Args:
            symbol: The paper's symbol.
            **changes: Other fields to replace, such as `default=0`.

        Returns:
            A changed copy.
        """
        return replace(self, symbol=symbol, **changes)

    @property
    def allowed(self) -> str:
        """The allowed range, in words."""
        if self.maximum < math.inf:
            return f"{self.minimum:g} to {self.maximum:g}"
        if self.positive:
            return "above 0"
        return "any number" if self.minimum == -math.inf else f"{self.minimum:g} or more"

    def admits(self, value: Any) -> Any:
        """Test a value against the allowed range.

        Args:
            value: A number, or an array of them.

        Returns:
            Whether it is allowed, or an array of such answers.
        """
        above = value > 0 if self.positive else value >= self.minimum
        return above & (value <= self.maximum) & (abs(value) < math.inf)


@dataclass(frozen=True)
class Choice:
    """An input column of words, which changes the model's structure.

    Args:
        name: The column's name. `build` finds the row's word on the Block under it.
        meaning: A few words for help and reports.
        values: The words allowed. The first is the default.
    """

    name: str
    meaning: str
    values: tuple[str, ...]

    def __post_init__(self) -> None:
        _require_texts(self, "name", "meaning")
        words = () if isinstance(self.values, str) else self.values
        if not (isinstance(words, Collection) and words and all(isinstance(w, str) for w in words)):
            raise FormulationError(
                f'The values of {self.name} must be words, such as ("yes", "no"), not '
                f"{self.values!r}."
            )


@dataclass(frozen=True)
class Decision:
    """A variable of the model. It gets a result column, and input columns that limit it.

    `build` finds it on the Block as a Var, though a whole number may be a plain int.
    `minimum`, `maximum` and `typical` are each a number, the name of a parameter, or a function
    of the parameters.

    Args:
        name: The Var's name, and the result column's.
        meaning: A few words for help and reports.
        unit: As text, such as `time`.
        symbol: The paper's symbol.
        minimum: The lower bound.
        positive: Whether 0 is refused as a value to fix it at.
        each: For a list of values, the name of one of them, under which a limit holds for all.
            The list is indexed from 1 to the formulation's first whole number.
        idle: A test on arrays of parameters, true where the decision buys nothing. It then
            stays at its minimum.
        maximum: The upper bound.
        typical: Its rough size, which only makes the search faster.
        whole: Whether it is a whole number. `build` must work with a plain int for it. Where it
            also works with an integer Var, a long range is solved as one mixed-integer NLP.
        over: The name of a set that some parameter is over, if there is a decision for each of
            its members. The Var is then indexed by that set, and is an integer Var if `whole`. In
            its bounds, a parameter over the same set stands for that member's own value.

    Example:
        >>> from formulations.parts import Decision
        >>> price = Decision("price", "Price", "money/unit", maximum=lambda m: m.a / m.b)
        >>> trucks = Decision("trucks", "Trucks sent", "count", minimum=1, maximum=6, whole=True)
    """

    name: str
    meaning: str
    unit: str
    symbol: str = ""
    minimum: Bound = 0.0
    positive: bool = False
    each: str = ""
    idle: Callable[[Scenario], Any] | None = None
    maximum: Bound = math.inf
    typical: Bound | None = None
    whole: bool = False
    over: str = ""

    def __post_init__(self) -> None:
        _require_texts(self, "name", "meaning", "unit", "symbol")
        for side in ("minimum", "maximum", "typical"):
            if not callable(getattr(self, side)):
                wanted = "a number, a parameter's name, or a function: lambda m: ..."
                _require(self, side, Real | str | None, wanted)
        _require_order(self)
        if self.idle and not isinstance(self.minimum, int | float):
            raise FormulationError(f"{self.name} may be idle, so its minimum must be a number.")
        if self.over and self.each:
            raise FormulationError(f"{self.name} is over {self.over}, so it takes no each.")
        if self.whole and (self.each or self.idle):
            raise FormulationError(f"{self.name} is a whole number, so it takes no each or idle.")

    @property
    def floor(self) -> float:
        """The least value that it may take whatever the parameters."""
        return self.minimum if isinstance(self.minimum, int | float) else -math.inf


@dataclass(frozen=True)
class Count:
    """A whole-number decision whose range a row may widen. Each value is an NLP of its own.

    `Decision(..., whole=True)` is the short way to declare one.

    Args:
        name: The result column's name. `build` finds the value on the Block as a plain int.
        meaning: A few words for help and reports.
        symbol: The paper's symbol.
        default_maximum: The last value tried where a row sets no `max_` column, unless
            `maximum` is given.
        largest: The most that a row may ask for.
        unit: As text.
        minimum: The first value tried: a number, a parameter's name or a function of them.
        maximum: A bound that no row can widen, given in the same way.
    """

    name: str
    meaning: str
    symbol: str
    default_maximum: int
    largest: int
    unit: str = "count"
    minimum: Bound = 1
    maximum: Bound = math.inf

    @property
    def floor(self) -> int:
        """The least value that it may take whatever the parameters."""
        return math.ceil(self.minimum) if isinstance(self.minimum, int | float) else 0


class WholeDecision(Count):
    """From `Decision(..., whole=True)`: its `default_maximum` ends no range.

    The values up to it are compared one by one, and the engine searches the rest.
    """

    def relaxed(self) -> Decision:
        """Return it as a decision that gets a Var, whose domain is still to be set."""
        return Decision(
            self.name, self.meaning, self.unit, self.symbol, self.minimum,
            maximum=self.maximum, typical=VALUES_TRIED,
        )  # fmt: skip


def as_count(d: Decision | Count) -> Count:
    if isinstance(d, Count):
        return d
    if d.floor < 0 and isinstance(d.minimum, int | float):
        raise FormulationError(f"{d.name} is a whole number, so its minimum must be 0 or more.")
    minimum = max(d.minimum, d.positive) if isinstance(d.minimum, int | float) else d.minimum
    last = int(max(d.floor, 0)) + VALUES_TRIED - 1
    return WholeDecision(
        d.name, d.meaning, d.symbol, last, _LARGEST_WHOLE, d.unit, minimum, d.maximum
    )
