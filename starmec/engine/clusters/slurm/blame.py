"""Telling a bad node from a profile that cannot work."""

import math

# Before any job has worked, failures on a few nodes are the profile's. After that, it takes many.
_EARLY_FAILURES, _LATE_FAILURES = 4, 20
# By then SLURM has noticed a dead node itself.
_SILENT_NODE_S = 600.0
_LONGEST_PAUSE_S = 300.0


class Blame:
    """The nodes to avoid, and the failures in a row. `cause` is that of the last one."""

    def __init__(self) -> None:
        self._until: dict[str, float] = {}
        self._failures = 0
        self._has_run_out = False
        self.cause = ""
        self.resume_at = 0.0

    def excluded(self, now: float) -> list[str]:
        """The nodes that new jobs must avoid."""
        return sorted(node for node, until in self._until.items() if now < until)

    def fell_silent(self, node: str, now: float) -> None:
        """A node has died or frozen, which says nothing about the profile."""
        if node:
            self._until[node] = max(self._until.get(node, 0), now + _SILENT_NODE_S)

    def failed(self, node: str, cause: str, now: float) -> bool:
        """A job could not work. Returns whether that is news: one node may swallow many jobs at once."""
        self.cause = cause
        if self._until.get(node) == math.inf:
            return False
        if node:
            self._until[node] = math.inf
        self._failures += 1
        if self._failures >= _EARLY_FAILURES:
            self.resume_at = now + min(
                10 * 1.5 ** min(self._failures - _EARLY_FAILURES, 20), _LONGEST_PAUSE_S
            )
        return True

    def wait_long(self, now: float) -> None:
        """Put off the next job by the longest pause."""
        self.resume_at = now + _LONGEST_PAUSE_S

    def succeeded(self) -> None:
        """A job has shown that it can work."""
        self._failures, self._has_run_out, self.resume_at = 0, False, 0.0

    def pardon(self) -> None:
        """SLURM has no node left but the excluded ones, so they get another try."""
        self._until.clear()
        self._has_run_out = True

    def is_conclusive(self, has_worked: bool) -> bool:
        """Whether another job would fail too."""
        if has_worked:
            return self._failures >= _LATE_FAILURES
        return self._failures >= (2 if self._has_run_out else _EARLY_FAILURES)
