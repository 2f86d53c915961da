"""What threads must take turns at, and what a forked process must not inherit."""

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
        """For a forked process, which has only the thread that forked it."""
        if self._lock.acquire(blocking=False):
            self._lock.release()
            return False
        self._lock = threading.RLock()
        return True


# Neither Pyomo, CasADi nor the solver process may be used by two threads at once.
LOCK = _Lock()
_levels: list[int] = []  # Of Pyomo's logger, before each silencing that is under way.


@contextmanager
def pyomo_silenced() -> Iterator[None]:
    """Pyomo logs an error to standard output before it raises it."""
    logger = logging.getLogger("pyomo")
    with LOCK:  # Or one thread would put back the silence of another.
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
