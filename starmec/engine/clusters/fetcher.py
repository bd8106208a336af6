"""Fetching tasks' results, on the client's event loop.

The client's own gather joins all requests, so one frozen worker would hold up the others' results. A request
for each task would open a connection for each. So each worker has one request at a time, for all it has.
"""

import asyncio
from typing import Any

from distributed import Client

_Wishes = dict[str, asyncio.Future[Any]]


class Fetcher:
    """Asks the scheduler who has the results, and then for those of each worker."""

    def __init__(self, client: Client) -> None:
        self._scheduler: Any = client.scheduler
        self._waiting: dict[str | None, _Wishes] = {}  # by worker; None until that is known
        self._servers: set[asyncio.Task[None]] = set()

    async def fetch(self, key: str) -> Any:
        """A finished task's result; None if its worker has died meanwhile."""
        wish = asyncio.get_running_loop().create_future()
        self._queue(None, key, wish)
        return await wish

    def _queue(self, worker: str | None, key: str, wish: asyncio.Future[Any]) -> None:
        if worker not in self._waiting:
            self._waiting[worker] = {}
            self._servers.add(server := asyncio.create_task(self._serve(worker)))
            server.add_done_callback(self._servers.discard)
        self._waiting[worker][key] = wish

    async def _serve(self, worker: str | None) -> None:
        while wishes := _open(self._waiting[worker]):
            self._waiting[worker] = {}
            try:
                await (self._gather(wishes) if worker else self._locate(wishes))
            except Exception as error:
                for wish in _open(wishes).values():
                    wish.set_exception(error)
        del self._waiting[worker]

    async def _locate(self, wishes: _Wishes) -> None:
        holders = await self._scheduler.who_has(keys=list(wishes))
        for key, wish in _open(wishes).items():
            if holders.get(key):
                self._queue(holders[key][0], key, wish)
            else:
                wish.set_result(None)

    async def _gather(self, wishes: _Wishes) -> None:
        results = (await self._scheduler.gather(keys=list(wishes))).get("data", {})
        for key, wish in _open(wishes).items():
            wish.set_result(results.get(key))


def _open(wishes: _Wishes) -> _Wishes:
    return {key: wish for key, wish in wishes.items() if not wish.done()}
