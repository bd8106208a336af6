"""What MATLAB's v7.3 and netCDF4 share by being HDF5."""

import math
from pathlib import Path

import h5py

from starmec.channel_files.contents import Unusable
from starmec.errors import InputError

NEVER_WRITTEN = Unusable("was declared but never written, from realisation 0 on")


def open_hdf5(path: Path) -> h5py.File:
    """Open a file for reading, telling a lock from damage."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if not any(sign in str(error) for sign in ("unable to lock", "already open for write")):
            raise
        raise InputError(
            "HDF5 cannot lock it. Close the program that is writing it; if there is none, its file system "
            "has no locks, so set HDF5_USE_FILE_LOCKING=FALSE"
        ) from error


def is_unwritten(dataset: h5py.Dataset) -> bool:
    """Whether a dataset has no storage, which HDF5 allots at the first write."""
    return bool(dataset.size) and not dataset.is_virtual and dataset.id.get_storage_size() == 0


def lacks_chunks(dataset: h5py.Dataset) -> bool:
    """Whether some of a dataset's chunks were never written."""
    if not dataset.chunks:
        return False
    counts = (-(-size // length) for size, length in zip(dataset.shape, dataset.chunks, strict=True))
    return dataset.id.get_num_chunks() < math.prod(counts)
