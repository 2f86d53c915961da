"""A Formulation object as it stands when a function is called, in a form that workers can load.

A notebook's functions read its globals, and those change between calls. So the object is pickled
with the code and the values that it uses, and that text decides whether it is the same model.
"""

import hashlib
import io
import pickle
import site
import sys
import sysconfig
import threading
import uuid
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from formulations.parts import Formulation

_OUR_PACKAGES = ("formulations", "perishopt")
_REGISTERING = threading.Lock()  # cloudpickle has one list of the modules to pickle by value.


class Snapshot:
    """A formulation with a fingerprint. Two are equal only if they must give the same answers.

    Attributes:
        formulation: The object itself. In a worker, it is a copy.
        files: The names of the files and notebook cells that hold its author's code.
        obstacle: Why it cannot be sent to another process, or nothing if it can.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.obstacle = ""
        self.files: set[str] = set()
        self._pickled = b""
        try:
            self._pickled = _pickle_with_code(formulation, self.files)
            # A closure may change after the call, so an equal copy is not the same model.
            self._key = f"{id(formulation)} {hashlib.sha256(self._pickled).hexdigest()}"
        except Exception:  # It holds something, such as an open file, that refuses in its own way.
            self._key = uuid.uuid4().hex  # No change in it could be seen, so nothing is reused.
            try:
                self._pickled = cloudpickle.dumps(formulation)
            except Exception as error:
                self.obstacle = str(error)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"Snapshot({self._key})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "formulation"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, formulation=pickle.loads(state["_pickled"]))


def _pickle_with_code(formulation: Formulation, files: set[str]) -> bytes:
    """Pickle it with all of its author's code, and add the files of that code to `files`."""
    text = io.BytesIO()
    with _REGISTERING, ExitStack() as registered:
        _CodePickler(text, files, registered).dump(formulation)
    return text.getvalue()


class _CodePickler(cloudpickle.Pickler):
    """Pickles the author's own modules by value, as cloudpickle does `__main__`.

    By name, a module that has been edited and reloaded would look unchanged.
    """

    def __init__(self, target: io.BytesIO, files: set[str], registered: ExitStack) -> None:
        super().__init__(target)
        self._files = files
        self._registered = registered

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, CodeType) and not _is_library_file(part.co_filename):
            self._files.add(part.co_filename)
        elif isinstance(part, ModuleType):
            self._send_by_value(part)
        elif isinstance(part, FunctionType | type):
            self._send_by_value(sys.modules.get(part.__module__))
        elif isinstance(part, type(_library_folders)):  # What `cache` makes is pickled by name.
            return cache, (part.__wrapped__,)
        return super().reducer_override(part)

    def _send_by_value(self, module: ModuleType | None) -> None:
        file = getattr(module, "__file__", None)
        if module is None or not file or not file.endswith(".py") or _is_library_file(file):
            return
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            with suppress(ValueError):  # It is not an imported module, so it goes by value anyway.
                cloudpickle.register_pickle_by_value(module)
                self._registered.callback(cloudpickle.unregister_pickle_by_value, module)


def _is_library_file(file: str) -> bool:
    return file.startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    installed = (sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    ours = (Path(str(sys.modules[name].__file__)).parent for name in _OUR_PACKAGES)
    folders: tuple[Any, ...] = (
        *installed,
        *site.getsitepackages(),
        site.getusersitepackages(),
        *ours,
    )
    return tuple(str(Path(folder) / "_")[:-1] for folder in folders)  # Each with its last slash.
