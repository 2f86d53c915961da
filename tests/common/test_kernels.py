"""Numba's cache never runs stale or foreign code, and no fault in it stops a kernel.

Each call of `start` imports a tiny kernel afresh, as a new process would.
"""

import ast
import errno
import importlib
import os
import sys
import tempfile
from typing import NamedTuple

import numba
import numpy as np
import pytest

from perishopt.common import kernels
from perishopt.common.kernel_cache import fingerprint
from tests.helpers import ROOT, slow_case

pytestmark = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="It needs owners and modes")

PARTS = """
from enum import IntEnum
from typing import NamedTuple
import numpy as np
from perishopt.common.kernels import subroutine

class Pair(NamedTuple):
    first: float
    second: float

class Code(IntEnum):
    EXTRA = 0

FACTOR = 10.0
TABLE = np.zeros(2000)

@subroutine
def scale(x):
    return FACTOR * x + TABLE[1000] + Code.EXTRA.value
"""
KERNEL = """
import tiny_parts
from perishopt.common.kernels import kernel
from tiny_parts import Pair

@kernel
def tiny(a, b):
    pair = Pair(a, b)
    return tiny_parts.scale(pair.first) / pair.second
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Return a function that imports the kernel, with every cache folder under `tmp_path`."""
    for name in ("source", "temporary"):
        (tmp_path / name).mkdir()
    (tmp_path / "source" / "tiny_parts.py").write_text(PARTS)
    (tmp_path / "source" / "tiny_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path / "source")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv(kernels.WATCHED, "1")

    def forget():
        for name in ("tiny_parts", "tiny_kernel"):
            sys.modules.pop(name, None)

    def import_afresh():
        forget()
        return importlib.import_module("tiny_kernel").tiny

    yield import_afresh
    forget()


@pytest.fixture
def run(start, capsys):
    """Return a function that gives the kernel's result, and whether it said that it compiled."""

    def result_and_notice():
        result = start()(2.0, 4.0)
        printed = capsys.readouterr()
        assert printed.out == ""
        return result, "is compiling" in printed.err

    return result_and_notice


def stored(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nb[ic]")}


def test_a_kernel_compiles_once_and_leaves_the_users_setting(run, tmp_path):
    assert run() == (5, True)
    files = stored(tmp_path / "chosen")
    assert len(files) == 2
    (tmp_path / "source" / "tiny_parts.py").write_text(f"UNRELATED = 1\n{PARTS}")
    assert run() == (5, False)
    assert stored(tmp_path) == files
    assert str(tmp_path / "chosen") == numba.config.CACHE_DIR


@pytest.mark.parametrize(
    ("old", "new", "result"),
    [
        ("first: float\n    second", "second: float\n    first", 20),
        ("FACTOR = 10", "FACTOR = 12", 6),
        slow_case("FACTOR * x", "FACTOR / x", 1.25),
        slow_case("np.zeros(2000)", "np.zeros(2000); TABLE[1000] = 8", 7),
        slow_case("EXTRA = 0", "EXTRA = 12", 8),
    ],
)
def test_an_edit_in_another_file_is_seen(run, tmp_path, old, new, result):
    assert run() == (5, True)
    (tmp_path / "source" / "tiny_parts.py").write_text(PARTS.replace(old, new))
    assert run() == (result, True)


def test_the_fields_of_a_tuple_that_is_only_passed_in_count_too():
    def first(pair):
        return pair.a

    classes = [NamedTuple("Pair", [(name, int) for name in order]) for order in ("ab", "ab", "ba")]
    one, same, swapped = (fingerprint(first, (pair(1, 2),), ()) for pair in classes)
    assert one == same != swapped


@pytest.mark.parametrize(
    ("pattern", "length"), [("*.nbc", -9), slow_case("*.nbc", 0), slow_case("*.nbi", 0)]
)
def test_a_damaged_file_is_compiled_again(run, tmp_path, pattern, length):
    run()
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:length])
    assert [run(), run()] == [(5, True), (5, False)]


