"""From a store and a request to a figure, and from a figure to files."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from starmec.analysis.axes import Selection
from starmec.analysis.figures.drawing import Drawing, check_maths, own_settings
from starmec.analysis.figures.kinds import KINDS, Request
from starmec.analysis.figures.roles import Roles
from starmec.analysis.figures.scene import Look
from starmec.analysis.outputs import StorePath, beside, new_file
from starmec.analysis.results import Source, results_in, results_of
from starmec.analysis.wording import Labels, checked_labels
from starmec.campaign.values import as_list, choice
from starmec.errors import InputError
from starmec.store.datasets import Snapshot, in_label_order
from starmec.store.reader import Store

FORMATS = ("png", "pdf", "svg", "eps")


def figure(
    source: Source,
    kind: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    facet: str | None = None,
    baseline: str | None = None,
    where: Selection = None,
    metric: str | None = None,
    series: str | None = None,
    labels: Labels = None,
    bands: bool = True,
    second_panel: bool | None = None,
    title: bool = True,
    log_x: bool | None = None,
    log_y: bool | None = None,
) -> Figure:
    """A Matplotlib figure of a store, a dataset of results, or any labelled array with a seed axis.

    kind: "rate" (the means), "gain", "median_gain", "heatmap", "distribution", "convergence" or
        "realisation". By default a heat map if `y` is given, else the gain if `baseline` is, else the means.
    x, y, facet, series: the axes to show; `series` gives the curves, and is the schemes by default.
        An axis that varies and finds no place must be fixed with `where`.
    where: the labels to keep, as in {"N": 10, "scheme": ["es", "ms"]}.
    metric: the variable to show; by default the measure of the campaign's objective.
    labels: other names for schemes, axes and the metric, as in {"es": "Proposed", "M": "Elements $M$"}.
        They alone are read as maths.
    bands, second_panel, title, log_x, log_y: switches. None leaves the choice to the data.
    """
    look = Look(labels, bands, second_panel, title, log_x, log_y)
    return _drawing(
        source, _kind(kind, y, baseline), Roles(x, series, facet), y, baseline, metric, where, look
    )


def plot(
    store: StorePath,
    out: str | os.PathLike[str] | None = None,
    kind: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    facet: str | None = None,
    baseline: str | None = None,
    where: Selection = None,
    formats: Sequence[str] = ("png", "pdf"),
    metric: str | None = None,
    series: str | None = None,
    labels: Labels = None,
    bands: bool = True,
    second_panel: bool | None = None,
    title: bool = True,
    log_x: bool | None = None,
    log_y: bool | None = None,
) -> list[Path]:
    """Save a `figure` and return the paths.

    out: a .png, .pdf, .svg or .eps file; or a name without an ending, which gets one file for each of
        `formats`. By default the files go beside the store, named after the metric and the kind.
    """
    kind = _kind(kind, y, baseline)
    parts = [re.sub(r"\W", "_", part) for part in (metric, None if kind == "rate" else kind) if part]
    stem = beside(Path(store), "".join(f"_{part}" for part in parts)) if out is None else Path(out)
    if out is not None and stem.suffix[1:].isalpha():
        choice(stem.suffix[1:], FORMATS, f"the ending of {stem}")
        paths = [stem]
    else:
        paths = [Path(f"{stem}.{choice(ending, FORMATS, '--format')}") for ending in as_list(formats)]
    look = Look(labels, bands, second_panel, title, log_x, log_y)
    return save_files(_drawing(store, kind, Roles(x, series, facet), y, baseline, metric, where, look), paths)


def overview(
    snapshot: Snapshot,
    kind: str,
    baseline: str | None = None,
    metric: str | None = None,
    where: Selection = None,
) -> Drawing:
    """A figure that needs no choices: axes that find no place are fixed, as its title says."""
    draw, options = KINDS[kind]
    baseline, metric = baseline if "baseline" in options else None, metric if "metric" in options else None
    request = Request(
        results_in(snapshot), snapshot, baseline=baseline, metric=metric, where=where, fix_rest=True
    )
    with own_settings():
        return draw(request)


def save_files(drawing: Drawing, paths: list[Path]) -> list[Path]:
    """Save a figure in the format of each path's ending."""
    drawing.settle()
    for path in paths:
        with new_file(path) as partial:
            partial.write_bytes(drawing.rendered(path.suffix[1:].lower()))
    return paths


def _drawing(
    source: Source,
    kind: str,
    roles: Roles,
    y: str | None,
    baseline: str | None,
    metric: str | None,
    where: Selection,
    look: Look,
) -> Drawing:
    draw, options = KINDS[kind]
    for option, value in {
        **vars(roles),
        "y": y,
        "baseline": baseline,
        "metric": metric,
        "log_x": look.log_x,
        "log_y": look.log_y,
    }.items():
        if value is not None and option not in options:
            raise InputError(f"a {kind} figure takes no --{option.replace('_', '-')}")
    snapshot = Snapshot(Store.open(source)) if isinstance(source, str | os.PathLike) else None
    results = results_in(snapshot) if snapshot else in_label_order(results_of(source))
    labels = checked_labels(look.labels, results, *map(str, results.data_vars))
    with own_settings():
        for key, label in labels.items():
            check_maths(key, label)
        return draw(
            Request(results, snapshot, roles, y, baseline, metric, where, replace(look, labels=labels))
        )


def _kind(kind: str | None, y: str | None, baseline: str | None) -> str:
    return choice(kind or ("heatmap" if y else "gain" if baseline else "rate"), KINDS, "--kind")
