"""The job script, and the folder that jobs share with the driver."""

import hashlib
import shlex
import sys
from pathlib import Path
from typing import Any
from unittest import mock

from starmec.campaign.profile import SlurmProfile
from starmec.engine.clusters.cluster import LOOPBACK
from starmec.errors import InputError

# A worker that cannot reach the scheduler ends its job after this long, so that the driver can say why.
_DEATH_TIMEOUT_S = 30


def job_name(store: Path) -> str:
    """The name of all jobs that work for a store, by which a later run finds those left over."""
    return f"starmec-{hashlib.sha256(bytes(store.resolve())).hexdigest()[:12]}"


class JobFiles:
    """Where one store's jobs find their TLS key and leave their logs."""

    def __init__(self, profile: SlurmProfile, store: Path) -> None:
        self.name = job_name(store)
        beside_store = store.resolve().with_name(store.resolve().name + ".jobs")
        self.folder = (
            (Path(profile.job_directory).expanduser() / self.name).resolve()
            if profile.job_directory
            else beside_store
        )
        self.certificate, self.key = self.folder / "tls.crt", self.folder / "tls.key"
        if not str(self.folder).isprintable() or set(str(self.folder)) & {'"', "\\"}:
            raise InputError(f"SLURM cannot log to {str(self.folder)!r}; set job_directory in the profile")

    def log(self, job: str) -> Path:
        """A job's standard output and error."""
        return self.folder / f"{job}.log"


def job_script(profile: SlurmProfile, files: JobFiles, scheduler_address: str) -> str:
    """A script that starts one single-threaded worker on each core of its job."""
    arguments = ["--no-dashboard", "--dashboard-address", LOOPBACK]
    if profile.tls:
        arguments += ["--protocol", "tls", "--tls-ca-file", str(files.certificate)]
        arguments += ["--tls-cert", str(files.certificate), "--tls-key", str(files.key)]
    logs = str(files.folder).replace("%", "%%")
    job = _slurm_job_class()(
        scheduler=shlex.quote(scheduler_address),
        name='"$SLURM_JOB_ID"',
        job_name=files.name,
        cores=profile.cores,
        processes=profile.cores,
        memory=profile.memory_bytes,
        job_mem=f"{-(-profile.memory_bytes // 2**20)}M",
        walltime=profile.walltime,
        queue=profile.queue or None,
        account=profile.account or None,
        interface=profile.interface or None,
        # -P keeps a folder named like a package, in the working directory, from hiding the real one.
        python=f"{shlex.quote(profile.python or sys.executable)} -P",
        death_timeout=_DEATH_TIMEOUT_S,
        worker_extra_args=[shlex.quote(argument) for argument in arguments],
        job_script_prologue=list(profile.prologue),
        # Ours come last and so prevail: the driver finds jobs and logs by these names.
        job_extra_directives=[
            *profile.directives,
            f"--job-name={files.name}",
            f'--output="{logs}/%j.log"',
            f'--error="{logs}/%j.log"',
        ],
        job_directives_skip=["#SBATCH -J"],
    )
    return job.job_script()


def _slurm_job_class() -> Any:
    # Its import replaces the SIGINT handler, and for that reason fails off the main thread.
    with mock.patch("signal.signal"):
        from dask_jobqueue.slurm import SLURMJob

    return SLURMJob
