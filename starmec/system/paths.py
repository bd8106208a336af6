"""Paths that mean the same on every system."""

import os
from pathlib import Path

from starmec import system


def netcdf_path(path: Path) -> dict[str, str]:
    """The arguments of `netCDF4.Dataset` for an existing file. Latin-1 passes each byte on unchanged."""
    return {"filename": system.path_bytes(path).decode("latin-1"), "encoding": "latin-1"}


def ignores_case(path: Path) -> bool:
    """Whether K and k are one name on the disk that holds `path`, as is usual on Windows and macOS."""
    for folder in (path.absolute(), *path.absolute().parents):
        if folder.name != folder.name.swapcase() and folder.exists():
            twin = folder.with_name(folder.name.swapcase())
            return twin.exists() and twin.samefile(folder)
    return os.path.normcase("K") == "k"
