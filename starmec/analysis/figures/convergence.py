"""The progress of solvers and own schemes, on one realisation or as a mean over the seeds."""

from collections.abc import Collection

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from starmec.analysis import intervals
from starmec.analysis.figures.bands import fill_band
from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.scene import Scene
from starmec.analysis.figures.ticks import percent_scale, scale_values
from starmec.analysis.results import archived, computed
from starmec.analysis.statistics import MEAN, quietly
from starmec.model.arrays import Real
from starmec.store.datasets import Snapshot

_MOST_STEPS = 200
_LEVEL_MARKERS = 5


def convergence_figure(snapshot: Snapshot, scene: Scene, levels: Collection[str]) -> Drawing:
    """Each trace against its steps, and how far it still is from its end.

    The schemes in `levels`, and those that report no trace, are level lines at their result.
    """
    quantity, options = scene.quantity, scene.options
    facets = [
        [(style, *_progress(snapshot, scene, cells, levels)) for style, cells in scene.curves(facet)]
        for facet in scene.facets(scene.values)
    ]
    means = [np.concatenate([band[0] for *_, band in curves]) for curves in facets]
    is_relative = not quantity.is_decibels and not any((mean <= 0).any() for mean in means)
    # The second panel is for one solve; a mean is what a paper shows.
    has_second = (
        "seed" not in scene.values.dims if options["second_panel"] is None else options["second_panel"]
    )
    figure, stacks = scene.panels(1.7, 1.3) if has_second else scene.panels(2.1)
    scale_values(scene, stacks, means)
    scene.title_y(stacks, 0, scene.words.quantity_title(quantity))
    for stack, curves in zip(stacks, facets, strict=True):
        stack[-1].set_xlabel("Step")
        stack[-1].xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        if options["log_x"]:
            stack[-1].set_xscale("symlog", linthresh=1, linscale=0.3)
        last = max(1, *(steps.max(initial=0) for _, steps, _ in curves))
        for style, steps, band in curves:
            if len(steps) == 1:
                steps, band = np.linspace(0, last, _LEVEL_MARKERS), band.repeat(_LEVEL_MARKERS, 1)
                stack[0].plot(steps, band[0], **style)
            elif len(steps):
                style["markevery"] = 0.2 if len(steps) > 2 else 1
                stack[0].plot(steps, band[0], **style)
                if has_second:
                    stack[1].plot(
                        steps, abs(band[0] - band[0, -1]) * (100 / band[0, -1] if is_relative else 1), **style
                    )
            if options["bands"] and np.isfinite(band[1:]).any():
                fill_band(stack[0], steps, band[1:], style["color"])
    for stack in stacks if has_second else ():
        percent_scale(stack[1], 1e-3) if is_relative else None
        stack[1].set_ylim(bottom=0)
    if has_second:
        title = (
            "From the end (%, log scale)" if is_relative else quantity.difference.with_units("From the end")
        )
        scene.title_y(stacks, 1, scene.words.escape(title))
    scene.add_legend(figure)
    return figure


def _progress(
    snapshot: Snapshot, scene: Scene, cells: xr.DataArray, levels: Collection[str]
) -> tuple[Real, Real]:
    """Steps (S,), and the mean of the cells that count with its two limits (3, S)."""
    results, traces = np.atleast_1d(cells.values), []
    counts = ~np.isnan(results)
    if not counts.any():
        return np.empty(0), np.empty((3, 0))
    if cells["scheme"].item() not in levels:
        found = computed(archived(snapshot, "solutions", cells)[["trace", "trace_step"]])
        rows = zip(
            np.atleast_2d(found.trace_step.values)[counts],
            np.atleast_2d(found.trace.values)[counts],
            strict=True,
        )
        traces = [(steps[np.isfinite(trace)], trace[np.isfinite(trace)]) for steps, trace in rows]
    steps, samples = np.zeros(1), results[None, counts]
    if any(len(own) and own.max() > 0 for own, _ in traces):
        # Only from the last first step on does every seed have a value. A finished solve keeps its last.
        traces = [
            (own, trace) if len(own) else (np.zeros(1), [end])
            for (own, trace), end in zip(traces, results[counts], strict=True)
        ]
        steps = np.unique(np.concatenate([own for own, _ in traces]))
        steps = steps[steps >= max(own[0] for own, _ in traces)]
        steps = steps[np.unique(np.linspace(0, len(steps) - 1, _MOST_STEPS).round().astype(int))]
        samples = np.column_stack([np.interp(steps, own, trace) for own, trace in traces])
    with quietly():
        estimates = intervals.mean_interval(samples)
    return steps, scene.quantity.shown(np.array([estimates[name] for name in MEAN]))
