"""Which workers there are, and which of them still give signs of life."""

from dataclasses import dataclass
from typing import Any

from distributed.scheduler import heartbeat_interval

# Dask itself takes five to ten minutes to give a worker up.
SILENCE_S = 30.0


@dataclass(frozen=True)
class WorkerStatus:
    """`heartbeat` is the scheduler's time of the last one; `heard`, our time when we saw it change."""

    cores: int
    idle_cores: int
    heartbeat: float
    heard: float
    is_silent: bool


def worker_statuses(
    before: dict[str, WorkerStatus], identities: dict[str, Any], tasks: dict[str, list[str]], now: float
) -> dict[str, WorkerStatus]:
    """The workers by address, from what the scheduler says of them. No two machines' clocks are compared."""
    patience_s = max(SILENCE_S, 3 * heartbeat_interval(len(identities)))
    statuses = {}
    for address, identity in identities.items():
        known, heartbeat, cores = before.get(address), identity["last_seen"], identity["nthreads"]
        heard = known.heard if known and known.heartbeat == heartbeat else now
        # A worker that Dask has paused, for lack of memory, takes no task.
        idle = cores - len(tasks.get(address, ())) if identity.get("status", "running") == "running" else 0
        statuses[address] = WorkerStatus(cores, max(idle, 0), heartbeat, heard, now - heard > patience_s)
    return statuses
