"""Passing pieces between nodes, through the folder that STARMEC_SHARED_CACHE names.

This only saves time: if the folder or another node fails, each node compiles for itself. There is no `flock`
here, since on NFS and Lustre it can be node-local or hang.
"""

import os
import time
from contextlib import suppress
from pathlib import Path

from starmec.errors import StarmecError, warn
from starmec.solvers.compiler.pieces import local_cache, private_cache, read_piece, write_piece

SILENCE_S = 30.0
# Even a node that still beats is not awaited for ever.
LONGEST_WAIT_S = 600.0


def publish_kernels(folder: Path) -> None:
    """Offer all that this machine has compiled to the nodes whose STARMEC_SHARED_CACHE is `folder`."""
    with suppress(OSError, StarmecError):
        for piece in local_cache().glob("*/*.zip"):
            SharedPiece(piece, private_cache(folder)).publish()


def shared_cache() -> Path | None:
    """The cache that this node shares with others, if there is one that it can trust."""
    if folder := os.environ.get("STARMEC_SHARED_CACHE"):
        try:
            return private_cache(Path(folder))
        except OSError as error:
            warn(f"kernels are not shared through {folder}: {error}")
    return None


class SharedPiece:
    """A local piece's twin in the shared cache.

    The node that compiles it holds a claim: a file that it keeps touching. Claims are numbered, so that when
    one falls silent exactly one of the waiting nodes makes the next.
    """

    def __init__(self, local: Path, cache: Path) -> None:
        self._local, self._shared = local, cache / local.parent.name / local.name
        self._turn = 0
        self._last_beat = 0
        self._heard = self._arrived = time.monotonic()

    def fetch(self) -> bool:
        """Copy the piece to this node, if another has published it."""
        kernels = read_piece(self._shared)
        if kernels is not None:
            write_piece(self._local, kernels)
        return kernels is not None

    def publish(self) -> None:
        """Copy this node's piece for the others, unless they have one."""
        if read_piece(self._shared) is None and (kernels := read_piece(self._local)) is not None:
            with suppress(OSError):
                write_piece(self._shared, kernels)

    def claim(self) -> bool:
        """Whether this node should compile the piece now."""
        try:
            self._shared.parent.mkdir(exist_ok=True)
            self._claim.touch(exist_ok=False)
        except FileExistsError:
            if self._silence() > SILENCE_S:
                self._turn, self._heard = self._turn + 1, time.monotonic()
            return time.monotonic() - self._arrived > LONGEST_WAIT_S
        except OSError:
            pass
        return True

    def beat(self) -> None:
        """Show that this node is still compiling."""
        with suppress(OSError):
            os.utime(self._claim)

    def release(self) -> None:
        """Give up the claim."""
        with suppress(OSError):
            self._claim.unlink()

    @property
    def _claim(self) -> Path:
        return self._shared.with_suffix(f".claim{self._turn}")

    def _silence(self) -> float:
        """Seconds since the claim was seen to change, by this node's clock alone."""
        # Opening a file makes NFS ask the server for its time.
        with suppress(OSError), self._claim.open("rb") as file:
            beat = os.fstat(file.fileno()).st_mtime_ns
            if beat != self._last_beat:
                self._last_beat, self._heard = beat, time.monotonic()
        return time.monotonic() - self._heard
