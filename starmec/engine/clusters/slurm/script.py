"""The job script. It says all that is submitted, but for the nodes that a run comes to exclude."""

import math
import os
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path

from starmec.campaign.profile import SlurmProfile, sbatch_options
from starmec.engine.clusters.slurm.files import JobFiles
from starmec.engine.clusters.slurm.network import listening_addresses
from starmec.engine.worker.machine import release
from starmec.errors import InputError

# Sites set these for their users. Each counts only where the profile is silent; sbatch sees no variable.
_SITE_DEFAULTS = {
    "SBATCH_ACCOUNT": "account",
    "SBATCH_PARTITION": "partition",
    "SBATCH_QOS": "qos",
    "SBATCH_CONSTRAINT": "constraint",
    "SBATCH_RESERVATION": "reservation",
    "SBATCH_WCKEY": "wckey",
    "SBATCH_CLUSTERS": "clusters",
    "SLURM_CLUSTERS": "clusters",
}


def dry_run_script(profile: SlurmProfile, store: Path) -> str:
    """The script that a run would submit, with PORT for the ports that it is yet to get. Creates nothing."""
    try:
        addresses = listening_addresses(profile, port="PORT")
    except InputError:  # the real run may be on another machine
        addresses = [f"{'tls' if profile.tls else 'tcp'}://DRIVER:PORT"]
    return job_script(profile, JobFiles(profile, store), ",".join(addresses))


def job_script(profile: SlurmProfile, files: JobFiles, scheduler_address: str) -> str:
    """A script that starts one worker, with a child on each core. Commas may join several addresses."""
    arguments = [scheduler_address, "--release", release(), "--cores", str(profile.cores)]
    arguments += ["--timeout", str(math.ceil(profile.startup_timeout_s))]
    if profile.interface:
        arguments += ["--interface", profile.interface]
    if profile.tls:
        arguments += ["--certificate", str(files.certificate), "--key", str(files.key)]
    # -P keeps a folder named like a package, in the working directory, from hiding the real one.
    program = shlex.join(
        [profile.python or sys.executable, "-P", "-m", "starmec.engine.worker.job", *arguments]
    )
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH {directive}" for directive in _directives(profile, files)),
        "",
        f"export STARMEC_SHARED_CACHE={shlex.quote(str(files.kernels))}",
        *profile.prologue,
        f'{program} --name "$SLURM_JOB_ID@$SLURMD_NODENAME"',
    ]
    return "\n".join(lines) + "\n"


def with_site_defaults(directives: Iterable[str]) -> list[str]:
    """Directives, after those that the environment gives for the options that they leave open."""
    directives = list(directives)
    for variable, option in _SITE_DEFAULTS.items():
        value = os.environ.get(variable, "")
        if value and value.isprintable() and option not in sbatch_options(directives):
            directives.insert(0, f"--{option}={shlex.quote(value)}  # from {variable}")
    return directives


def _directives(profile: SlurmProfile, files: JobFiles) -> list[str]:
    memory, logs = profile.memory_bytes, str(files.folder).replace("%", "%%")
    of_keys = [
        profile.queue and f"-p {profile.queue}",
        profile.account and f"-A {profile.account}",
        "-n 1",
        f"--cpus-per-task={profile.cores}",
        f"--mem={-(-memory // 2**20)}M" if memory else "",
        f"-t {profile.walltime}",
    ]
    # Later lines prevail, and the driver finds jobs and logs by these names.
    ours = [f"--job-name={files.name}", f'--output="{logs}/%j.log"', f'--error="{logs}/%j.log"']
    return with_site_defaults([*filter(None, of_keys), *profile.directives]) + ours
