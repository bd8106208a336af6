"""Writes that survive a kill or a power cut: a file is either its old self or its new one."""

import os
import uuid
from pathlib import Path

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

PARTIAL = ".partial"


def replace_durably(path: Path, content: bytes | memoryview) -> None:
    """Write beside `path`, flush to the disk, and rename. The rename is durable after `sync_folder`."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Make the renames in a folder durable."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class DurableStore(LocalStore):
    """Zarr's own store renames atomically but never flushes, so a crash can leave an empty chunk."""

    async def set(self, key: str, value: Buffer) -> None:
        """Write one chunk."""
        replace_durably(self.root / key, value.as_numpy_array().data)
