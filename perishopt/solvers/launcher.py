"""Starts and stops the solver process. This module imports little, so that it can go first."""

import atexit
import contextlib
import faulthandler
import gc
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO, Any, cast

# Each NLP is tiny, so BLAS threads only fight the other workers for cores.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

RARE_COLLECTIONS = 100_000  # Collecting garbage often, while libraries load, slows start-up.

DEFAULT_TIMEOUT = 60.0  # Seconds for one call of a solver.
# In a comparison, a solver that ends this near the optimum, as a share of it, has reached it.
DEFAULT_SHORTFALL = 1e-4

_SECONDS_TO_KILL = 5.0  # This is ample for listing a busy machine's processes.

_SERVE = (
    f"import gc, sys; gc.set_threshold({RARE_COLLECTIONS}); sys.path[:] = sys.argv[2:]; "
    "from perishopt.solvers.host import serve; serve(int(sys.argv[1]))"
)


class HostProcess:
    """A running solver process, with the pipes that carry its requests and replies."""

    def __init__(self) -> None:
        self.owner = os.getpid()
        self.spec: Any = None  # The SolverSpec of the solver that the process has open.
        self.solver_facts: tuple[Any, ...] = ()  # That solver's name, and its `stack`.
        self.has_kernel = False
        self.starts_solved = 0
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVE, str(os.getpid()), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,  # Its group then holds any executable that it runs.
        )
        self.requests = cast(IO[bytes], self._process.stdin)
        self.replies = cast(IO[bytes], self._process.stdout)

    @property
    def usable(self) -> bool:
        return (
            self.owner == os.getpid() and not self.replies.closed and self._process.poll() is None
        )

    def stop(self) -> None:
        if self.owner != os.getpid() or self.replies.closed:
            return
        if self._process.returncode is None:
            _kill_descendants(self._process.pid)
        self._process.kill()
        self._process.wait()
        self.replies.close()
        with contextlib.suppress(OSError):
            self.requests.close()

    def disown(self) -> None:
        """Cut a forked process off from the pipes, so that their buffers reach nobody."""
        with open(os.devnull, "r+b") as nowhere:
            for pipe in (self.requests, self.replies):
                with contextlib.suppress(ValueError):  # It is closed.
                    os.dup2(nowhere.fileno(), pipe.fileno(), inheritable=False)


# These are never closed, because a thread that is gone may hold a pipe's lock.
_inherited: list[HostProcess] = []
_current: HostProcess | None = None


def host_process() -> HostProcess:
    """Return this process's solver process, which is started once and kept for later calls."""
    global _current
    if _current is None or not _current.usable:
        stop_host()
        _current = HostProcess()
    return _current


@contextlib.contextmanager
def loading_engine() -> Iterator[None]:
    """Start the solver process, so that it loads while the command imports the engine."""
    gc.disable()  # Imports make many objects, and next to no garbage.
    try:
        host_process()
        yield
    finally:
        gc.freeze()
        gc.enable()


@atexit.register
def stop_host() -> None:
    if _current is not None:
        _current.stop()


def _after_fork() -> None:
    """Forget the parent's solver process, so that a forked child starts one of its own."""
    global _current
    if _current is not None:
        _current.disown()
        _inherited.append(_current)
        _current = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def exit_with_parent(parent: int) -> None:
    """End this process and what it started once its parent has gone. Run this in a thread."""
    _wait_for_end_of(parent)
    _exit_with_descendants()


def exit_after(seconds: float) -> Callable[[], None]:
    """End this process after that time, and return the function that cancels this.

    Where there are process groups, the parent then kills any executable that is left in the group.
    Elsewhere an executable can be found only while this process lives, so it is killed from here.
    """
    timers = contextlib.ExitStack()
    if not hasattr(os, "killpg"):
        timer = threading.Timer(seconds, _exit_with_descendants)
        timer.daemon = True
        timer.start()
        timers.callback(timer.join)  # Once it has fired, no reply must be sent.
        timers.callback(timer.cancel)
        seconds += _SECONDS_TO_KILL
    # This timer needs no interpreter lock, so it ends a solver that hangs in C.
    faulthandler.dump_traceback_later(seconds, exit=True)
    timers.callback(faulthandler.cancel_dump_traceback_later)
    return timers.close


def _exit_with_descendants() -> None:
    try:
        _kill_descendants(os.getpid())
    finally:
        os._exit(1)


def _kill_descendants(pid: int) -> None:
    """Kill the group that this process leads, if any. Windows has none, so walk its tree there."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
        return
    import psutil

    with contextlib.suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                process.kill()


def _wait_for_end_of(parent: int) -> None:
    if sys.platform != "win32":
        while os.getppid() == parent:
            time.sleep(0.2)
        return
    # On Windows os.getppid() never changes, and in a venv it names a launcher between the two.
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        psutil.Process(parent).wait()
