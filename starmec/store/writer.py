"""Writing cells and realisations. In each, the data is on the disk before the flag that vouches for it."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from starmec.errors import InputError, StarmecError
from starmec.model.channels import Channels, Shape
from starmec.store.layout import link_variables
from starmec.store.reader import Store
from starmec.store.variables import Cells, Status, cell_variables


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Put the file system's errors into words."""
    try:
        yield
    except OSError as error:
        message = f"cannot write to {path}: {error.strerror or error}"
        if error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
            raise InputError(message) from error
        raise StarmecError(f"{message}. What was saved before is intact.") from error


def write_cells(store: Store, cells: Cells) -> None:
    """Record finished cells, done or failed."""
    status = cells.values["status"]
    array, where = store.locate("status", cells.shape, cells.seed, cells.variant)
    failed_before = array.gather(where) == Status.FAILED
    for name in cell_variables(store.campaign.archives_designs):
        chosen = slice(None) if name != "reason" else status == Status.FAILED
        _set(store, name, cells, chosen)
    # Last, so that a failed cell never lacks its reason.
    _set(store, "reason", cells, failed_before & (status != Status.FAILED))


def _set(store: Store, name: str, cells: Cells, chosen: slice | np.ndarray) -> None:
    array, where = store.locate(name, cells.shape, cells.seed[chosen], cells.variant[chosen])
    array.scatter(where, cells.values[name][chosen])


def write_channels(
    store: Store, shape: Shape, seed: np.ndarray, variant: np.ndarray, channels: Sequence[Channels]
) -> None:
    """Archive the realisations of some cells."""
    where = store.realisation_of(seed, variant)
    for name in link_variables(store.campaign):
        store.link_array(shape, name).scatter(where, np.array([getattr(one, name) for one in channels]))
    store.link_array(shape, "archived").scatter(where, np.ones(len(seed), bool))


def reset_cells(store: Store, chosen: np.ndarray) -> None:
    """Set the cells marked in `chosen` back to pending, and blank what was stored of them."""
    variables = cell_variables(store.campaign.archives_designs)
    for shape, seed, variant in store.blocks(chosen) if chosen.any() else ():
        for name in reversed(variables):
            array, where = store.locate(name, shape, seed, variant)
            array.scatter(where, variables[name].blank(len(seed), shape))
