"""Running the command line inside the test's process, with the streams that it would have."""

import gc
import os
import signal
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, chdir, contextmanager, suppress
from unittest.mock import patch

from perishopt import cli
from perishopt.solvers.launcher import host_process


def run_here(arguments, cwd=".", input=""):
    """Like `subprocess.run`, with both streams captured as text."""
    with ExitStack() as stack:
        source, out, err = (
            stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8")) for _ in range(3)
        )
        source.write(input)
        source.seek(0)
        with chdir(cwd):
            status = _main(arguments, source.fileno(), out.fileno(), err.fileno())
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(arguments, status, out.read(), err.read())


def run_on_terminal(arguments, columns, quiet_seconds=3600):
    """By default no search is long enough to show its status, however slow the machine is."""
    ours, theirs = os.openpty()
    terminal = {"COLUMNS": str(columns), "TERM": "xterm", "NO_COLOR": "1"}
    with ThreadPoolExecutor(1) as reader, open(os.devnull) as nothing:
        screen = reader.submit(_read_to_end, ours)
        try:
            with (
                patch.dict(os.environ, terminal),
                patch("perishopt.cli.terminal.QUIET_SECONDS", quiet_seconds),
            ):
                _main(arguments, nothing.fileno(), theirs, theirs)
        finally:
            os.write(theirs, b"\0")  # A child may keep its end open, so closing ours is no sign.
            os.close(theirs)
    return screen.result()


def _read_to_end(descriptor):
    received = b""
    with open(descriptor, "rb", buffering=0) as terminal, suppress(OSError):
        while not received.endswith(b"\0") and (block := terminal.read(65536)):
            received += block
    return received.removesuffix(b"\0").decode()


def _main(arguments, *descriptors):
    """The exit status. What the command sets for its whole process is put back."""
    host_process()  # Started later, it would keep this command's standard error.
    with ExitStack() as stack:
        stack.callback(gc.set_threshold, *gc.get_threshold())
        for number in {signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}:
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.enter_context(patch.object(gc, "freeze"))
        stack.enter_context(patch.object(sys, "argv", ["perishopt", *arguments]))
        for number, descriptor in enumerate(descriptors):
            stack.enter_context(_redirected(number, descriptor))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("error", RuntimeWarning)  # A user would see it on standard error.
        warnings.simplefilter("error", UserWarning)
        try:
            cli.main()
        except SystemExit as stop:
            return int(stop.code or 0)
    return 0


@contextmanager
def _redirected(number, descriptor):
    """A standard stream, both as a descriptor and in `sys`."""
    name, mode = (("stdin", "r"), ("stdout", "w"), ("stderr", "w"))[number]
    saved = os.dup(number)
    os.dup2(descriptor, number)
    try:
        with (
            open(number, mode, buffering=1, encoding="utf-8", closefd=False) as stream,
            patch.object(sys, name, stream),
        ):
            yield
    finally:
        os.dup2(saved, number)
        os.close(saved)
