"""The kinds of figure, and how each reads a request."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import xarray as xr

from starmec.analysis.axes import Selection, in_scale_order, label_texts, position_of, select
from starmec.analysis.figures.curves import gain_figure, rate_figure
from starmec.analysis.figures.distribution import distribution_figure
from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.heatmap import gain_heatmap, mean_heatmap
from starmec.analysis.figures.one_cell import convergence_figure, realisation_figure
from starmec.analysis.figures.roles import Roles, assign_roles, fixed_at_a_finished_cell
from starmec.analysis.figures.scene import Look, Scene
from starmec.analysis.quantity import Quantity, chosen_metric
from starmec.analysis.results import of_scheme, values_of
from starmec.campaign.campaign import BOUND
from starmec.campaign.values import choice
from starmec.errors import InputError
from starmec.store.datasets import Snapshot


@dataclass(frozen=True)
class Request:
    """What to show. With `fix_rest`, axes that find no place are fixed instead of refused."""

    results: xr.Dataset
    snapshot: Snapshot | None
    roles: Roles = Roles()
    y: str | None = None
    baseline: str | None = None
    metric: str | None = None
    where: Selection = None
    look: Look = Look()
    fix_rest: bool = False

    def selected(self) -> xr.DataArray:
        """The chosen cells' values, less those of the baseline."""
        chosen = in_scale_order(select(self.results, self.where))
        if self.baseline is not None and chosen.sizes.get("scheme", 0) > 1:
            chosen = chosen.isel(
                scheme=[text != self.baseline_name() for text in label_texts(chosen["scheme"])]
            )
        values = values_of(chosen, chosen_metric(chosen, self.metric))
        if "seed" not in values.dims:
            raise InputError("a figure needs a seed axis")
        return values

    def scene(self, values: xr.DataArray, has_x: bool = True) -> Scene:
        """Some of `selected`, with a role for each axis."""
        shown, roles = assign_roles(values, self.roles, has_x, self.fix_rest)
        return Scene(shown, Quantity.of(shown), roles, self.look)

    def beside(self, scene: Scene, results: xr.Dataset, name: str) -> xr.DataArray:
        """A variable at a scene's labels, for every scheme that `results` have."""
        axes = [axis for axis in results[name].dims if axis != "scheme"]
        return values_of(results.sel({axis: scene.values[axis].values[()] for axis in axes}), name)

    def baseline_name(self) -> str:
        """The baseline, as the results spell it."""
        if self.baseline is None:
            raise InputError("a gain needs --baseline")
        if "scheme" not in self.results.dims:
            raise InputError("a baseline needs results with a scheme axis")
        return label_texts(self.results["scheme"])[position_of(self.results["scheme"], self.baseline)]

    def baseline_for(self, scene: Scene) -> tuple[xr.DataArray, str]:
        """The baseline's values at a scene's labels, and its name."""
        name = self.baseline_name()
        return self.beside(scene, of_scheme(self.results, name), scene.quantity.name), name

    def archive(self) -> Snapshot:
        """The store, for figures that show designs."""
        if self.snapshot is None or not self.snapshot.store.campaign.archives_designs:
            raise InputError('this figure needs a store with its solutions (archive = "all")')
        return self.snapshot


def _rate(request: Request) -> Drawing:
    scene = request.scene(request.selected())
    has_room = "scheme" in (scene.roles.series, scene.roles.x) and BOUND not in scene.values["scheme"].values
    if has_room and scene.quantity.name == "rate" and BOUND in request.results:
        bound = request.beside(scene, request.results, BOUND)
        return rate_figure(scene, bound if bound.notnull().any() else None)
    return rate_figure(scene, None)


def _gain(request: Request, is_median: bool) -> Drawing:
    scene = request.scene(request.selected())
    return gain_figure(scene, *request.baseline_for(scene), is_median)


def _heatmap(request: Request) -> Drawing:
    values, x = request.selected(), request.roles.x
    axes = [str(axis) for axis in values.dims if axis != "seed"]
    taken = [str(name).lower() for name in (x, request.roles.facet, "scheme")]
    varying = [axis for axis in axes if values.sizes[axis] > 1 and axis.lower() not in taken]
    y = choice(request.y, axes, "--y") if request.y else next(iter(varying[0 if x else 1 :]), "scheme")
    if y not in axes or y.lower() in taken[:2] or not (x or set(varying) - {y}):
        raise InputError("a heat map needs two different axes, --x and --y")
    scene = replace(request, roles=replace(request.roles, series=y)).scene(values)
    return (
        mean_heatmap(scene) if request.baseline is None else gain_heatmap(scene, *request.baseline_for(scene))
    )


def _distribution(request: Request) -> Drawing:
    return distribution_figure(request.scene(request.selected(), has_x=False))


def _convergence(request: Request) -> Drawing:
    snapshot, values = request.archive(), request.selected()
    facet = request.roles.facet or ("solver" if values.sizes.get("solver", 0) > 1 else None)
    shown = {name.lower() for name in (request.roles.series or "scheme", facet) if name}
    if "objective" in shown:
        raise InputError("traces of different objectives have different units; --select one objective")
    one = fixed_at_a_finished_cell(
        values, [str(axis) for axis in values.dims if str(axis).lower() not in shown]
    )
    # A trace is in the measure of its own cell's objective.
    cells = request.results.sel({axis: label.values[()] for axis, label in one.coords.items()})
    measure = values_of(cells, chosen_metric(cells, None))
    request = replace(request, roles=replace(request.roles, facet=facet))
    return convergence_figure(snapshot, request.scene(measure, has_x=False))


def _realisation(request: Request) -> Drawing:
    snapshot, values = request.archive(), request.selected()
    cell = fixed_at_a_finished_cell(values, list(map(str, values.dims)))
    return realisation_figure(snapshot, request.scene(cell, has_x=False))


_ALONG_X = ("x", "series", "facet", "metric", "log_x", "log_y")
# Each kind's function, and the options that it takes beside the selection, the labels and the switches.
KINDS: dict[str, tuple[Callable[[Request], Drawing], tuple[str, ...]]] = {
    "rate": (_rate, _ALONG_X),
    "gain": (partial(_gain, is_median=False), (*_ALONG_X, "baseline")),
    "median_gain": (partial(_gain, is_median=True), (*_ALONG_X, "baseline")),
    "heatmap": (_heatmap, ("x", "y", "facet", "metric", "baseline")),
    "distribution": (_distribution, ("series", "facet", "metric")),
    "convergence": (_convergence, ("series", "facet")),
    "realisation": (_realisation, ()),
}
