"""Where a run's workers are: the user's one choice among four."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client

from starmec.campaign.profile import SlurmProfile, read_profile
from starmec.campaign.values import scalar
from starmec.engine.clusters.cluster import Cluster, borrowed_cluster, connected_client, local_cluster
from starmec.engine.clusters.slurm.cluster import check_slurm, slurm_cluster
from starmec.engine.clusters.slurm.script import JobFiles
from starmec.errors import InputError
from starmec.store.lease import Lease

_MOST_LOCAL_WORKERS = 1024


@dataclass(frozen=True)
class Placement:
    """SLURM jobs if there is a `profile`, else the user's `client` if there is one, else local `workers`."""

    workers: int = CPU_COUNT
    profile: SlurmProfile | None = None
    client: Client | None = None

    def check(self) -> None:
        """Refuse what can be seen not to work without starting the cluster."""
        if self.profile:
            check_slurm(self.profile)

    def start(self, store: Path, lease: Lease) -> AbstractContextManager[Cluster]:
        """The cluster."""
        if self.profile:
            return slurm_cluster(self.profile, store, lease)
        return borrowed_cluster(self.client) if self.client else local_cluster(self.workers)

    def cores(self) -> int:
        """How many cells can be solved at once, at most."""
        if self.profile:
            return self.profile.jobs * self.profile.cores
        return max(sum(self.client.nthreads().values()), 1) if self.client else self.workers

    def record(self) -> dict[str, Any]:
        """The cluster, for a store's provenance. A prologue may hold secrets, and stores are shared."""
        if self.profile:
            return {"kind": "slurm"} | {k: v for k, v in asdict(self.profile).items() if k != "prologue"}
        if self.client:
            return {"kind": "scheduler", "address": self.client.scheduler.address}
        return {"kind": "local", "workers": self.workers}


@contextmanager
def placement(
    store: Path,
    workers: int | None,
    cluster: str | os.PathLike[str] | None,
    scheduler: str | None,
    client: Client | None,
) -> Iterator[Placement]:
    """Check the options, read the profile, and connect to a scheduler; all before anything is written."""
    options = {"workers": workers, "cluster": cluster, "scheduler": scheduler, "client": client}
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} exclude each other; give one")
    if cluster is not None:
        profile = read_profile(Path(cluster))
        JobFiles(profile, store)
        yield Placement(profile=profile)
    elif scheduler is not None:
        with connected_client(scheduler) as connected:
            yield Placement(client=connected)
    elif workers is not None:
        yield Placement(scalar(workers, int, "workers", ge=1, le=_MOST_LOCAL_WORKERS))
    else:
        yield Placement(client=client)
