"""netCDF files, and the plain HDF5 files that the netCDF library reads."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from starmec.channel_files.contents import (
    Node,
    Region,
    Struct,
    Unusable,
    Variable,
    as_numbers,
    holds_numbers,
)
from starmec.channel_files.formats.hdf5 import NEVER_WRITTEN, is_unwritten, open_hdf5
from starmec.channel_files.formats.labelled import labelled, largest
from starmec.errors import InputError, suggest

_ENCODING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def open_netcdf(path: Path, group: str, resources: ExitStack) -> Node:
    """The variables of `group`; by default the root's, or the largest shape's in an exported store."""
    place = file = resources.enter_context(_dataset(path))
    file.set_auto_maskandscale(False)
    if file.disk_format == "NETCDF3" and path.stat().st_size < _bytes_of_values(file):
        raise InputError("is cut short: it ends before its variables do")  # the library would read zeros
    if not group and "channels" in file.groups and (shapes := file.groups["channels"].groups):
        group = f"channels/{largest(shapes)}"
    for name in filter(None, group.split("/")):
        if name not in place.groups:
            raise InputError(
                f"has no group {group!r}" + f"; {suggest(name, place.groups)}" * bool(place.groups)
            )
        place = place.groups[name]
    return _group(place, path)


def _dataset(path: Path) -> Any:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of types that it skips
            return netCDF4.Dataset(path, auto_complex=True)
    except OSError as error:
        if "HDF error" in str(error):
            open_hdf5(path).close()  # h5py says which
        raise


def _bytes_of_values(file: Any) -> int:
    return sum(variable.size * variable.dtype.itemsize for variable in file.variables.values())


def _group(group: Any, path: Path) -> Struct:
    # Where a link is there both whole and in parts, the parts count.
    entries = {
        name: variable
        for name, variable in group.variables.items()
        if not {f"{name}_real", f"{name}_imag"} <= group.variables.keys()
    }

    def node_of(entry: Any) -> Node:
        return _group(entry, path) if isinstance(entry, netCDF4.Group) else _variable(entry, path)

    return labelled(Struct.of(entries | group.groups, node_of), _has_seed_coordinate(group))


def _has_seed_coordinate(group: Any) -> bool:
    """A coordinate is named after its dimension, or is listed in an attribute."""
    lists = (str(getattr(owner, "coordinates", "")) for owner in (group, *group.variables.values()))
    return "seed" in group.variables and (
        group["seed"].dimensions == ("seed",) or any("seed" in names.split() for names in lists)
    )


def _variable(stored: Any, path: Path) -> Node:
    dtype = np.dtype(stored.dtype)
    if isinstance(stored.datatype, netCDF4.VLType) or not holds_numbers(dtype):
        return Unusable()
    encoding = {key: stored.getncattr(key) for key in _ENCODING if key in stored.ncattrs()}
    # Every value of a byte may be meant, and labels must stay integers.
    if dtype.kind in "iu" and dtype.itemsize > 1 and stored.name != "seed":
        encoding.setdefault("_FillValue", dtype.type(netCDF4.default_fillvals[dtype.str[1:]]))
    gaps_are_zero = dtype.kind in "cV" or stored.get_fill_value() is None
    if gaps_are_zero and _is_unwritten(stored, path):
        return NEVER_WRITTEN

    def read(region: Region) -> np.ndarray:
        return _decoded(as_numbers(np.asarray(stored[region or ...])), encoding)

    return Variable(stored.shape, read, dims=stored.dimensions, gaps_are_zero=gaps_are_zero)


def _is_unwritten(stored: Any, path: Path) -> bool:
    if stored.group().disk_format != "HDF5":
        return False
    with open_hdf5(path) as file:
        return is_unwritten(file[stored.group().path][stored.name])


def _decoded(values: np.ndarray, encoding: dict[str, Any]) -> np.ndarray:
    """Unpacked values, with NaN for those that are marked as missing."""
    if not encoding:
        return values
    packed = xr.Dataset({"flat": ("entry", values.ravel(), encoding)})
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):  # of two such marks
        return xr.decode_cf(packed)["flat"].values.reshape(values.shape)
