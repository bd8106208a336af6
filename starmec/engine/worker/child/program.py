"""The program of the process in which a worker's cells are solved; see `supervisor`."""

import ctypes
import mmap
import pickle
import signal
import struct
import sys
from multiprocessing.connection import Connection

from starmec.errors import StarmecError
from starmec.solvers import notices

# The cell being solved, or -1: shared memory that outlives a crash.
MARKER = struct.Struct("q")
# Begins a message that is a notice. No pickle begins so.
NOTICE = b"!"

_IDLE_EXIT_S = 600
_PR_SET_PDEATHSIG = 1


def serve(socket_descriptor: int, marker_descriptor: int) -> None:
    """Answer each batch with its outcome, or with the error that kept it from starting."""
    if sys.platform == "linux":
        # Even a cell that hangs inside compiled code must not outlive its worker.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # The supervisor imports this module too, and has no use for the solvers.
    from starmec.engine.worker.child.cells import solve_batch

    connection, marker = Connection(socket_descriptor), mmap.mmap(marker_descriptor, MARKER.size)
    notices.listen(lambda text: connection.send_bytes(NOTICE + text.encode()))

    def announce(cell: int) -> None:
        marker[:] = MARKER.pack(cell)

    try:
        while connection.poll(_IDLE_EXIT_S):
            request = connection.recv_bytes()
            try:
                answer: object = solve_batch(pickle.loads(request), announce)
            except Exception as error:
                answer = StarmecError(f"a worker cannot start solving: {type(error).__name__}: {error}")
            announce(-1)
            connection.send_bytes(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))
    except (EOFError, ConnectionError):
        return
