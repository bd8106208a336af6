"""One array of a store, read and written a whole chunk at a time."""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import StorePath

from starmec.errors import DamagedStoreError
from starmec.store.files import DurableStore, sync_folder
from starmec.store.layout import Node

Chunk = tuple[int, ...]
Region = tuple[slice, ...]
# One array of positions for each leading axis, as NumPy's integer indexing takes them.
Positions = tuple[np.ndarray, ...]


def damage(root: Path, what: str) -> DamagedStoreError:
    """The error for a damaged store, with the way out."""
    return DamagedStoreError(
        f"{root} is damaged: {what}. `starmec verify --repair` sets the affected cells back to pending."
    )


class StoredArray:
    """Built from metadata in memory, so a writer can fill new chunks before readers learn of them.

    `is_vouched` says whether a flag claims that a region holds values, so that its chunk must exist.
    """

    def __init__(self, root: Path, path: str, node: Node, is_vouched: Callable[[Region], bool]) -> None:
        self.root, self.path, self.node, self._is_vouched = root, path, node, is_vouched
        self.shape: tuple[int, ...] = tuple(node["shape"])
        self.chunk_shape: tuple[int, ...] = tuple(node["chunk_grid"]["configuration"]["chunk_shape"])
        self.dtype = np.dtype(object if node["data_type"] == "string" else node["data_type"])

    @cached_property
    def _zarr(self) -> Any:
        place = StorePath(DurableStore(self.root), self.path)
        # A chunk of fill values must be written too: a missing file is how damage shows.
        return zarr.Array(zarr.AsyncArray(dict(self.node), place, {"write_empty_chunks": True}))  # type: ignore[call-overload]

    def chunks(self) -> Iterator[Chunk]:
        """The position of every chunk."""
        counts = (-(-size // length) for size, length in zip(self.shape, self.chunk_shape, strict=True))
        return itertools.product(*map(range, counts))

    def region(self, chunk: Chunk) -> Region:
        """The part of the array that a chunk holds."""
        extents = zip(chunk, self.chunk_shape, self.shape, strict=True)
        return tuple(slice(i * length, min((i + 1) * length, size)) for i, length, size in extents)

    def key(self, chunk: Chunk) -> str:
        """A chunk's file, relative to the store."""
        return f"{self.path}/c.{'.'.join(map(str, chunk))}"

    def exists(self, chunk: Chunk) -> bool:
        """Whether a chunk has a file."""
        return (self.root / self.key(chunk)).is_file()

    def blank(self, chunk: Chunk) -> np.ndarray:
        """A chunk of fill values."""
        return np.full(
            [part.stop - part.start for part in self.region(chunk)], self._zarr.fill_value, self.dtype
        )

    def read(self, chunk: Chunk) -> np.ndarray:
        """A chunk's values; fill values if it was never written. Raises if it is corrupt or lost."""
        if not self.exists(chunk):
            if not self._is_vouched(self.region(chunk)):
                return self.blank(chunk)
            # A writer may have added the chunk, and then its flag, since the first look.
            if not self.exists(chunk):
                raise damage(self.root, f"chunk {self.key(chunk)} is missing")
        try:
            return np.asarray(self._zarr[self.region(chunk)], self.dtype)
        except (OSError, MemoryError):
            raise
        except Exception as error:  # each codec fails in its own way
            raise damage(self.root, f"chunk {self.key(chunk)} is corrupt") from error

    def write(self, chunk: Chunk, values: np.ndarray) -> None:
        """Replace a chunk, whatever its file holds now. Call `sync` before relying on it."""
        region = self.region(chunk)
        self._zarr[region] = values

    def sync(self) -> None:
        """Make the writes so far durable."""
        sync_folder(self.root / self.path)

    def load(self) -> np.ndarray:
        """The whole array."""
        values = np.empty(self.shape, self.dtype)
        for chunk in self.chunks():
            values[self.region(chunk)] = self.read(chunk)
        return values

    def holds(self, value: int, region: Region) -> bool:
        """Whether any entry of a region has this value."""
        spans = zip(region, self.chunk_shape, strict=True)
        for chunk in itertools.product(*(range(part.start // n, -(-part.stop // n)) for part, n in spans)):
            pairs = zip(region, self.region(chunk), strict=True)
            within = (slice(max(part.start - own.start, 0), part.stop - own.start) for part, own in pairs)
            if (self.read(chunk)[tuple(within)] == value).any():
                return True
        return False

    def gather(self, positions: Positions) -> np.ndarray:
        """The values of some cells."""
        values = np.empty((len(positions[0]), *self.shape[len(positions) :]), self.dtype)
        for chunk, members, within in self._by_chunk(positions):
            values[members] = self.read(chunk)[within]
        return values

    def scatter(self, positions: Positions, values: np.ndarray) -> None:
        """Set the values of some cells, durably."""
        for chunk, members, within in self._by_chunk(positions):
            block = self.read(chunk)
            block[within] = values[members]
            self.write(chunk, block)
        if len(values):
            self.sync()

    def _by_chunk(self, positions: Positions) -> Iterator[tuple[Chunk, np.ndarray, Positions]]:
        """Each chunk that holds some of the cells, which cells those are, and where they lie in it."""
        leading = len(positions)
        chunks, within = np.divmod(positions, np.array(self.chunk_shape[:leading])[:, None])
        flat = np.ravel_multi_index(tuple(chunks), self.shape[:leading])
        for value in np.unique(flat):
            members = np.flatnonzero(flat == value)
            chunk = (*chunks[:, members[0]].tolist(), *[0] * (len(self.shape) - leading))
            yield chunk, members, tuple(within[:, members])
