"""The figure that a campaign's [figure] table asks for."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.plotting import USUAL_FORMATS, draw, files_for
from starmec.analysis.figures.request import NoArchiveError
from starmec.campaign.campaign import Campaign
from starmec.errors import naming
from starmec.store.datasets import Snapshot
from starmec.store.reader import Store


def closing_figure(
    store: Path, results: xr.Dataset, snapshot: Snapshot | None, keywords: dict[str, Any]
) -> tuple[Drawing, list[Path]]:
    """The figure that ends a run, and its files. An axis that finds no place is fixed, as the title says."""
    paths = files_for(store, keywords.get("out"), keywords.get("formats", USUAL_FORMATS))
    return draw(results, snapshot, keywords.get("kind"), keywords, fix_rest=True), paths


def check_figure(keywords: dict[str, Any], campaign: Campaign) -> None:
    """Draw the figure of placeholder results, so that a mistake shows before the run and not after it."""
    store, grid = Store(Path("placeholder"), campaign, [], {}), campaign.grid
    variables = {
        name: (
            grid.axes,
            np.broadcast_to(np.ones((), column.dtype), tuple(grid.sizes.values())),
            store.nodes[name]["attributes"],
        )
        for name, column in store.columns.items()
        if not column.group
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
