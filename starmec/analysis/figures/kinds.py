"""The kinds of figure, and how each reads a request."""

from dataclasses import dataclass

import xarray as xr
from matplotlib.figure import Figure

from starmec.analysis.figures.curves import RATE_TITLE, gain_figure, rate_figure
from starmec.analysis.figures.distribution import distribution_figure
from starmec.analysis.figures.heatmap import heatmap_figure
from starmec.analysis.figures.one_cell import convergence_figure, realisation_figure
from starmec.analysis.figures.roles import assign_roles, fixed_at_a_finished_cell
from starmec.analysis.results import Selection, computed, select
from starmec.analysis.statistics import baseline_rate, gain, mean_interval
from starmec.campaign.values import choice
from starmec.errors import InputError
from starmec.store.datasets import Snapshot
from starmec.store.variables import Status


@dataclass(frozen=True)
class Request:
    """What to show. With `fix_rest`, axes that find no place are fixed instead of refused."""

    results: xr.Dataset
    snapshot: Snapshot | None
    x: str | None = None
    y: str | None = None
    facet: str | None = None
    baseline: str | None = None
    where: Selection = None
    fix_rest: bool = False

    def selected(self) -> xr.Dataset:
        """The chosen cells, less those of the baseline; NaN unless done."""
        chosen = select(self.results, self.where)
        if self.baseline is not None and chosen.sizes.get("scheme", 0) > 1:
            chosen = chosen.isel(scheme=[s.lower() != self.baseline.lower() for s in chosen.scheme.values])
        if "phase_bits" in chosen.dims and chosen.phase_bits[0] == 0:
            # Continuous phases come after the finest grid.
            chosen = chosen.isel(phase_bits=[*range(1, chosen.sizes["phase_bits"]), 0])
        return chosen.assign(rate=chosen.rate.where(chosen.status == Status.DONE))

    def baseline_for(self, shown: xr.Dataset) -> xr.DataArray:
        """The baseline's rates at the shown labels."""
        if self.baseline is None:
            raise InputError("a gain needs --baseline")
        rate = baseline_rate(self.results, self.baseline)
        return rate.sel(
            {axis: shown[axis].values[()] for axis in rate.dims if axis not in shown.dims}, drop=True
        )

    def archive(self) -> Snapshot:
        """The store, for figures that show designs."""
        if self.snapshot is None or not self.snapshot.store.campaign.archives_designs:
            raise InputError('this figure needs a store with its solutions (archive = "all")')
        return self.snapshot


def _rate(request: Request) -> Figure:
    return rate_figure(*assign_roles(request.selected(), request.x, request.facet, fix_rest=request.fix_rest))


def _gain(request: Request) -> Figure:
    shown, roles = assign_roles(request.selected(), request.x, request.facet, fix_rest=request.fix_rest)
    return gain_figure(shown, request.baseline_for(shown), str(request.baseline), roles)


def _heatmap(request: Request) -> Figure:
    chosen = request.selected()
    axes = [str(axis) for axis in chosen.rate.dims if axis != "seed"]
    taken = [str(name).lower() for name in (request.x, request.facet, "scheme")]
    varying = [axis for axis in axes if chosen.sizes[axis] > 1 and axis.lower() not in taken]
    y = (
        choice(request.y, axes, "--y")
        if request.y
        else next(iter(varying[0 if request.x else 1 :]), "scheme")
    )
    if y.lower() in taken[:2] or not (request.x or set(varying) - {y}):
        raise InputError("a heat map needs two different axes, --x and --y")
    shown, roles = assign_roles(chosen, request.x, request.facet, series=y)
    if request.baseline is None:
        return heatmap_figure(
            shown, computed(mean_interval(shown.rate))["mean"] / 1e6, RATE_TITLE, False, roles
        )
    gains = gain(shown.rate, request.baseline_for(shown))["gain"]
    return heatmap_figure(shown, gains, f"Gain over {request.baseline} (%)", True, roles)


def _distribution(request: Request) -> Figure:
    return distribution_figure(
        *assign_roles(request.selected(), None, request.facet, has_x=False, fix_rest=request.fix_rest)
    )


def _convergence(request: Request) -> Figure:
    chosen = request.selected()
    facet = request.facet or ("solver" if chosen.sizes.get("solver", 0) > 1 else None)
    others = [
        str(axis) for axis in chosen.rate.dims if str(axis).lower() not in ("scheme", str(facet).lower())
    ]
    one = fixed_at_a_finished_cell(chosen, others)
    return convergence_figure(request.archive(), *assign_roles(one, None, facet, has_x=False))


def _realisation(request: Request) -> Figure:
    chosen = request.selected()
    return realisation_figure(
        request.archive(), fixed_at_a_finished_cell(chosen, list(map(str, chosen.rate.dims)))
    )


# Each kind's function, and the options that it takes beside the selection.
KINDS = {
    "rate": (_rate, ("x", "facet")),
    "gain": (_gain, ("x", "facet", "baseline")),
    "heatmap": (_heatmap, ("x", "y", "facet", "baseline")),
    "distribution": (_distribution, ("facet",)),
    "convergence": (_convergence, ("facet",)),
    "realisation": (_realisation, ()),
}
