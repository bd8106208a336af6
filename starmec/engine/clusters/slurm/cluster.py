"""A scheduler in the driver's process, for workers in SLURM jobs."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster, SchedulerPlugin, Security
from distributed.utils import get_ip, get_ip_interface

from starmec.campaign.profile import SlurmProfile
from starmec.engine.clusters.cluster import LOOPBACK, Cluster, quiet_dask
from starmec.engine.clusters.dask_cluster import DaskCluster
from starmec.engine.clusters.slurm import commands
from starmec.engine.clusters.slurm.keeper import JobKeeper
from starmec.engine.clusters.slurm.script import JobFiles, job_name, job_script
from starmec.errors import InputError
from starmec.store.lease import Lease

# squeue is asked often while jobs come and go, and seldom while all is steady.
_EAGER_S, _STEADY_S = 2.0, 30.0


class _Roll(SchedulerPlugin):
    """Which job each worker belongs to. A plug-in sees even a worker that comes and goes between polls."""

    def __init__(self) -> None:
        self.joined: set[str] = set()
        self.present: dict[str, tuple[str, Any]] = {}

    def add_worker(self, scheduler: Any, worker: str) -> None:
        job = str(scheduler.workers[worker].name).split("-")[0]
        self.joined.add(job)
        self.present[worker] = job, scheduler.workers[worker]

    def remove_worker(self, scheduler: Any, worker: str, **details: Any) -> None:
        self.present.pop(worker, None)


class SlurmCluster(DaskCluster):
    """A cluster that also keeps its jobs alive."""

    def __init__(self, client: Client, profile: SlurmProfile, keeper: JobKeeper, roll: _Roll) -> None:
        super().__init__(client)
        self._full, self._keeper, self._roll = profile.jobs * profile.cores, keeper, roll
        self._ticked, self._state = -_STEADY_S, ""

    def tend(self, demand: int) -> str:
        """Also submit, replace and release jobs."""
        super().tend(demand)
        is_steady = (
            self.cores == self._full <= demand
            and "starting" not in self._state
            and "queue" not in self._state
        )
        if time.monotonic() - self._ticked > (_STEADY_S if is_steady else _EAGER_S):
            present = self._roll.present.copy().values()
            busy = {job for job, worker in present if worker.processing or worker.nbytes}
            self._state = self._keeper.tick(demand, self._roll.joined.copy(), busy)
            self._ticked = time.monotonic()
        return self._state


def scheduler_host(profile: SlurmProfile) -> str:
    """The address of this machine that workers connect to."""
    interface = profile.scheduler_interface or profile.interface
    try:
        return get_ip_interface(interface) if interface else get_ip()
    except ValueError as error:
        raise InputError(f"[slurm] {error}. Set scheduler_interface to one that this machine has.") from error


def check_slurm(profile: SlurmProfile) -> None:
    """Raise `InputError` unless this machine has the profile's interface and can reach SLURM."""
    scheduler_host(profile)
    try:
        commands.jobs_named("starmec")
    except commands.SlurmError as error:
        raise InputError(f"SLURM does not answer: {error}") from error


def cancel_jobs(store: Path) -> None:
    """Cancel every job that works for a store. If SLURM is away, workers still exit once the driver has."""
    try:
        commands.cancel_named(job_name(store))
    except commands.SlurmError as error:
        print(f"Could not cancel the jobs named {job_name(store)}: {error}", file=sys.stderr)


@contextmanager
def slurm_cluster(profile: SlurmProfile, store: Path, lease: Lease) -> Iterator[Cluster]:
    """Jobs are submitted as `tend` is called, and all are cancelled on the way out.

    Once the lease is lost, the store's jobs and keys are the next driver's, and are left alone.
    """
    files, roll = JobFiles(profile, store), _Roll()
    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        files.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        security = stack.enter_context(_fresh_keys(files, lease)) if profile.tls else None
        local = LocalCluster(
            n_workers=0,
            host=scheduler_host(profile),
            protocol="tls://" if profile.tls else "tcp://",
            security=security,
            dashboard_address=LOOPBACK,
            silence_logs=False,
        )
        stack.enter_context(local).scheduler.add_plugin(roll)
        client = stack.enter_context(Client(local, set_as_default=False))
        keeper = JobKeeper(profile, files, job_script(profile, files, local.scheduler_address))
        try:
            yield stack.enter_context(SlurmCluster(client, profile, keeper, roll))
        finally:
            if keeper.has_submitted and lease.is_held:
                cancel_jobs(store)


@contextmanager
def _fresh_keys(files: JobFiles, lease: Lease) -> Iterator[Security]:
    """A key for this run alone, readable by its user alone."""
    security = Security.temporary()
    contents = {files.certificate: security.tls_worker_cert, files.key: security.tls_worker_key}
    try:
        for path, text in contents.items():
            path.unlink(missing_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text)
        yield security
    finally:
        for path in contents if lease.is_held else ():
            path.unlink(missing_ok=True)
