"""Finding models: those in formulations/, those of installed packages, and a user's file."""

import hashlib
import importlib
import os
import pkgutil
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.metadata import EntryPoints, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException

import formulations
from formulations.parts import Formulation, Scenario
from formulations.parts.declarations import FormulationError, WholeDecision
from perishopt.common.errors import InputError, nearest, quote, require_type, suggestion
from perishopt.common.exclusive import silence_pyomo
from perishopt.common.paths import EXAMPLES
from perishopt.common.spelling import strip_separators
from perishopt.models.columns import list_results
from perishopt.models.expansion import expand_lists


@dataclass(frozen=True)
class ModelRef:
    """All that any process needs to load a model. A user's file travels as its text."""

    name: str
    target: str  # module, module:attribute, or the file's path.
    source: str | None = None
    relaxed: bool = False  # Whether its whole-number decisions are continuous.
    # The size of each of its sets. With these it loads as an ExpandedFormulation.
    sizes: tuple[tuple[str, int], ...] = ()


class Catalog:
    def __init__(self, default: str | os.PathLike[str] | None = None) -> None:
        """List the models that can be found, and load the default one.

        `default` is a model's name, or a .py file, whose stem then becomes a model's name.
        """
        require_type("model", default, str | os.PathLike | None, "a model's name, or a .py file")
        refs = [ModelRef(point.name, point.value) for point in plugins("perishopt.models")] + [
            ModelRef(module.name, f"formulations.{module.name}")
            for module in pkgutil.iter_modules(formulations.__path__)
            if not module.ispkg and not module.name.startswith("_")
        ]
        is_file = default is not None and os.fspath(default).lower().endswith(".py")
        if default is not None and is_file:
            refs.append(_file_ref(Path(default)))
        self._refs = {strip_separators(ref.name).lower(): ref for ref in refs}
        self.default: ModelRef | None = None
        if default:
            self.default = refs[-1] if is_file else self.require(os.fspath(default))
            load(self.default)

    @property
    def refs(self) -> list[ModelRef]:
        return sorted(self._refs.values(), key=lambda ref: ref.name)

    def find(self, name: str) -> ModelRef | None:
        return self._refs.get(strip_separators(name).lower())

    def require(self, name: str) -> ModelRef:
        if ref := self.find(name):
            return ref
        raise InputError(self.describe_unknown(name))

    def describe_unknown(self, name: str) -> str:
        names = (ref.name for ref in self.refs)
        return f"There is no model {quote(name)}. {suggestion(name, names)}"

    def loadable_models(self) -> Iterator[tuple[ModelRef, Formulation]]:
        """Yield each model that loads. A broken plug-in is an error only for those who name it."""
        for ref in self.refs:
            try:
                yield ref, load(ref)
            except InputError:
                continue


def model_ref(model: str | os.PathLike[str]) -> ModelRef:
    ref = Catalog(model).default
    if not ref:
        raise InputError("Name a model; `perishopt models` lists them.")
    return ref


@cache
def load(ref: ModelRef) -> Formulation:
    if ref.sizes:
        declared = load(replace(ref, sizes=()))
        with locate_errors_in(ref):
            return expand_lists(declared, dict(ref.sizes))
    if ref.relaxed:
        return _relax_whole_decisions(load(replace(ref, relaxed=False)))
    with locate_errors_in(ref):
        if ref.source is None:
            module_name, _, attribute = ref.target.partition(":")
            module = importlib.import_module(module_name)
        else:
            module = _run(ref.target, ref.source)
            attribute = ""
    formulation = getattr(module, attribute or "FORMULATION", None)
    if not isinstance(formulation, Formulation):
        raise InputError(f"{ref.target} must set FORMULATION = Formulation(...).")
    with locate_errors_in(ref):
        list_results(formulation)  # It builds a model with sets, so a mistake gets its line here.
    return formulation


def _relax_whole_decisions(formulation: Formulation) -> Formulation:
    if isinstance(formulation.count, WholeDecision) and any(d.each for d in formulation.decisions):
        raise InputError(f"{formulation.count.name} is the length of a list.")
    whole = [count for count in formulation.counts if isinstance(count, WholeDecision)]
    others: Any = [count for count in formulation.counts if count not in whole]
    decisions = [*formulation.decisions, *(count.relaxed() for count in whole)]
    return replace(formulation, decisions=decisions, count=others, more_counts=())


@contextmanager
def locate_errors_in(ref: ModelRef) -> Iterator[None]:
    """Report an error in a formulation's code by its file and line."""
    try:
        with silence_pyomo():
            yield
    except Exception as error:
        module = sys.modules.get(ref.target.partition(":")[0])
        path = ref.target if ref.source is not None else getattr(module, "__file__", ref.target)
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        lines += lines_about(error, ref.source or "")
        text = explain_error(error)
        if isinstance(error, SyntaxError) and error.filename == path:
            lines = [error.lineno]
            text = f"SyntaxError: {error.msg}"
        where = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{where}: {' '.join(text.split())[:400]}") from error


