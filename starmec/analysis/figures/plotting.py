"""From a store and a request to a figure, and from a figure to files."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from starmec.analysis.figures.kinds import KINDS, Request
from starmec.analysis.figures.style import RC
from starmec.analysis.outputs import beside, new_file
from starmec.analysis.results import Selection, Source, StorePath
from starmec.campaign.values import as_list, choice
from starmec.errors import InputError
from starmec.store.datasets import Snapshot, in_label_order
from starmec.store.reader import Store

FORMATS = ("png", "pdf", "svg")


def figure(
    source: Source,
    kind: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    facet: str | None = None,
    baseline: str | None = None,
    where: Selection = None,
) -> Figure:
    """A Matplotlib figure of a store, or of a dataset of results.

    kind: "rate", "gain", "heatmap", "distribution", "convergence" or "realisation". By default a heat map
        if `y` is given, else the gain if `baseline` is, else the rate.
    x, y, facet: the axes to show. One that varies and finds no place must be fixed with `where`.
    where: the labels to keep, as in {"N": 10, "scheme": ["es", "ms"]}.
    """
    kind = _kind(kind, y, baseline)
    draw, options = KINDS[kind]
    for option, value in {"x": x, "y": y, "facet": facet, "baseline": baseline}.items():
        if value is not None and option not in options:
            raise InputError(f"a {kind} figure takes no --{option}")
    if isinstance(source, xr.Dataset):
        request = Request(in_label_order(source), None, x, y, facet, baseline, where)
    else:
        snapshot = Snapshot(Store.open(source))
        request = Request(in_label_order(snapshot.results()), snapshot, x, y, facet, baseline, where)
    with matplotlib.rc_context(RC):
        return draw(request)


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
) -> list[Path]:
    """Save a `figure` and return the paths.

    out: a .png, .pdf or .svg file; or a name without an ending, which gets one file for each of `formats`.
        By default the files go beside the store.
    """
    kind = _kind(kind, y, baseline)
    stem = beside(Path(store), "" if kind == "rate" else f"_{kind}") if out is None else Path(out)
    if out is not None and stem.suffix[1:].isalpha():
        choice(stem.suffix[1:], FORMATS, f"the ending of {stem}")
        paths = [stem]
    else:
        paths = [Path(f"{stem}.{choice(ending, FORMATS, '--format')}") for ending in as_list(formats)]
    return save_files(figure(store, kind, x=x, y=y, facet=facet, baseline=baseline, where=where), paths)


def overview(snapshot: Snapshot, kind: str, baseline: str | None = None) -> Figure:
    """A figure that needs no choices: axes that find no place are fixed, as its title says."""
    draw, options = KINDS[kind]
    baseline = baseline if "baseline" in options else None
    with matplotlib.rc_context(RC):
        return draw(Request(in_label_order(snapshot.results()), snapshot, baseline=baseline, fix_rest=True))


def save_files(drawing: Figure, paths: list[Path]) -> list[Path]:
    """Save a figure in the format of each path's ending."""
    for path in paths:
        with new_file(path) as partial, partial.open("wb") as file:
            save(drawing, file, path.suffix[1:].lower())
    return paths


def save(drawing: Figure, file: IO[bytes], ending: str) -> None:
    """Render a figure. A user's name in a script that the fonts lack is no reason for a warning."""
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawing.savefig(file, format=ending)


def _kind(kind: str | None, y: str | None, baseline: str | None) -> str:
    return choice(kind or ("heatmap" if y else "gain" if baseline else "rate"), KINDS, "--kind")
