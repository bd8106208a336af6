"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from contextlib import suppress
from datetime import timedelta
from types import TracebackType

import rich.console
import rich.progress

_LINE_S = 10.0


class Progress:
    """Counts finished cells and shows their rate, the time left and the state of the cluster."""

    def __init__(self, total: int, visible: bool) -> None:
        self._total, self._visible = total, visible
        self._finished = self._failed = 0
        # The rate is timed from the first result, so that it leaves out queueing and compilation.
        self._first: tuple[float, int] | None = None
        self._state, self._printed = "", -_LINE_S
        self._bar: rich.progress.Progress | None = None
        if visible and sys.stderr.isatty():
            columns = rich.progress.BarColumn(), rich.progress.TextColumn("{task.description}", markup=False)
            console = rich.console.Console(stderr=True)
            self._bar = rich.progress.Progress(*columns, console=console, auto_refresh=False)
            self._task = self._bar.add_task("", total=total)

    def __enter__(self) -> "Progress":
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._printed = -_LINE_S
        self.show("")
        if self._bar:
            with suppress(OSError):
                self._bar.stop()

    def advance(self, cells: int, failed: int) -> None:
        """Count cells that are done or failed."""
        self._finished += cells
        self._failed += failed
        self._first = self._first or (time.monotonic(), self._finished)

    def show(self, state: str) -> None:
        """Update the display; `state` is the cluster's, in words."""
        now = time.monotonic()
        # A closed terminal or pipe must not end a campaign.
        with suppress(OSError):
            if self._bar:
                self._bar.update(
                    self._task, completed=self._finished, description=self._line(state), refresh=True
                )
            elif self._visible and (state != self._state or now - self._printed > _LINE_S):
                self._state, self._printed = state, now
                print(self._line(state), file=sys.stderr, flush=True)

    def _line(self, state: str) -> str:
        parts = [f"{self._finished:,}/{self._total:,} cells"]
        if self._failed:
            parts.append(f"{self._failed:,} failed")
        if self._first and self._finished > self._first[1]:
            rate = (self._finished - self._first[1]) / (time.monotonic() - self._first[0])
            left = timedelta(seconds=round((self._total - self._finished) / rate))
            parts += [f"{rate:,.0f} cells/s" if rate >= 10 else f"{rate:.2g} cells/s", f"{left} left"]
        return ", ".join([*parts, state] if state else parts)