def _file_ref(path: Path) -> ModelRef:
    try:
        return ModelRef(path.stem, str(path), path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeDecodeError) as error:
        reason = getattr(error, "strerror", "it is not UTF-8 text")
        raise InputError(f"Cannot read the model {path}: {reason}.") from None


def _run(path: str, source: str) -> ModuleType:
    module = ModuleType(f"perishopt_model_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    folder = str(Path(path).resolve().parent)
    added = [] if folder in sys.path else [folder]  # The file may import modules beside it.
    sys.path += added
    try:
        exec(compile(source, path, "exec"), module.__dict__)
    finally:
        sys.path[:] = [entry for entry in sys.path if entry not in added]
    return module


def plugins(group: str) -> EntryPoints:
    return _read(group, tuple(map(_stamp, sys.path)))


@lru_cache(maxsize=4)
def _read(group: str, _folders: tuple[tuple[str, int], ...]) -> EntryPoints:
    return entry_points(group=group)


def _stamp(folder: str) -> tuple[str, int]:
    try:
        return os.path.abspath(folder), os.stat(folder or ".").st_mtime_ns
    except OSError:
        return folder, 0


_NO_BRANCHING = (
    "parameters, decisions and time have no values yet, so `if`, max and min cannot compare them. "
    "Use minimum or maximum from formulations.parts, pyo.Expr_if, or a regime."
)
_NO_FLOATS = (
    "parameters, decisions and time have no values yet. Use Pyomo's functions, such as pyo.exp, "
    "rather than those of math."
)


def explain_error(error: Exception) -> str:
    text = str(error)
    if isinstance(error, InputError | FormulationError):
        return text
    if isinstance(error, AttributeError) and isinstance(error.obj, pyo.Block | Scenario):
        text = _describe_missing_name(error.name or "", error.obj)
    elif isinstance(error, PyomoException) and "to bool" in text:
        text = _NO_BRANCHING
    elif isinstance(error, TypeError) and "Implicit conversion of Pyomo" in text:
        text = _NO_FLOATS
    elif isinstance(error, ValueError) and "reserved attribute" in text:
        text = f"Pyomo keeps the name {text.split()[-1]} for itself. Choose another."
    return f"{type(error).__name__}: {text}"


def lines_about(error: Exception, source: str) -> list[int]:
    """Find the lines that hold the name that an error is about: quoted, a keyword, or v.name."""
    if not (isinstance(error, FormulationError) and error.about):
        return []
    name = re.escape(error.about)
    written = re.compile(rf"""["']{name}["'](?!:)|^\s*{name}=|, {name}=[^\d]|\bv\.{name}\b""")
    return [k for k, line in enumerate(source.split("\n"), 1) if written.search(line)]


def _describe_missing_name(name: str, holder: object) -> str:
    match = nearest(name, (known for known in vars(holder) if not known.startswith("_")), 0.8)
    advice = f"Did you mean {match}?" if match else "Declare it, or define it before this line."
    return f"the model has no {name}. {advice}"


_BUILT_IN = Path(formulations.__file__).parent
_HOW_TO_RUN = """\
# To use this file:
#
#     perishopt check {name}.py
#     perishopt template {name}.py > {name}.csv
#     perishopt solve {name}.csv --model {name}.py

"""
_UNPROVED = """
# The tests for runaways and the paper's own procedure hold only for the unedited model. This
# drops them; remove it once they are true of yours.
FORMULATION = FORMULATION.extended(title=FORMULATION.title)
"""


def gallery() -> dict[str, Path]:
    return _files_in(EXAMPLES)


def starting_text(name: str, origin: str | None) -> str:
    """Return the text of a new formulation, which will be saved as NAME.py.

    `origin` names the built-in model or the example to copy. By default, the starter is copied.
    """
    path = Path(__file__).with_name("starter.py") if origin is None else _find_origin(origin)
    heading = _HOW_TO_RUN.format(name=name if name.isprintable() else "mine")
    footer = _UNPROVED if path.parent == _BUILT_IN else ""
    return heading + path.read_text(encoding="utf-8") + footer


def _files_in(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("[!_]*.py"))}


def _find_origin(origin: str) -> Path:
    paths = gallery() | _files_in(_BUILT_IN)
    for name, path in paths.items():
        if strip_separators(name) == strip_separators(origin.lower().removesuffix(".py")):
            return path
    raise InputError(f"There is no {quote(origin)} to start from. {suggestion(origin, paths)}")
