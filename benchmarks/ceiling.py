"""How many solving cores one driver can feed: the workers' CPU time over the driver's, at (30, 10, 8).

The driver, its scheduler, TLS and the store are real throughout. First two real workers solve a campaign.
Then one process stands in for a large cluster: it answers each batch at once with random numbers, stages
its chunks as a worker would, and claims the time that the cells would have taken. Those figures are
extrapolated.
"""

import pickle
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import psutil
from distributed import Client, LocalCluster, Security

import starmec
from benchmarks.common import PAPER, SEVEN, Targets, problems
from starmec.engine.clusters.scheduler import quiet_dask
from starmec.engine.messages import Outcome
from starmec.engine.worker import supervisor
from starmec.engine.worker.child.cells import staged
from starmec.engine.worker.dask_settings import LOOPBACK, own_settings
from starmec.store.variables import Status


@cache
def canned_channels() -> list[starmec.Channels]:
    return [problem.channels for problem in problems(PAPER, "es", 4096)]


def answer_at_once(cost_s: float) -> None:
    def run_batch(run: str, request: bytes, *rest: object) -> bytes:
        batch = pickle.loads(request)
        outcome, rng = Outcome.blank(batch, len(batch.seeds)), np.random.default_rng(batch.seeds[0])
        for values in outcome.values.values():
            if values.dtype.kind in "fc":
                rng.random(out=values.view(float))
        outcome.values["status"][:], outcome.cost_s[:] = Status.DONE, cost_s
        seeds, rows = np.unique(batch.seeds, return_index=True)
        outcome.drawn = {
            int(row): canned_channels()[seed % 4096] for seed, row in zip(seeds, rows, strict=True)
        }
        return pickle.dumps(staged(batch, outcome), pickle.HIGHEST_PROTOCOL)

    canned_channels()
    supervisor.run_batch = run_batch


@contextmanager
def cluster_of(cores: int) -> Iterator[Client]:
    """A scheduler in this process, and one worker process with a thread for each core."""
    options = {"host": "127.0.0.1", "dashboard_address": LOOPBACK, "worker_dashboard_address": LOOPBACK}
    with (
        own_settings(),
        quiet_dask(),
        LocalCluster(
            1, threads_per_worker=cores, memory_limit=0, security=Security.temporary(), **options
        ) as local,
        Client(local) as client,
    ):
        yield client


def driver_seconds(client: Client, schemes: list[str], cells: int) -> float:
    """The CPU time of this process for each cell of a campaign."""
    campaign = {"grid": {"seeds": cells // len(schemes), "scheme": schemes} | PAPER._asdict()}
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        summary = starmec.run(campaign, Path(folder, "a.zarr"), client=client, progress=False)
        assert summary.done == summary.total
        return (time.process_time() - start) / summary.total


def workers_seconds() -> float:
    """The CPU time so far of all processes below this one, with that of their ended children."""
    return sum(sum(child.cpu_times()[:4]) for child in psutil.Process().children(recursive=True))


def main() -> None:
    targets, cells = Targets(), 140_000
    for scheme in SEVEN:
        starmec.solve(starmec.draw(*PAPER), scheme)
    with cluster_of(2) as client:
        before = workers_seconds()
        driver_s = driver_seconds(client, SEVEN, cells)
        cell_s = (workers_seconds() - before) / cells
    print(f"seven schemes: {1e6 * cell_s:.0f} us of the workers' CPU for a cell")
    print(f"on two real cores: {1e6 * driver_s:.1f} us of the driver's, a ratio of {cell_s / driver_s:.0f}")
    for name, schemes, claimed_s, cores, count, target in (
        ("seven schemes", SEVEN, cell_s, 100, 1_000_000, 100),
        ("cells of one second", ["es"], 1.0, 1000, 200_000, 1000),
    ):
        with cluster_of(cores) as client:
            client.run(answer_at_once, claimed_s)
            driver_s = driver_seconds(client, schemes, count)
        label = f"{name}, as if on {cores} cores ({1e6 * driver_s:.1f} us a cell): cores fed, extrapolated"
        targets.at_least(label, claimed_s / driver_s, target)
    targets.exit()


if __name__ == "__main__":
    main()
