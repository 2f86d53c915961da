"""What commands print survives any encoding, a closed pipe, and a library that prints from C."""

import errno
import io
import os
import select
import subprocess
import sys

import pytest

from perishopt.common import standard_output
from tests import in_process
from tests.helpers import ROOT, environment, run

GREEK = (ROOT / "perishopt" / "models" / "starter.py").read_text("utf-8").replace("My model", "θ")


@pytest.mark.slow
def test_a_redirected_command_writes_utf8_in_any_locale(tmp_path):
    (tmp_path / "m.py").write_text(GREEK, "utf-8")
    windows = environment() | {"PYTHONIOENCODING": "cp1252"}
    assert "m: θ" in run("models", "m.py", cwd=tmp_path, env=windows).stdout.replace(".py", "")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has an ASCII locale")
def test_export_says_how_to_write_a_greek_name(tmp_path):
    (tmp_path / "m.py").write_text(GREEK.replace("stockout_time", "τ"), "utf-8")
    run("template", "m.py", "-o", "m.csv", cwd=tmp_path)
    command = "export", "m.csv", "--model", "m.py", "-o", "nl"
    narrow = environment() | {"LC_ALL": "C", "PYTHONUTF8": "0"}
    assert "PYTHONUTF8=1" in run(*command, cwd=tmp_path, env=narrow, status=2).stderr
    run(*command, cwd=tmp_path, env=narrow | {"PYTHONUTF8": "1"})


def test_a_terminal_escapes_what_it_cannot_show(monkeypatch):
    class Screen(io.BytesIO):
        def fileno(self):
            return 1

        def isatty(self):
            return True

    screen = Screen()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(screen, "cp1252", write_through=True))
    with standard_output.printing_any_character():
        print("é θ", end="")
    assert screen.getvalue() == b"\xe9 \\u03b8"


@pytest.mark.skipif(not hasattr(select, "epoll"), reason="It imitates Windows on Linux")
@pytest.mark.parametrize("command", ["solve", "template", "models"])
def test_a_closed_pipe_on_windows_ends_as_it_does_elsewhere(one_row, monkeypatch, command):
    def end(descriptor):
        arguments = [command, str(one_row) if command == "solve" else "ghobadi"]
        with open(os.devnull) as nothing, open(one_row.with_name("errors"), "w+") as errors:
            status = in_process._main(arguments, nothing.fileno(), descriptor, errors.fileno())
            errors.seek(0)
            return status, errors.read()

    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        expected = end(pipe.fileno())
    assert expected == (141 if command == "solve" else 1, "")

    monkeypatch.setattr(standard_output, "_IS_WINDOWS", True)
    with select.epoll() as unwritable:  # Writing to it fails as a closed pipe does on Windows.
        with pytest.raises(OSError, match=os.strerror(errno.EINVAL)):
            os.write(unwritable.fileno(), b"x")
        assert end(unwritable.fileno()) == expected


BUFFERED_IN_C = """
import ctypes, sys
from perishopt.common.standard_output import silence_standard_output

c = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
c.puts(b"before")
with silence_standard_output():
    c.puts(b"stray")
c.puts(b"after")
"""


def test_a_line_that_c_holds_in_its_buffer_is_silenced():
    buffered = environment() | {"PYTHONUNBUFFERED": ""}
    printed = subprocess.check_output([sys.executable, "-c", BUFFERED_IN_C], env=buffered)
    assert printed.split() == [b"before", b"after"]
