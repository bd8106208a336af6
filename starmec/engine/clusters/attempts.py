"""A batch that is out, and each Dask task that tries to answer it."""

import asyncio
import concurrent.futures as futures
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field

from distributed import KilledWorker

from starmec.engine.clusters.base import Answer, BatchLostError
from starmec.engine.clusters.roll import SILENCE_S
from starmec.errors import InputError, StarmecError

# A batch is overdue after this long, plus a multiple of its expected time. That includes waiting behind one.
GRACE_S, _SLACK = 40.0, 3.0


@dataclass(eq=False)
class Flight:
    """A pickled batch, and the future of its first answer."""

    request: bytes
    time_limit_s: float
    expected_s: float
    future: futures.Future[Answer] = field(default_factory=futures.Future)
    attempts: int = 0
    has_twin: bool = False

    def fail(self, error: Exception) -> None:
        """End with what the driver should make of an error, unless there is an answer."""
        if isinstance(error, KilledWorker):
            error = BatchLostError()
        elif isinstance(error, ImportError):
            error = InputError(f"{error}; install the same on both")
        elif not isinstance(error, StarmecError):
            error = StarmecError(f"the cluster dropped a task: {type(error).__name__}: {error}")
        with suppress(futures.InvalidStateError):
            self.future.set_exception(error)


@dataclass(eq=False)
class Attempt:
    """One task for a flight. It has been with `worker`, or finished but not fetched, `since` then."""

    flight: Flight
    is_twin: bool
    since: float
    worker: str | None = None
    is_finished: bool = False
    follower: asyncio.Task[None] = field(init=False)

    @property
    def due(self) -> float:
        return self.since + GRACE_S + _SLACK * self.flight.expected_s

    def has_lost(self, now: float) -> bool:
        """Whether another task has answered, or will: if a twin is overdue too, the cell is just slow."""
        return self.flight.future.done() or (self.is_twin and now > self.due and self.flight.attempts > 1)

    def move_to(self, worker: str | None, now: float) -> None:
        """A loser runs on where it is, so that Dask knows its core to be taken, but does not start again."""
        if worker == self.worker or self.is_finished:
            return
        if not self.has_lost(now):
            self.worker, self.since = worker, now
        elif worker:
            self.follower.cancel()

    def is_stranded(self, usable: Collection[str], now: float) -> bool:
        """Whether its worker, or the fetching of its result, gives no hope."""
        if self.is_finished:
            return now - self.since > SILENCE_S
        return self.worker is not None and self.worker not in usable
