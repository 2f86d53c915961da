"""Where the package's own files are, installed or not, and where its scratch files go."""

import os
import sys
import tempfile
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_INSTALLED = (_PACKAGE / "data").is_dir()
DATA = _PACKAGE / "data" if _INSTALLED else _PACKAGE.parent / "data"
EXAMPLES = _PACKAGE / "examples" if _INSTALLED else _PACKAGE.parent / "docs" / "examples"


def refuse_shadowed_formulations() -> None:
    try:
        spec = find_spec("formulations")
    except ValueError:  # It is loaded, and does not say from where.
        return
    if spec is None or spec.origin is None:
        return
    found = Path(spec.origin)
    if spec.submodule_search_locations is not None:
        found = found.parent
        if (found / "parts").is_dir():
            return
    message = f"{found} hides perishopt's own package `formulations`. Rename it."
    if sys.argv[:1] == ["-m"]:  # Under python -m perishopt, end with one line and no traceback.
        print(f"perishopt: {message}", file=sys.stderr)
        raise SystemExit(2)
    raise ImportError(message)


def scratch_file(lifetime: ExitStack) -> Path:
    """Make an empty file, which this process and its children may open until `lifetime` ends.

    On Linux it has no name in any folder, so the system frees it however the run ends.
    """
    descriptors = Path(os.path.realpath("/proc/self/fd"))
    if descriptors.is_dir() and descriptors.stat().st_uid == os.geteuid():
        return descriptors / str(lifetime.enter_context(tempfile.TemporaryFile()).fileno())
    folder = tempfile.TemporaryDirectory(prefix="perishopt-", ignore_cleanup_errors=True)
    return Path(lifetime.enter_context(folder)) / "scratch"
