"""Means and gains against one axis, with their 95% bands."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from starmec.analysis import intervals
from starmec.analysis.axes import label_texts
from starmec.analysis.figures.bands import draw_bands, finished
from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.scene import Scene
from starmec.analysis.figures.style import wrapped
from starmec.analysis.figures.ticks import log_y, percent_scale
from starmec.analysis.statistics import GAIN, MEAN, MEDIAN_GAIN, over_seeds
from starmec.campaign.campaign import BOUND
from starmec.errors import InputError

# Curves closer than this share of the height hide each other.
_COINCIDENT = 0.02
_LOG_SPAN = 50


def rate_figure(scene: Scene, bound: xr.DataArray | None) -> Drawing:
    """Means, under their `bound`. Where curves nearly coincide, a second panel spreads them out."""
    quantity, values = scene.quantity, scene.values
    whole = scene if bound is None else _with_bound(scene, bound)
    bands = estimated(intervals.mean_interval, MEAN, whole.values) / quantity.scale
    finite = bands.values[0][np.isfinite(bands.values[0])]
    is_log = quantity.scale == 1 and len(finite) > 0 and finite.max() > _LOG_SPAN * finite.min() > 0
    is_log = is_log if scene.look.log_y is None else scene.look.log_y
    if is_log and not (len(finite) and finite.min() > 0):
        raise InputError("--log-y needs means above zero")
    leader = _leader(scene, bands.drop_sel(scheme=BOUND) if whole is not scene else bands, is_log)
    figure, stacks = scene.panels(2.1) if leader is None else scene.panels(2.1, 1.5)
    if is_log:
        log_y(stacks[0][0], finite)
    draw_bands(whole, stacks, 0, bands, scene.words.quantity_title(quantity))
    is_marked = False
    if leader is not None:
        others = values.drop_sel(scheme=leader) if scene.roles.series == "scheme" else values
        losses = partial(intervals.mean_gain, sign=-quantity.sign)
        gaps = estimated(losses, (*GAIN, "skewed"), others, values.sel(scheme=leader, drop=True))
        percent_scale(stacks[0][1], 0.01, gaps.values[:3])
        words = ["Above" if quantity.lower_is_better else "Below", scene.words.scheme(leader, short=True)]
        is_marked = draw_bands(whole, stacks, 1, gaps, wrapped([*words, "(%, log scale)"], 1.6))
        stacks[0][1].set_ylim(top=max(2 * stacks[0][1].get_ylim()[1], 0.02))
    return finished(whole, figure, stacks, is_marked)


def gain_figure(scene: Scene, baseline: xr.DataArray, name: str, is_median: bool) -> Drawing:
    """Paired gains over the scheme `name`, whose values are `baseline`: of the means, or their median."""
    estimate, names = (
        (intervals.median_gain, MEDIAN_GAIN) if is_median else (intervals.mean_gain, (*GAIN, "skewed"))
    )
    bands = estimated(partial(estimate, sign=scene.quantity.sign), names, scene.values, baseline)
    figure, stacks = scene.panels(2.3)
    sizes = abs(bands.values[0][np.isfinite(bands.values[0])])
    title = gain_title(scene, name, is_median)
    spans_decades = len(sizes) and sizes.max() > 10 * max(np.median(sizes), 1)
    if spans_decades if scene.look.log_y is None else scene.look.log_y:
        percent_scale(stacks[0][0], 1, bands.values[:3])
        title += "\nlog scale beyond ±1"
    for stack in stacks:
        stack[0].axhline(0, color="0.4", linewidth=0.6)
    return finished(scene, figure, stacks, draw_bands(scene, stacks, 0, bands, title))


def gain_title(scene: Scene, baseline: str, is_median: bool = False) -> str:
    """The name of an axis of gains."""
    quantity = scene.quantity
    word = "Median " * is_median + ("saving" if quantity.lower_is_better else "gain")
    subject = [] if quantity.name == "rate" else [f"in {scene.words.escape(quantity.long_name)}"]
    return wrapped([word.capitalize(), *subject, "over", f"{scene.words.scheme(baseline)} (%)"], 2.2)


def estimated(
    estimate: Callable[..., intervals.Estimates], names: Sequence[str], *arrays: xr.DataArray
) -> xr.DataArray:
    """Some of the estimates at each point, along a first axis "part"."""
    columns = over_seeds(estimate, *arrays)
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
    is_wanted = scene.look.second_panel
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
