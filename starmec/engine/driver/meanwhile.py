"""Work that the caller of a run wants done while the driver has little to do but wait."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_chore: ContextVar[Callable[[], object]] = ContextVar("chore", default=lambda: None)


@contextmanager
def meanwhile(chore: Callable[[], object]) -> Iterator[None]:
    """Let runs within the body do a `chore` once their workers are up. It may be skipped, or fail unseen."""
    token = _chore.set(chore)
    try:
        yield
    finally:
        _chore.reset(token)


@contextmanager
def doing_the_chore() -> Iterator[None]:
    """Do it in a thread beside the body."""
    thread = threading.Thread(target=_quietly, args=(_chore.get(),), daemon=True)
    thread.start()
    try:
        yield
    finally:
        thread.join()


def _quietly(chore: Callable[[], object]) -> None:
    with suppress(Exception):
        chore()
