"""An error in a formulation's code, told so that its author knows what to do."""

import re

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException

from formulations.parts import Scenario
from formulations.parts.declarations import FormulationError
from perishopt.common.errors import InputError, nearest

_NO_BRANCHING = (
    "parameters, decisions and time have no values yet, so `if`, max and min cannot compare them. "
    "Use a regime, a new Stretch, or pyo.Expr_if."
)
_NO_FLOATS = (
    "parameters, decisions and time have no values yet. Use Pyomo's functions, such as pyo.exp, "
    "rather than those of math."
)


def explained(error: Exception) -> str:
    text = str(error)
    if isinstance(error, InputError | FormulationError):
        return text
    if isinstance(error, AttributeError) and isinstance(error.obj, pyo.Block | Scenario):
        text = _missing(error.name or "", error.obj)
    elif isinstance(error, PyomoException) and "to bool" in text:
        text = _NO_BRANCHING
    elif isinstance(error, TypeError) and "Implicit conversion of Pyomo" in text:
        text = _NO_FLOATS
    elif isinstance(error, ValueError) and "reserved attribute" in text:
        text = f"Pyomo keeps the name {text.split()[-1]} for itself. Choose another."
    return f"{type(error).__name__}: {text}"


def lines_about(error: Exception, source: str) -> list[int]:
    """The lines with the name that an error is about: in quotes, as a keyword, or as v.name."""
    if not (isinstance(error, FormulationError) and error.about):
        return []
    name = re.escape(error.about)
    written = re.compile(rf"""["']{name}["'](?!:)|^\s*{name}=|, {name}=[^\d]|\bv\.{name}\b""")
    return [k for k, line in enumerate(source.split("\n"), 1) if written.search(line)]


def _missing(name: str, holder: object) -> str:
    match = nearest(name, (known for known in vars(holder) if not known.startswith("_")), 0.8)
    advice = f"Did you mean {match}?" if match else "Declare it, or define it before this line."
    return f"the model has no {name}. {advice}"