def test_a_damaged_file_for_other_types_is_compiled_again(start, tmp_path):
    tiny = start()
    assert tiny(2.0, 4.0) == tiny(2, 4) == 5
    (path,) = tmp_path.rglob("*.2.nbc")
    path.write_bytes(b"")
    tiny = start()
    assert tiny(2.0, 4.0) == tiny(2, 4) == 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    ["open", "open parent", "foreign", "foreign parent", "link"],
)
def test_a_folder_that_others_control_is_never_read(run, tmp_path, fault):
    run()
    (own,) = (tmp_path / "chosen").iterdir()
    folder = own.parent if "parent" in fault else own
    if fault == "link":
        folder.symlink_to(folder.rename(tmp_path / "chosen" / "elsewhere"))
    elif "open" in fault:
        folder.chmod(0o777)
    elif os.geteuid() == 0:
        os.chown(folder, 12345, -1)
    else:
        pytest.skip("Only root can give a folder away.")
    files = stored(tmp_path / "chosen")
    assert [run(), run()] == [(5, True), (5, False)]
    assert stored(tmp_path / "chosen") == files


def test_a_sticky_folder_is_shared_safely(run, tmp_path):
    (tmp_path / "chosen").mkdir()
    (tmp_path / "chosen").chmod(0o1777)
    assert run() == (5, True)
    assert stored(tmp_path / "chosen")


@pytest.mark.slow
def test_a_read_only_install_keeps_code_elsewhere_or_not_at_all(run, tmp_path, monkeypatch):
    # A file stands in the place of each folder in turn, which stops even root.
    (tmp_path / "chosen").touch()
    (tmp_path / "source" / "__pycache__").touch()
    assert [run(), run()] == [(5, True), (5, False)]
    assert stored(tmp_path / "home")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "chosen"))
    assert [run(), run()] == [(5, True), (5, False)]
    assert stored(tmp_path / "temporary")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "chosen"))
    assert [run(), run()] == [(5, True), (5, True)]


@pytest.mark.slow
def test_a_full_disk_costs_only_the_cache(run, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert [run(), run()] == [(5, True), (5, True)]


@pytest.mark.skipif(not hasattr(numba.config, "CACHE_LOCATOR_CLASSES"), reason="Numba is too old")
def test_a_folder_that_numba_chooses_itself_is_not_used(run, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "InTreeCacheLocator")
    assert run() == (5, True)
    assert not stored(tmp_path)


def test_a_mistake_in_a_kernel_is_reported(start):
    with pytest.raises(numba.TypingError):
        start()("two", 4.0)


@pytest.mark.filterwarnings("error")
def test_with_the_jit_disabled_python_runs_it(start, run, tmp_path, monkeypatch):
    assert run() == (5, True)
    assert start()(np.float64(2), 0.0) == np.inf
    files = stored(tmp_path)
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert run() == (5, False)
    assert start()(np.float64(2), 0.0) == np.inf
    assert stored(tmp_path) == files


@pytest.mark.slow
@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_only_a_person_is_told_of_the_wait(run, monkeypatch, place):
    monkeypatch.delenv(kernels.WATCHED)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    assert run() == (5, place != "pipe")


def test_one_module_imports_numba_and_only_its_public_parts():
    imports = set()
    for path in (ROOT / "perishopt").rglob("*.py"):
        text = path.read_text("utf-8")
        for node in ast.walk(ast.parse(text)) if "numba" in text or "llvmlite" in text else ():
            if isinstance(node, ast.Import):
                imports |= {(path.name, alias.name) for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imports.add((path.name, node.module))
    found = {pair for pair in imports if pair[1].startswith(("numba", "llvmlite"))}
    assert found == {("kernels.py", "numba"), ("kernels.py", "numba.extending")}
