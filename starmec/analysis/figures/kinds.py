"""The kinds of figure, and how each reads a request."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from starmec.analysis.figures.convergence import convergence_figure
from starmec.analysis.figures.curves import gain_figure, rate_figure
from starmec.analysis.figures.distribution import distribution_figure
from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.heatmap import gain_heatmap, mean_heatmap
from starmec.analysis.figures.realisation import realisation_figure
from starmec.analysis.figures.request import FigureRequest
from starmec.analysis.figures.roles import fixed_at_a_finished_cell
from starmec.analysis.quantity import chosen_metric
from starmec.analysis.results import at_labels_of, has_built_in, values_of
from starmec.campaign.campaign import BOUND
from starmec.campaign.values import choice
from starmec.errors import InputError


def _rate(request: FigureRequest) -> Drawing:
    scene = request.scene(request.selected())
    has_room = "scheme" in (scene.roles.series, scene.roles.x) and BOUND not in scene.values["scheme"].values
    if has_room and scene.quantity.name == "rate" and has_built_in(request.results, BOUND):
        bound = values_of(at_labels_of(scene.values.drop_vars("scheme"), request.results), BOUND)
        return rate_figure(scene, bound if bound.notnull().any() else None)
    return rate_figure(scene, None)


def _gain(request: FigureRequest, is_median: bool) -> Drawing:
    return gain_figure(*request.paired(request.scene(request.selected())), is_median)


def _heatmap(request: FigureRequest) -> Drawing:
    values, x = request.selected(), request.options["x"]
    axes = [str(axis) for axis in values.dims if axis != "seed"]
    taken = [str(name).lower() for name in (x, request.options["facet"], "scheme")]
    varying = [axis for axis in axes if values.sizes[axis] > 1 and axis.lower() not in taken]
    y = request.options["y"]
    y = choice(y, axes, "--y") if y else next(iter(varying[0 if x else 1 :]), "scheme")
    if y not in axes or y.lower() in taken[:2] or not (x or set(varying) - {y}):
        raise InputError("a heat map needs two different axes, --x and --y")
    scene = request.scene(values, replace(request.roles, series=y))
    return gain_heatmap(*request.paired(scene)) if request.baselines else mean_heatmap(scene)


def _distribution(request: FigureRequest) -> Drawing:
    return distribution_figure(request.scene(request.selected(), has_x=False))


def _convergence(request: FigureRequest, is_mean: bool) -> Drawing:
    values, roles = request.selected(with_baselines=True), request.roles
    shown = {name.lower() for name in (roles.series or "scheme", roles.dashes, roles.facet) if name}
    if not roles.facet and "solver" not in shown and values.sizes.get("solver", 0) > 1:
        roles, shown = replace(roles, facet="solver"), shown | {"solver"}
    if "objective" in shown:
        raise InputError("traces of different objectives have different units; --select one objective")
    kept = shown | ({"seed"} if is_mean else set())
    one = fixed_at_a_finished_cell(
        values, [str(axis) for axis in values.dims if str(axis).lower() not in kept]
    )
    # A trace is in the measure of its own cell's objective.
    cells = at_labels_of(one, request.results)
    scene = request.scene(values_of(cells, chosen_metric(cells, None)), roles, has_x=False)
    return convergence_figure(request.archive(), scene, request.baselines)


def _realisation(request: FigureRequest) -> Drawing:
    values = request.selected()
    scene = request.scene(fixed_at_a_finished_cell(values, list(map(str, values.dims))), has_x=False)
    return realisation_figure(request.archive(), scene, has_built_in(request.results, "offload_rate"))


_CURVES = ("series", "facet", "units", "log_x", "log_y")
# Each kind's function, and the options that it takes beside those that every kind takes.
KINDS: dict[str, tuple[Callable[[FigureRequest], Drawing], tuple[str, ...]]] = {
    "rate": (_rate, (*_CURVES, "x", "metric")),
    "gain": (partial(_gain, is_median=False), (*_CURVES, "x", "metric", "baseline")),
    "median_gain": (partial(_gain, is_median=True), (*_CURVES, "x", "metric", "baseline")),
    "heatmap": (_heatmap, ("x", "y", "facet", "metric", "units", "baseline")),
    "distribution": (_distribution, ("series", "facet", "metric", "units")),
    "convergence": (partial(_convergence, is_mean=False), (*_CURVES, "baseline")),
    "mean_convergence": (partial(_convergence, is_mean=True), (*_CURVES, "baseline")),
    "realisation": (_realisation, ()),
}
