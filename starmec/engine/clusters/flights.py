"""The batches that are out, each as one Dask task or several. All of this runs on the client's event loop."""

import asyncio
import concurrent.futures as futures
import operator
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Future, KilledWorker

from starmec.engine.clusters.base import Answer, BatchLostError
from starmec.engine.clusters.roll import SILENCE_S, Member
from starmec.engine.worker.machine import Machine
from starmec.errors import InputError, StarmecError

# A batch is overdue after this long, plus a multiple of its expected time. That includes waiting behind one.
_GRACE_S, _SLACK = 40.0, 3.0


@dataclass(eq=False)
class Flight:
    """A pickled batch, and the future of its first answer."""

    request: bytes
    time_limit_s: float
    expected_s: float
    future: futures.Future[Answer] = field(default_factory=futures.Future)
    attempts: int = 0
    has_twin: bool = False


@dataclass(eq=False)
class _Attempt:
    """One task for a flight. It has been with `worker`, or finished but not fetched, `since` then."""

    flight: Flight
    is_twin: bool
    since: float
    worker: str | None = None
    is_finished: bool = False
    follower: asyncio.Task[None] = field(init=False)

    @property
    def due(self) -> float:
        return self.since + _GRACE_S + _SLACK * self.flight.expected_s


class Flights:
    """Sends batches, and sends them again when their workers fall silent or are overdue.

    `busy` has the workers whose batches still matter. `wants_spare`: an idle core may soon be of use.
    """

    def __init__(self, client: Client, task: bytes, meet: Callable[[Machine], None]) -> None:
        self._client, self._task, self._meet = client, task, meet
        self._attempts: dict[str, _Attempt] = {}
        self._now = 0.0
        self.busy: set[str] = set()
        self.wants_spare = False

    def send(self, flights: list[Flight], workers: list[str] | None, is_twin: bool = False) -> None:
        """Start a task for each flight, all in one graph, since a graph costs more than a task."""
        by_key = {f"solve_cells-{uuid.uuid4().hex}": flight for flight in flights}
        # The function stays pickled until it runs: the scheduler would pickle it anew for every task.
        graph = {
            key: (operator.call, (pickle.loads, self._task), flight.request, flight.time_limit_s)
            for key, flight in by_key.items()
        }
        # Only a preference: a task that is tied to workers would wait for ever once they had left.
        where: dict[str, Any] = {"workers": workers, "allow_other_workers": True} if workers else {}
        for task in self._client.get(graph, list(graph), sync=False, **where):
            attempt = self._attempts[task.key] = _Attempt(by_key[task.key], is_twin, self._now)
            attempt.flight.attempts += 1
            attempt.follower = asyncio.create_task(self._follow(attempt, task))

    def review(self, now: float, tasks: dict[str, list[str]], usable: dict[str, Member]) -> None:
        """Act on where the tasks are, by worker, and on which workers are `usable`."""
        self._now, holders = now, {key: worker for worker, keys in tasks.items() for key in keys}
        idle = {address: member.threads - member.tasks for address, member in usable.items()}
        idle = {address: threads for address, threads in idle.items() if threads > 0}
        busy, wants_spare, stranded = set(), False, []
        for key, attempt in self._attempts.items():
            flight, worker = attempt.flight, holders.get(key)
            if worker != attempt.worker and not attempt.is_finished:
                attempt.worker, attempt.since = worker, now
                if flight.future.done():  # a loser is left to run, so Dask knows of its core; not to restart
                    attempt.follower.cancel()
            if flight.future.done():
                continue
            if (attempt.is_finished and now - attempt.since > SILENCE_S) or (worker and worker not in usable):
                stranded.append(attempt)
            elif attempt.worker and not (attempt.is_twin and now > attempt.due):
                # When a twin is overdue too, the cell is slow by nature, and one job for it is enough.
                busy.add(attempt.worker)
                wants_spare |= attempt.is_twin or (not flight.has_twin and attempt.due - now < 2 * _GRACE_S)
        self.busy, self.wants_spare = busy, wants_spare
        if usable and stranded:
            self._rescue(stranded, list(usable))
        for attempt in list(self._attempts.values()):
            if idle and attempt.worker in usable and now > attempt.due:
                self._twin(attempt, idle)

    def abandon(self, error: Exception) -> None:
        """End every flight with an error, and release the tasks."""
        for attempt in self._attempts.values():
            fail(attempt.flight, error)
            attempt.follower.cancel()

    def _rescue(self, stranded: list[_Attempt], workers: list[str]) -> None:
        for attempt in stranded:
            attempt.follower.cancel()
            attempt.flight.has_twin = False
        self.send(list({attempt.flight for attempt in stranded}), workers)

    def _twin(self, attempt: _Attempt, idle: dict[str, int]) -> None:
        """Race an overdue batch, once, on a core that has nothing else to do."""
        flight, other = attempt.flight, next((worker for worker in idle if worker != attempt.worker), None)
        if other and not flight.has_twin and not flight.future.done():
            flight.has_twin = True
            idle[other] -= 1
            if not idle[other]:
                del idle[other]
            self.send([flight], [other], is_twin=True)

    async def _follow(self, attempt: _Attempt, task: Future) -> None:
        flight = attempt.flight
        try:
            while not await self._deliver(attempt, task):
                await asyncio.sleep(1)  # its worker died before the result was fetched; Dask runs it again
        except Exception as error:
            if flight.attempts == 1:
                fail(flight, error)
        finally:
            flight.attempts -= 1
            del self._attempts[task.key]
            task.release()

    async def _deliver(self, attempt: _Attempt, task: Future) -> bool:
        attempt.is_finished = False
        if error := await task.exception():
            raise error
        if task.cancelled():
            raise StarmecError("lost the Dask scheduler; finished cells are saved")
        if attempt.flight.future.done():
            return True
        attempt.is_finished, attempt.since = True, self._now
        # The client's own gather joins requests, so one frozen worker would hold up the others' results.
        response = await self._client.scheduler.gather(keys=[task.key])
        if response["status"] != "OK":
            return False
        worker, machine, answer = response["data"][task.key]
        self._meet(machine)
        with suppress(futures.InvalidStateError):
            attempt.flight.future.set_result((worker, answer))
        return True


def fail(flight: Flight, error: Exception) -> None:
    """End a flight with what the driver should make of an error, unless it has ended."""
    if isinstance(error, KilledWorker):
        error = BatchLostError()
    elif isinstance(error, ImportError):
        error = InputError(f"{error}; install the same on both")
    elif not isinstance(error, StarmecError):
        error = StarmecError(f"the cluster dropped a task: {type(error).__name__}: {error}")
    with suppress(futures.InvalidStateError):
        flight.future.set_exception(error)
