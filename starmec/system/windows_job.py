"""A Windows job object: a set of processes that Windows ends when their parent closes the job, or dies."""

import sys

assert sys.platform == "win32"  # mypy skips the rest when it checks for another system

import ctypes
import struct
import weakref
from ctypes.wintypes import HANDLE
from typing import Any

_KERNEL = ctypes.WinDLL("kernel32", use_last_error=True)
_KERNEL.CreateJobObjectW.restype = _KERNEL.OpenProcess.restype = HANDLE

# The second flag keeps a crashed process from waiting behind a dialog box.
_KILL_ON_JOB_CLOSE, _DIE_ON_UNHANDLED_EXCEPTION = 0x2000, 0x400
# JOBOBJECT_EXTENDED_LIMIT_INFORMATION of 64-bit Windows, with only its LimitFlags set; and its class number.
_LIMITS, _LIMITS_CLASS = struct.pack("16xI124x", _KILL_ON_JOB_CLOSE | _DIE_ON_UNHANDLED_EXCEPTION), 9
_RIGHTS_TO_ASSIGN = 0x101  # PROCESS_SET_QUOTA and PROCESS_TERMINATE


class JobObject:
    """`close()` ends every process in the job, and all that they have started."""

    def __init__(self) -> None:
        self._handle = HANDLE(_checked(_KERNEL.CreateJobObjectW(None, None)))
        self.close = weakref.finalize(self, _KERNEL.CloseHandle, self._handle)
        _checked(_KERNEL.SetInformationJobObject(self._handle, _LIMITS_CLASS, _LIMITS, len(_LIMITS)))

    def add(self, pid: int) -> None:
        """Put a process into the job."""
        process = HANDLE(_checked(_KERNEL.OpenProcess(_RIGHTS_TO_ASSIGN, False, pid)))
        try:
            _checked(_KERNEL.AssignProcessToJobObject(self._handle, process))
        finally:
            _KERNEL.CloseHandle(process)


def _checked(result: Any) -> Any:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result
