"""Reading named arrays from .npz, MATLAB and netCDF files, and from other stores. Nothing is unpickled."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from starmec.campaign.channel_table import LINK_AXES, SEED_ORDERS, ChannelFile
from starmec.errors import InputError, StarmecError, suggest
from starmec.store.datasets import Snapshot
from starmec.store.layout import group_of
from starmec.store.reader import Store


class RawChannels(NamedTuple):
    """A file's arrays under starmec's names, and what the format says of their axes."""

    arrays: dict[str, np.ndarray]
    orders: tuple[str, ...] = SEED_ORDERS  # where the format may put the realisations
    axes: dict[str, list[str]] | None = None  # from dimension names
    seeds: np.ndarray | None = None
    drops_trailing_axes: bool = False


def read_raw(spec: ChannelFile) -> RawChannels:
    """Read the file in the format that its contents show."""
    path = Path(spec.file)
    try:
        return _reader_of(path)(path, spec)
    except StarmecError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    except Exception as error:  # each library fails on a broken file in its own way
        raise InputError(f"is broken or of an unknown kind: {error}") from error


def _reader_of(path: Path) -> Callable[[Path, ChannelFile], RawChannels]:
    if path.is_dir():
        return _read_store
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"PK"):
        return _read_npz
    if start.startswith(b"MATLAB 7.3"):
        return _read_mat_hdf5
    if start[126:128] in (b"IM", b"MI"):
        return _read_mat
    if start.startswith((b"CDF", b"\x89HDF")) and path.suffix.lower() != ".mat":
        return _read_netcdf
    raise InputError("is not an .npz, MATLAB (save with -v7 or -v7.3) or netCDF file, nor a starmec store")


def _names(spec: ChannelFile, present: Collection[str]) -> dict[str, str]:
    """The file's name for each variable."""
    names = {ours: spec.names.get(ours, ours) for ours in LINK_AXES}
    for ours, theirs in names.items():
        if theirs not in present:
            raise InputError(
                f"has no variable {theirs!r} (it has {', '.join(sorted(present)) or 'none'}); "
                f'map it in [channels] with names.{ours} = "..."'
                + (". Fields of a struct need `save -struct`" if spec.file.lower().endswith(".mat") else "")
            )
    return names


def _read_npz(path: Path, spec: ChannelFile) -> RawChannels:
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
        arrays = {}
        for ours, theirs in _names(spec, file.files).items():
            try:
                arrays[ours] = file[theirs]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                raise InputError(f"{theirs} holds pickled objects, which are never loaded") from error
    return RawChannels(arrays, orders=("seed_first",))


def _read_mat(path: Path, spec: ChannelFile) -> RawChannels:
    import scipy.io
    import scipy.sparse

    names = _names(spec, [name for name, _, _ in scipy.io.whosmat(path)])
    found = scipy.io.loadmat(path, variable_names=list(names.values()))
    arrays = {ours: found[theirs] for ours, theirs in names.items()}
    dense = {
        name: array.toarray() if scipy.sparse.issparse(array) else array for name, array in arrays.items()
    }
    return RawChannels(dense, drops_trailing_axes=True)


def _read_mat_hdf5(path: Path, spec: ChannelFile) -> RawChannels:
    import h5py

    arrays = {}
    with h5py.File(path, "r") as file:
        for ours, theirs in _names(spec, [name for name in file if not name.startswith("#")]).items():
            entry = file[theirs]
            if not isinstance(entry, h5py.Dataset) or entry.attrs.get("MATLAB_class") in (b"cell", b"char"):
                raise InputError(f"{theirs} is not a plain numeric array")
            if entry.attrs.get("MATLAB_empty"):
                raise InputError(f"{theirs} is empty")
            # MATLAB's column-major arrays appear in HDF5 with their axes reversed.
            arrays[ours] = _joined(entry[()]).T
    return RawChannels(arrays, drops_trailing_axes=True)


def _joined(values: np.ndarray) -> np.ndarray:
    """Complex numbers from a compound of real and imaginary parts."""
    parts = values.dtype.names
    return values[parts[0]] + 1j * values[parts[1]] if parts and len(parts) == 2 else values


def _read_netcdf(path: Path, spec: ChannelFile) -> RawChannels:
    import netCDF4
    import xarray as xr

    with netCDF4.Dataset(path) as file:
        shapes = (
            [f"channels/{name}" for name in file.groups["channels"].groups]
            if "channels" in file.groups
            else []
        )
    group = spec.group or (_largest(shapes) if shapes else None)
    with xr.open_dataset(
        path, group=group, engine="netcdf4", auto_complex=True, decode_times=False
    ) as dataset:
        for name in [str(name).removesuffix("_real") for name in dataset if str(name).endswith("_real")]:
            if f"{name}_imag" in dataset:
                dataset[name] = dataset[f"{name}_real"] + 1j * dataset[f"{name}_imag"]
        return _from_dataset(dataset, spec)


def _read_store(path: Path, spec: ChannelFile) -> RawChannels:
    store = Store.open(path)
    if not store.campaign.archives_designs:
        raise InputError('has no channels: it was run with archive = "rates"')
    shapes = {group_of("channels", shape): shape for _, shape in store.grid.shapes()}
    group = spec.group.strip("/") or _largest(shapes)
    if group not in shapes:
        raise InputError(f"has no group {group!r}; {suggest(group, shapes)}")
    return _from_dataset(Snapshot(store).channels(shapes[group]), spec)


def _largest(groups: Collection[str]) -> str:
    """A store's shapes are a full grid, so one of them holds the channels of all the others."""
    return max(groups, key=lambda group: [int(size) for size in re.findall(r"\d+", group)])


def _from_dataset(dataset: Any, spec: ChannelFile) -> RawChannels:
    names = _names(spec, [str(name) for name in dataset.variables])
    if "archived" in dataset:
        further = [dim for dim in dataset.archived.dims if dim != "seed"]
        if any(dataset.sizes[dim] > 1 for dim in further):
            raise InputError(f"has several channels for each seed, along {', '.join(further)}")
        dataset = dataset.squeeze(further)
        dataset = dataset.isel(seed=np.flatnonzero(dataset.archived.values))
    arrays = {ours: _joined(dataset[theirs].values) for ours, theirs in names.items()}
    dims = {ours: list(dataset[theirs].dims) for ours, theirs in names.items()}
    axes = {ours: order for ours, order in dims.items() if set(order) - {"seed"} == set(LINK_AXES[ours])}
    return RawChannels(arrays, axes=axes, seeds=dataset["seed"].values if "seed" in dataset.coords else None)
