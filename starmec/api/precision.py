"""Adding seeds in rounds until the intervals are tight enough."""

import math
from dataclasses import dataclass

import numpy as np

from starmec.campaign.grid import MOST_CELLS, Grid
from starmec.campaign.values import scalar
from starmec.engine.driver.run import Run
from starmec.errors import InputError

# Fewer seeds can look tight by luck.
_FEWEST_SEEDS = 10
_MOST_GROWTH = 4


@dataclass(frozen=True)
class Target:
    """The largest half-width of an interval, in percent of its mean; and the most seeds to use."""

    percent: float
    max_seeds: int


def parse_target(precision: str | None, max_seeds: int) -> Target | None:
    """A bare number is refused, since 0.5 could mean 0.5% or 50%."""
    if precision is None:
        return None
    if not str(precision).strip().endswith("%"):
        raise InputError(f'precision: write {precision!r} as a text with a percent sign, such as "0.5%"')
    percent = scalar(precision.strip()[:-1], float, "precision", gt=0, le=100)
    return Target(percent, scalar(max_seeds, int, "max_seeds", ge=2))


def solve_to_precision(run: Run, grid: Grid, target: Target, progress: bool) -> Grid:
    """Grow the solved `grid` until it meets the target or the cap, record which, and return it."""
    supply = _further_seeds(run, grid, target)
    while True:
        count, (widest, caveat) = grid.sizes["seed"], _widest_percent(run, grid)
        is_met = widest <= target.percent and count >= min(_FEWEST_SEEDS, count + len(supply))
        if is_met or not len(supply) or math.isnan(widest):
            break
        # The width falls as the root of the count; a tenth more makes one round usually enough.
        wanted = math.ceil(count * min(1.1 * (widest / target.percent) ** 2, _MOST_GROWTH))
        added, supply = np.split(supply, [max(wanted, _FEWEST_SEEDS, count + 1) - count])
        grid = grid.with_seeds(np.concatenate([grid.labels["seed"], added]))
        run.solve(grid, progress)
    outcome = f"met{caveat}" if is_met else "no finished cells" if math.isnan(widest) else "cap reached"
    reached = widest if math.isfinite(widest) else None
    run.note(
        precision={
            "outcome": outcome,
            "target_percent": target.percent,
            "widest_percent": reached,
            "seeds": count,
        }
    )
    return grid


def _further_seeds(run: Run, grid: Grid, target: Target) -> np.ndarray:
    """The seeds that may be added, in order: those after the last, or the rest of a channel file's."""
    seeds, whole = grid.labels["seed"], run.store.grid
    room = MOST_CELLS // (whole.cells // whole.sizes["seed"]) - len(seeds)
    count = max(min(target.max_seeds - len(seeds), room), 0)
    if run.store.campaign.channels:
        return np.setdiff1d(run.inputs.channel_set().seeds, seeds)[:count]
    return seeds.max() + 1 + np.arange(min(count, 2**63 - 1 - int(seeds.max())))


def _widest_percent(run: Run, grid: Grid) -> tuple[float, str]:
    """The widest half-width of the objective's mean at a grid point, and words for the points left out.

    It is NaN if no point has a finished cell, and infinite if a point has just one.
    """
    # Here, so that a run without a target need not wait for xarray.
    from starmec.analysis.quantity import by_objective, chosen_metric
    from starmec.analysis.results import values_of
    from starmec.analysis.statistics import mean_interval
    from starmec.store.datasets import Snapshot

    results = Snapshot(run.store).results().isel(run.store.grid.positions_of(grid))
    parts = [mean_interval(values_of(part, chosen_metric(part, None))) for part in by_objective(results)]
    n, mean, high = (np.ravel([part[name].values for part in parts]) for name in ("n", "mean", "ci_high"))
    # No number of seeds tightens an infinite latency.
    counts = np.isfinite(mean)
    half = high[counts] - mean[counts]
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = np.where(half == 0, 0, np.where(np.isnan(half), np.inf, 100 * half / abs(mean[counts])))
    caveat = " where cells finished" if not n.all() else "" if counts.all() else " where the mean is finite"
    return float(widths.max(initial=0)) if n.any() else math.nan, caveat
