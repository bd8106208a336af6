"""A cluster behind a Dask client. What waits on the network runs on the client's loop, not the driver's."""

import asyncio
import pickle
import queue
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client

from starmec.engine.clusters.attempts import Flight
from starmec.engine.clusters.base import Answer, Cluster
from starmec.engine.clusters.flights import Flights
from starmec.engine.clusters.roll import Member, call_roll
from starmec.engine.clusters.task import farewell, pickled_task
from starmec.engine.messages import Batch
from starmec.engine.worker.clock import AwakeClock
from starmec.engine.worker.machine import Machine
from starmec.errors import StarmecError
from starmec.solvers import notices

_PAUSE_S = 10.0
_SCHEDULER_SILENCE_S = 120.0
_FAREWELL_S = 3.0


class DaskCluster(Cluster):
    """Use it in a `with`. `run` names the run to the workers, which keep its children apart from others'."""

    def __init__(self, client: Client, run: str | None = None) -> None:
        super().__init__()
        self._client, self._run = client, run or uuid.uuid4().hex
        loop: Any = client.loop
        self._loop: asyncio.AbstractEventLoop = loop.asyncio_loop
        self._met: queue.SimpleQueue[Machine] = queue.SimpleQueue()
        self._flights = Flights(client, pickled_task(self._run), self._met.put)
        self._outbox: list[Flight] = []
        self._roll: dict[str, Member] = {}
        self._usable: dict[str, Member] = {}
        self._counting = threading.Lock()
        self._shunned: set[str] = set()
        self._notices: dict[tuple[str, int], str] = {}
        self._notice = ""
        self._clock, self._patience = AwakeClock(_PAUSE_S), AwakeClock(_PAUSE_S)

    def __enter__(self) -> "DaskCluster":
        with _needing_the_scheduler():
            self._client.subscribe_topic(self._run, self._hear)
            asyncio.run_coroutine_threadsafe(self._call_roll(), self._loop).result(_SCHEDULER_SILENCE_S)
            self._watcher = asyncio.run_coroutine_threadsafe(self._watch(), self._loop)
        return self

    def __exit__(self, *details: object) -> None:
        self._watcher.cancel()
        with suppress(Exception):  # the scheduler may be gone
            self._loop.call_soon_threadsafe(self._flights.abandon, StarmecError("the run has ended"))
            self._client.unsubscribe_topic(self._run)
        self._end_children()
        self._meet_machines()

    def submit(self, batch: Batch) -> Future[Answer]:
        """The batch travels as bytes, so that the scheduler needs no starmec."""
        flight = Flight(pickle.dumps(batch, pickle.HIGHEST_PROTOCOL), batch.time_limit_s, batch.expected_s)
        with _needing_the_scheduler():
            self._loop.call_soon_threadsafe(self._post, flight)
        return flight.future

    def tend(self, demand: int) -> str:
        """Also pass on the workers' notices, in the driver's thread."""
        if self._watcher.done():
            with _needing_the_scheduler():
                self._watcher.result()
        if self._patience.now() > _SCHEDULER_SILENCE_S:
            raise StarmecError("lost the Dask scheduler: it has stopped answering")
        self._meet_machines()
        texts = [text for (worker, _), text in self._notices.copy().items() if worker in self._usable]
        if (notice := min(texts, default="")) != self._notice:
            self._notice = notice
            notices.notify(notice)
        return "" if self.cores else "waiting for workers"

    def shun(self, worker: str, error: StarmecError | None = None) -> None:
        """The worker stays in the cluster, which may be the user's."""
        self._shunned.add(worker)
        self._count()
        if error and not self.cores:
            raise error

    def provenance(self) -> dict[str, Any]:
        """Includes the machines of the latest answers."""
        self._meet_machines()
        return super().provenance()

    def _end_children(self) -> None:
        """Best effort: a child that is not reached exits by itself once it has been idle for a while."""
        with suppress(Exception):
            self._client.sync(
                self._client.run, farewell(self._run), on_error="ignore", callback_timeout=_FAREWELL_S
            )

    def _count(self) -> None:
        with self._counting:
            awake = {address: member for address, member in self._roll.items() if not member.is_silent}
            self._usable = {address: awake[address] for address in awake if address not in self._shunned}
            self.cores = sum(member.threads for member in self._usable.values())

    def _meet_machines(self) -> None:
        while not self._met.empty():
            self.meet(self._met.get())

    def _hear(self, event: tuple[float, Any]) -> None:
        worker, thread, text = event[1]
        if text:
            self._notices[worker, thread] = text
        else:
            self._notices.pop((worker, thread), None)

    def _post(self, flight: Flight) -> None:
        if not self._outbox:
            # On a large cluster, a short wait gathers several batches into one graph.
            self._loop.call_later(min(self.cores * 1e-3, 0.1), self._send_outbox)
        self._outbox.append(flight)

    def _send_outbox(self) -> None:
        flights, self._outbox = [flight for flight in self._outbox if not flight.future.done()], []
        if not flights:
            return
        is_sound = len(self._usable) == len(self._roll)
        try:
            self._flights.send(flights, None if is_sound else list(self._usable))
        except Exception as error:  # a closed client raises a bare Exception
            for flight in flights:
                flight.fail(StarmecError(f"lost the Dask scheduler: {error!r}"))

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(min(1 + len(self._roll) / 100, 4))
            await self._call_roll()

    async def _call_roll(self) -> None:
        identities = (await self._client.scheduler.identity(n_workers=-1))["workers"]
        tasks, now = await self._client.scheduler.processing(), self._clock.now()
        self._roll = call_roll(self._roll, identities, tasks, now)
        self._count()
        self._flights.review(now, tasks, self._usable)
        self._patience = AwakeClock(_PAUSE_S)


@contextmanager
def _needing_the_scheduler() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a closed client raises a bare Exception
        raise StarmecError(f"lost the Dask scheduler: {error!r}") from error
