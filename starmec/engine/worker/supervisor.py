"""The Dask task: hand a batch to a child process, and watch it.

A cell that segfaults or hangs then costs that child alone. The worker lives on, keeps its heartbeat, and
knows exactly which cell to blame. This module loads no solver, which keeps the worker small.
"""

import pickle
import threading
from collections import defaultdict
from dataclasses import replace

from starmec.engine.worker.solver_process import Death, SolverProcess
from starmec.errors import StarmecError
from starmec.solvers import notices

# A process can also be killed from outside, so a cell is blamed only if it keeps dying when run alone.
_TRIES_ALONE = 2
_TRIES_TO_START = 4


class _Children:
    """This worker's children by run, so that a later run never meets an earlier one's modules."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[str, list[SolverProcess]] = defaultdict(list)
        self._busy: dict[str, list[SolverProcess]] = defaultdict(list)
        self._ended: set[str] = set()

    def solve(self, run: str, request: bytes, time_limit_s: float, notify: notices.Listener) -> bytes | Death:
        with self._lock:
            if run in self._ended:
                return pickle.dumps(StarmecError("the run has ended"))
            try:
                child = self._living_child(run)
            except OSError as error:
                return Death(-1, f"could not start a process: {error}", 0)
            self._busy[run].append(child)
        answer = child.solve(request, time_limit_s, notify)
        with self._lock:
            self._busy[run].remove(child)
            if not isinstance(answer, Death) and run not in self._ended:
                self._idle[run].append(child)
        return answer

    def end(self, run: str) -> None:
        with self._lock:
            self._ended.add(run)
            children = self._idle.pop(run, []) + self._busy[run]
        for child in children:
            child.kill()

    def _living_child(self, run: str) -> SolverProcess:
        while self._idle[run]:
            if (child := self._idle[run].pop()).is_alive:
                return child
        return SolverProcess()


_children = _Children()


def run_batch(
    run: str, request: bytes, time_limit_s: float, notify: notices.Listener = notices.notify
) -> bytes:
    """The pickled `Outcome` of a pickled `Batch`, or a pickled error if this worker can solve nothing.

    `notify` gets the child's notices of slow preparation.
    """
    for _ in range(_TRIES_TO_START):
        answer = _children.solve(run, request, time_limit_s, notify)
        if not isinstance(answer, Death):
            return answer
        if (death := answer).cell >= 0:
            return pickle.dumps(_outcome_after_death(run, request, death, notify))
    return pickle.dumps(StarmecError(f"a worker cannot start solving: it {death.reason}"))


def _outcome_after_death(run: str, request: bytes, death: Death, notify: notices.Listener) -> object:
    """The outcome of the one cell in which a child died."""
    from starmec.engine.messages import Outcome

    batch, cell = pickle.loads(request), death.cell
    for _ in range(0 if death.timed_out else _TRIES_ALONE):
        answer = _children.solve(run, pickle.dumps(batch.only(cell)), batch.time_limit_s, notify)
        if not isinstance(answer, Death):
            outcome = pickle.loads(answer)
            return replace(outcome, first=cell) if isinstance(outcome, Outcome) else outcome
        death = answer
    return Outcome.failure(batch, cell, death.reason, death.seconds)


def end_run(run: str) -> None:
    """Kill this worker's children for a run, busy or not."""
    _children.end(run)
