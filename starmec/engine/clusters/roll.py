"""Which workers there are, and which of them still give signs of life."""

from dataclasses import dataclass
from typing import Any

from distributed.scheduler import heartbeat_interval

# Dask itself takes five to ten minutes to give a worker up.
SILENCE_S = 30.0


@dataclass(frozen=True)
class Member:
    """A worker. `heartbeat` is the scheduler's time of its last one; `heard`, when we saw it change."""

    name: str
    threads: int
    tasks: int
    heartbeat: float
    heard: float
    is_silent: bool


def call_roll(
    before: dict[str, Member], identities: dict[str, Any], tasks: dict[str, list[str]], now: float
) -> dict[str, Member]:
    """The workers by address, from what the scheduler says of them. No two machines' clocks are compared."""
    patience_s = max(SILENCE_S, 3 * heartbeat_interval(len(identities)))
    roll = {}
    for address, identity in identities.items():
        known, heartbeat = before.get(address), identity["last_seen"]
        heard = known.heard if known and known.heartbeat == heartbeat else now
        name, threads, count = str(identity["name"]), identity["nthreads"], len(tasks.get(address, ()))
        roll[address] = Member(name, threads, count, heartbeat, heard, now - heard > patience_s)
    return roll
