"""Copies of a store for other tools."""

import os
from pathlib import Path

import numpy as np

from starmec.analysis.netcdf import write_netcdf
from starmec.analysis.outputs import StorePath, new_file
from starmec.analysis.results import REPORTED, computed, reported, results_in
from starmec.analysis.tables import csv_text, tidy
from starmec.errors import InputError
from starmec.store.datasets import Snapshot, in_label_order
from starmec.store.reader import Store
from starmec.store.variables import Status

_ROWS_AT_ONCE = 100_000
# Programs read columns by position, so further variables go after these.
_FIRST_COLUMNS = (
    *("status", "rate", "offload_rate", "local_rate", "offloading_users", "fairness"),
    *("converged", "iterations", "seconds", "reason"),
)


def export(store: StorePath, out: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Copy a store to a file that other programs read.

    Parameters
    ----------
    store : str or path
        The store.
    out : str or path
        A .nc file (netCDF) gets everything, with channels and solutions. A .mat file (MATLAB) gets the
        results as arrays, and a .csv file gets them with one cell in each row.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> import starmec
    >>> grid = {"seeds": 3, "M": 2, "N": 1, "K": 2, "scheme": "local_only"}
    >>> store = starmec.run({"grid": grid}, "exported.zarr", workers=0).store
    >>> starmec.export(store, "results.mat").name
    'results.mat'
    """
    out = Path(out)
    write = {".nc": write_netcdf, ".mat": _matlab, ".csv": _csv}.get(out.suffix.lower())
    if write is None:
        raise InputError(f"{out}: the name must end in .nc, .mat or .csv")
    snapshot = Snapshot(Store.open(store))
    with new_file(out, overwrite) as partial:
        write(snapshot, partial)
    return out


def _matlab(snapshot: Snapshot, path: Path) -> None:
    import scipy.io

    results = computed(results_in(snapshot))
    contents = {str(name): variable.values for name, variable in results.variables.items()}
    for name in REPORTED:
        values = reported(results, name)
        if (values.isnull() & (results.status == Status.DONE)).any():
            contents[name] = values.values
    # MATLAB's integer arithmetic rounds, so sizes go as doubles.
    contents |= {axis: contents[axis].astype(float) for axis in ("M", "N", "K")}
    contents |= {"dims": np.array(results.status.dims, object), "campaign": results.attrs["campaign"]}
    with path.open("wb") as file:
        scipy.io.savemat(file, contents, do_compression=True, oned_as="column")


def _csv(snapshot: Snapshot, path: Path) -> None:
    results, failures = snapshot.results(), snapshot.failures()
    texts = ["reason", *["violation"] * ("violation" in failures and "violation" not in results)]
    results = in_label_order(results.assign(failures[texts]))
    # An empty cell says all that `reports_convergence` does.
    first = [name for name in _FIRST_COLUMNS if name in results]
    names = [*first, *(name for name in results if name not in (*first, "reports_convergence"))]
    counts = [str(name) for name in names if name != "status" and results[name].dtype.kind in "bi"]
    step = max(_ROWS_AT_ONCE * results.sizes["seed"] // results.status.size, 1)
    with path.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, results.sizes["seed"], step):
            block = computed(results.isel(seed=slice(start, start + step)))
            frame = tidy(block.assign({name: reported(block, name) for name in counts})[names])
            file.write(csv_text(frame.astype(dict.fromkeys(counts, "Int64")), header=start == 0))
