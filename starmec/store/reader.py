"""Opening a store, and reading cells from it by position."""

import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from starmec.campaign.campaign import Campaign
from starmec.campaign.grid import SHAPE_AXES
from starmec.errors import DamagedStoreError, InputError
from starmec.model.channels import Channels, Shape
from starmec.store.arrays import Positions, Region, StoredArray
from starmec.store.layout import FORMAT_VERSION, Node, group_of, is_labels, link_variables, nodes
from starmec.store.variables import LINKS, SOLUTIONS, Cells, Status, cell_variables, total_bytes

_BLOCK_BYTES = 32 * 2**20


def holds_nothing(path: Path) -> bool:
    """Whether a new store may be made at `path`."""
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


class Store:
    """A store as its root zarr.json describes it: the file replaced last in every change of layout."""

    def __init__(
        self, path: Path, campaign: Campaign, runs: list[dict[str, Any]], nodes: dict[str, Node]
    ) -> None:
        self.path, self.campaign, self.runs, self.nodes = path, campaign, runs, nodes
        self.grid = campaign.grid
        self._arrays: dict[str, StoredArray] = {}

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Store":
        """Raises `InputError` for anything but a starmec store that this release can read."""
        path = Path(path)
        if not path.exists():
            hint = f"; did you mean {path}.zarr?" if Path(f"{path}.zarr").is_dir() else ""
            raise InputError(f"there is no store at {path}{hint}")
        try:
            root = json.loads((path / "zarr.json").read_bytes())
            version = root["attributes"]["starmec_format_version"]
        except PermissionError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        except (OSError, ValueError, KeyError, TypeError) as error:
            if (path / "failures" / "reason").is_dir():
                raise DamagedStoreError(f"{path} is damaged: its zarr.json is missing or corrupt") from error
            hint = f"; a run of it writes data/{path.stem}.zarr" if path.suffix == ".toml" else ""
            raise InputError(f"{path} holds something other than a starmec store{hint}") from error
        if version != FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}; this starmec reads version {FORMAT_VERSION}"
            )
        try:
            campaign = Campaign.from_tables(json.loads(root["attributes"]["campaign"]))
            runs = json.loads(root["attributes"]["runs"])
            # Another program's write to the root attributes erases the consolidated copy.
            found = (root.get("consolidated_metadata") or {}).get("metadata") or _nodes_on_disk(path)
            return cls(path, campaign, runs, nodes(campaign, found))
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise DamagedStoreError(f"{path} is damaged: its zarr.json is corrupt ({error!r})") from error

    def array(self, path: str) -> StoredArray:
        """An array by its path."""
        if path not in self._arrays:
            self._arrays[path] = StoredArray(self.path, path, self.nodes[path], partial(self._vouches, path))
        return self._arrays[path]

    def _vouches(self, path: str, region: Region) -> bool:
        """`archived` vouches for channels, and `status` for the rest. The root and labels always exist."""
        group, _, name = path.rpartition("/")
        if not group or is_labels(path, self.nodes[path]):
            return True
        part = dict(zip(self.nodes[path]["dimension_names"], region, strict=True))
        if name in LINKS:
            flags, value = f"{group}/archived", 1
        elif group == "failures":
            flags, value = "status", Status.FAILED
        else:
            flags, value = "status", Status.DONE
            kind = group.partition("/")[0]
            at = next(at for at, shape in self.grid.shapes() if group_of(kind, shape) == group)
            part |= {axis: slice(i, i + 1) for axis, i in zip(SHAPE_AXES, at[1:], strict=True)}
        axes = self.nodes[flags]["dimension_names"]
        return self.array(flags).holds(
            value, tuple(part.get(axis, slice(0, self.grid.sizes[axis])) for axis in axes)
        )

    def status(self) -> np.ndarray:
        """The status of every cell, in the store's order of labels."""
        return self.array("status").load()

    def locate(
        self, name: str, shape: Shape, seed: np.ndarray, variant: np.ndarray
    ) -> tuple[StoredArray, Positions]:
        """The array of a cell variable, and where some cells of one shape are in it."""
        variants = np.unravel_index(variant, self.grid.variant_sizes)
        if name in SOLUTIONS:
            return self.array(f"{group_of('solutions', shape)}/{name}"), (seed, *variants)
        sizes = (
            np.flatnonzero(self.grid.labels[axis] == size)
            for axis, size in zip(SHAPE_AXES, shape, strict=True)
        )
        where = (seed, *(np.repeat(position, len(seed)) for position in sizes), *variants)
        return self.array("failures/reason" if name == "reason" else name), where

    def read_cells(self, shape: Shape, seed: np.ndarray, variant: np.ndarray) -> Cells:
        """All that is stored of some cells; fill values where their status vouches for nothing."""
        array, where = self.locate("status", shape, seed, variant)
        status = array.gather(where)
        values = {"status": status}
        for name, variable in cell_variables(self.campaign.archives_designs).items():
            if name != "status":
                chosen = status == (Status.FAILED if name == "reason" else Status.DONE)
                array, where = self.locate(name, shape, seed[chosen], variant[chosen])
                values[name] = variable.blank(len(seed), shape)
                values[name][chosen] = array.gather(where)
        return Cells(shape, seed, variant, values)

    def realisation_of(self, seed: np.ndarray, variant: np.ndarray) -> Positions:
        """Where some cells' channels are in a channel group."""
        return (seed, *self.grid.channel_positions(variant))

    def link_array(self, shape: Shape, name: str) -> StoredArray:
        """An array of a shape's channel group."""
        return self.array(f"{group_of('channels', shape)}/{name}")

    def read_channels(self, shape: Shape, seed: np.ndarray, variant: np.ndarray) -> list[Channels | None]:
        """Each cell's archived channels, or None. Cells of one realisation share one object."""
        if not self.campaign.archives_designs or not len(seed):
            return [None] * len(seed)
        distinct, of_cell = np.unique(self.realisation_of(seed, variant), axis=1, return_inverse=True)
        archived = np.flatnonzero(self.link_array(shape, "archived").gather(tuple(distinct)))
        where = tuple(distinct[:, archived])
        links = {name: self.link_array(shape, name).gather(where) for name in link_variables(self.campaign)}
        found = {i: Channels(**{name: links[name][row] for name in links}) for row, i in enumerate(archived)}
        return [found.get(i) for i in of_cell.ravel()]

    def blocks(self, chosen: np.ndarray) -> Iterator[tuple[Shape, np.ndarray, np.ndarray]]:
        """The cells marked in `chosen` as (shape, seed, variant), in pieces that fit in memory.

        Seeds go outermost a chunk at a time, so that every curve grows as a long campaign runs.
        """
        length = self.array("status").chunk_shape[0]
        for start in range(0, len(chosen), length):
            for at, shape in self.grid.shapes():
                block = chosen[at][start : start + length]
                seed, variant = np.nonzero(block.reshape(len(block), -1))
                most = max(_BLOCK_BYTES // total_bytes(LINKS | SOLUTIONS, shape), 1)
                for first in range(0, len(seed), most):
                    yield shape, start + seed[first : first + most], variant[first : first + most]

    def labels_of(self, shape: Shape, seed: int, variant: int) -> dict[str, Any]:
        """A cell's label on every axis."""
        return self.grid.named(("seed",), [seed]) | shape._asdict() | self.grid.variant(variant)


def _nodes_on_disk(path: Path) -> dict[str, Node]:
    files = (file for file in path.rglob("zarr.json") if file.parent != path)
    return {file.parent.relative_to(path).as_posix(): json.loads(file.read_bytes()) for file in files}
