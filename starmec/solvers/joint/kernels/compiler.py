"""Numba compilation, cached once for each machine, user and version of the kernels."""

import fcntl
import hashlib
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from starmec.errors import StarmecError

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. NaN and infinity keep their meaning: the line search relies on it.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


@cache
def cache_directory() -> Path:
    """A private, node-local folder named by a hash of all kernel sources.

    Numba's own cache is unsafe on shared file systems and misses edits to a callee in another file.
    """
    here = Path(__file__).parent
    digest = hashlib.sha256(f"{here} {sys.version} {numba.__version__} {platform.node()}".encode())
    for source in sorted(here.glob("*.py")):
        # Numba also recompiles when a file's time changes.
        digest.update(source.read_bytes() + str(source.stat().st_mtime).encode())
    folder = _local_disk() / f"starmec-kernels-{os.getuid()}"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The cache holds machine code and pickles, so nobody else may be able to write there.
        if folder.lstat().st_uid != os.getuid() or folder.stat().st_mode & 0o022:
            raise PermissionError("other users can write to it")
        (folder / digest.hexdigest()[:16]).mkdir(exist_ok=True)
    except OSError as error:
        raise StarmecError(f"cannot keep kernels in {folder}: {error}. Set STARMEC_CACHE_DIR.") from error
    return folder / digest.hexdigest()[:16]


def _local_disk() -> Path:
    if chosen := os.environ.get("STARMEC_CACHE_DIR"):
        return Path(chosen)
    # /var/tmp outlives reboots, and the TMPDIR of a SLURM job ends with the job.
    own_tmpdir = "TMPDIR" in os.environ and "SLURM_JOB_ID" not in os.environ
    return Path("/var/tmp" if not own_tmpdir and os.access("/var/tmp", os.W_OK) else tempfile.gettempdir())


def entry(function: Function) -> Function:
    """A kernel that Python calls. It releases the GIL, and is cached with all that it calls."""
    config: Any = numba.config
    # The setting is global, and users' own Numba code must keep theirs.
    users_cache, config.CACHE_DIR = config.CACHE_DIR, str(cache_directory())
    try:
        return _compiled(function, cache=True, nogil=True)
    finally:
        config.CACHE_DIR = users_cache


def allocating(function: Function) -> Function:
    """A kernel that only other kernels call, and that makes arrays or views of another type."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=True)


def kernel(function: Function) -> Function:
    """A kernel that only other kernels call. It cannot allocate, and so skips reference counting."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=False)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def compile_once(exercise: Callable[[], object]) -> None:
    """Load the kernels by calling `exercise`, a module's function that uses them all.

    If they are not cached, a process of its own compiles them while all others wait: in the process that
    compiled them, kernels round otherwise than when they are loaded.
    """
    finished = cache_directory() / "finished"
    with (cache_directory() / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not finished.exists():
            print("Compiling the solver kernels, once for this machine...", file=sys.stderr, flush=True)
            name = exercise.__name__
            compiled = subprocess.run(
                [sys.executable, "-P", "-c", f"from {exercise.__module__} import {name}; {name}()"],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                pass_fds=[lock.fileno()],  # it keeps the lock even if this process is killed
                capture_output=True,
                text=True,
            )
            if compiled.returncode:
                cause = compiled.stderr.strip().rpartition("\n")[2] or f"exit status {compiled.returncode}"
                raise StarmecError(f"the kernels could not be compiled: {cause}")
            finished.touch()
    exercise()
