"""Who holds a lease, and whether this process can tell that they live."""

import json
import os
import socket
import sys
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Owner:
    """A process. `started` tells it from a later one with its number, and `place` says where both hold."""

    host: str = "an unknown host"
    pid: int = 0
    started: float | None = None
    place: str | None = None  # the leases of the first release have none

    @classmethod
    def this_process(cls) -> "Owner":
        """The caller."""
        return cls(socket.gethostname(), os.getpid(), _started("self"), _place())

    @classmethod
    def parse(cls, content: bytes) -> "Owner":
        """The owner that a lease's file names; an unknown one if the file is damaged."""
        try:
            given = json.loads(content)
            started = None if given["started"] is None else float(given["started"])
            return cls(str(given["host"]), int(given["pid"]), started, given.get("place"))
        except (ValueError, KeyError, TypeError):
            return cls()

    def to_json(self) -> str:
        """What `parse` reads."""
        return json.dumps(asdict(self))

    def is_alive(self) -> bool | None:
        """True or False where that is proven, and None where only the heartbeat can tell."""
        if self.host != socket.gethostname() or self.pid <= 0 or self.place not in (None, _place()):
            return None
        is_running = self._is_running_here()
        # A container has the host's name but process ids of its own, so absence alone proves nothing.
        return is_running if self.place else is_running or None

    def _is_running_here(self) -> bool | None:
        try:
            os.kill(self.pid, 0)
        except (ProcessLookupError, OverflowError):
            return False
        except PermissionError:
            pass  # another user's
        try:
            if self.started is None or (started := _started(self.pid)) is None:
                return None
            if psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.Error:
            return None
        if abs(started - self.started) < 2:
            return True
        # Elsewhere, setting the clock moves the time of the boot.
        return False if sys.platform == "linux" else None


def _place() -> str | None:
    """Names this boot of the kernel, and this process's view of process ids and of the time since boot."""
    if sys.platform != "linux":
        return sys.platform
    try:
        views = [view for kind in ("pid", "time") if (view := Path("/proc/self/ns", kind)).exists()]
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return " ".join([boot, *(str(view.readlink()) for view in views)]) if views else None
    except OSError:
        return None


def _started(pid: int | str) -> float | None:
    """Seconds from the boot to a process's start, if they can be read."""
    if sys.platform != "linux":
        return psutil.Process(None if pid == "self" else pid).create_time() - psutil.boot_time()
    try:
        if pid != "self" and Path("/proc/self").readlink().name != str(os.getpid()):
            return None  # this /proc lists the processes of another namespace
        # Not through psutil, whose answer can move when the clock is set.
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return int(fields[19]) / os.sysconf("SC_CLK_TCK")
    except OSError:
        return None
