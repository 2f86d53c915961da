"""Where Numba may keep a kernel: in a private folder, under a fingerprint of all that it uses.

Left to itself, Numba runs whatever it finds in its cache, whoever put it there. It also notices
edits only in the kernel's own file, although subroutines, constants and the order of a
NamedTuple's fields are compiled in from other files too.
"""

import contextlib
import dis
import hashlib
import inspect
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from enum import EnumType
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_NAME = "perishopt-kernels"
_LIBRARIES = ("math", "numpy")  # Numba has its own versions of their functions.


def private_folder(function: Callable[..., Any], chosen: str) -> Path | None:
    """Return the first folder for this kernel that only this user can change, if there is one.

    Args:
        function: The kernel.
        chosen: The user's NUMBA_CACHE_DIR, or an empty string.
    """
    if not hasattr(os, "geteuid"):
        # Windows does not show who may write to a folder, but it keeps this one to its user.
        local = os.environ.get("LOCALAPPDATA")
        return Path(local, _NAME) if local else None
    for parent in _candidate_parents(function, chosen):
        with contextlib.suppress(OSError):
            folder = Path(os.path.realpath(parent), f"{_NAME}-{os.geteuid()}")
            if all(map(_protects_its_entries, filter(Path.exists, folder.parents))):
                folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                folder.mkdir(mode=0o700, exist_ok=True)
                if _is_private(folder):
                    return folder
    return None


def _candidate_parents(function: Callable[..., Any], chosen: str) -> Iterator[str | Path]:
    if chosen:
        yield chosen
    yield Path(inspect.getfile(function)).with_name("__pycache__")
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(users_cache):
        yield users_cache
    with contextlib.suppress(OSError):
        yield tempfile.gettempdir()


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    is_own = stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid()
    is_closed = not status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    is_safe = is_own and is_closed and all(map(_protects_its_entries, folder.parents))
    return is_safe and os.access(folder, os.W_OK)


def _protects_its_entries(folder: Path) -> bool:
    """Return whether no other user, but for root, can replace what this user keeps in it."""
    status = folder.lstat()
    is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    is_sticky = status.st_mode & stat.S_ISVTX  # As in /tmp, only an entry's owner may rename it.
    return status.st_uid in (0, os.geteuid()) and bool(is_sticky or not is_shared)


def fingerprint(function: Callable[..., Any], arguments: tuple[Any, ...], settings: Any) -> str:
    """Return a name for the kernel that changes whenever its machine code would.

    It follows every global name that the kernel uses, through its subroutines, so there is no list
    to keep. Edits to the rest of those other files change nothing.

    Args:
        function: The kernel.
        arguments: Those of a call. Only the classes of their NamedTuples matter.
        settings: Whatever else the code depends on.
    """
    # Numba compiles again after any edit to the kernel's own file, so that gets a new name too.
    digest = hashlib.sha256(Path(inspect.getfile(function)).read_bytes())
    for part in _describe((function, tuple(_tuple_classes(arguments)), settings), set()):
        digest.update(repr(part).encode())
    return f"{function.__name__}-{digest.hexdigest()[:16]}"


def _tuple_classes(value: Any) -> Iterator[type]:
    if isinstance(value, tuple):
        yield type(value)
        for item in value:
            yield from _tuple_classes(item)


def _describe(value: Any, seen: set[FunctionType]) -> Iterator[Any]:
    """Yield all that Numba reads of a value, in parts whose `repr` is complete."""
    if isinstance(value, FunctionType):
        yield value.__qualname__
        if value not in seen:
            seen.add(value)
            closure = tuple(cell.cell_contents for cell in value.__closure__ or ())
            used = tuple(_globals_used(value.__code__, value.__globals__))
            yield from _describe((value.__code__, value.__defaults__, closure, used), seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", ())
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, EnumType):
        yield dict(value.__members__)
    elif isinstance(value, type) and hasattr(value, "_field_defaults"):  # A NamedTuple's class.
        yield from _describe((value._fields, *value._field_defaults.items()), seen)  # type: ignore[attr-defined]
    elif hasattr(value, "tobytes") and not isinstance(value, type):  # An array's repr is rounded.
        yield value.dtype, value.shape, value.tobytes()
    else:
        yield value


def _globals_used(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Yield the value of each global name in the code, and of each `module.name`."""
    value = None
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            value = namespace.get(instruction.argval)
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            is_library = value.__name__ in _LIBRARIES
            value = None if is_library else getattr(value, instruction.argval)
        else:
            if isinstance(instruction.argval, CodeType):  # A comprehension or an inner function.
                yield from _globals_used(instruction.argval, namespace)
            continue
        if not isinstance(value, ModuleType):
            yield value
