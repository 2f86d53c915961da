"""The error that users see, and help with their typos."""

import difflib
import importlib
import inspect
import reprlib
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """The call, the file or the model as a whole is wrong. The message is one line.

    A fault in one row raises nothing: that row's status is `invalid`.
    """


class InputWarning(UserWarning):
    """The input was read, but perhaps not as its author meant.

    To stop at one instead, call `warnings.simplefilter("error", perishopt.InputWarning)`.
    """


def warn_caller(message: str) -> None:
    """Give an InputWarning at the line that called perishopt, however deep this call is."""
    frame = inspect.currentframe()
    depth = 1
    outermost = 1
    while frame:
        if str(frame.f_globals.get("__name__")).startswith("perishopt."):
            outermost = depth
        frame = frame.f_back
        depth += 1
    warnings.warn(message, InputWarning, stacklevel=outermost + 1)


def nearest(word: str, valid: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_lower = {name.lower(): name for name in valid}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[close[0]] if close else None


def suggestion(word: str, valid: Iterable[str]) -> str:
    """Return a sentence that offers the nearest valid name, or else lists all the valid names."""
    names = list(valid)
    if match := nearest(word, names):
        return f"Did you mean {match}?"
    return f"Choose from {', '.join(names)}."


def quote(value: object, width: int = 60) -> str:
    """Quote a user's text for a message, on one line and cut to `width` characters."""
    text = " ".join(str(value).split())
    return f"'{text}'" if len(text) <= width else f"'{text[:width]}...'"


def join_words(words: Iterable[str], joint: str = "and") -> str:
    *others, last = words
    return f"{', '.join(others)} {joint} {last}" if others else last


def require_type(name: str, value: object, kind: Any, wanted: str) -> None:
    """Refuse an argument of the wrong type, which would otherwise fail deep inside."""
    if not isinstance(value, kind) or isinstance(value, bool):
        raise InputError(f"{name} is {reprlib.repr(value)}; it must be {wanted}.")


def require_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"This needs {package}, from the extra [{extra}]: pip install {package}"
        ) from None
