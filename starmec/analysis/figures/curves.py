"""Means and gains against one axis, with their 95% bands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from starmec.analysis import intervals
from starmec.analysis.axes import label_texts
from starmec.analysis.figures.bands import draw_bands, finished
from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.scene import Scene
from starmec.analysis.figures.style import wrapped
from starmec.analysis.figures.ticks import percent_scale, scale_values, wants_log
from starmec.analysis.statistics import MEAN, Columns, mean_interval, paired_columns
from starmec.campaign.campaign import BOUND
from starmec.errors import InputError

# Curves closer than this share of the height hide each other.
_COINCIDENT = 0.02
_FEASIBLE_IN = 0.8


def rate_figure(scene: Scene, bound: xr.DataArray | None) -> Drawing:
    """Means, under their `bound`. Where curves nearly coincide, a second panel spreads them out."""
    quantity, values = scene.quantity, scene.values
    whole = scene if bound is None else _with_bound(scene, bound)
    bands = quantity.shown(stacked(mean_interval(whole.values), MEAN))
    is_log = wants_log(scene, _by_facet(scene, bands[0]))
    leader = _leader(scene, bands.drop_sel(scheme=BOUND) if whole is not scene else bands, is_log)
    figure, stacks, whole = _panels(whole, "Feasible (%)", 2.1, *[1.5] * (leader is not None))
    scale_values(scene, stacks, _by_facet(scene, bands[0]))
    draw_bands(whole, stacks, 0, bands, scene.words.quantity_title(quantity))
    if leader is None:
        return finished(whole, figure, stacks, False)
    others = values.drop_sel(scheme=leader) if scene.roles.series == "scheme" else values
    gaps, is_difference = compared(scene, others, values.sel(scheme=leader, drop=True))
    gaps[:3] *= -quantity.sign if is_difference else -1
    units = (
        scene.words.escape(quantity.difference.with_units("").strip()) if is_difference else "(%, log scale)"
    )
    words = ["Above" if quantity.lower_is_better else "Below", scene.words.scheme(leader, short=True), units]
    in_percent = [] if is_difference else scene.y_axes(stacks, 1, _by_facet(scene, gaps[:3]))
    for axes, shown in in_percent:
        percent_scale(axes, 0.01, shown)
    is_marked = draw_bands(whole, stacks, 1, gaps, wrapped(words, 1.6).strip())
    for axes, _ in in_percent:
        axes.set_ylim(top=max(2 * axes.get_ylim()[1], 0.02))
    return finished(whole, figure, stacks, is_marked)


def gain_figure(scene: Scene, baseline: xr.DataArray, name: str, is_median: bool) -> Drawing:
    """Paired gains over the scheme `name`, whose values are `baseline`: of the means, or their median."""
    bands, is_difference = compared(scene, scene.values, baseline, is_median)
    figure, stacks, scene = _panels(scene, "Both\nfeasible (%)", 2.3)
    sizes = abs(bands.values[0][np.isfinite(bands.values[0])])
    title = gain_title(scene, name, is_difference, is_median)
    spans_decades = not is_difference and len(sizes) and sizes.max() > 10 * max(np.median(sizes), 1)
    if spans_decades if scene.options["log_y"] is None else scene.options["log_y"]:
        for axes, shown in scene.y_axes(stacks, 0, _by_facet(scene, bands[:3])):
            percent_scale(axes, 1, shown)
        title += "\nlog scale beyond ±1"
    for stack in stacks:
        stack[0].axhline(0, color="0.4", linewidth=0.6)
    return finished(scene, figure, stacks, draw_bands(scene, stacks, 0, bands, title))


def compared(
    scene: Scene, values: xr.DataArray, base: xr.DataArray, is_median: bool = False
) -> tuple[xr.DataArray, bool]:
    """Gains in percent with their limits, `stacked`; or differences in their place. And whether they are."""
    columns = paired_columns(values, base, scene.quantity)
    is_difference = "difference_median" in columns
    name = ("difference" if is_difference else "gain") + "_median" * is_median
    parts = stacked(columns, [name, f"{name}_low", f"{name}_high", *["skewed"] * (not is_median)])
    return parts / (scene.quantity.scale if is_difference else 1), is_difference


def gain_title(scene: Scene, baseline: str, is_difference: bool, is_median: bool = False) -> str:
    """The name of an axis of gains or differences."""
    quantity, words = scene.quantity, scene.words
    word = "difference" if is_difference else "saving" if quantity.lower_is_better else "gain"
    subject = [] if quantity.name == "rate" else [f"in {words.escape(quantity.long_name)}"]
    units = words.escape(quantity.difference.with_units("")) if is_difference else " (%)"
    rest = ["from" if is_difference else "over", words.scheme(baseline) + units]
    return wrapped([("median " * is_median + word).capitalize(), *subject, *rest], 2.2)


def _panels(scene: Scene, title: str, *heights: float) -> tuple[Drawing, list[list[Axes]], Scene]:
    """Panels, with the feasible shares below them if any is under 1; and the scene that is left to draw."""
    if scene.feasible is None or scene.options["second_panel"] is False:
        return *scene.panels(*heights), scene
    figure, stacks = scene.panels(*heights, _FEASIBLE_IN)
    shares = 100 * stacked(mean_interval(scene.feasible), ["mean"])
    draw_bands(scene, stacks, len(heights), shares, title)
    for stack in stacks:
        stack[-1].set(ylim=(-12, 112), yticks=(0, 50, 100))
    return figure, stacks, replace(scene, feasible=None)


def _by_facet(scene: Scene, data: xr.DataArray) -> list[np.ndarray]:
    return [facet.values for facet in scene.facets(data)]


def stacked(columns: Columns, names: Sequence[str]) -> xr.DataArray:
    """Some statistics along a first axis "part"."""
    first = columns[names[0]]
    return xr.DataArray(
        np.stack([columns[name].values for name in names]), first.coords, ("part", *first.dims)
    )


def _with_bound(scene: Scene, bound: xr.DataArray) -> Scene:
    """The bound as one more series. It is the same for all the schemes that it covers."""
    schemes = label_texts(scene.values["scheme"])
    is_covered = bound.notnull().any([axis for axis in bound.dims if axis != "scheme"])
    covered = set(np.compress(is_covered.values, label_texts(bound["scheme"])))
    curve = bound.max("scheme").expand_dims(scheme=[BOUND])
    values = xr.concat(
        [scene.values.assign_coords(scheme=schemes), curve],
        "scheme",
        coords="minimal",
        compat="override",
        join="exact",
    )
    return replace(scene, values=values, outside=frozenset(schemes) - covered)


def _leader(scene: Scene, bands: xr.DataArray, is_log: bool) -> str | None:
    """The best scheme, if a second panel is to show how far the others are from it."""
    is_wanted = scene.options["second_panel"]
    if "scheme" not in (scene.roles.series, scene.roles.x) or bands.sizes["scheme"] < 2:
        if is_wanted:
            raise InputError("the second panel compares schemes, and needs two or more in one panel")
        return None
    bands = bands.where(np.isfinite(bands))
    bands = np.log(bands.where(bands > 0)) if is_log else bands  # type: ignore[assignment]
    means = bands[0].transpose("scheme", ...).values.reshape(bands.sizes["scheme"], -1)
    if is_wanted is False or np.isnan(means).all():
        return None
    counts = intervals.count(means)
    levels = np.nansum(means, 1) / np.where(counts, counts, np.nan)
    height = np.nanmax(bands.values) - np.nanmin(bands.values)
    if not is_wanted and not (np.diff(np.sort(levels)) < _COINCIDENT * height).any():
        return None
    # A scheme that lacks some points must not lead for that reason.
    merits = np.where(counts == counts.max(), scene.quantity.sign * levels, -np.inf)
    return label_texts(bands["scheme"])[merits.argmax()]
