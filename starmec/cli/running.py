"""run and resume."""

import math
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import starmec
from starmec.cli.options import Store
from starmec.cli.stores import print_summary

if TYPE_CHECKING:
    from starmec.analysis.tally import Summary
    from starmec.api.running import Estimate

Workers = Annotated[int | None, Option(metavar="N", help="Local workers. By default, one a core.")]
Profile = Annotated[Path | None, Option(metavar="PROFILE", help="Run in SLURM jobs, as this TOML file asks.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use a running Dask cluster, and leave it so.")
]
RetryFailed = Annotated[bool, Option("--retry-failed", help="Try failed cells again.")]
Recompute = Annotated[
    list[str] | None,
    Option(metavar="SCHEME", help="Discard a scheme's cells and solve them again. May be repeated."),
]
Precision = Annotated[
    str | None, Option(metavar="PERCENT", help="Add seeds until every interval is this tight, such as 0.5%.")
]
MaxSeeds = Annotated[
    int | None, Option(metavar="N", help="The most seeds that --precision may reach; 10000 by default.")
]


def run(
    campaign: Annotated[
        Path, Argument(metavar="CAMPAIGN", help="A campaign file, such as sweeps/elements.toml.")
    ],
    store: Annotated[
        Path | None, Option(metavar="PATH", help="By default data/NAME.zarr, after the campaign file.")
    ] = None,
    workers: Workers = None,
    cluster: Profile = None,
    scheduler: Scheduler = None,
    retry_failed: RetryFailed = False,
    recompute: Recompute = None,
    precision: Precision = None,
    max_seeds: MaxSeeds = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show cells, disk size, time and any job script; write nothing.")
    ] = False,
) -> None:
    """Solve the cells of a campaign that its store lacks."""
    options = _options(workers, cluster, scheduler, retry_failed, recompute)
    target = _target(precision, max_seeds)
    if dry_run:
        _print_estimate(starmec.estimate(campaign, store, **options))
        if precision:
            print("This leaves out the seeds that --precision adds, which depend on the results.")
    else:
        _conclude(starmec.run(campaign, store, **options, **target))


def resume(
    store: Store,
    workers: Workers = None,
    cluster: Profile = None,
    scheduler: Scheduler = None,
    retry_failed: RetryFailed = False,
    recompute: Recompute = None,
    precision: Precision = None,
    max_seeds: MaxSeeds = None,
) -> None:
    """Solve every pending cell of a store."""
    options = _options(workers, cluster, scheduler, retry_failed, recompute)
    _conclude(starmec.resume(store, **options, **_target(precision, max_seeds)))


def _options(
    workers: int | None,
    cluster: Path | None,
    scheduler: str | None,
    retry_failed: bool,
    recompute: list[str] | None,
) -> dict[str, Any]:
    return {
        "workers": workers,
        "cluster": cluster,
        "scheduler": scheduler,
        "retry_failed": retry_failed,
        "recompute": recompute or (),
    }


def _target(precision: str | None, max_seeds: int | None) -> dict[str, Any]:
    from starmec.api.precision import MAX_SEEDS, parse_target

    if max_seeds is not None and precision is None:
        raise starmec.InputError("--max-seeds needs --precision")
    target: dict[str, Any] = {
        "precision": precision,
        "max_seeds": MAX_SEEDS if max_seeds is None else max_seeds,
    }
    parse_target(**target)  # a dry run, too, must refuse a bad one
    return target


def _print_estimate(estimate: "Estimate") -> None:
    from rich.filesize import decimal

    print(f"Cells: {estimate.cells}, of which {estimate.missing} to solve")
    print(f"Disk: about {decimal(estimate.disk_bytes)} in {estimate.store}")
    print(f"Time: about {timedelta(seconds=math.ceil(estimate.seconds))} on {estimate.cores} cores")
    if estimate.job_script:
        print(f"Job script:\n{estimate.job_script}", end="")


def _conclude(summary: "Summary") -> None:
    """The whole store's mean rates, the run's counts, and where to look next."""
    from starmec.analysis.digest import mean_rate_table, save_overview

    if summary.done:
        print(mean_rate_table(summary.store))
    print_summary(summary)
    if others := starmec.status(summary.store).pending - summary.pending:
        print(f"{others} other cells of the store are pending; `starmec resume` solves them.")
    print(f"Store: {summary.store}")
    if summary.done:
        try:
            print("Figure: " + ", ".join(map(str, save_overview(summary.store))))
        except starmec.InputError as error:
            print(f"No figure: {error}")
    raise Exit(1 if summary.failed else 0)
