"""SLURM's command line."""

import os
import subprocess
from typing import NamedTuple

_TIMEOUT_S = 45


class SlurmError(Exception):
    """A SLURM command failed; the text is its own message."""


class Listing(NamedTuple):
    """A job as squeue shows it."""

    state: str
    reason: str


def submit(script: str) -> str:
    """Submit a job script; returns the job's id."""
    return _call("sbatch", "--parsable", text=script).strip().splitlines()[-1].split(";")[0]


def jobs_named(name: str) -> dict[str, Listing]:
    """This user's unfinished jobs with a name, by id."""
    table = _call("squeue", "--noheader", "--all", *_own(name), "--format=%i|%T|%r")
    rows = (line.split("|", 2) for line in table.splitlines() if line.count("|") >= 2)
    return {job: Listing(state, reason) for job, state, reason in rows}


def was_cancelled(job: str) -> bool:
    """Whether a job that has just ended was cancelled. SLURM remembers that for some minutes."""
    try:
        state = _call("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T")
    except SlurmError:
        return False
    return state.strip() == "CANCELLED"


def cancel(*jobs: str) -> None:
    """Cancel jobs by id."""
    _call("scancel", *jobs)


def cancel_named(name: str) -> None:
    """Cancel all this user's jobs with a name."""
    _call("scancel", *_own(name))


def _own(name: str) -> tuple[str, str]:
    return f"--name={name}", f"--user={os.getuid()}"


def _call(*command: str, text: str = "") -> str:
    # A driver that is itself a job must not pass its own allocation on. Nor may users' defaults for
    # listings hide our jobs, or rename them.
    ours = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS")
    hidden = ("SLURM_", "SQUEUE_", "SCANCEL_", "SBATCH_JOB_NAME", "SBATCH_OUTPUT", "SBATCH_ERROR")
    environment = {
        key: value for key, value in os.environ.items() if key in ours or not key.startswith(hidden)
    }
    try:
        finished = subprocess.run(
            command,
            input=text,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_S,
            env=environment,
            start_new_session=True,  # Ctrl-C must not kill an sbatch whose job would then go untracked
        )
    except OSError as error:
        raise SlurmError(
            f"{command[0]} cannot be run ({error.strerror}); is this a SLURM login node?"
        ) from error
    except subprocess.TimeoutExpired as error:
        raise SlurmError(f"{command[0]} timed out after {_TIMEOUT_S} s") from error
    if finished.returncode:
        raise SlurmError(finished.stderr.strip() or f"{command[0]} exited with status {finished.returncode}")
    return finished.stdout
