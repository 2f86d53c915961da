"""Standard output that behaves alike on every system: its encoding, and its closed pipe."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO

_IS_WINDOWS = sys.platform == "win32"


class _OutputFile(io.FileIO):
    """A file that raises BrokenPipeError once its reader has gone, where Windows raises EINVAL."""

    def write(self, content: Any, /) -> int:
        try:
            return super().write(content)
        except OSError as error:
            if _IS_WINDOWS and error.errno == errno.EINVAL:
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
            raise


def open_standard_output() -> BinaryIO:
    """Open standard output for bytes. Closing the result leaves standard output open."""
    return io.BufferedWriter(_OutputFile(os.dup(1), "wb"))


@contextlib.contextmanager
def printing_any_character() -> Iterator[None]:
    """Let `print` write any text, whatever the locale's encoding.

    A file or a pipe gets UTF-8, as it does from the CSV writer. A terminal keeps its encoding, and
    shows an escape for a character that it lacks.
    """
    if not _is_descriptor_one(sys.stdout):  # It is closed, or the caller is capturing it.
        yield
    elif sys.stdout.isatty():
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        yield
    else:
        sys.stdout.flush()
        text = io.TextIOWrapper(
            open_standard_output(), "utf-8", "backslashreplace", line_buffering=True
        )
        try:
            with contextlib.redirect_stdout(text):
                yield
        finally:
            with contextlib.suppress(BrokenPipeError):  # The write that met it has raised it.
                text.close()


def _is_descriptor_one(stream: Any) -> bool:
    try:
        return isinstance(stream, io.TextIOWrapper) and stream.fileno() == 1
    except ValueError:  # It has no descriptor.
        return False


@contextlib.contextmanager
def silence_standard_output() -> Iterator[None]:
    """Discard what a C library prints in the block."""
    try:
        kept = os.dup(1)
    except OSError:  # There is no standard output to spoil.
        yield
        return
    try:
        _flush_c_streams()
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        _flush_c_streams()  # A line left in C's buffer would be written later, to the real output.
        os.dup2(kept, 1)
        os.close(kept)


def _flush_c_streams() -> None:
    import ctypes

    # On Windows, Python and the wheels built for it share the Universal C Runtime.
    ctypes.CDLL("ucrtbase" if _IS_WINDOWS else None).fflush(None)
