"""Turning signals into a request to stop, which the driver honours between writes."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from starmec.errors import Interrupted
from starmec.system import STOPPING_SIGNALS


class StopRequest:
    """The first stopping signal that has arrived, if any."""

    def __init__(self) -> None:
        self._number, self._is_immediate = 0, False

    def note(self, number: int, frame: object) -> None:
        """The signal handler."""
        self._number = self._number or number
        if self._is_immediate:
            self.raise_if_requested()

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Let a signal interrupt the body, which writes nothing to the store and may never end."""
        self._is_immediate = True
        try:
            self.raise_if_requested()
            yield
        finally:
            self._is_immediate = False

    def raise_if_requested(self) -> None:
        """Call where it is safe to stop."""
        if self._number:
            raise Interrupted(self._number)


@contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """Defer stopping signals. One that is ignored stays so (nohup), except SIGINT, which `&` ignores too."""
    request, previous = StopRequest(), {}
    if threading.current_thread() is threading.main_thread():
        for number in STOPPING_SIGNALS:
            handler = signal.getsignal(number)
            if handler is not None and (handler is not signal.SIG_IGN or number == signal.SIGINT):
                previous[number] = signal.signal(number, request.note)
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    request.raise_if_requested()
