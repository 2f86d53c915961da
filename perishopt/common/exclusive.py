"""The lock that threads take turns at, and the state that a forked process must reset."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property


class _Lock:
    """A re-entrant lock that can be replaced when its holder is gone."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def free_if_orphaned(self) -> bool:
        """Replace the lock if another thread holds it, and return whether it was replaced.

        Call this only in a forked process, which has no thread but the one that forked it.
        """
        if self._lock.acquire(blocking=False):
            self._lock.release()
            return False
        self._lock = threading.RLock()
        return True


# Neither Pyomo, CasADi nor the solver process may be used by two threads at once.
LOCK = _Lock()
_levels: list[int] = []  # The level of Pyomo's logger before each silencing that is under way.


@contextmanager
def silence_pyomo() -> Iterator[None]:
    """Silence Pyomo's logger, which writes an error to standard output before it is raised."""
    logger = logging.getLogger("pyomo")
    with LOCK:  # Without it, one thread could restore the level that another had set.
        _levels.append(logger.level)
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(_levels.pop())


def _after_fork() -> None:
    if LOCK.free_if_orphaned() and _levels:
        logging.getLogger("pyomo").setLevel(_levels[0])
        _levels.clear()
    if sys.version_info < (3, 12):  # Until then each cached property has a lock of its own.
        for cached in _cached_properties():
            vars(cached)["lock"] = threading.RLock()


def _cached_properties() -> list[object]:
    ours = [
        m for n, m in list(sys.modules.items()) if n.startswith(("perishopt.", "formulations."))
    ]
    classes = {value for m in ours for value in vars(m).values() if isinstance(value, type)}
    return [v for kind in classes for v in vars(kind).values() if isinstance(v, cached_property)]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
