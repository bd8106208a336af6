"""The Dask task: hand a batch to a child process, and watch it.

A cell that segfaults or hangs then costs that child alone. The worker lives on, keeps its heartbeat, and
knows exactly which cell to blame. The child's libraries start with one thread whatever the worker inherited.
"""

import json
import mmap
import os
import pickle
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import NamedTuple

from starmec.engine.messages import Batch, Outcome
from starmec.engine.worker.child.program import MARKER
from starmec.errors import StarmecError

_ONE_THREAD = dict.fromkeys(
    [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")]
    + ["VECLIB_MAXIMUM_THREADS"],
    "1",
)
_PROGRAM = """
import json, sys
sys.path[:] = json.loads(sys.argv[3])
from starmec.engine.worker.child.program import serve
serve(int(sys.argv[1]), int(sys.argv[2]))
"""
_POLL_S = 0.1
# A process can also be killed from outside, so a cell is blamed only if it keeps dying when run alone.
_TRIES_ALONE = 2
_TRIES_TO_START = 4


class Death(NamedTuple):
    """How a child ended, and in which cell; -1 if in none."""

    cell: int
    reason: str
    seconds: float
    timed_out: bool = False


class SolverProcess:
    """A child that solves one batch at a time."""

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs, tempfile.TemporaryFile() as file:
            file.write(MARKER.pack(-1, 0))
            file.flush()
            self._marker = mmap.mmap(file.fileno(), MARKER.size)
            descriptors = theirs.fileno(), file.fileno()
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-c",
                    _PROGRAM,
                    *map(str, descriptors),
                    json.dumps(list(map(str, sys.path))),
                ],
                pass_fds=descriptors,
                stdin=subprocess.DEVNULL,
                stdout=2,  # standard output is for results
                env=os.environ | _ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the driver to act on
            )
        self._connection = Connection(ours.detach())

    def solve(self, request: bytes, time_limit_s: float) -> bytes | Death:
        """The pickled answer to a pickled batch, unless the child dies or a cell runs out of time."""
        try:
            self._connection.send_bytes(request)
            while not self._connection.poll(_POLL_S):
                cell, seconds = self._position()
                if cell >= 0 and 0 < time_limit_s < seconds:
                    self.kill()
                    return Death(cell, f"exceeded the time limit of {time_limit_s:g} s", seconds, True)
                if self._process.poll() is not None and not self._connection.poll():
                    raise EOFError  # a process that the cell started may hold the socket open
            return self._connection.recv_bytes()
        except (EOFError, OSError):
            cell, seconds = self._position()
            return Death(cell, f"crashed its process: {self._ending()}", seconds)

    def kill(self) -> None:
        """End the child and whatever it started."""
        if self._process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def _position(self) -> tuple[int, float]:
        # Read until two readings agree, since the child may be in the middle of a write.
        while (reading := self._marker[:]) != self._marker[:]:
            pass
        cell, start = MARKER.unpack(reading)
        return cell, time.monotonic() - start

    def _ending(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=5)
        self.kill()
        status = self._process.returncode
        if status >= 0:
            return f"exit status {status}"
        return f"{signal.strsignal(-status)} ({signal.Signals(-status).name})"


class _Children:
    """This worker's children by run, so that a later run never meets an earlier one's modules."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[str, list[SolverProcess]] = defaultdict(list)
        self._busy: dict[str, list[SolverProcess]] = defaultdict(list)
        self._ended: set[str] = set()

    def solve(self, run: str, request: bytes, time_limit_s: float) -> bytes | Death:
        with self._lock:
            if run in self._ended:
                return pickle.dumps(StarmecError("the run has ended"))
            try:
                child = self._idle[run].pop() if self._idle[run] else SolverProcess()
            except OSError as error:
                return Death(-1, f"could not start a process: {error}", 0)
            self._busy[run].append(child)
        answer = child.solve(request, time_limit_s)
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


_children = _Children()


def run_batch(run: str, request: bytes, time_limit_s: float) -> bytes:
    """The pickled `Outcome` of a pickled `Batch`, or a pickled error if this worker can solve nothing."""
    for _ in range(_TRIES_TO_START):
        answer = _children.solve(run, request, time_limit_s)
        if not isinstance(answer, Death):
            return answer
        if (death := answer).cell >= 0:
            return pickle.dumps(_verdict(run, pickle.loads(request), death))
    return pickle.dumps(StarmecError(f"a worker cannot start solving: it {death.reason}"))


def _verdict(run: str, batch: Batch, death: Death) -> Outcome | StarmecError:
    """The outcome of the one cell in which a child died."""
    cell = death.cell
    for _ in range(0 if death.timed_out else _TRIES_ALONE):
        answer = _children.solve(run, pickle.dumps(batch.only(cell)), batch.time_limit_s)
        if not isinstance(answer, Death):
            outcome = pickle.loads(answer)
            return replace(outcome, first=cell) if isinstance(outcome, Outcome) else outcome
        death = answer
    return Outcome.failure(batch, cell, death.reason, death.seconds)


def end_run(run: str) -> None:
    """Kill this worker's children for a run, busy or not."""
    _children.end(run)
