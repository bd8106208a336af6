"""Writes that survive a kill or a power cut: a file is either its old self or its new one."""

import uuid
from contextlib import suppress
from pathlib import Path

from starmec.system import sync_file, without_length_limit
from starmec.system.files import list_afresh, replace

PARTIAL = ".partial"


def neighbour(store: Path, pattern: str) -> Path:
    """A folder beside a store and named after it: "{}.lock" gives a.zarr.lock."""
    store = store.resolve()
    return without_length_limit(store.with_name(pattern.format(store.name)))


def write_synced(path: Path, content: bytes | memoryview) -> None:
    """Write a file and flush it to the disk. Its name is durable after `sync_folder`."""
    try:
        file = path.open("wb")
    except FileExistsError:  # a host repeated its request after a pause of the file server
        list_afresh(path.parent)
        file = path.open("wb")
    with file:
        file.write(content)
        file.flush()
        sync_file(file.fileno())


def replace_durably(path: Path, content: bytes | memoryview) -> None:
    """Write beside `path`, flush to the disk, and rename. The rename is durable after `sync_folder`."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        write_synced(partial, content)
        replace(partial, path)
    except BaseException:
        with suppress(OSError):  # the first error is the one to report
            partial.unlink()
        raise
