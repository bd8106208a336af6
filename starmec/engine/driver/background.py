"""Work that the caller of a run wants done while the driver has little to do but wait."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_task: ContextVar[Callable[[], object]] = ContextVar("task", default=lambda: None)


@contextmanager
def background_task(task: Callable[[], object]) -> Iterator[None]:
    """Let runs within the body do a `task` once their workers are up. It may be skipped, or fail unseen."""
    token = _task.set(task)
    try:
        yield
    finally:
        _task.reset(token)


@contextmanager
def doing_the_background_task() -> Iterator[None]:
    """Do it in a thread beside the body."""
    thread = threading.Thread(target=_quietly, args=(_task.get(),), daemon=True)
    thread.start()
    try:
        yield
    finally:
        thread.join()


def _quietly(task: Callable[[], object]) -> None:
    with suppress(Exception):
        task()
