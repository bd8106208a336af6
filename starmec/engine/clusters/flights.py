"""The batches that are out, each as one Dask task or several. All of this runs on the client's event loop."""

import asyncio
import concurrent.futures as futures
import operator
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Client, Future

from starmec.engine.clusters.attempts import GRACE_S, Attempt, Flight
from starmec.engine.clusters.fetcher import Fetcher
from starmec.engine.clusters.roll import Member
from starmec.engine.worker.machine import Machine
from starmec.errors import StarmecError


class _Unhashed:
    """Arrives as plain bytes, but Dask does not hash it to name the graph, which costs more than sending."""

    def __init__(self, token: str, content: bytes) -> None:
        self._token, self._content = token, content

    def __dask_tokenize__(self) -> str:
        return self._token

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return bytes, (self._content,)


class Flights:
    """Sends batches, and sends them again when their workers fall silent or are overdue.

    `spent` has the workers whose tasks no longer matter. A spare core on another worker is needed
    while a batch is overdue, and may be needed while one is nearly so or its worker has not just been heard.
    """

    def __init__(self, client: Client, task: bytes, meet: Callable[[Machine], None]) -> None:
        self._client, self._task, self._meet = client, task, meet
        self._attempts: dict[str, Attempt] = {}
        self._fetcher, self._now = Fetcher(client), 0.0
        self.spent: set[str] = set()
        self.needs_spare = self.may_need_spare = False

    def send(self, flights: list[Flight], workers: list[str] | None, is_twin: bool = False) -> None:
        """Start a task for each flight, all in one graph, since a graph costs more than a task."""
        by_key = {f"solve_cells-{uuid.uuid4().hex}": flight for flight in flights}
        # The function stays pickled until it runs: the scheduler would pickle it anew for every task.
        graph = {
            key: (
                operator.call,
                (pickle.loads, self._task),
                _Unhashed(key, flight.request),
                flight.time_limit_s,
            )
            for key, flight in by_key.items()
        }
        # Only a preference: a task that is tied to workers would wait for ever once they had left.
        where: dict[str, Any] = {"workers": workers, "allow_other_workers": True} if workers else {}
        for task in self._client.get(graph, list(graph), sync=False, **where):
            attempt = self._attempts[task.key] = Attempt(by_key[task.key], is_twin, self._now)
            attempt.flight.attempts += 1
            attempt.follower = asyncio.create_task(self._follow(attempt, task))

    def review(self, now: float, tasks: dict[str, list[str]], usable: dict[str, Member]) -> None:
        """Act on where the tasks are, by worker, and on which workers are `usable`."""
        self._now, holders = now, {key: worker for worker, keys in tasks.items() for key in keys}
        for key, attempt in self._attempts.items():
            attempt.move_to(holders.get(key), now)
        needed = [attempt for attempt in self._attempts.values() if not attempt.has_lost(now)]
        running = [one for one in needed if one.worker in usable]
        self.spent = {worker for worker in tasks if tasks[worker]} - {one.worker for one in running}
        racing = [one for one in running if one.is_twin or not one.flight.has_twin]
        self.needs_spare = any(one.is_twin or now > one.due for one in racing)
        self.may_need_spare = self.needs_spare or any(
            one.due - now < 2 * GRACE_S or usable[str(one.worker)].heard < now for one in racing
        )
        if usable and (stranded := [one for one in needed if one.is_stranded(usable, now)]):
            self._rescue(stranded, list(usable))
        idle = [address for address, member in usable.items() for _ in range(member.threads - member.tasks)]
        for attempt in racing:
            if now > attempt.due and not attempt.flight.has_twin:
                self._twin(attempt, idle)

    def abandon(self, error: Exception) -> None:
        """End every flight with an error, and release the tasks."""
        for attempt in self._attempts.values():
            attempt.flight.fail(error)
            attempt.follower.cancel()

    def _rescue(self, stranded: list[Attempt], workers: list[str]) -> None:
        for attempt in stranded:
            attempt.follower.cancel()
            attempt.flight.has_twin = False
        self.send(list({attempt.flight for attempt in stranded}), workers)

    def _twin(self, attempt: Attempt, idle: list[str]) -> None:
        """Race an overdue batch, once, on a core that has nothing else to do."""
        if other := next((worker for worker in idle if worker != attempt.worker), None):
            idle.remove(other)
            attempt.flight.has_twin = True
            self.send([attempt.flight], [other], is_twin=True)

    async def _follow(self, attempt: Attempt, task: Future) -> None:
        flight = attempt.flight
        try:
            while not await self._deliver(attempt, task):
                await asyncio.sleep(1)  # its worker died before the result was fetched; Dask runs it again
        except Exception as error:
            if flight.attempts == 1:
                flight.fail(error)
        finally:
            flight.attempts -= 1
            del self._attempts[str(task.key)]
            task.release()

    async def _deliver(self, attempt: Attempt, task: Future) -> bool:
        attempt.is_finished = False
        if error := await task.exception():
            raise error
        if task.cancelled():
            raise StarmecError("lost the Dask scheduler; finished cells are saved")
        if attempt.flight.future.done():
            return True
        attempt.is_finished, attempt.since = True, self._now
        if (result := await self._fetcher.fetch(str(task.key))) is None:
            return False
        worker, machine, answer = result
        self._meet(machine)
        with suppress(futures.InvalidStateError):
            attempt.flight.future.set_result((worker, answer))
        return True
