"""A scheduler in the driver's process, for workers in SLURM jobs. Import this within `own_settings`."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client, Scheduler, SchedulerPlugin

from starmec.campaign.profile import SlurmProfile
from starmec.engine.clusters.dask_cluster import DaskCluster
from starmec.engine.clusters.slurm.commands import Slurm
from starmec.engine.clusters.slurm.keeper import JobKeeper
from starmec.engine.clusters.slurm.ledger import SILENT, Ledger, Survey
from starmec.engine.worker.clock import AwakeClock
from starmec.errors import StarmecError, warn
from starmec.store.lease import Lease

_STEP_S = 0.25
_PAUSE_S = 10.0


class _Register(SchedulerPlugin):
    """Each job's node and worker. A plug-in sees even a worker that comes and goes between roll calls."""

    def __init__(self) -> None:
        self.nodes: dict[str, str] = {}
        self.jobs: dict[str, str] = {}

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        job, _, node = str(scheduler.workers[worker].name).partition("@")
        self.jobs[worker] = job
        self.nodes[job] = node

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: Any) -> None:
        self.jobs.pop(worker, None)


class SlurmCluster(DaskCluster):
    """A cluster that also keeps its jobs alive. SLURM's commands run in a thread of their own."""

    def __init__(self, scheduler: Scheduler, client: Client, profile: SlurmProfile, ledger: Ledger) -> None:
        super().__init__(client)
        self._scheduler, self._profile, self._ledger = scheduler, profile, ledger
        self._register = _Register()
        scheduler.add_plugin(self._register)
        self._faults: dict[str, str] = {}
        self._demand, self._state = 0, "jobs: none"
        self._failure: Exception | None = None

    def tend(self, demand: int) -> str:
        """Also pass on what the keeper has found."""
        super().tend(demand)
        self._demand = demand
        while self._ledger.news:
            warn(self._ledger.news.popleft())
        if self._failure:
            raise self._failure
        return self._state

    def shun(self, worker: str, error: StarmecError | None = None) -> None:
        """Its job is replaced on another node. `tend` raises if they all fail."""
        if job := self._register.jobs.get(worker):
            self._faults[job] = str(error or "its worker cannot solve")
        super().shun(worker)

    @contextmanager
    def kept(self, keeper: JobKeeper, slurm: Slurm, lease: Lease) -> Iterator[None]:
        """Run the keeper. Once the lease is lost, the store's jobs are the next driver's."""
        stopping, clock = threading.Event(), AwakeClock(_PAUSE_S)

        def keep() -> None:
            try:
                while not stopping.wait(_STEP_S):
                    if self._demand and lease.is_held:
                        self._state = keeper.step(clock.now())
            except Exception as error:
                self._failure = error

        thread = threading.Thread(target=keep, name="SLURM keeper", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            slurm.close()
            thread.join(_STEP_S)

    def survey(self) -> Survey:
        """What the keeper needs to know."""
        nodes = self._register.nodes.copy()  # first, or a job that has just joined would seem to have left
        jobs = self._register.jobs.copy()
        filled, most = math.ceil(self._demand / self._profile.cores), self._profile.jobs
        wanted, kept = filled + self._flights.needs_spare, filled + self._flights.may_need_spare
        # The last roll call may be older than a worker's first task, so ask the scheduler.
        states = {address: self._scheduler.workers.get(address) for address in jobs}
        busy = {
            jobs[address]
            for address, state in states.items()
            if state and (state.processing or state.nbytes) and address not in self._flights.spent
        }
        return Survey(min(wanted, most), kept, nodes, set(jobs.values()), busy, self._faults.copy())

    async def _call_roll(self) -> None:
        await super()._call_roll()
        for address, member in self._roll.items():
            if (member.is_silent or address in self._shunned) and (job := self._register.jobs.get(address)):
                self._faults.setdefault(job, SILENT)
                await self._scheduler.remove_worker(address, expected=True, stimulus_id="turned away")

    def _end_children(self) -> None:
        """They end with their jobs."""
