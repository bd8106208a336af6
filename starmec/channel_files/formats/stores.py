"""The channels that another campaign archived."""

from pathlib import Path

import xarray as xr

from starmec.channel_files.contents import Content, FileArray, Struct
from starmec.channel_files.formats.labelled import labelled, largest
from starmec.errors import InputError, suggest
from starmec.store.datasets import Snapshot
from starmec.store.layout import group_of
from starmec.store.reader import Store


def open_store(path: Path, group: str) -> Content:
    """One shape's channels: those of `group`, or the largest."""
    store = Store.open(path)
    if not store.campaign.archives_designs:
        raise InputError('has no channels: it was run with archive = "rates"')
    shapes = {group_of("channels", shape): shape for _, shape in store.grid.shapes()}
    group = group.strip("/") or largest(shapes)
    if group not in shapes:
        raise InputError(f"has no group {group!r}; {suggest(group, shapes)}")
    variables = Snapshot(store).channels(shapes[group]).variables
    return labelled(Struct.of({str(name): values for name, values in variables.items()}, _variable))


def _variable(values: xr.Variable) -> FileArray:
    return FileArray(values.shape, lambda region: values[region].values, dims=tuple(map(str, values.dims)))
