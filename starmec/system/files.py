"""Renaming, removing and reading files that another program may be using. Every rename goes through here.

Windows refuses all three while a viewer or a virus scanner has the file open, and so do the disks that it
shares. On NFS, a file that another host has just replaced is stale until it is opened again.
"""

import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from starmec import system

_Result = TypeVar("_Result")
_PAUSES_S = (0.0, 0.01, 0.05, 0.2, 0.5, 1.0, 1.5)
_PASSING_ERRORS = {errno.EACCES, errno.EBUSY, errno.ESTALE}


def replace(source: Path, target: Path) -> None:
    """Put a file in the place of a file, or a folder in the place of an empty folder, in one step."""
    try:
        _patiently(lambda: system.rename(source, target))
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EBUSY) and os.access(target.parent, os.W_OK):
            reason = f"{target} is open in another program, or is read-only. Close it and try again"
            raise OSError(errno.EBUSY, reason) from error
        raise


def remove(path: Path) -> None:
    """Delete a file, if it exists."""
    _patiently(lambda: path.unlink(missing_ok=True))


def read_retrying(path: Path) -> bytes:
    """A file's content."""
    return _patiently(path.read_bytes)


def _patiently(action: Callable[[], _Result]) -> _Result:
    for pause in _PAUSES_S:
        try:
            return action()
        except OSError as error:
            if error.errno not in _PASSING_ERRORS:
                raise
        time.sleep(pause)
    return action()
