"""Reads what Pyomo leaves unread in an executable's log and in its AMPL solution file."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import ReaderFactory

# IPOPT writes these result codes when its iterates diverge, when its steps become too small, and
# when its restoration phase fails. Each comes with a point, which Pyomo does not read.
# POUNCE follows it, but writes 500 for real errors too.
STALL_CODES = {"ipopt": (300, 500, 501), "pounce": (300, 501)}
_RESULT_CODE = re.compile(r"^(objno \d+) \d+", re.MULTILINE)
_ERROR_LINE = re.compile(r"\berror: *(\S.*)", re.IGNORECASE)
_SCRATCH_FILE = re.compile(r" \S+\.pyomo\.nl\b")  # Its name is random, and the file is gone.


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Have Pyomo write its files in a new folder, and remove them even if the solver breaks."""
    usual = TempfileManager.tempdir
    with tempfile.TemporaryDirectory(dir=usual, ignore_cleanup_errors=True) as folder:
        TempfileManager.tempdir = folder
        try:
            yield Path(folder)
        finally:
            TempfileManager.tempdir = usual


def read_stalled_point(program: str, results: Any, folder: Path) -> bool:
    """If the solver has stalled, add its last point to `results`. Return whether that was done.

    The solution file must have been kept in `folder`.
    """
    if getattr(results.solver, "id", None) not in STALL_CODES.get(program, ()):
        return False
    for path in folder.glob("*.sol"):
        path.write_text(_RESULT_CODE.sub(r"\1 0", path.read_text()))  # 0 is the code for success.
        ReaderFactory("sol")(str(path), res=results)
    return len(results.solution) > 0


def reason_in_log(log: str) -> str:
    """Return a failed solver's first error, or else its last line.

    Later errors only trace the first one's way up through the solver's code.
    """
    if first := _ERROR_LINE.search(log):
        return _SCRATCH_FILE.sub("", first[1].strip())
    return log.strip().rpartition("\n")[2].strip()
