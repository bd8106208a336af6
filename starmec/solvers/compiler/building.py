"""Getting missing pieces: each from another node, from another process here, or by compiling it."""

import fcntl
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing
from enum import Enum
from pathlib import Path
from typing import IO

from starmec.errors import StarmecError
from starmec.solvers.compiler.pieces import cannot_keep, read_piece
from starmec.solvers.compiler.sharing import SharedPiece, shared_cache
from starmec.solvers.notices import notify

_POLL_S = 0.25


class _State(Enum):
    """What holds a piece up. The first that applies to any piece is announced."""

    COMPILING = "Compiling the solver kernels, once for this machine..."
    ON_ANOTHER_NODE = "Waiting for another node to compile the solver kernels..."
    IN_ANOTHER_PROCESS = "Waiting for another process to compile the solver kernels..."


_Steps = Generator[_State, None, None]


def obtain(programs: Mapping[Path, str]) -> None:
    """Return once every piece is in the local cache. Each has a Python program that would write it."""
    shared, cores, announced = shared_cache(), _usable_cores(), ""
    states: dict[Path, _State | None] = dict.fromkeys(programs)
    with ExitStack() as stack:
        steps = {
            piece: stack.enter_context(closing(_steps(piece, program, shared)))
            for piece, program in programs.items()
        }
        try:
            while _advance(steps, states, cores):
                notice = next(state.value for state in _State if state in states.values())
                if notice != announced:
                    notify(announced := notice)
                time.sleep(_POLL_S)
        except OSError as error:
            raise cannot_keep(error) from error
        finally:
            if announced:
                notify("")


def _advance(steps: Mapping[Path, _Steps], states: dict[Path, _State | None], cores: int) -> bool:
    """Take a step with each piece, but leave to other processes those that no core is free for."""
    for piece in sorted(states, key=lambda piece: states[piece] is not _State.COMPILING):
        if states[piece] is _State.COMPILING or list(states.values()).count(_State.COMPILING) < cores:
            states[piece] = next(steps[piece], None)
            if states[piece] is None:
                del states[piece]
    return bool(states)


def _steps(piece: Path, program: str, shared: Path | None) -> _Steps:
    """Get one piece, yielding wherever that means waiting."""
    twin = SharedPiece(piece, shared) if shared else None
    piece.parent.mkdir(exist_ok=True)
    # One process on each node looks after a piece, so the shared disk is asked once a node.
    with piece.with_suffix(".lock").open("w") as lock, ExitStack() as claims:
        while read_piece(piece) is None and not _take(lock):
            yield _State.IN_ANOTHER_PROCESS
        while twin and read_piece(piece) is None and not twin.fetch():
            if twin.claim():
                claims.callback(twin.release)
                break
            yield _State.ON_ANOTHER_NODE
        if read_piece(piece) is None:
            yield from _compile(program, lock, twin)
        if twin:
            twin.publish()


def _take(lock: IO[str]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _compile(program: str, lock: IO[str], twin: SharedPiece | None) -> _Steps:
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", program],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            pass_fds=[lock.fileno()],  # it keeps the lock even if this process is killed
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=log,
        )
        try:
            while process.poll() is None:
                if twin:
                    twin.beat()
                yield _State.COMPILING
        finally:
            process.kill()
        if process.wait():
            log.seek(0)
            cause = log.read().strip().rpartition("\n")[2] or f"exit status {process.returncode}"
            raise StarmecError(f"the kernels could not be compiled: {cause}")


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
