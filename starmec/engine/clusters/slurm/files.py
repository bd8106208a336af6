"""The folder that jobs share with the driver."""

import hashlib
import os
import re
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from starmec.campaign.profile import SlurmProfile
from starmec.errors import InputError
from starmec.store.files import write_synced
from starmec.system.files import read_retrying

_OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH
# Stack frames and Dask's chatter would push the cause out of a log's last lines.
_NOISE = re.compile(r"^(\s|$|Traceback \(|The above exception|During handling)| - INFO - ")


def job_name(store: Path) -> str:
    """The name of all jobs that work for a store, by which a later run finds those left over."""
    return f"starmec-{hashlib.sha256(bytes(store.resolve())).hexdigest()[:12]}"


class JobFiles:
    """Where one store's jobs find their TLS key and compiled kernels, and leave their logs."""

    def __init__(self, profile: SlurmProfile, store: Path) -> None:
        if os.name == "nt":
            raise InputError("SLURM does not run on Windows; use --cluster on the cluster's login node")
        self.name = job_name(store)
        beside_store = store.resolve().with_name(store.resolve().name + ".jobs")
        self.folder = (
            (Path(profile.job_directory).expanduser() / self.name).resolve()
            if profile.job_directory
            else beside_store
        )
        # A node remembers the old content under a name that is used again.
        stem = f"tls.{uuid.uuid4().hex[:12]}"
        self.certificate, self.key = self.folder / f"{stem}.crt", self.folder / f"{stem}.key"
        # Above the store's own folder, so that other campaigns reuse the kernels.
        self.kernels = Path(os.environ.get("STARMEC_SHARED_CACHE") or self.folder.parent).absolute()
        if not str(self.folder).isprintable() or set(str(self.folder)) & {'"', "\\"}:
            raise InputError(f"SLURM cannot log to {str(self.folder)!r}; set job_directory in the profile")

    def log(self, job: str) -> Path:
        """A job's standard output and error."""
        return self.folder / f"{job}.log"

    def last_words(self, job: str) -> str | None:
        """The end of a job's log, if it has one."""
        try:
            lines = read_retrying(self.log(job)).decode(errors="replace").splitlines()
        except OSError:
            return None
        telling = dict.fromkeys(line for line in lines if not _NOISE.search(line))
        return "\n".join(list(telling)[-15:]) or "(the log has no message)"

    def make_folder(self) -> None:
        """Raise `InputError` if the folder is another user's, who could swap the key or the logs in it."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found, mine = self.folder.stat(), None
        # A new file shows the user's id, which some file servers change.
        with suppress(PermissionError), tempfile.TemporaryFile(dir=self.folder) as file:
            mine = os.fstat(file.fileno()).st_uid
        if {found.st_uid, self.folder.lstat().st_uid} != {mine}:
            raise InputError(
                f"the jobs' folder {self.folder} is read-only, or belongs to another user, who could swap "
                "the TLS key. Set job_directory in the profile to a folder of your own."
            )
        with suppress(OSError):  # some file systems have no such rights
            self.folder.chmod(stat.S_IMODE(found.st_mode) & ~_OTHERS_WRITE)

    @contextmanager
    def holding_key(self, certificate: str, key: str) -> Iterator[None]:
        """Keep this run's TLS files, readable by its user alone, in place of those that a killed run left."""
        for path in list(self.folder.glob("tls.*")):
            path.unlink(missing_ok=True)
        try:
            for path, text in ((self.certificate, certificate), (self.key, key)):
                with suppress(FileExistsError):  # as when a host repeats its request
                    path.touch(0o600, exist_ok=False)
                write_synced(path, text.encode())
            yield
        finally:
            for path in (self.certificate, self.key):
                path.unlink(missing_ok=True)
