"""Kernels: Python functions that Numba compiles on their first call, and keeps in its cache.

This is the only module that imports Numba, and it waits until a kernel is called, since that takes
about a second. Mark a function with `@kernel` if Python calls it, and with `@subroutine` if kernels
call it. As in NumPy, 1 / 0 is infinite and raises nothing. No index is checked.

With NUMBA_DISABLE_JIT=1 the same functions run as plain Python, for a debugger. So they must use
NumPy's functions wherever those of `math` would raise an error, as on overflow.
"""

import contextlib
import functools
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from perishopt.common.exclusive import LOCK
from perishopt.common.kernel_cache import fingerprint, private_folder
from perishopt.common.lazy import import_without_hooks

_Function = TypeVar("_Function", bound=Callable[..., Any])

# This variable is 1 or 0, to say whether a person is watching where a process cannot tell. A worker
# cannot see its parent's notebook, and nobody watches a notebook while the manual is built.
WATCHED = "PERISHOPT_WATCHED"
# Seconds to wait for another process that compiles the same kernel: ten times what that takes.
_PATIENCE = 300

# Once a subroutine is inlined, Numba need not count the references to the arrays that it is given.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True}
_unregistered: list[Callable[..., Any]] = []  # The subroutines that Numba does not know yet.


def kernel(function: _Function) -> _Function:
    """Mark a function that Python calls, with positional arguments, as one to compile."""
    compiled: Callable[..., Any] | None = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is not None:
            try:
                return compiled(*arguments)
            except (EOFError, OSError, pickle.UnpicklingError):
                pass  # Arguments of new types sent Numba to its cache, and nothing has run yet.
        with LOCK:
            compiled = _compile(function, arguments)
        return compiled(*arguments)

    return cast(_Function, call)


def subroutine(function: _Function) -> _Function:
    """Let kernels call this function. For Python it stays as it is."""
    _unregistered.append(function)
    return function


def is_jit_disabled() -> bool:
    """Return whether the user has told Numba to compile nothing. This imports Numba."""
    return bool(_numba().config.DISABLE_JIT)


def is_watched() -> bool:
    """Return whether a person sees standard error, at a terminal or in a notebook."""
    if sys.stderr is None:
        return False
    if stated := os.environ.get(WATCHED):
        return stated != "0"
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def _numba() -> Any:
    # Numba imports SciPy. Pyomo watches for that, and then imports most of SciPy too, which would
    # double the wait. Pyomo still does so if it ever needs SciPy itself.
    import_without_hooks("scipy")
    import numba

    return numba


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """Return the function compiled for these arguments, through the cache if that can be done."""
    import numpy as np

    if is_jit_disabled():
        return np.errstate(all="ignore")(function)

    from numba.extending import register_jitable

    while _unregistered:
        register_jitable(**_OPTIONS)(_unregistered.pop())

    numba = _numba()
    signature = tuple(map(numba.typeof, arguments))
    if folder := private_folder(function, numba.config.CACHE_DIR):
        version = fingerprint(function, arguments, (numba.__version__, _OPTIONS))
        with contextlib.suppress(OSError):  # A full disk, say, costs only the cache.
            return _compile_with_cache(function, signature, folder / version)
    _announce(function, "No folder can keep the result, so every run does this.")
    return numba.njit(function, **_OPTIONS)


def _compile_with_cache(function: Callable[..., Any], signature: Any, folder: Path) -> Any:
    dispatcher = _caching_dispatcher(function, folder)
    files = Path(dispatcher.stats.cache_path)

    def load() -> bool:
        if not any(files.glob("*.nbc")):
            return False
        try:
            dispatcher.compile(signature)
        except Exception:  # A damaged pickle can raise any. A mistake in the code recurs below.
            return False
        return True

    if load():
        return dispatcher
    from perishopt.common.file_locks import acquire_lock  # Only a first run needs it.

    # One process compiles, and the others then find its result.
    lock = acquire_lock(folder / "lock", _PATIENCE)
    try:
        if not load():
            for damaged in files.glob("*.nb[ic]"):
                damaged.unlink()
            _announce(function, "That can take half a minute, and is done only once.")
            dispatcher.compile(signature)
    finally:
        lock.release()
    return dispatcher


def _caching_dispatcher(function: Callable[..., Any], folder: Path) -> Any:
    """Return Numba's wrapper of the function, with its cache in this folder, or raise OSError."""
    numba = _numba()
    # Numba reads this setting as it wraps a function, so the user's own can be put back at once.
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError as error:  # It can write nowhere.
        raise OSError(error) from error
    finally:
        numba.config.CACHE_DIR = users_folder
    if not Path(dispatcher.stats.cache_path).is_relative_to(folder):
        raise OSError("Numba chose another folder, which may be stale or open to other users.")
    return dispatcher


def _announce(function: Callable[..., Any], outlook: str) -> None:
    if is_watched():
        name = function.__name__.lstrip("_")
        notice = f"perishopt is compiling its `{name}` kernel for this machine. {outlook}"
        print(notice, file=sys.stderr, flush=True)
