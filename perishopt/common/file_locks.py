"""A lock between processes, which also works on a file system that has no locks of its own."""

import errno
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from perishopt.common.errors import InputError

# Lustre and some FUSE mounts have no `flock`, and NFS has none without its lock service.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


def acquire_lock(path: Path, seconds: float) -> BaseFileLock:
    """Take the lock at `path`, and return it for the caller to release.

    The system frees its own lock however the holder ends. Where it has none, the lock is a marker
    file that names the holder. A marker is taken over if its holder has ended on this machine.

    Raises:
        filelock.Timeout: Another process still holds the lock after that many seconds.
    """
    # filelock's own fallback covers only ENOSYS, and prints a warning.
    lock: BaseFileLock = FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(seconds)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        lock = SoftFileLock(marker_of(path))
        _acquire_marker(lock, seconds)
    return lock


def _acquire_marker(lock: BaseFileLock, seconds: float) -> None:
    try:
        lock.acquire(seconds)
    except Timeout:  # The last attempt may have only removed the marker of a holder that ended.
        lock.acquire(0)


def marker_of(path: Path) -> Path:
    """Return the file that stands in for the lock at `path` where the system has no locks."""
    return path.with_name(f".{path.name}.holder")


def lock_for_writing(target: Path, path: Path, seconds: float = 0) -> BaseFileLock:
    """Take the lock at `path`, which guards `target`, or raise an InputError that says why not."""
    try:
        return acquire_lock(path, seconds)
    except Timeout:
        marker = marker_of(path)
        # Nothing here can tell whether a holder on another machine has ended.
        advice = f" If none is, delete {marker}." if marker.exists() else ""
        raise InputError(f"Another run is writing {target}.{advice}") from None
