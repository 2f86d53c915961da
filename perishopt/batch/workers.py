"""Where chunks are solved: in this process, in local workers, or on an executor or cluster."""

import contextlib
import logging
import os
import pickle
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from pathlib import Path
from typing import Any

from perishopt.batch.pool import Pool, cores
from perishopt.common.errors import InputError, quoted, require_extra
from perishopt.engine.results import Results
from perishopt.engine.solving import solve_groups
from perishopt.models.rows import RowGroup
from perishopt.solvers.registry import SolverSpec

_CONNECT_SECONDS = 5
_WORKER_WAIT_SECONDS = 30


class Workers:
    """Solves in this process. The solver itself still runs in a process of its own."""

    ahead = 1  # How many chunks to have under way.
    borrowed = False  # Whether they outlive the run, so that its leftovers must be cancelled.
    # What `collect` raises when a worker died, rather than the work.
    losses: tuple[type[BaseException], ...] = ()

    def submit(self, groups: Sequence[RowGroup], spec: SolverSpec) -> Any:
        future: Future[Any] = Future()
        future.set_result(solve_groups(groups, spec))
        return future

    def collect(self, future: Any) -> list[Results]:
        return future.result()

    def close(self) -> None:
        """Release what this object started."""


class Borrowed(Workers):
    """The caller's concurrent.futures executor."""

    borrowed = True

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self.ahead = 2 * getattr(executor, "_max_workers", os.cpu_count() or 1)

    def submit(self, groups: Sequence[RowGroup], spec: SolverSpec) -> Any:
        return self._executor.submit(solve_groups, groups, spec)


class LocalPool(Workers):
    losses = (BrokenExecutor,)

    def __init__(self, pool: Pool) -> None:
        self._pool, self.ahead = pool, 2 * pool.jobs
        self._folder = tempfile.TemporaryDirectory(prefix="perishopt-", ignore_cleanup_errors=True)

    def submit(self, groups: Sequence[RowGroup], spec: SolverSpec) -> Any:
        return self._pool.submit(_solve_to_file, groups, spec, self._folder.name)

    def collect(self, future: Any) -> list[Results]:
        path = Path(future.result())
        results = pickle.loads(path.read_bytes())
        path.unlink()
        return results

    def close(self) -> None:
        self._pool.close()
        self._folder.cleanup()


def _solve_to_file(groups: Sequence[RowGroup], spec: SolverSpec, folder: str) -> str:
    """A worker killed halfway through a long reply would hang the pool, so replies are short."""
    results = solve_groups(groups, spec)
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
        pickle.dump(results, file)
    return file.name


class Cluster(Workers):
    """Dask distributed. It runs a chunk again by itself when a worker is lost."""

    def __init__(self, client: Any, borrowed: bool) -> None:
        self._client, self.borrowed = client, borrowed
        self.losses = (require_extra("distributed", "cluster").KilledWorker,)

    @classmethod
    def at(cls, address: str) -> "Cluster":
        distributed = require_extra("distributed", "cluster")
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address}: {quoted(error, 100)}."
            ) from None
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError:
            client.close()
            raise InputError(f"The Dask scheduler at {address} has no workers.") from None
        return cls(client, borrowed=False)

    def submit(self, groups: Sequence[RowGroup], spec: SolverSpec) -> Any:
        self.ahead = 2 * max(1, sum(self._client.nthreads().values()))  # Workers come and go.
        return self._client.submit(_solve_parcel, _Parcel(groups, spec), pure=False)

    def close(self) -> None:
        if not self.borrowed:
            self._client.close()


class _Parcel:
    """Dask looks inside lists and dataclasses for tasks. It leaves this alone."""

    def __init__(self, groups: Sequence[RowGroup], spec: SolverSpec) -> None:
        self.groups, self.spec = groups, spec


def _solve_parcel(parcel: _Parcel) -> Any:
    return solve_groups(parcel.groups, parcel.spec)


@contextlib.contextmanager
def workers_for(jobs: int | None, scheduler: Any, chunks: int, repaid: int) -> Iterator[Workers]:
    """`scheduler` is an address, Pool, Dask client or executor. `repaid` caps the default jobs."""
    if isinstance(scheduler, str):
        workers: Workers = Cluster.at(scheduler)
    elif isinstance(scheduler, Pool):
        workers = LocalPool(scheduler)
    elif hasattr(scheduler, "nthreads"):
        workers = Cluster(scheduler, borrowed=True)
    elif scheduler is not None:
        workers = Borrowed(scheduler)
    else:
        worthwhile = chunks if jobs else min(chunks, repaid)
        jobs = min(jobs or cores(), worthwhile) if worthwhile > 1 else 1
        workers = LocalPool(Pool(jobs)) if jobs > 1 else Workers()
    try:
        yield workers
    except (CancelledError, ConnectionError) as error:
        if isinstance(workers, Cluster) and not isinstance(error, BrokenPipeError):
            raise InputError("The connection to the Dask scheduler was lost.") from error
        raise
    finally:
        workers.close()
