"""Where chunks are solved: in this process, in local workers, or on an executor or cluster."""

import contextlib
import logging
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from pathlib import Path
from typing import Any

from perishopt.batch.pool import Pool, cores
from perishopt.common.errors import InputError, quote, require_extra
from perishopt.common.paths import scratch_file
from perishopt.engine.results import Results

# What is done with the groups of rows in a chunk. It must pickle, to reach any process.
Work = Callable[[Sequence[Any]], list[Results]]

_CONNECT_SECONDS = 5  # A scheduler that is there answers at once, so a typo fails quickly.
_WORKER_WAIT_SECONDS = 30  # Workers that were started beside it may still be loading.


class Workers:
    """Solves in this process. The solver itself still runs in a process of its own."""

    ahead = 1  # How many chunks to have under way.
    # Whether the workers outlive the run, so that its leftover tasks must be cancelled.
    borrowed = False
    # These are the errors by which `collect` reports a dead worker, and not a fault in the work.
    losses: tuple[type[BaseException], ...] = ()

    def submit(self, groups: Sequence[Any], work: Work) -> Any:
        future: Future[Any] = Future()
        future.set_result(work(groups))
        return future

    def collect(self, future: Any) -> list[Results]:
        return future.result()

    def close(self) -> None:
        """Release what this object started."""


class BorrowedExecutor(Workers):
    """The caller's concurrent.futures executor."""

    borrowed = True

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self.ahead = 2 * getattr(executor, "_max_workers", os.cpu_count() or 1)

    def submit(self, groups: Sequence[Any], work: Work) -> Any:
        return self._executor.submit(work, groups)


class LocalPool(Workers):
    losses = (BrokenExecutor,)

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self.ahead = 2 * pool.jobs
        self._replies: dict[Any, tuple[Path, contextlib.ExitStack]] = {}

    def submit(self, groups: Sequence[Any], work: Work) -> Any:
        with contextlib.ExitStack() as lifetime:
            path = scratch_file(lifetime)
            future = self._pool.submit(_solve_to_file, groups, work, path)
            self._replies[future] = path, lifetime.pop_all()
        return future

    def collect(self, future: Any) -> list[Results]:
        future.result()
        path, lifetime = self._replies.pop(future)
        with lifetime:
            return pickle.loads(path.read_bytes())

    def close(self) -> None:
        self._pool.close()
        for _, lifetime in self._replies.values():
            lifetime.close()


def _solve_to_file(groups: Sequence[Any], work: Work, path: Path) -> None:
    """Do the work, and write its results to a file.

    A worker that was killed halfway through a long reply would hang the pool, so replies are short.
    """
    path.write_bytes(pickle.dumps(work(groups)))


class Cluster(Workers):
    """Workers on a Dask cluster, which runs a chunk again by itself when a worker is lost."""

    def __init__(self, client: Any, borrowed: bool) -> None:
        self._client = client
        self.borrowed = borrowed
        self.losses = (require_extra("distributed", "cluster").KilledWorker,)

    @classmethod
    def at(cls, address: str) -> "Cluster":
        distributed = require_extra("distributed", "cluster")
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address}: {quote(error, 100)}."
            ) from None
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError:
            client.close()
            raise InputError(f"The Dask scheduler at {address} has no workers.") from None
        return cls(client, borrowed=False)

    def submit(self, groups: Sequence[Any], work: Work) -> Any:
        self.ahead = 2 * max(1, sum(self._client.nthreads().values()))  # Workers come and go.
        return self._client.submit(_solve_parcel, _Parcel(groups, work), pure=False)

    def close(self) -> None:
        if not self.borrowed:
            self._client.close()


class _Parcel:
    """A wrapper that hides a chunk from Dask, which looks for tasks in lists and dataclasses."""

    def __init__(self, groups: Sequence[Any], work: Work) -> None:
        self.groups = groups
        self.work = work


def _solve_parcel(parcel: _Parcel) -> Any:
    return parcel.work(parcel.groups)


@contextlib.contextmanager
def workers_for(
    jobs: int | None, scheduler: Any, chunks: int, repaid: int, solves: bool = True
) -> Iterator[Workers]:
    """Choose where a batch is solved, and release the workers afterwards.

    Args:
        jobs: How many processes the user asked for, if any.
        scheduler: None, or a Dask scheduler's address, a Pool, a Dask client or an executor.
        chunks: How many chunks the batch has.
        repaid: How many workers are worth starting for it. This caps the default for `jobs`.
        solves: Whether the work solves NLPs. If not, the workers start without a solver.
    """
    if isinstance(scheduler, str):
        with _silence_dask(), _close_after(Cluster.at(scheduler)) as workers:
            yield workers
        return
    if isinstance(scheduler, Pool):
        workers = LocalPool(scheduler)
    elif hasattr(scheduler, "nthreads"):
        workers = Cluster(scheduler, borrowed=True)
    elif scheduler is not None:
        workers = BorrowedExecutor(scheduler)
    else:
        worthwhile = chunks if jobs else min(chunks, repaid)
        jobs = min(jobs or cores(), worthwhile) if worthwhile > 1 else 1
        workers = LocalPool(Pool(jobs, solves)) if jobs > 1 else Workers()
    with _close_after(workers):
        yield workers


def check_scheduler(scheduler: Any) -> None:
    is_executor = hasattr(scheduler, "submit") and not isinstance(scheduler, type)
    if not (scheduler is None or isinstance(scheduler, str) or is_executor):
        raise InputError(
            f"scheduler is {quote(repr(scheduler))}; it must be a Dask scheduler's address, a "
            "Dask client or an executor. For a number of processes, use jobs."
        )


@contextlib.contextmanager
def _silence_dask() -> Iterator[None]:
    require_extra("distributed", "cluster")  # Importing it sets its logger up.
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        if level != logging.CRITICAL:  # Else another thread silenced it, and will put it back.
            logger.setLevel(level)


@contextlib.contextmanager
def _close_after(workers: Workers) -> Iterator[Workers]:
    try:
        yield workers
    except (CancelledError, ConnectionError) as error:
        if isinstance(workers, Cluster) and not isinstance(error, BrokenPipeError):
            raise InputError("The connection to the Dask scheduler was lost.") from error
        raise
    finally:
        workers.close()
