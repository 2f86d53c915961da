"""Runs keep each other out, even on a file system that has no locks."""

import errno
import os
import subprocess
import sys

import pytest

from perishopt.batch.resume import Journal
from perishopt.common.errors import InputError
from perishopt.common.file_locks import acquire_lock, marker_of
from tests.helpers import environment, run

fcntl = pytest.importorskip("fcntl")

KILLED_HOLDER = """
import errno, fcntl, os, pathlib, sys
from perishopt.common.file_locks import acquire_lock

def fail(*_):
    raise OSError(errno.ENOLCK, "No locks available")

fcntl.flock = fail
lock = acquire_lock(pathlib.Path(sys.argv[1]), 0)
os._exit(0)
"""


def break_flock(monkeypatch, number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", fail)


@pytest.mark.parametrize("number", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_only_a_real_second_run_is_refused(one_row, tmp_path, monkeypatch, number):
    if number:
        break_flock(monkeypatch, number)
    target = tmp_path / "out.csv"
    first = Journal(target, {}, 1, (), False, print)
    with pytest.raises(InputError, match="Another run is writing") as refusal:
        Journal(target, {}, 1, (), False, print)
    assert (str(marker_of(first.folder / "lock")) in str(refusal.value)) == bool(number)
    first.close(finished=False)

    assert "arning" not in run("solve", one_row, "-o", target).stderr
    assert "643.91" in target.read_text()
    assert sorted(tmp_path.iterdir()) == [one_row, target]


def test_the_marker_of_a_killed_run_is_taken_over(tmp_path, monkeypatch):
    path = tmp_path / "lock"
    subprocess.run([sys.executable, "-c", KILLED_HOLDER, path], env=environment(), check=True)
    assert marker_of(path).exists()
    break_flock(monkeypatch, errno.ENOLCK)
    acquire_lock(path, 0).release()
    assert not marker_of(path).exists()


def test_another_failure_is_named(one_row, tmp_path, monkeypatch):
    break_flock(monkeypatch, errno.EIO)
    done = run("solve", one_row, "-o", tmp_path / "out.csv", status=2)
    assert os.strerror(errno.EIO) in done.stderr
