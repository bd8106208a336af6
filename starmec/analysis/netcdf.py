"""A store as one netCDF file, written a chunk at a time, that xarray reads back equal."""

import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from starmec.errors import StarmecError
from starmec.store.datasets import Snapshot
from starmec.system.paths import netcdf_path

_PROBE_BYTES = 2**22
# netCDF's types for NumPy's texts and flags.
_TYPES: dict[str, Any] = {"O": str, "b": np.int8}


def write_netcdf(snapshot: Snapshot, path: Path) -> None:
    """Write every group."""
    import netCDF4

    name_of_file: Any = netcdf_path(path)
    try:
        with netCDF4.Dataset(**name_of_file, mode="w", auto_complex=True) as file:
            for name, dataset in snapshot.groups().items():
                group = file.createGroup(name) if name else file
                group.setncatts(dataset.attrs)
                for axis, size in dataset.sizes.items():
                    group.createDimension(str(axis), size)
                for key, variable in dataset.variables.items():
                    _write_variable(group, str(key), variable.to_base_variable())
    except (RuntimeError, OSError) as error:
        _raise_if_full(path)
        raise StarmecError(
            f"netCDF could not write the file, though the disk has room ({error}). If the file system "
            "refuses HDF5's locks, as some network ones do, set HDF5_USE_FILE_LOCKING=FALSE"
        ) from error


def _write_variable(group: Any, name: str, variable: xr.Variable) -> None:
    kind = variable.dtype.kind
    fill = np.nan if kind == "f" else None
    target = group.createVariable(name, _TYPES.get(kind, variable.dtype), variable.dims, fill_value=fill)
    target.setncatts(variable.attrs | ({"dtype": "bool"} if kind == "b" else {}))
    lengths = variable.encoding.get("preferred_chunks", variable.sizes)
    spans = (
        [slice(start, start + lengths[axis]) for start in range(0, size, lengths[axis])]
        for axis, size in variable.sizes.items()
    )
    for region in itertools.product(*spans):
        target[region] = variable[region].values


def _raise_if_full(path: Path) -> None:
    """HDF5 has the same errors for a full disk and a refused lock. A plain write fails only on the first."""
    with path.open("ab") as file:
        file.write(os.urandom(_PROBE_BYTES))
        file.flush()
        os.fsync(file.fileno())
