"""The Dask worker of the clusters that starmec starts."""

from typing import Any

from distributed import Worker

from starmec.engine.worker.dask_settings import LOOPBACK


def supervising_worker(scheduler: str, threads: int, **options: Any) -> Worker:
    """A worker that only waits for children: it has no memory to manage, and nothing to measure."""
    plain: dict[str, Any] = {"memory_limit": 0, "data": {}, "extensions": {}, "metrics": {}}
    return Worker(scheduler, nthreads=threads, dashboard_address=LOOPBACK, **plain, **options)
