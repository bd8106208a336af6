"""A campaign's [figure] table, which takes the keywords of `plot`."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from starmec.analysis.figure_options import FigureOptions
from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.plotting import USUAL_FORMATS, draw, files_for
from starmec.analysis.figures.request import NoArchiveError
from starmec.campaign.campaign import Campaign
from starmec.campaign.values import absolute_path, as_list, known_keys, scalar
from starmec.errors import naming
from starmec.keywords import about
from starmec.store.datasets import Snapshot
from starmec.store.reader import Store

_OPTIONS = about(FigureOptions)
_LISTS = ("formats", "series", "baseline")


def parse_figure(table: Any, folder: Path) -> dict[str, Any]:
    """The table as keywords for `plot`, in types that JSON holds. `out` is relative to `folder`."""
    given = known_keys(table, ("kind", "out", "formats", *_OPTIONS), "[figure]")
    keywords: dict[str, Any] = {}
    for name, value in ((name, value) for name, value in given.items() if value is not None):
        place = f"[figure] {name}"
        if name in ("where", "labels"):
            entries = known_keys(value, map(str, value if isinstance(value, dict) else ()), place).items()
            keywords[name] = {k: list(map(str, as_list(v))) if name == "where" else v for k, v in entries}
        elif name in _LISTS and not isinstance(value, str):
            keywords[name] = [scalar(item, str, place) for item in as_list(value)]
        elif name == "out":
            keywords[name] = absolute_path(str(scalar(value, Path, place)), folder)
        else:
            keywords[name] = scalar(value, _OPTIONS[name].flag if name in _OPTIONS else str, place)
    return keywords


def closing_figure(
    store: Path, results: xr.Dataset, snapshot: Snapshot | None, keywords: dict[str, Any]
) -> tuple[Drawing, list[Path]]:
    """The figure that ends a run, and its files. An axis that finds no place is fixed, as the title says."""
    paths = files_for(store, keywords.get("out"), keywords.get("formats", USUAL_FORMATS))
    options = {name: value for name, value in keywords.items() if name in _OPTIONS}
    return draw(results, snapshot, keywords.get("kind"), options, fix_rest=True), paths


def check_figure(keywords: dict[str, Any], campaign: Campaign) -> None:
    """Draw the figure of placeholder results, so that a mistake shows before the run and not after it."""
    store, grid = Store(Path("placeholder"), campaign, [], {}), campaign.grid
    variables = {
        name: (
            grid.axes,
            np.broadcast_to(np.ones((), store.columns[name].dtype), tuple(grid.sizes.values())),
            store.nodes[name]["attributes"],
        )
        for name in (*store.results, "status")
    }
    results = xr.Dataset(variables, grid.labels, {"campaign": json.dumps(campaign.as_tables())})
    if "seed" not in map(str.lower, keywords.get("where", ())):
        results = results.isel(seed=slice(2))
    with naming("[figure]"):
        try:
            closing_figure(store.path, results, None, keywords)
        except NoArchiveError:
            if not campaign.archives_designs:
                raise
