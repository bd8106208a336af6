"""Copies of a store for other tools."""

import os
from pathlib import Path

import numpy as np

from starmec.analysis.netcdf import write_netcdf
from starmec.analysis.outputs import StorePath, new_file
from starmec.analysis.results import REPORTED, computed, results_in, values_of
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
_COUNTS = ("offloading_users", *REPORTED)


def export(store: StorePath, out: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Write the whole tree to a .nc file, or the results to a .mat or a tidy .csv file. Returns its path."""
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
        values = values_of(results, name)
        if (values.isnull() & (results.status == Status.DONE)).any():
            contents[name] = values.values
    # MATLAB's integer arithmetic rounds, so sizes go as doubles.
    contents |= {axis: contents[axis].astype(float) for axis in ("M", "N", "K")}
    contents |= {"dims": np.array(results.rate.dims, object), "campaign": results.attrs["campaign"]}
    with path.open("wb") as file:
        scipy.io.savemat(file, contents, do_compression=True, oned_as="column")


def _csv(snapshot: Snapshot, path: Path) -> None:
    results = in_label_order(snapshot.results().assign(reason=snapshot.failures().reason))
    # An empty cell says all that `reports_convergence` does.
    names = [*_FIRST_COLUMNS, *(n for n in results if n not in (*_FIRST_COLUMNS, "reports_convergence"))]
    step = max(_ROWS_AT_ONCE * results.sizes["seed"] // results.status.size, 1)
    with path.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, results.sizes["seed"], step):
            block = computed(results.isel(seed=slice(start, start + step)))
            frame = tidy(block.assign({name: values_of(block, name) for name in _COUNTS})[names])
            file.write(csv_text(frame.astype(dict.fromkeys(_COUNTS, "Int64")), header=start == 0))
