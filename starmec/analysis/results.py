"""A store's results as an xarray dataset, and selection from it by label."""

import os
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from starmec.campaign.values import as_list, choice, known_keys, scalar
from starmec.errors import InputError
from starmec.store.datasets import Snapshot, in_label_order
from starmec.store.reader import Store

StorePath = str | os.PathLike[str]
Source = StorePath | xr.Dataset
Selection = Mapping[str, Any] | None
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def open_results(store: StorePath) -> xr.Dataset:
    """The results of a store, lazily.

    Unlike `xarray.open_zarr`, it sorts the labels, and raises `DamagedStoreError` when a chunk that is
    needed turns out to be missing or corrupt.
    """
    return in_label_order(Snapshot(Store.open(store)).results())


def results_of(source: Source) -> xr.Dataset:
    """A dataset as it is, or the results of the store at a path."""
    return source if isinstance(source, xr.Dataset) else open_results(source)


def select(data: Labelled, where: Selection) -> Labelled:
    """Keep the given labels on each named axis. No axis is dropped. Labels may come as text."""
    for axis, wanted in known_keys(where or {}, map(str, data.indexes), "the selection").items():
        positions = {position_of(data, axis, label) for label in as_list(wanted)}
        data = data.isel({axis: sorted(positions)})
    return data


def position_of(data: xr.Dataset | xr.DataArray, axis: str, label: Any) -> int:
    """Where a label is on an axis."""
    labels = data[axis].values
    if labels.dtype.kind not in "if":
        return labels.tolist().index(choice(label, labels.tolist(), axis))
    found = np.flatnonzero(labels == scalar(label, int if labels.dtype.kind == "i" else float, axis))
    if not len(found):
        listed = ", ".join(f"{value:g}" for value in labels[:20]) + (", ..." if len(labels) > 20 else "")
        raise InputError(f"there is no {axis} = {label}; there are {listed}")
    return int(found[0])


def computed(data: Labelled) -> Labelled:
    """Compute here, a chunk at a time: a Dask client of the user's may not be able to see the store."""
    return data.compute(scheduler="synchronous")
