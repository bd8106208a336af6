"""The Dask clusters that a run can use: the driver's own machine, or one that the user already has."""

import asyncio
import concurrent.futures as futures
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
from distributed import Client, Future, LocalCluster, get_worker

from starmec.engine.messages import Batch
from starmec.errors import InputError, StarmecError
from starmec.version import __version__, source_digest

LOOPBACK = "127.0.0.1:0"
_COUNT_S = 1.0
_CONNECT_S = 10

# A worker's address, and what `run_batch` returned there.
Answer = tuple[str, bytes]


class Cluster:
    """A client as the driver uses it. `cores` is how many batches can run at once."""

    def __init__(self, client: Client) -> None:
        self.client, self.cores = client, 0
        self._run = uuid.uuid4().hex
        self._task = _portable_task(f"{__version__}+{source_digest()}")
        self._counted = -_COUNT_S
        self._usable: list[str] = []
        self._shunned: set[str] = set()

    def submit(self, batch: Batch) -> futures.Future[Answer]:
        """Start a batch. It travels as bytes, so that the scheduler needs no starmec."""
        where: dict[str, Any] = {}
        if self._shunned and self._usable:
            # Only a preference: a task that is tied to workers would wait for ever once they had left.
            where = {"workers": self._usable, "allow_other_workers": True}
        request = pickle.dumps(batch)
        task = self.client.submit(self._task, self._run, request, batch.time_limit_s, pure=False, **where)
        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(_fetched(task), loop.asyncio_loop)

    def tend(self, demand: int) -> str:
        """Call often, with the most batches that are still to run. Returns the cluster's state in words."""
        if time.monotonic() - self._counted > _COUNT_S:
            self._count_workers()
        return "" if self.cores else "waiting for workers"

    def shun(self, worker: str) -> None:
        """Send no more batches to a worker that cannot solve."""
        self._shunned.add(worker)
        self._count_workers()

    def _count_workers(self) -> None:
        try:
            threads = self.client.sync(self.client.nthreads, callback_timeout=60)
        except Exception as error:  # a closed client raises a bare Exception
            raise StarmecError(f"lost the Dask scheduler: {error!r}") from error
        self._usable = [worker for worker in threads if worker not in self._shunned]
        self.cores, self._counted = sum(threads[worker] for worker in self._usable), time.monotonic()

    def end_children(self) -> None:
        """End this run's solver processes, and leave the workers as they were found."""
        run = self._run

        def end_run() -> None:
            from starmec.engine.worker import supervisor

            supervisor.end_run(run)

        # Best effort: a child that is not reached exits by itself once it has been idle for a while.
        with suppress(Exception):
            self.client.sync(self.client.run, end_run, on_error="ignore", callback_timeout=5)


async def _fetched(task: Future) -> Answer:
    """A task's result, fetched on the client's loop: if its worker has just died, that can take long."""
    try:
        return await task
    finally:
        # Until then the result stays in the worker's memory, and its job counts as busy.
        task.release()


def _portable_task(release: str) -> Callable[[str, bytes, float], Answer]:
    """A closure, which is pickled by value: it runs even on a worker whose starmec is absent or differs."""

    def solve_cells(run: str, request: bytes, time_limit_s: float) -> Answer:
        try:
            import starmec.version

            found = f"{starmec.__version__}+{starmec.version.source_digest()}"
        except (ImportError, AttributeError):
            found = "none"
        if found != release:
            raise ImportError(f"a worker has starmec version {found}, but the driver has {release}")
        from starmec.engine.worker.supervisor import run_batch

        return get_worker().address, run_batch(run, request, time_limit_s)

    return solve_cells


@contextmanager
def quiet_dask() -> Iterator[None]:
    """No profiler, and no log lines: the driver reports what matters in its own words."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith(("distributed", "tornado"))]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    settings: dict[str, Any] = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.large-graph-warning-threshold": "1GB",
        "distributed.admin.low-level-log-length": 100,
    }
    try:
        with dask.config.set(settings):
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def borrowed_cluster(client: Client) -> Iterator[Cluster]:
    """A client that someone else closes."""
    cluster = Cluster(client)
    try:
        yield cluster
    finally:
        cluster.end_children()


@contextmanager
def local_cluster(workers: int) -> Iterator[Cluster]:
    """Workers on this machine.

    They live in the driver's process, since their children do the solving. So there is no scheduler port
    for other users to reach, and a user's script needs no `__main__` guard.
    """
    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        local = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            memory_limit=0,
            dashboard_address=LOOPBACK,
            worker_dashboard_address=LOOPBACK,
            silence_logs=False,
        )
        client = stack.enter_context(Client(stack.enter_context(local), set_as_default=False))
        yield stack.enter_context(borrowed_cluster(client))


@contextmanager
def connected_client(address: str) -> Iterator[Client]:
    """A client of the user's scheduler. TLS settings come from Dask's own configuration."""
    with quiet_dask():
        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except Exception as error:  # bad addresses and bad certificates fail in many ways
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        with client:
            yield client
