"""The entry points of installed packages, read again only when an install may have changed them."""

import os
import sys
from functools import lru_cache
from importlib.metadata import EntryPoints, entry_points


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
