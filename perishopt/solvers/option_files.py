"""Keeps solvers from obeying option files that happen to lie in the working folder."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any

from perishopt.common.errors import InputError

_BONMIN_FILE = "bonmin.opt"
# Solvers read these unasked. Bonmin has no option that would stop it.
_READ_UNASKED = ("ipopt.opt", "pounce.opt", _BONMIN_FILE, "couenne.opt", "scip.set")


def with_absolute_paths(options: Mapping[str, Any]) -> dict[str, Any]:
    """Make each path among the options absolute, so that it holds wherever the solver runs."""

    def is_path(key: str, value: Any) -> bool:
        return key.endswith(("_file", "_file_name")) and isinstance(value, str) and value != ""

    return {key: os.path.abspath(v) if is_path(key, v) else v for key, v in options.items()}


@contextlib.contextmanager
def avoid_option_files(bonmin_file: str = "") -> Iterator[None]:
    """Run in an empty folder, if this one has an option file that a solver would read unasked.

    Args:
        bonmin_file: An option file that the user has named for Bonmin. Bonmin ignores
            `option_file_name`, so the folder gets a copy under the one name that it reads.
    """
    if not (bonmin_file or any(map(os.path.exists, _READ_UNASKED))):
        yield
        return
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        if bonmin_file:
            try:
                shutil.copyfile(bonmin_file, _BONMIN_FILE)
            except OSError as error:
                raise InputError(f"Cannot read {bonmin_file}: {error.strerror}.") from None
        yield
