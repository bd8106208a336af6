"""netCDF and plain HDF5 files. netCDF4 is HDF5 too, so h5py reads all but classic netCDF."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np

from starmec.channel_files.contents import (
    EMPTY,
    Content,
    FileArray,
    Struct,
    Unusable,
    UsualLayout,
    holds_numbers,
    in_memory,
)
from starmec.channel_files.formats.conventions import ATTRIBUTES, decoded
from starmec.channel_files.formats.hdf5 import NEVER_WRITTEN, is_unwritten, open_hdf5
from starmec.channel_files.formats.labelled import labelled, largest
from starmec.errors import InputError, suggest
from starmec.system.paths import netcdf_path

# How netCDF4 marks a dimension that has no labels, and a variable that only shares a dimension's name.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_NOT_A_COORDINATE = "_nc4_non_coord_"


def open_classic(path: Path, group: str, resources: ExitStack) -> Content:
    """The variables of a netCDF file older than netCDF4."""
    file = resources.enter_context(netCDF4.Dataset(**netcdf_path(path)))
    file.set_auto_maskandscale(False)
    if path.stat().st_size < sum(stored.size * stored.dtype.itemsize for stored in file.variables.values()):
        raise InputError("is cut short: it ends before its variables do")  # the library would read zeros
    if group.strip("/"):
        raise InputError(f"has no group {group!r}")

    def content_of(stored: Any) -> Content:
        if not holds_numbers(stored.dtype):
            return Unusable()
        array = FileArray(
            stored.shape, lambda region: np.asarray(stored[region or ...]), dims=stored.dimensions
        )
        return decoded(
            array, stored.dtype, {key: stored.getncattr(key) for key in ATTRIBUTES if key in stored.ncattrs()}
        )

    listed = (str(getattr(owner, "coordinates", "")) for owner in (file, *file.variables.values()))
    return _with_seeds(file.variables, lambda name: content_of(file[name]), listed)


def open_groups(path: Path, group: str, resources: ExitStack) -> Content:
    """The variables of an HDF5 file's `group`; by default the root's, or the largest shape's in an export."""
    place = file = resources.enter_context(open_hdf5(path))
    if not group and (shapes := _subgroups(file.get("channels"))):
        group = f"channels/{largest(shapes)}"
    for name in filter(None, group.split("/")):
        if name not in (groups := _subgroups(place)):
            raise InputError(f"has no group {group!r}" + f"; {suggest(name, groups)}" * bool(groups))
        place = place[name]
    return _content(place, cache(lambda: resources.enter_context(netCDF4.Dataset(**netcdf_path(path)))))


def _subgroups(group: Any) -> list[str]:
    return (
        [name for name in group if isinstance(group.get(name), h5py.Group)]
        if isinstance(group, h5py.Group)
        else []
    )


def _with_seeds(names: Iterable[str], get: Callable[[str], Content], listed: Iterable[str]) -> Struct:
    """A group. Its `seed` gives labels if named after its dimension, or if `listed` as a coordinate."""
    present = set(names)
    # Where a link is there both whole and in parts, the parts count.
    group = Struct.of(
        {name: name for name in present if not {f"{name}_real", f"{name}_imag"} <= present}, get
    )
    seed = group.get("seed")
    is_coordinate = isinstance(seed, FileArray) and (
        seed.dims == ("seed",) or any("seed" in text.split() for text in listed)
    )
    return labelled(group, is_coordinate)


def _content(entry: Any, as_netcdf: Callable[[], Any]) -> Content:
    if isinstance(entry, h5py.Dataset):
        return _dataset(entry, as_netcdf)
    members = {
        name.removeprefix(_NOT_A_COORDINATE): member
        for name in entry
        if isinstance(name, str) and isinstance(member := entry.get(name), h5py.Group | h5py.Dataset)
        if not _text(member, "NAME").startswith(_BARE_DIMENSION)
    }
    listed = (_text(owner, "coordinates") for owner in (entry, *members.values()))
    return _with_seeds(members, lambda name: _content(members[name], as_netcdf), listed)


def _text(owner: Any, attribute: str) -> str:
    try:
        parts = np.ravel(owner.attrs.get(attribute, ""))
    except (OSError, TypeError):  # of a type that NumPy lacks, so no text
        return ""
    return " ".join(part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in parts)


def _dataset(dataset: h5py.Dataset, as_netcdf: Callable[[], Any]) -> Content:
    if dataset.shape is None:
        return EMPTY
    if not holds_numbers(dataset.dtype):
        return in_memory(np.asarray(dataset[()]), UsualLayout()) if dataset.dtype.names else Unusable()
    if is_unwritten(dataset):
        return NEVER_WRITTEN
    scales = (
        [dataset]
        if dataset.is_scale and dataset.ndim == 1
        else [axis[0] if len(axis) else None for axis in dataset.dims]
    )
    if reason := _ends_early(dataset, scales):
        return Unusable(reason)
    source = dataset if _has_filters(dataset) else _through_netcdf(dataset, as_netcdf)
    array = FileArray(
        dataset.shape,
        lambda region: np.asarray(source[region or ...]),
        dims=tuple("" if scale is None else scale.name.rpartition("/")[2] for scale in scales),
        gaps_are_zero=dataset.dtype.kind in "cV" or not dataset.fillvalue,
    )
    return decoded(
        array, dataset.dtype, {key: dataset.attrs[key] for key in ATTRIBUTES if key in dataset.attrs}
    )


def _ends_early(dataset: h5py.Dataset, scales: list[Any]) -> str | None:
    """Along an unlimited dimension each variable is only as long as its last write."""
    for length, scale in zip(dataset.shape, scales, strict=True):
        if scale is not None and scale != dataset and scale.maxshape == (None,):
            others = (
                dataset.file[other].shape[axis] for other, axis in scale.attrs.get("REFERENCE_LIST", ())
            )
            if length < max([len(scale), *others]):
                return f"was never written from realisation {length} on (along {scale.name.lstrip('/')})"
    return None


def _has_filters(dataset: h5py.Dataset) -> bool:
    """Whether h5py can undo a dataset's compression."""
    pipeline = dataset.id.get_create_plist()
    return all(h5py.h5z.filter_avail(pipeline.get_filter(i)[0]) for i in range(pipeline.get_nfilters()))


def _through_netcdf(dataset: h5py.Dataset, as_netcdf: Callable[[], Any]) -> Any:
    """netCDF's library comes with kinds of compression, such as zstd, that h5py may lack."""
    try:
        stored = as_netcdf()[dataset.name]
        stored.set_auto_maskandscale(False)
        stored[(slice(1),) * dataset.ndim]
    except (OSError, RuntimeError, LookupError, AttributeError) as error:
        raise InputError(
            f"{dataset.name} is compressed with an HDF5 plugin that is not installed. Set HDF5_PLUGIN_PATH "
            'to the folder of that plugin, or save the file with compression="gzip"'
        ) from error
    return stored
