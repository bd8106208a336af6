"""Telling a bad node from a profile that cannot work, and ending a cycle of jobs that finish nothing."""

import math

# Before any worker has joined, bad starts on a few nodes are the profile's fault.
_MOST_BAD_STARTS = 4
MOST_FAILURES = 20
# By then SLURM has noticed a dead node itself.
_SILENT_NODE_S = 600.0
LONGEST_PAUSE_S = 300.0


class JobFailures:
    """The nodes to avoid, and the jobs in a row that ended with no result. `cause` is that of the last.

    Jobs that were out together count as one failure, unless each shows a further node to be bad.
    """

    def __init__(self) -> None:
        self._excluded_until: dict[str, float] = {}
        self._count = self._bad_starts = 0
        self._counted_at = -math.inf
        self._has_run_out = False
        self.cause = ""
        self.resume_at = 0.0

    def excluded(self, now: float) -> list[str]:
        """The nodes that new jobs must avoid."""
        return sorted(node for node, until in self._excluded_until.items() if now < until)

    def avoid_for_a_while(self, node: str, now: float) -> None:
        """A node has died or frozen, which says nothing about the profile."""
        self._excluded_until[node] = max(self._excluded_until.get(node, 0), now + _SILENT_NODE_S)

    def readmit_nodes(self) -> None:
        """SLURM has no node left but the excluded ones, so they get another try."""
        self._excluded_until.clear()
        self._has_run_out = True

    def add(self, submitted: float, cause: str, now: float) -> bool:
        """A job has ended with no result, for any reason. Returns whether that counts."""
        self.cause = cause
        if submitted < self._counted_at:
            return False
        self._count_one(submitted, now)
        return True

    def add_bad_start(self, node: str, submitted: float, cause: str, now: float) -> bool:
        """The same for a job that could not work. Its node, if it had one, is excluded."""
        counts = self.add(submitted, cause, now)
        if node and self._excluded_until.get(node) != math.inf:
            self._excluded_until[node] = math.inf
            if not counts:
                self._count_one(submitted, now)
                counts = True
        self._bad_starts += counts
        return counts

    def reset(self) -> None:
        """A job has given a result."""
        self._count, self._bad_starts, self._has_run_out, self.resume_at = 0, 0, False, 0.0

    def conclusion(self, has_worked: bool) -> str:
        """Why another job would fail too; empty if one is worth trying."""
        if not has_worked and self._bad_starts >= (2 if self._has_run_out else _MOST_BAD_STARTS):
            return f"SLURM jobs die before their workers can solve. {self.cause}"
        if self._count >= MOST_FAILURES:
            return f"{self._count} times in a row, SLURM jobs ended before they finished a cell. {self.cause}"
        return ""

    def _count_one(self, submitted: float, now: float) -> None:
        self._count, self._counted_at = self._count + 1, now
        if (beyond := self._count - _MOST_BAD_STARTS) >= 0:
            # A job that lasted long has made the pause already.
            pause_s = min(10 * 1.5 ** min(beyond, MOST_FAILURES), LONGEST_PAUSE_S)
            self.resume_at = max(self.resume_at, submitted + pause_s)
