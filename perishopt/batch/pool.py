"""Local worker processes. This module imports little, so they can load while the command does."""

import contextlib
import gc
import importlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

from perishopt.common.kernels import WATCHED, is_watched
from perishopt.solvers.launcher import ONE_THREAD, RARE_COLLECTIONS, exit_with_parent, host_process

_BYTES_A_WORKER = 1 << 20  # This is some 8,000 rows, which repay a worker whatever their model.
# loky restarts a worker that grows by 300 MB, and warns of a leak. Compiling a kernel takes more.
_LEAK_LIMIT = {"LOKY_MAX_MEMORY_LEAK_SIZE": os.environ.get("LOKY_MAX_MEMORY_LEAK_SIZE", "1.5e9")}


class Pool:
    """Workers from loky, which starts them afresh without running the caller's script again."""

    def __init__(self, jobs: int, solves: bool = True) -> None:
        self.jobs = jobs
        self._solves = solves
        self._start()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self._executor.submit(function, *arguments)
        except BrokenExecutor:
            self.close()
            self._start()
            return self._executor.submit(function, *arguments)

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _start(self) -> None:
        import loky

        environment = ONE_THREAD | _LEAK_LIMIT | {WATCHED: "1" if is_watched() else ""}
        self._executor = loky.ProcessPoolExecutor(
            self.jobs,
            initializer=_prepare_worker,
            initargs=(os.getpid(), self._solves),
            env=environment,
        )
        with _block_ctrl_c():
            self._executor.submit(int)  # The first task starts the processes.


@contextlib.contextmanager
def early_pool(file: str, jobs: int | None) -> Iterator[Pool | None]:
    """Start the workers now, if the file's size alone shows that all of them will be wanted."""
    repaid = os.path.getsize(file) // _BYTES_A_WORKER if os.path.isfile(file) else 0
    if repaid > 1 and 1 < (wanted := cores() if jobs is None else jobs) <= repaid:
        with contextlib.closing(Pool(wanted)) as pool:
            yield pool
    else:
        yield None


def cores() -> int:
    import loky

    return int(loky.cpu_count())


@contextlib.contextmanager
def _block_ctrl_c() -> Iterator[None]:
    """Block Ctrl-C. Workers inherit that, so it draws no traceback from them as they start."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker(parent: int, solves: bool) -> None:
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the command's to handle.
    threading.Thread(target=exit_with_parent, args=(parent,), daemon=True).start()
    gc.set_threshold(RARE_COLLECTIONS)
    if solves:
        host_process()
    if hasattr(os, "fork"):
        # Nothing forks. But under any other method the lock that Pyomo makes on import is a
        # named one, which is reported as leaked when a worker is killed.
        multiprocessing.set_start_method("fork", force=True)
    if solves:
        importlib.import_module("perishopt.engine.solving")
