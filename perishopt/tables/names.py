"""What a header means."""

import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from formulations.parts import Formulation

# The standard result columns, in order. A model's own go after their kind.
RESULTS = (
    "status", "message", "regime",
    "price", "stockout_time", "cycle_time", "preservation", "periods", "prices",
    "order_quantity", "units_sold", "units_spoiled", "units_lost",
    "profit", "revenue", "cost_ordering", "cost_purchase", "cost_holding", "cost_shortage",
    "cost_lost_sales", "cost_spoilage", "cost_preservation", "cost_price_changes",
    "profit_corrected", "profit_sd", "solver",
)  # fmt: skip
LIMIT_KINDS = ("fix", "min", "max")

_UNIT = re.compile(r"(?<=\S)\s*[(\[]([^()\[\]]*)[)\]]$")


class Meaning(NamedTuple):
    name: str  # The column's standard name.
    kind: Literal["number", "list", "word"]


def squashed(text: str) -> str:
    """A name without its separators, and with Greek letters spelled out. Case is kept."""
    return "".join(
        map(_spelled, re.sub(r"[\s_\-\u2010-\u2015{}$\\.*:\ufeff\u200b]", "", _plain(text)))
    )


def key(header: str) -> str:
    """A header as it is compared: squashed, and without a unit in brackets."""
    return squashed(_UNIT.sub("", _plain(header)))


def in_percent(header: str) -> bool:
    unit = _UNIT.search(_plain(header))
    return bool(unit and re.search(r"%|per ?cent|pct", unit[1], re.IGNORECASE))


class Columns:
    """The input columns of one model, by any of their spellings."""

    def __init__(self, formulation: "Formulation") -> None:
        self._exact: dict[str, Meaning] = {}
        self.decisions: dict[str, str] = {}  # Standard names, by lower-case name and symbol.
        for parameter in formulation.parameters:
            self._add(Meaning(parameter.name, "number"), parameter.symbol)
        for choice in formulation.choices:
            self._add(Meaning(choice.name, "word"))
        limited = [(d.each or d.name, d.symbol) for d in formulation.decisions]
        if formulation.count:
            limited.append((formulation.count.name, formulation.count.symbol))
        for name, symbol in limited:
            self.decisions |= {squashed(spelling).lower(): name for spelling in (name, symbol)}
            for kind in LIMIT_KINDS:
                self._add(Meaning(f"{kind}_{name}", "number"), symbol and f"{kind}_{symbol}")
        for decision in formulation.decisions:
            if decision.each:
                self._add(Meaning(f"fix_{decision.name}", "list"))
                self.decisions[squashed(decision.name).lower()] = decision.name
        self._any_case = {spelling.lower(): meaning for spelling, meaning in self._exact.items()}

    @property
    def spellings(self) -> dict[str, Meaning]:
        """By squashed, lower-case name or symbol."""
        return self._any_case

    def exact(self, header: str) -> Meaning | None:
        return self._exact.get(key(header))

    def meaning(self, header: str) -> Meaning | None:
        """Case decides only where the model has both spellings."""
        return self.exact(header) or self._any_case.get(key(header).lower())

    def _add(self, meaning: Meaning, symbol: str = "") -> None:
        self._exact |= {
            squashed(spelling): meaning for spelling in (meaning.name, symbol) if spelling
        }


@cache
def columns_of(formulation: "Formulation") -> Columns:
    return Columns(formulation)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip()


def _spelled(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] != ["GREEK"]:
        return character
    return words[-1].lower().replace("lamda", "lambda")
