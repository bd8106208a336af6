"""One writer at a time, also on NFS and Lustre, where `flock` can be node-local or hang.

The lease is a folder beside the store, holding one file that names its owner. A folder can be renamed onto
an empty one but not onto a full one, so of several contenders exactly one succeeds.
"""

import errno
import os
import shutil
import threading
import uuid
from contextlib import suppress
from pathlib import Path
from types import TracebackType

from starmec.errors import InputError, StarmecError
from starmec.store.files import neighbour, write_synced
from starmec.store.owner import Owner
from starmec.system.files import exists, list_afresh, read_retrying, remove, replace

HEARTBEAT_S = 5.0
EXPIRY_S = 60.0


class Lease:
    """Hold it with `with`. `inherited` says whether the last writer died while holding it."""

    def __init__(self, store: Path) -> None:
        self._store = store
        self._folder = neighbour(store, "{}.lock")
        self._file = self._folder / f"{uuid.uuid4().hex}.json"
        self._released = threading.Event()
        self.inherited = False

    def __enter__(self) -> "Lease":
        claim = self._folder.with_name(f"{self._folder.name}.{self._file.stem}")
        try:
            claim.mkdir(parents=True, exist_ok=True)
            write_synced(claim / self._file.name, Owner.this_process().to_json().encode())
            while not self._take(claim):
                # The file server's clock judges heartbeats, since hosts' clocks may differ.
                self._evict_the_dead(now=(claim / self._file.name).stat().st_mtime)
        except OSError as error:
            raise InputError(f"cannot write to {self._store}: {error.strerror}") from error
        finally:
            shutil.rmtree(claim, ignore_errors=True)
        threading.Thread(target=self._beat, daemon=True).start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._released.set()
        with suppress(OSError):
            remove(self._file)
            self._folder.rmdir()

    @property
    def is_held(self) -> bool:
        """Whether no other writer has taken over."""
        return exists(self._file)

    def confirm(self) -> None:
        """Call before writing: a driver that was suspended for long may have been replaced."""
        try:
            os.utime(self._file)
        except FileNotFoundError as error:
            raise StarmecError(f"another run has taken over {self._store}; this one stops") from error

    def _take(self, claim: Path) -> bool:
        try:
            replace(claim, self._folder)
        except OSError as error:
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                return False
            raise
        return True

    def _evict_the_dead(self, now: float) -> None:
        with suppress(FileNotFoundError):
            # A heartbeat that this host remembers would seem older than it is.
            for file in map(self._folder.joinpath, list_afresh(self._folder)):
                if holder := _living_holder(file, now):
                    raise InputError(f"{self._store} is being written by {holder}")
                remove(file)
                self.inherited = True

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_S):
            with suppress(OSError):
                os.utime(self._file)


def _living_holder(file: Path, now: float) -> str | None:
    """Who holds the lease, in words; None if they are dead. A suspended owner lives, but has no heartbeat."""
    # Read first: opening a file makes NFS ask the server for its time.
    owner = Owner.parse(read_retrying(file))
    is_alive, left = owner.is_alive(), EXPIRY_S - (now - file.stat().st_mtime)
    if is_alive:
        return f"another run (process {owner.pid} on this host)"
    if is_alive is None and left > 0:
        return f"process {owner.pid} on {owner.host}; if that has died, its lease ends in {left:.0f} s"
    return None
