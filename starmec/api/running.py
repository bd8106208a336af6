"""`run`, `resume` and `estimate`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

from starmec.analysis.results import StorePath
from starmec.analysis.tally import Summary, tally
from starmec.api.precision import MAX_SEEDS, Target, parse_target, solve_to_precision
from starmec.campaign.values import as_list
from starmec.engine.clusters.slurm.script import JobFiles, job_script
from starmec.engine.driver.placement import Placement, placement
from starmec.engine.driver.reconcile import Request, plan_run
from starmec.engine.driver.run import started_run
from starmec.engine.driver.sampling import core_seconds
from starmec.errors import InputError
from starmec.inputs.loading import Functions, load_inputs
from starmec.store.layout import estimated_bytes
from starmec.store.reader import Store

CampaignSource = str | os.PathLike[str] | Mapping[str, Any]
ProfilePath = str | os.PathLike[str]


def run(
    campaign: CampaignSource,
    store: StorePath | None = None,
    *,
    workers: int | None = None,
    cluster: ProfilePath | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    schemes: Functions | None = None,
    retry_failed: bool = False,
    recompute: str | Sequence[str] = (),
    precision: str | None = None,
    max_seeds: int = MAX_SEEDS,
    progress: bool = True,
) -> Summary:
    """Solve the cells of a campaign that its store lacks, and count the campaign's cells.

    campaign: a TOML file, or its tables as a dict. store: by default data/NAME.zarr, after the file.
    workers, cluster, scheduler, client: at most one of a number of local workers (by default one a core),
        a SLURM profile, the address of a Dask scheduler, and a Dask client. The last two are left running.
    schemes: your own schemes as {name: function}; each takes a `Problem` and returns a `Design`.
    retry_failed: try failed cells again. recompute: schemes whose cells are discarded and solved again.
    precision: such as "0.5%": add seeds, up to `max_seeds`, until every mean's 95% interval is that tight.
    progress: whether to show progress on standard error.

    Failed cells are counted, not raised. Raises `InputError` for bad input, `StarmecError` if
    the run cannot go on, and `KeyboardInterrupt` after a stopping signal, once finished cells are saved.
    """
    target = parse_target(precision, max_seeds)
    path, request = _request(campaign, store, schemes, retry_failed, recompute)
    with placement(path, workers, cluster, scheduler, client) as where:
        return _carry_out(path, request, where, target, progress)


def resume(
    store: StorePath,
    *,
    workers: int | None = None,
    cluster: ProfilePath | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    schemes: Functions | None = None,
    retry_failed: bool = False,
    recompute: str | Sequence[str] = (),
    precision: str | None = None,
    max_seeds: int = MAX_SEEDS,
    progress: bool = True,
) -> Summary:
    """Solve every pending cell of a store, from the campaign that it holds. The options are those of `run`.

    This loads the code of own schemes that have cells left, from the paths that the store names.
    """
    target = parse_target(precision, max_seeds)
    Store.open(store)  # before the lease, which would make the folder of a mistyped path
    request = Request(None, schemes or {}, retry_failed, tuple(as_list(recompute)), target is not None)
    with placement(Path(store), workers, cluster, scheduler, client) as where:
        return _carry_out(Path(store), request, where, target, progress)


@dataclass(frozen=True)
class Estimate:
    """The campaign's `cells`, of which `missing` are to solve; the finished store's size; the time on
    `cores` cores, without queueing and start-up; and the job script, if there is a SLURM profile."""

    store: Path
    cells: int
    missing: int
    disk_bytes: int
    seconds: float
    cores: int
    job_script: str | None


def estimate(
    campaign: CampaignSource,
    store: StorePath | None = None,
    *,
    workers: int | None = None,
    cluster: ProfilePath | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    schemes: Functions | None = None,
    retry_failed: bool = False,
    recompute: str | Sequence[str] = (),
) -> Estimate:
    """What `run` would do with these arguments. It times a few cells here, and writes and submits nothing."""
    path, request = _request(campaign, store, schemes, retry_failed, recompute)
    with placement(path, workers, cluster, scheduler, client) as where:
        plan, cores, profile = plan_run(path, request), where.cores(), where.profile
    script = None
    if profile:
        address = f"{'tls' if profile.tls else 'tcp'}://SCHEDULER:PORT"
        script = job_script(profile, JobFiles(profile, path), address)
    missing = int(np.count_nonzero(plan.missing))
    seconds = core_seconds(plan) / max(min(cores, missing), 1)
    return Estimate(
        path, plan.inputs.campaign.grid.cells, missing, estimated_bytes(plan.campaign), seconds, cores, script
    )


def _request(
    campaign: CampaignSource,
    store: StorePath | None,
    schemes: Functions | None,
    retry_failed: bool,
    recompute: str | Sequence[str],
) -> tuple[Path, Request]:
    source = campaign if isinstance(campaign, Mapping) else Path(campaign)
    if store is None and not isinstance(source, Path):
        raise InputError("a campaign given as a dict needs a store path")
    inputs = load_inputs(source, schemes or {})
    if store is None and isinstance(source, Path):
        store = Path("data", f"{source.stem}.zarr")
    return Path(str(store)), Request(inputs, inputs.functions, retry_failed, tuple(as_list(recompute)))


def _carry_out(
    path: Path, request: Request, where: Placement, target: Target | None, progress: bool
) -> Summary:
    with started_run(path, request, where) as under_way:
        grid = under_way.inputs.campaign.grid
        under_way.solve(grid, progress)
        if target:
            grid = solve_to_precision(under_way, grid, target, progress)
    return replace(tally(under_way.store, grid), precision=under_way.record.get("precision"))
