"""A channel file's realisations, checked and hashed, and held in memory only a few blocks at a time."""

import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from starmec.campaign.channel_table import SIDES, ChannelFile
from starmec.campaign.grid import SHAPE_AXES, Grid
from starmec.channel_files import account
from starmec.channel_files.links import Links, arrange, block_length
from starmec.channel_files.lookup import find, find_variables
from starmec.channel_files.opening import open_file, reading
from starmec.channel_files.survey import checksum, survey
from starmec.errors import InputError
from starmec.model.channels import Channels, Shape
from starmec.model.scenario import Scenario

_BLOCKS_KEPT = 4


class ChannelSet:
    """Realisations for the ascending `seeds`. `digest` is a hash of their values."""

    def __init__(self, spec: ChannelFile, links: Links, count: int, has_unused_sides: bool) -> None:
        self._spec, self._links, self._has_unused_sides = spec, links, has_unused_sides
        self._survey = survey(links, count)
        self.seeds, self.digest = self._survey.seeds, self._survey.digest
        self._block_length = block_length(links)
        self._blocks: dict[int, list[np.ndarray]] = {}  # the one used last is last

    def axes(self) -> dict[str, Any]:
        """The labels of the whole file."""
        (M, N), (K,) = self._links["G"].shape, self._links[SIDES].shape
        return {"seed": self.seeds, "M": [M], "N": [N], "K": [K]}

    def check_covers(self, grid: Grid) -> None:
        """Refuse a grid that asks for more than there is."""
        for axis in SHAPE_AXES:
            if (wanted := grid.labels[axis].max()) > (size := self.axes()[axis][0]):
                raise InputError(f"[grid] {axis} = {wanted}, but the channel file has {axis} = {size}")
        if len(missing := np.setdiff1d(grid.labels["seed"], self.seeds)):
            raise InputError(
                f"the channel file has no seed {missing[0]}: it has {len(self.seeds)} realisations, "
                f"seeds {self.seeds[0]} to {self.seeds[-1]}"
            )

    def realisation(self, seed: int, shape: Shape) -> Channels:
        """The leading part of one realisation."""
        block, i = divmod(int(np.searchsorted(self.seeds, seed)), self._block_length)
        (h_d, h_s, G, sides), (M, N, K) = self._block(block), shape
        # Copies, since a view would keep its whole block alive.
        return Channels(
            h_d[i, :N, :K].copy(), h_s[i, :M, :K].copy(), G[i, :M, :N].copy(), sides[i, :K].copy()
        )

    def describe(self, scenario: Scenario) -> str:
        """What was understood, in a few lines."""
        return account.describe(self._spec, self._links, self._survey, scenario)

    def doubts(self, scenario: Scenario) -> list[str]:
        """What may have been misread, each with the key that would mend it."""
        doubts = account.doubts(self._spec, self._links, self._survey, scenario)
        if self._has_unused_sides:
            doubts.append(f"its own sides are not used; to use them, take {SIDES} out of [channels]")
        return [f"{self._spec.source}: {doubt}" for doubt in doubts]

    def read_all_if_small(self) -> bool:
        """Read every block if all can be kept; returns whether the files are then no longer needed."""
        blocks = range(-(-len(self.seeds) // self._block_length))
        for block in blocks if len(blocks) <= _BLOCKS_KEPT else ():
            self._block(block)
        return len(self._blocks) == len(blocks)

    def _block(self, block: int) -> list[np.ndarray]:
        self._blocks[block] = self._blocks.pop(block, []) or self._read_block(block)
        if len(self._blocks) > _BLOCKS_KEPT:
            del self._blocks[next(iter(self._blocks))]
        return self._blocks[block]

    def _read_block(self, block: int) -> list[np.ndarray]:
        rows = self._survey.rows[block * self._block_length :][: self._block_length]
        arrays = {name: link.read(rows) for name, link in self._links.items()}
        for name, values in arrays.items():
            if checksum(values) != self._survey.findings[name].checksums[block]:
                raise InputError(f"channels.file: {self._spec.file_of(name)} has changed during the run")
        return list(arrays.values())


def load_channel_set(spec: ChannelFile) -> ChannelSet:
    """Check and hash the files. Raises `InputError`, naming the file, if one is unusable or ambiguous.

    Small files are then closed. Large ones stay open for as long as the set lives.
    """
    with ExitStack() as resources:
        files = {}
        for file in dict.fromkeys(filter(None, map(spec.file_of, spec.variables))):
            with reading(file):
                files[file] = open_file(Path(file), spec.group, resources)
        links, count = arrange(find_variables(spec, files), spec)
        with reading(spec.file):
            has_unused_sides = bool(
                spec.transmit_side and spec.file in files and find(files[spec.file], SIDES)
            )
        channel_set = ChannelSet(spec, links, count, has_unused_sides)
        if not channel_set.read_all_if_small():
            weakref.finalize(channel_set, resources.pop_all().close)
        return channel_set
