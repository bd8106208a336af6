"""One run on one store: from taking the lease to recording how it ended."""

import importlib.metadata
import platform
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from starmec.campaign.grid import Grid
from starmec.campaign.union import union
from starmec.engine.clusters.cluster import Cluster
from starmec.engine.clusters.slurm.cluster import cancel_jobs
from starmec.engine.driver.buffer import ResultBuffer
from starmec.engine.driver.loop import Driver
from starmec.engine.driver.placement import Placement
from starmec.engine.driver.planner import Planner, archive_file_channels
from starmec.engine.driver.progress import Progress
from starmec.engine.driver.reconcile import Plan, Request, plan_run
from starmec.engine.driver.signals import StopRequest, deferred_signals
from starmec.errors import StarmecError
from starmec.inputs.loading import Inputs
from starmec.store.lease import Lease
from starmec.store.reader import Store
from starmec.store.template import building, clear_remains, commit, lay_out
from starmec.store.variables import Status
from starmec.store.writer import reset_cells, writing
from starmec.version import __version__, source_digest

_PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "scs", "clarabel", "dask", "distributed", "xarray", "zarr")


class Run:
    """The holder of a store's lease. `record` is this run's entry in the provenance."""

    def __init__(
        self, store: Store, inputs: Inputs, lease: Lease, where: Placement, stop: StopRequest
    ) -> None:
        self.store, self.inputs = store, inputs
        self._lease, self._where, self._stop = lease, where, stop
        self.stack = ExitStack()
        self._cluster: Cluster | None = None
        self.record: dict[str, Any] = {}

    def solve(self, grid: Grid, visible: bool) -> None:
        """Solve the pending cells of `grid`, first growing the store if it lacks some of them."""
        grown = union(self.store.campaign, replace(self.store.campaign, grid=grid))
        if grown.grid.sizes != self.store.grid.sizes:
            self._lease.confirm()
            self.store = lay_out(self.store.path, grown, self.store.runs, self.store)
        chosen = self.store.grid.mask_of(grid) & (self.store.status() == Status.PENDING)
        if not chosen.any():
            return
        self.note()
        archive_file_channels(self.store, self.inputs, chosen)
        self._stop.raise_if_requested()
        self._cluster = self._cluster or self.stack.enter_context(
            self._where.start(self.store.path, self._lease)
        )
        planner = Planner(self.store, self.inputs, chosen)
        with Progress(planner.waiting, visible) as progress:
            Driver(planner, ResultBuffer(self.store, self._lease), self._cluster, progress).run(self._stop)

    def note(self, **facts: Any) -> None:
        """Add to this run's record. A run that finds nothing to do leaves none."""
        if not self.record:
            versions = {"starmec": __version__, "python": platform.python_version()}
            self.record = {
                "started": _now(),
                "versions": versions | {name: importlib.metadata.version(name) for name in _PACKAGES},
                "source": source_digest(),
                "cluster": self._where.record(),
                "schemes": {name: self.store.campaign.schemes[name].digest for name in self.inputs.code},
            }
            self.store.runs.append(self.record)
        self.record |= facts
        self._lease.confirm()
        commit(self.store)


@contextmanager
def started_run(path: Path, request: Request, where: Placement) -> Iterator[Run]:
    """Take the store, bring it in line with the request, and record how the body of the `with` ends."""
    with Lease(path) as lease, deferred_signals() as stop, writing(path):
        plan = plan_run(path, request)
        if plan.missing.any():
            where.check()
        run = Run(_prepared_store(path, plan, lease), plan.inputs, lease, where, stop)
        ending = "finished"
        try:
            with run.stack:
                yield run
        except BaseException as error:
            ending = "interrupted" if isinstance(error, KeyboardInterrupt) else "error"
            raise
        finally:
            if run.record:
                # On a full disk this fails too, and must not hide the first error.
                with suppress(OSError, StarmecError):
                    run.note(ended=_now(), outcome=ending)


def _prepared_store(path: Path, plan: Plan, lease: Lease) -> Store:
    if plan.old is None:
        with building(path) as site:
            lay_out(site, plan.campaign, [])
        return Store.open(path)
    old = plan.old
    if old.runs and "ended" not in old.runs[-1] and old.runs[-1]["cluster"]["kind"] == "slurm":
        cancel_jobs(path)
    is_changed = plan.campaign.as_tables() != old.campaign.as_tables()
    if lease.inherited or is_changed or plan.missing.any():
        clear_remains(old)
    # Old results go before a new hash is recorded, so that a kill in between cannot mix the two.
    reset_cells(old, plan.discarded)
    return lay_out(path, plan.campaign, old.runs, old) if is_changed else old


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
