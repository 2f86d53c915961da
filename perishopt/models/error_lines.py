"""Words an error in a formulation's code as a sentence, and finds the line that it is about."""

import re
import traceback
from collections.abc import Mapping

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException

from formulations.parts import Scenario
from formulations.parts.declarations import FormulationError
from formulations.parts.unsolvable import UnsolvableForm
from perishopt.common.errors import InputError, nearest
from perishopt.nlp.unsupported import UnsupportedPart

_NO_BRANCHING = (
    "parameters, decisions and time have no values yet, so `if`, max and min cannot compare them. "
    "Use minimum or maximum from formulations.parts, pyo.Expr_if, or a regime. Write "
    "a <= x <= b as two Constraints."
)
_NO_FLOATS = (
    "parameters, decisions and time have no values yet. Use Pyomo's functions, such as pyo.exp, "
    "rather than those of math or NumPy."
)
_NO_REMAINDERS = (
    "Pyomo has no % or //. For a decision or a parameter, use pyo.floor. In a rate, write each "
    "step with pyo.Expr_if, or give each period a Stretch."
)
_NO_NUMPY = (
    "parameters, decisions and time have no values yet, so NumPy cannot use them. Join straight "
    "lines with minimum and maximum from formulations.parts, or with pyo.Expr_if."
)
# What to say instead of an error of Python's or Pyomo's, by its kind and a part of its text.
_PLAIN_WORDS = (
    (PyomoException, "to bool", _NO_BRANCHING),
    (TypeError, "Implicit conversion of Pyomo", _NO_FLOATS),
    (TypeError, "loop of ufunc", _NO_FLOATS),
    (ValueError, "No value for uninitialized", "a decision has no value yet. Use it as it is."),
    (TypeError, "__round__", "round with pyo.ceil or pyo.floor, or declare it whole=True."),
    (TypeError, "Cannot create a Set from data", "write expr= before the formula."),
    (TypeError, "argument 'substitute'", "substitute belongs to extended(), not to Formulation()."),
    (ValueError, "truth value of an array", "this test gets whole columns. Write & and |."),
    (ZeroDivisionError, "", "this divides by zero."),
    (TypeError, "operand type(s) for ^", "a power is written **, not ^."),
    (TypeError, "operand type(s) for %:", _NO_REMAINDERS),
    (TypeError, "operand type(s) for //:", _NO_REMAINDERS),
    (TypeError, "'InequalityExpression'", "a test is no number. Write pyo.Expr_if(test, 1, 0)."),
    (TypeError, "from dtype('O')", _NO_NUMPY),
    (
        ValueError,
        "strict inequality",
        "an NLP has no strict inequality. Write <= or >= in place of < or >.",
    ),
    (
        ValueError,
        "trivial Boolean",
        "this Constraint compares plain numbers, so it holds no decision. Test parameters with "
        "requires=, and whole numbers with their minimum and maximum.",
    ),
    (
        ValueError,
        "Potentially variable input",
        "a Var's own bound may not hold a decision, a named Expression or a substituted "
        "parameter. State it as a Constraint, or as the Decision's minimum or maximum.",
    ),
)
_LONGEST_SENTENCE = 400  # Pyomo's own messages may go on to print a whole expression.


def describe_error(error: Exception, sources: Mapping[str, str], otherwise: str) -> str:
    """Return one line that says where a formulation's code went wrong, and how.

    Args:
        error: What was raised.
        sources: The text of each file or notebook cell that holds its author's code, by name.
        otherwise: What to call the model if no line of those can be blamed.
    """
    frames = traceback.extract_tb(error.__traceback__)
    places = [(f.filename, f.lineno or 0) for f in frames if f.filename in sources]
    about = error.about if isinstance(error, FormulationError | UnsupportedPart) else ""
    if about:
        places += _find_mentions(about, sources)
    if isinstance(error, UnsolvableForm) and error.place and error.place[0] in sources:
        places.append(error.place)
    text = explain_error(error)
    if isinstance(error, SyntaxError) and error.filename in sources:
        places, text = [(str(error.filename), error.lineno or 0)], f"SyntaxError: {error.msg}"
    # What only shows once the model is whole lies somewhere in its `build`.
    places = places or _find_lines(r"^\s*def build\b", sources) or _find_mentions("build", sources)
    where = "{}, line {}".format(*places[-1]) if places else otherwise
    return f"{where}: {' '.join(text.split())[:_LONGEST_SENTENCE]}"


def explain_error(error: Exception) -> str:
    text = str(error)
    if isinstance(error, InputError | FormulationError):
        return text
    if isinstance(error, AttributeError) and isinstance(error.obj, pyo.Block | Scenario):
        text = _describe_missing_name(error.name or "", error.obj)
    elif isinstance(error, ValueError) and "reserved attribute" in text:
        text = f"Pyomo keeps the name {text.split()[-1]} for itself. Choose another."
    plain = (
        words for kind, part, words in _PLAIN_WORDS if isinstance(error, kind) and part in text
    )
    return f"{type(error).__name__}: {next(plain, text)}"


def _find_mentions(about: str, sources: Mapping[str, str]) -> list[tuple[str, int]]:
    """Find the lines that an error is about, by what FormulationError.about holds."""
    if about.startswith("m."):
        name = re.escape(about.removeprefix("m."))
        return _find_lines(rf"\.{name}\s*[-+*/]?=(?!=)|\b{name}=|\.{name}\.(set_)?value", sources)
    if about.endswith(":"):
        return _find_lines(rf"""["']{re.escape(about[:-1])}["']\s*:""", sources)
    if about.endswith("("):
        return _find_lines(rf"\b{re.escape(about)}|\.{re.escape(about[:-1])}\b", sources)[:1]
    name = re.escape(about)
    written = rf"""["']{name}["'](?!:)|^\s*{name}=|, {name}=[^\d]|\bv\.{name}\b"""
    return _find_lines(written, sources)


def _find_lines(pattern: str, sources: Mapping[str, str]) -> list[tuple[str, int]]:
    return [
        (file, number)
        for file, source in sources.items()
        for number, line in enumerate(source.split("\n"), 1)
        if re.search(pattern, line)
    ]


def _describe_missing_name(name: str, holder: object) -> str:
    match = nearest(name, (known for known in vars(holder) if not known.startswith("_")), 0.8)
    advice = "Declare it, or define it before this line."
    if isinstance(holder, Scenario):
        advice += " A bound or a rule in requires= gets only the sheet's columns."
    advice = f"Did you mean {match}?" if match else advice
    return f"the model has no {name}. {advice}"
