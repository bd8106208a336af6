"""Where a user may keep machine code on this computer, so that no other user can swap it."""

import errno
import os
import stat
import sys
import tempfile
from pathlib import Path

if sys.platform == "win32":
    import platformdirs

    # Windows' access lists are not examined. The default folder belongs to this user alone.
    TRUSTED_USERS = (0,)

    def default_disks() -> list[Path]:
        """The folders in which a cache may go, the best first."""
        return [platformdirs.user_cache_path("starmec", appauthor=False)]

    def check_safe(path: Path, disk: Path) -> None:
        """Accept every path."""

else:
    # This user, then root, who may have filled the cache of a container.
    TRUSTED_USERS = (os.getuid(), 0)

    def default_disks() -> list[Path]:
        """The folders in which a cache may go, the best first. On a cluster they are node-local."""
        # /var/tmp outlives reboots, and the TMPDIR of a SLURM job ends with the job.
        own = None if "SLURM_JOB_ID" in os.environ else os.environ.get("TMPDIR")
        disks = [Path(disk) for disk in (own, "/var/tmp", "/tmp") if disk and os.access(disk, os.W_OK)]
        return disks or [Path(tempfile.gettempdir())]

    def check_safe(path: Path, disk: Path) -> None:
        """Raise PermissionError if another user could change `path`, which is in the resolved `disk`."""
        # In a container without privileges, the host's root owns /dev/null and /var/tmp under another number.
        host_root = Path(os.devnull).stat().st_uid
        for part in (path, *path.parents):
            status = part.lstat()
            is_trusted = status.st_uid in TRUSTED_USERS
            is_the_hosts = status.st_uid == host_root and disk.is_relative_to(part)
            # In a sticky folder, such as /tmp, users can rename only what they own.
            is_sticky = stat.S_ISDIR(status.st_mode) and status.st_mode & stat.S_ISVTX
            if not (is_trusted or is_the_hosts) or (status.st_mode & 0o022 and not is_sticky):
                raise PermissionError(errno.EPERM, f"other users can write to {part}")
