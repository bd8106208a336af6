"""The folder that jobs share with the driver."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path

from starmec.campaign.profile import SlurmProfile
from starmec.errors import InputError

# How often a starting job touches its log.
PULSE_S = 5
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
        self.certificate, self.key = self.folder / "tls.crt", self.folder / "tls.key"
        # Above the store's own folder, so that other campaigns reuse the kernels.
        self.kernels = Path(os.environ.get("STARMEC_SHARED_CACHE") or self.folder.parent).absolute()
        if not str(self.folder).isprintable() or set(str(self.folder)) & {'"', "\\"}:
            raise InputError(f"SLURM cannot log to {str(self.folder)!r}; set job_directory in the profile")

    def log(self, job: str) -> Path:
        """A job's standard output and error."""
        return self.folder / f"{job}.log"

    def last_words(self, job: str) -> str:
        """The end of a job's log."""
        try:
            lines = self.log(job).read_text("utf-8", errors="replace").splitlines()
        except OSError:
            return "(no log: perhaps the node cannot write to that folder)"
        telling = dict.fromkeys(line for line in lines if not _NOISE.search(line))
        return "\n".join(list(telling)[-15:]) or "(the log has no message)"

    def pulse(self, job: str) -> float | None:
        """When a job last touched its log, by the file server's clock."""
        # NFS may answer from its cache unless the folder and the file are opened.
        with suppress(OSError), os.scandir(self.folder), self.log(job).open("rb") as file:
            return os.fstat(file.fileno()).st_mtime
        return None
