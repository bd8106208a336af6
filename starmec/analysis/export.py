"""Copies of a store for other tools."""

import os
from pathlib import Path

import dask
import numpy as np

from starmec.analysis.outputs import new_file
from starmec.analysis.results import StorePath, computed
from starmec.analysis.tables import csv_text, tidy
from starmec.errors import InputError, StarmecError
from starmec.store.datasets import Snapshot, in_label_order
from starmec.store.reader import Store
from starmec.store.variables import RESULTS, Status

_ROWS_AT_ONCE = 100_000


def export(store: StorePath, out: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Write the whole tree to a .nc file, or the results to a .mat or a tidy .csv file. Returns its path."""
    out = Path(out)
    write = {".nc": _netcdf, ".mat": _matlab, ".csv": _csv}.get(out.suffix.lower())
    if write is None:
        raise InputError(f"{out}: the name must end in .nc, .mat or .csv")
    snapshot = Snapshot(Store.open(store))
    with new_file(out, overwrite) as partial:
        write(snapshot, partial)
    return out


def _netcdf(snapshot: Snapshot, path: Path) -> None:
    try:
        with dask.config.set(scheduler="synchronous"):
            for group, dataset in snapshot.groups().items():
                dataset.update(
                    {name: dataset[name].load() for name in dataset if dataset[name].dtype == object}
                )
                # netCDF has no fill value for its complex type.
                encoding = {name: {"_FillValue": None} for name in dataset if dataset[name].dtype.kind == "c"}
                dataset.to_netcdf(
                    path,
                    "a" if group else "w",
                    group=group or None,
                    engine="netcdf4",
                    encoding=encoding,
                    auto_complex=True,
                )
    except (RuntimeError, PermissionError) as error:  # HDF5 reports a full disk as either
        raise StarmecError(f"netCDF could not write the file; is the disk full? ({error})") from error


def _matlab(snapshot: Snapshot, path: Path) -> None:
    import scipy.io

    results = computed(in_label_order(snapshot.results()))
    contents = {str(name): variable.values for name, variable in results.variables.items()}
    # MATLAB's integer arithmetic rounds, so sizes go as doubles.
    contents |= {axis: contents[axis].astype(float) for axis in ("M", "N", "K")}
    contents |= {"dims": np.array(results.rate.dims, object), "campaign": results.attrs["campaign"]}
    with path.open("wb") as file:
        scipy.io.savemat(file, contents, do_compression=True, oned_as="column")


def _csv(snapshot: Snapshot, path: Path) -> None:
    results = snapshot.results()[["status", *RESULTS]].assign(reason=snapshot.failures().reason)
    results = in_label_order(results)
    step = max(_ROWS_AT_ONCE * results.sizes["seed"] // results.status.size, 1)
    with path.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, results.sizes["seed"], step):
            frame = tidy(computed(results.isel(seed=slice(start, start + step))))
            for name in ("offloading_users", "converged", "iterations"):
                frame[name] = frame[name].astype("Int64").where(frame["status"] == Status.DONE)
            file.write(csv_text(frame, header=start == 0))
