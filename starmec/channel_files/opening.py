"""Opening a file in the format that its contents show, and saying why one cannot be read."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from starmec.channel_files.contents import Content
from starmec.channel_files.formats.numpy_files import open_npy, open_npz
from starmec.channel_files.formats.other_kinds import what_folder_it_is, what_it_is, what_zip_it_is
from starmec.errors import InputError, StarmecError, naming
from starmec.store.lookalikes import packed_store

# A MATLAB file's header ends with the version of its format, in the byte order that "IM" or "MI" shows.
_MATLAB_VERSIONS = {b"\0\1IM": 1, b"\1\0MI": 1, b"\0\2IM": 2, b"\2\0MI": 2}
# How HDF5, netCDF, zlib and the dynamic loader say it.
_SIGNS_OF_NO_MEMORY = ("memory allocation", "allocate memory", "error -4 while", "failed to map segment")


@contextmanager
def reading(source: str) -> Iterator[None]:
    """Turn whatever goes wrong into an `InputError` that names the file."""
    with naming(source):
        try:
            yield
        except StarmecError:
            raise
        except Exception as error:  # each library fails on a broken file in its own way
            raise InputError(_cause(error)) from error


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in _SIGNS_OF_NO_MEMORY):
        return (
            "ran out of memory while reading it. Allow more; or, if it is a MATLAB file older than v7.3, "
            "save it with -v7.3, which is read a block at a time"
        )
    if isinstance(error, OSError) and error.errno in errno.errorcode and error.errno != errno.EINVAL:
        return f"cannot be read: {error.strerror}"
    return f"is broken or cut short ({error}); save or copy it again"


def open_file(path: Path, group: str, resources: ExitStack) -> Content:
    """A file's contents, which can be read until `resources` is closed. Readers are imported on demand."""
    if path.is_dir():
        from starmec.channel_files.formats.stores import open_store

        _refuse(what_folder_it_is(path))
        return open_store(path, group)
    with path.open("rb") as file:
        start = file.read(512)
    if start.startswith(b"\x93NUMPY"):
        return open_npy(path, resources)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        _refuse(packed_store(path) or what_zip_it_is(path))
        return open_npz(path, resources)
    version = _MATLAB_VERSIONS.get(start[124:128])
    if (is_hdf5 := version == 2 or start.startswith(b"MATLAB 7.3")) or version:
        from starmec.channel_files.formats.matlab import open_v5, open_v73

        return (open_v73 if is_hdf5 else open_v5)(path, resources)
    if path.suffix.lower() != ".mat" and (start.startswith(b"CDF") or _is_hdf5(path)):
        from starmec.channel_files.formats.netcdf import open_classic, open_groups

        return (open_classic if start.startswith(b"CDF") else open_groups)(path, group, resources)
    _refuse(packed_store(path))
    raise InputError(what_it_is(path, start))


def _is_hdf5(path: Path) -> bool:
    """HDF5 may start after a block of the user's own."""
    import h5py

    return h5py.is_hdf5(path)


def _refuse(reason: str | None) -> None:
    if reason:
        raise InputError(reason)
