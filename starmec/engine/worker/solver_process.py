"""A child process that solves, as its worker sees it. Its libraries start with one thread."""

import json
import mmap
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from multiprocessing import Pipe
from typing import NamedTuple

import psutil

from starmec.engine.worker.child.program import MARKER, NOTICE
from starmec.engine.worker.clock import AwakeClock
from starmec.solvers.notices import Listener
from starmec.system import ChildProcess, describe_exit

_ONE_THREAD = dict.fromkeys(
    [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "RAYON")]
    + ["VECLIB_MAXIMUM_THREADS"],
    "1",
)
_PROGRAM = """
import json, sys
sys.path[:] = json.loads(sys.argv[1])
from starmec.engine.worker.child.program import serve
serve()
"""
# How often to look at the child, with a time limit and without. A gap of several looks is a pause.
_POLL_S, _IDLE_POLL_S = 0.1, 2.0
_POLLS_IN_A_PAUSE = 5


class Death(NamedTuple):
    """How a child ended, and in which cell; -1 if in none."""

    cell: int
    reason: str
    seconds: float
    timed_out: bool = False


class SolverProcess:
    """A child that solves one batch at a time."""

    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        with theirs, tempfile.TemporaryFile() as file:
            file.write(MARKER.pack(-1))
            file.flush()
            self._marker = mmap.mmap(file.fileno(), MARKER.size)
            self._process = ChildProcess(
                [sys.executable, "-P", "-c", _PROGRAM, json.dumps(list(map(str, sys.path)))],
                theirs,
                file,
                stdin=subprocess.DEVNULL,
                # Standard output is for results. A program with only a window has no standard error.
                stdout=2 if sys.__stderr__ else subprocess.DEVNULL,
                env=os.environ | _ONE_THREAD,
            )

    @property
    def is_alive(self) -> bool:
        """False once the child has exited, as it does after long idleness."""
        return self._process.poll() is None

    def solve(self, request: bytes, time_limit_s: float, notify: Listener) -> bytes | Death:
        """The pickled answer to a pickled batch, unless the child dies or a cell runs out of time."""
        with suppress(OSError):  # a child that has died is found out below
            self._connection.send_bytes(request)
        return self._answer(time_limit_s, notify)

    def kill(self) -> None:
        """End the child and whatever it started."""
        self._process.kill_tree()
        self._process.wait()

    def _answer(self, time_limit_s: float, notify: Listener) -> bytes | Death:
        poll_s = _POLL_S if time_limit_s else _IDLE_POLL_S
        clock, cell, begun, notice = AwakeClock(_POLLS_IN_A_PAUSE * poll_s), -1, 0.0, ""
        try:
            while True:
                if self._connection.poll(poll_s):
                    if not (message := self._connection.recv_bytes()).startswith(NOTICE):
                        return message
                    notify(notice := message.removeprefix(NOTICE).decode())
                elif not self.is_alive and not self._connection.poll():
                    raise EOFError  # a process that the cell started may hold the connection open
                # Neither compiling nor being suspended is the cell's time.
                now = clock.now(is_paused=time_limit_s > 0 and (bool(notice) or self._is_stopped()))
                if (current := self._cell()) != cell:
                    cell, begun = current, now
                if cell >= 0 and 0 < time_limit_s < now - begun:
                    self.kill()
                    return Death(cell, f"exceeded the time limit of {time_limit_s:g} s", now - begun, True)
        except (EOFError, OSError):
            seconds = clock.now() - begun if self._cell() == cell else 0.0
            return Death(self._cell(), f"crashed its process: {self._ending()}", seconds)

    def _cell(self) -> int:
        # Read until two readings agree, since the child may be in the middle of a write.
        while (reading := self._marker[:]) != self._marker[:]:
            pass
        return MARKER.unpack(reading)[0]

    def _is_stopped(self) -> bool:
        try:
            return psutil.Process(self._process.pid).status() == psutil.STATUS_STOPPED
        except psutil.Error:
            return False

    def _ending(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=5)
        self.kill()
        return describe_exit(self._process.returncode)
