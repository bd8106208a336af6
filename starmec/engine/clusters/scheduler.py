"""A Dask scheduler in the driver's process. Import this within `own_settings`."""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from distributed import Client, Scheduler, Security
from distributed.comm import inproc
from distributed.stealing import WorkStealing
from distributed.utils import LoopRunner

from starmec.engine.worker.dask_settings import LOOPBACK

Result = TypeVar("Result")

# No time-out for a suspended driver. Dask doubles this, and Windows waits 49 days at most.
_FOR_EVER_S = min(1e9, threading.TIMEOUT_MAX / 4)
_CLOSING_S = 2.0


@contextmanager
def quiet_dask() -> Iterator[None]:
    """No log lines: the driver reports what matters in its own words."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith(("distributed", "tornado"))]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def on_loop(loop: Any, start: Callable[[], Awaitable[Result]], timeout_s: float | None = None) -> Result:
    """Call `start` on a Tornado loop, and wait for what it returns."""

    async def started() -> Result:
        return await start()

    return asyncio.run_coroutine_threadsafe(started(), loop.asyncio_loop).result(timeout_s)


@contextmanager
def own_scheduler(
    addresses: Sequence[str] = (), security: Security | None = None
) -> Iterator[tuple[Scheduler, Client]]:
    """A scheduler, which workers reach at `addresses` or within this process, and its client.

    The client needs no socket, and so no serialising. Of Dask's extensions only work stealing is of use here.
    """
    # Dask would name this process by the address that leads to a public name server.
    inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
    with quiet_dask(), ExitStack() as stack:
        runner = LoopRunner()
        runner.start()
        stack.callback(runner.stop)
        options: dict[str, Any] = {"dashboard": False, "dashboard_address": LOOPBACK, "security": security}
        scheduler = on_loop(
            runner.loop,
            lambda: Scheduler(protocol="inproc", extensions={"stealing": WorkStealing}, **options),
        )
        stack.callback(_close, scheduler)
        for name in ("idle-timeout", "no-workers-timeout"):  # they tick even though neither is set
            if timer := scheduler.periodic_callbacks.get(name):
                runner.loop.add_callback(timer.stop)
        for address in addresses:
            listening = scheduler.security.get_listen_args("scheduler")
            on_loop(runner.loop, partial(scheduler.listen, address, allow_offload=False, **listening))
        client = Client(scheduler.address, loop=runner.loop, set_as_default=False, timeout=_FOR_EVER_S)
        yield scheduler, stack.enter_context(client)


def _close(scheduler: Scheduler) -> None:
    with suppress(TimeoutError):  # a frozen worker would hold this up
        on_loop(scheduler.loop, scheduler.close, _CLOSING_S)
