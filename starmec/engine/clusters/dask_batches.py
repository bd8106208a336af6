"""Batches as Dask tasks. All of this runs on the client's event loop."""

import asyncio
import operator
import pickle
from collections import Counter

from distributed import Client, Future, KilledWorker

from starmec.engine.clusters.base import Answer, BatchLostError
from starmec.engine.clusters.batch_tracker import Attempt, BatchTracker
from starmec.engine.clusters.fetcher import Fetcher
from starmec.errors import InputError, StarmecError

# Dask tries for half a minute each time. The first failure may be due to a pause of the driver.
_MOST_FAILED_FETCHES = 2


class _Unhashed:
    """Arrives as plain bytes, but Dask does not hash it to name the graph, which costs more than sending."""

    def __init__(self, token: str, content: bytes) -> None:
        self._token, self._content = token, content

    def __dask_tokenize__(self) -> str:
        return self._token

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return bytes, (self._content,)


class DaskBatches(BatchTracker):
    """`function` is the pickled function of every task."""

    def __init__(self, client: Client, function: bytes) -> None:
        super().__init__()
        self._client, self._function, self._fetcher = client, function, Fetcher(client)
        self._tasks: dict[str, tuple[Future, asyncio.Task[None]]] = {}

    def start_tasks(self, attempts: list[Attempt]) -> None:
        """All go in one graph, since a graph costs more than a task."""
        # The function stays pickled until it runs: the scheduler would pickle it anew for every task.
        call = operator.call, (pickle.loads, self._function)
        graph = {a.key: (*call, _Unhashed(a.key, a.batch.request), a.batch.time_limit_s) for a in attempts}
        tasks = self._client.get(graph, list(graph), sync=False, workers=attempts[0].allowed or None)
        for attempt, task in zip(attempts, tasks, strict=True):
            self._tasks[attempt.key] = task, asyncio.create_task(self._follow(attempt, task))

    def release_task(self, attempt: Attempt) -> None:
        """Dask cannot stop a task that runs, but drops its result."""
        task, follower = self._tasks.pop(attempt.key)
        follower.cancel()
        task.release()

    async def _follow(self, attempt: Attempt, task: Future) -> None:
        try:
            self.end(attempt, await self._answer(attempt, task))
        except Exception as error:
            self.end(attempt, _for_the_driver(error))

    async def _answer(self, attempt: Attempt, task: Future) -> Answer | None:
        failed_fetches: Counter[str] = Counter()
        while True:
            if error := await task.exception():
                raise error
            if task.cancelled():
                raise StarmecError("lost the Dask scheduler; finished cells are saved")
            if attempt.batch.future.done():
                return None
            attempt.result_on = holder = await self._fetcher.locate(attempt.key)
            if holder and (result := await self._fetcher.fetch(holder, attempt.key)):
                return result
            if holder and holder in self.usable:
                failed_fetches[holder] += 1
                if failed_fetches[holder] == _MOST_FAILED_FETCHES:
                    text = f"the scheduler cannot connect to the worker at {holder}; a firewall may block it"
                    return holder, None, pickle.dumps(StarmecError(text))
            await asyncio.sleep(1)  # if its worker has died, Dask runs the task again


def _for_the_driver(error: Exception) -> Exception:
    if isinstance(error, KilledWorker):
        return BatchLostError()
    if isinstance(error, ImportError):
        return InputError(f"{error}; install the same on both")
    if isinstance(error, StarmecError):
        return error
    return StarmecError(f"the cluster dropped a task: {type(error).__name__}: {error}")
