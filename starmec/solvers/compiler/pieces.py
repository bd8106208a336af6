"""The cache on this node's own disk."""

import hashlib
import os
import tempfile
import uuid
import zipfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from starmec.errors import StarmecError

_SOLVERS = Path(__file__).parents[1]


def short_hash(content: object) -> str:
    """A name for anything that has a stable `repr`."""
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


@cache
def _sources_hash() -> str:
    # Every file counts, since a kernel is compiled together with all that it calls.
    files = sorted(
        file for folder in ("compiler", "joint/kernels") for file in (_SOLVERS / folder).rglob("*.py")
    )
    return short_hash([(file.relative_to(_SOLVERS).as_posix(), file.read_bytes()) for file in files])


def private_cache(disk: Path) -> Path:
    """This user's folder on `disk` for the present kernels, wherever they are installed."""
    folder = disk / f"starmec-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    # The cache holds machine code and pickles, so nobody else may be able to write there.
    if folder.lstat().st_uid != os.getuid() or folder.stat().st_mode & 0o022:
        raise PermissionError(f"other users can write to it ({folder.name})")
    (folder / _sources_hash()).mkdir(exist_ok=True)
    return folder / _sources_hash()


def local_cache() -> Path:
    """The private cache on this node's own disk."""
    try:
        return private_cache(_local_disk())
    except OSError as error:
        raise cannot_keep(error) from error


def cannot_keep(error: OSError) -> StarmecError:
    """What to tell the user when the local cache fails."""
    return StarmecError(f"cannot keep kernels in {_local_disk()}: {error}. Set STARMEC_CACHE_DIR.")


def _local_disk() -> Path:
    if chosen := os.environ.get("STARMEC_CACHE_DIR"):
        return Path(chosen)
    # /var/tmp outlives reboots, and the TMPDIR of a SLURM job ends with the job.
    own_tmpdir = "TMPDIR" in os.environ and "SLURM_JOB_ID" not in os.environ
    return Path("/var/tmp" if not own_tmpdir and os.access("/var/tmp", os.W_OK) else tempfile.gettempdir())


def read_piece(path: Path) -> dict[str, bytes] | None:
    """A piece's kernels by name; None if it is missing, or fails its checksums after a crash."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {name: archive.read(name) for name in archive.namelist()}
    except (OSError, EOFError, zipfile.BadZipFile):
        return None


def write_piece(path: Path, kernels: Mapping[str, bytes]) -> None:
    """Make a piece appear in one step."""
    path.parent.mkdir(exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        with zipfile.ZipFile(partial, "w") as archive:
            for name, code in kernels.items():
                archive.writestr(name, code)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
