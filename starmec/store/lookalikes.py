"""What people give in place of a store, and the way from there to the store."""

import tarfile
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

_IN_EVERY_STORE = "status/zarr.json"


def why_not_a_store(path: Path) -> str:
    """The rest of a sentence that starts with a path which holds no store."""
    if reason := packed_store(path) or enclosed_store(path):
        return reason
    hint = f"; a run of this campaign writes data/{path.stem}.zarr" if path.suffix == ".toml" else ""
    return f"holds something other than a starmec store{hint}"


def enclosed_store(path: Path) -> str | None:
    """What to do if a store lies just inside a folder, as it does after unpacking; else None."""
    inside = sorted(path.glob(f"*/{_IN_EVERY_STORE}"))
    return (
        f"is a folder with a starmec store inside; name the store: {inside[0].parents[1]}" if inside else None
    )


def packed_store(path: Path) -> str | None:
    """What to do if a file is a zip or tar archive of a store; else None."""
    try:
        if not path.is_file():
            return None
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as zipped:
                return _unpacking(path, "zip", zipped.namelist())
        with tarfile.open(path) as tarred:
            return _unpacking(path, "tar", (member.name for member in tarred))
    except Exception:  # each kind of compression fails in its own way, and the caller refuses the file anyway
        return None


def _unpacking(path: Path, kind: str, members: Iterable[str]) -> str | None:
    for name in members:
        if (member := PurePosixPath(name.replace("\\", "/"))).match(_IN_EVERY_STORE):
            return (
                f"is a starmec store packed in a {kind} archive. A store must be a folder, so unpack it, for "
                f'example with `python -m {kind}file -e "{path}" unpacked`. '
                f"The store is then {'unpacked' / member.parents[1]}"
            )
    return None
