"""Finding models: those in formulations/, those of installed packages, and a user's file."""

import hashlib
import importlib
import linecache
import os
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from importlib.metadata import EntryPoints, entry_points
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import pyomo.environ as pyo

import formulations
from formulations.parts import Formulation
from formulations.parts.declarations import WholeDecision
from perishopt.common.errors import InputError, quote, require_type, suggestion
from perishopt.common.exclusive import silence_pyomo
from perishopt.common.paths import EXAMPLES
from perishopt.common.spelling import strip_separators
from perishopt.models.columns import list_results
from perishopt.models.error_lines import describe_error
from perishopt.models.expansion import expand_lists

if TYPE_CHECKING:
    from perishopt.models.snapshot import Snapshot

# What a caller may give as a model: its name, the path of its .py file, or the object itself.
ModelLike: TypeAlias = str | os.PathLike[str] | Formulation
# What a `model` cell calls the object that a function was given. It is the same for every object,
# so that a sheet that was made for one still fits once its author has retitled or extended it.
OBJECT_NAME = "your_model"


@dataclass(frozen=True)
class ModelRef:
    """All that any process needs to load a model. A user's file travels as its text."""

    name: str
    target: str  # module, module:attribute, the file's path, or an object's title.
    source: str | None = None
    snapshot: "Snapshot | None" = field(default=None, kw_only=True)  # For an object.
    integer_variables: tuple[str, ...] = ()  # The whole numbers that are Vars, and not plain ints.
    # The size of each of its sets. With these it loads as an ExpandedFormulation.
    sizes: tuple[tuple[str, int], ...] = ()


class Catalog:
    def __init__(self, default: ModelLike | None = None) -> None:
        """List the models that can be found, and load the default one.

        `default` is a model's name, a Formulation, or a .py file, whose stem becomes a name.
        """
        kinds = str | os.PathLike | Formulation | None
        require_type("model", default, kinds, "a model's name, a .py file or a Formulation")
        refs = [ModelRef(point.name, point.value) for point in plugins("perishopt.models")] + [
            ModelRef(module.name, f"formulations.{module.name}")
            for module in pkgutil.iter_modules(formulations.__path__)
            if not module.ispkg and not module.name.startswith("_")
        ]
        self.default: ModelRef | None = None
        if isinstance(default, Formulation):
            self.default = _object_ref(default)
        elif default and os.fspath(default).lower().endswith(".py"):
            self.default = _file_ref(Path(default))
        refs += filter(None, [self.default])
        self._refs = {strip_separators(ref.name).lower(): ref for ref in refs}
        if default:
            self.default = self.default or self.require(str(default))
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
        if name == OBJECT_NAME:
            return f"{name} stands for a Formulation object; pass that as model=."
        names = (ref.name for ref in self.refs)
        return f"There is no model {quote(name)}. {suggestion(name, names)}"

    def loadable_models(self) -> Iterator[tuple[ModelRef, Formulation]]:
        """Yield each model that loads. A broken plug-in is an error only for those who name it."""
        for ref in self.refs:
            try:
                yield ref, load(ref)
            except InputError:
                continue


def model_ref(model: ModelLike) -> ModelRef:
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
    if names := ref.integer_variables:
        return _with_integer_variables(load(replace(ref, integer_variables=())), names)
    module: Any
    with locate_errors_in(ref):
        if ref.snapshot:
            module, attribute = ref.snapshot, "formulation"
        elif ref.source is None:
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


def _with_integer_variables(formulation: Formulation, names: tuple[str, ...]) -> Formulation:
    def build(m: pyo.Block, regime: str) -> None:
        for name in names:
            m.component(name).domain = pyo.Integers
        formulation.build(m, regime)

    whole = [c for c in formulation.counts if isinstance(c, WholeDecision) and c.name in names]
    others: Any = [count for count in formulation.counts if count not in whole]
    decisions = [*formulation.decisions, *(count.relaxed() for count in whole)]
    return replace(formulation, decisions=decisions, count=others, more_counts=(), build=build)


@contextmanager
def locate_errors_in(ref: ModelRef) -> Iterator[None]:
    """Report an error in a formulation's code by its file and line."""
    try:
        with silence_pyomo():
            yield
    except Exception as error:
        raise InputError(describe_error(error, sources_of(ref), ref.target)) from error


def sources_of(ref: ModelRef) -> dict[str, str]:
    """Return the text of each file or notebook cell that holds a model's own code, by name."""
    if ref.source is not None:
        return {ref.target: ref.source}
    module = sys.modules.get(ref.target.partition(":")[0])
    files = sorted(ref.snapshot.files) if ref.snapshot else [getattr(module, "__file__", "")]
    return {file: "".join(linecache.getlines(file)) for file in files if file}


def _object_ref(formulation: Formulation) -> ModelRef:
    for name in formulations.BUILT_IN:
        if getattr(sys.modules.get(f"formulations.{name}"), "FORMULATION", None) is formulation:
            return ModelRef(name, f"formulations.{name}")
    from perishopt.models.snapshot import Snapshot  # Only Python's callers need cloudpickle.

    return ModelRef(OBJECT_NAME, repr(formulation.title), snapshot=Snapshot(formulation))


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
