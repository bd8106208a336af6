"""The Dask worker of the clusters that starmec starts."""

from typing import Any

from distributed import Worker

from starmec.engine.worker.dask_settings import LOOPBACK

# Dask asks for one or two a second, and each costs the driver about a millisecond.
_HEARTBEAT_S = 5.0


class _QuietWorker(Worker):
    async def heartbeat(self) -> None:
        await super().heartbeat()
        if timer := self.periodic_callbacks.get("heartbeat"):
            timer.callback_time = max(timer.callback_time, 1000 * _HEARTBEAT_S)


def supervising_worker(scheduler: str, threads: int, **options: Any) -> Worker:
    """A worker that only waits for children: it has no memory to manage, and nothing to measure."""
    plain: dict[str, Any] = {"memory_limit": 0, "data": {}, "extensions": {}, "metrics": {}}
    return _QuietWorker(scheduler, nthreads=threads, dashboard_address=LOOPBACK, **plain, **options)
