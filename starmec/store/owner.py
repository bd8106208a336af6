"""Who holds a lease, and whether this process can tell that they live."""

import json
import os
import socket
from dataclasses import asdict, dataclass

from starmec import system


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
        return cls(socket.gethostname(), os.getpid(), system.start_time(), system.process_view())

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
        is_here = self.host == socket.gethostname() and self.place in (None, system.process_view())
        if not is_here or self.pid <= 0:
            return None
        is_running = system.is_running(self.pid, self.started)
        # A container has the host's name but process ids of its own, so absence alone proves nothing.
        return is_running if self.place else is_running or None
