"""Scratch files that even a killed run does not leave behind."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path


def scratch_file(lifetime: ExitStack) -> Path:
    """An empty file, which this process and its children may open until `lifetime` ends.

    On Linux it has no name in any folder, so the system frees it however the run ends.
    """
    descriptors = Path(os.path.realpath("/proc/self/fd"))
    if descriptors.is_dir() and descriptors.stat().st_uid == os.geteuid():
        return descriptors / str(lifetime.enter_context(tempfile.TemporaryFile()).fileno())
    folder = tempfile.TemporaryDirectory(prefix="perishopt-", ignore_cleanup_errors=True)
    return Path(lifetime.enter_context(folder)) / "scratch"
