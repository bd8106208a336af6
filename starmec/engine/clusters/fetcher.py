"""Fetching tasks' results, on the client's event loop.

The client's own gather joins all requests, so one frozen worker would hold up the others' results. A request
for each task would open a connection for each. So each worker has one request at a time, for all it has.
"""

import asyncio
from typing import Any

from distributed import Client

_Requests = dict[str, asyncio.Future[Any]]


class Fetcher:
    """Asks the scheduler who has the results, and then for those of each worker."""

    def __init__(self, client: Client) -> None:
        self._scheduler: Any = client.scheduler
        self._waiting: dict[str | None, _Requests] = {}  # by worker; under None, those to locate
        self._servers: set[asyncio.Task[None]] = set()

    async def locate(self, key: str) -> str | None:
        """The worker with a finished task's result; None if it has died."""
        return next(iter(await self.fetch(None, key) or ()), None)

    async def fetch(self, worker: str | None, key: str) -> Any:
        """A task's result; None if the worker does not give it."""
        if worker not in self._waiting:
            self._waiting[worker] = {}
            self._servers.add(server := asyncio.create_task(self._serve(worker)))
            server.add_done_callback(self._servers.discard)
        request = self._waiting[worker][key] = asyncio.get_running_loop().create_future()
        return await request

    async def _serve(self, worker: str | None) -> None:
        while requests := _open(self._waiting[worker]):
            self._waiting[worker] = {}
            try:
                if worker:
                    replies = (await self._scheduler.gather(keys=list(requests))).get("data", {})
                else:
                    replies = await self._scheduler.who_has(keys=list(requests))
                for key, request in _open(requests).items():
                    request.set_result(replies.get(key))
            except Exception as error:
                for request in _open(requests).values():
                    request.set_exception(error)
        del self._waiting[worker]


def _open(requests: _Requests) -> _Requests:
    return {key: request for key, request in requests.items() if not request.done()}
