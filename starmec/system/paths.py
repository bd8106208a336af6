"""Names that not every system, or not every library, takes as they are."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from starmec import system
from starmec.errors import InputError

_WINDOWS_DEVICE = re.compile(r"aux|con|nul|prn|(com|lpt)\d", re.IGNORECASE)


def netcdf_path(path: Path) -> dict[str, Any]:
    """The arguments of `netCDF4.Dataset` for an existing file. Latin-1 passes each byte on unchanged."""
    return {"filename": system.path_bytes(path).decode("latin-1"), "encoding": "latin-1"}


def check_folder_names(folders: Iterable[str]) -> None:
    """Refuse folders of a store that this system would mix up. Linux tells all names apart."""
    seen: dict[str, str] = {}
    for folder in folders if sys.platform != "linux" else ():
        name = folder.rpartition("/")[2]
        if (other := seen.setdefault(folder.lower(), name)) != name:
            raise InputError(
                f"this system ignores the letter case of folders, so a store cannot hold both {other} and "
                f"{name}; rename one of the two, or use Linux"
            )
        if sys.platform == "win32" and _WINDOWS_DEVICE.fullmatch(name):
            raise InputError(f"Windows keeps the name {name} for a device; choose another, such as my_{name}")
