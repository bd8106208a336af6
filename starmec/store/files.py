"""Writes that survive a kill or a power cut: a file is either its old self or its new one."""

import errno
import fcntl
import os
import time
import uuid
from pathlib import Path

PARTIAL = ".partial"

# How file systems such as CIFS and FUSE refuse a kind of sync. The errors of a failing disk are not here.
_REFUSALS = {errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.ENOTTY}
_REFUSALS |= {errno.EBADF, errno.EACCES, errno.EPERM, errno.EISDIR}
_STALE_PAUSES_S = (0.0, 0.05, 0.2, 1.0)


def write_synced(path: Path, content: bytes | memoryview) -> None:
    """Write a file and flush it to the disk. Its name is durable after `sync_folder`."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        _sync(file.fileno())


def replace_durably(path: Path, content: bytes | memoryview) -> None:
    """Write beside `path`, flush to the disk, and rename. The rename is durable after `sync_folder`."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        write_synced(partial, content)
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def sync_folder(folder: Path) -> None:
    """Make the renames in a folder durable, where the file system offers that."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise


def _sync(descriptor: int) -> None:
    # On macOS fsync stops at the drive's cache. Not every file system there has the full sync.
    if hasattr(fcntl, "F_FULLFSYNC"):
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in _REFUSALS:
                raise
    os.fsync(descriptor)


def read_retrying(path: Path) -> bytes:
    """A file's content. On NFS, a file that another host has just replaced is stale until opened anew."""
    for pause in _STALE_PAUSES_S:
        try:
            return path.read_bytes()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
        time.sleep(pause)
    return path.read_bytes()
