"""What one driver can take in when cells cost nothing.

The driver, its scheduler, TLS and the store are real. One worker answers each batch at once with random
numbers, and claims a cost for each cell, which decides the size of the batches.
"""

import pickle
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster, Security

import starmec
from benchmarks.common import PAPER, problems
from starmec.engine.clusters.cluster import LOOPBACK, quiet_dask
from starmec.engine.messages import Outcome
from starmec.engine.worker import supervisor
from starmec.store.variables import Status


@cache
def canned_channels() -> list[starmec.Channels]:
    return [problem.channels for problem in problems(PAPER, "es", 1024)]


def answer_at_once(cost_s: float) -> None:
    def run_batch(run: str, request: bytes, time_limit_s: float) -> bytes:
        batch = pickle.loads(request)
        outcome, rng = Outcome.blank(batch, len(batch.seeds)), np.random.default_rng(batch.seeds[0])
        for values in outcome.values.values():
            if values.dtype.kind in "fc":
                rng.random(out=values.view(float))
        outcome.values["status"][:], outcome.cost_s[:] = Status.DONE, cost_s
        if batch.archives_designs:
            first_rows = dict(zip(reversed(batch.seeds), reversed(range(len(batch.seeds))), strict=True))
            outcome.drawn = {row: canned_channels()[seed % 1024] for seed, row in first_rows.items()}
        return pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)

    canned_channels()
    supervisor.run_batch = run_batch


def main() -> None:
    seven = ["es", "ms", "conventional", "equal_time", "zero_forcing", "equal_energy", "no_ris"]
    cases = {
        "one scheme, everything archived": (["es"], "all", 100_000, 1e-3),
        "seven schemes, everything archived": (seven, "all", 30_000, 1e-3),
        "seven schemes, rates alone": (seven, "rates", 150_000, 1e-3),
        "one cell a task, everything archived": (["es"], "all", 3000, 10.0),
    }
    options = {"host": "127.0.0.1", "dashboard_address": LOOPBACK, "worker_dashboard_address": LOOPBACK}
    with (
        quiet_dask(),
        LocalCluster(n_workers=1, threads_per_worker=4, security=Security.temporary(), **options) as cluster,
        Client(cluster) as client,
    ):
        for name, (schemes, archive, seeds, cost_s) in cases.items():
            client.run(answer_at_once, cost_s)
            campaign = {"archive": archive, "grid": {"seeds": seeds, "scheme": schemes} | PAPER._asdict()}
            with tempfile.TemporaryDirectory() as folder:
                start = time.perf_counter()
                summary = starmec.run(campaign, Path(folder, "a.zarr"), client=client, progress=False)
                seconds = time.perf_counter() - start
                size = sum(path.stat().st_size for path in summary.store.rglob("*") if path.is_file())
            print(
                f"{name}: {summary.done / seconds:,.0f} cells/s, {size / seconds / 1e6:.1f} MB/s", flush=True
            )


if __name__ == "__main__":
    main()
