"""The union of compatible stores."""

from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from starmec.campaign.campaign import Campaign
from starmec.campaign.grid import Grid, describe
from starmec.campaign.union import differences, edited_schemes, union
from starmec.errors import InputError
from starmec.model.channels import Channels, Shape
from starmec.store.arrays import damage
from starmec.store.audit import check_chunks
from starmec.store.reader import Store
from starmec.store.template import lay_out
from starmec.store.variables import Cells, Status
from starmec.store.writer import write_cells, write_channels

# Other CPUs round otherwise, and an iterative solver carries that up to its own stopping tolerance.
RATE_TOLERANCE = 1e-4
_CHANNEL_TOLERANCE = 1e-9
_NAMED_CONFLICTS = 10


def merged_campaign(sources: list[Store]) -> Campaign:
    """The campaign that holds all the sources' cells, with numeric labels sorted."""
    for i, second in enumerate(sources):
        for first in sources[:i]:
            lines = differences(first.campaign, second.campaign)
            lines += [
                f"schemes.{name}: other code" for name in edited_schemes(first.campaign, second.campaign)
            ]
            if lines:
                raise InputError(f"{first.path} and {second.path} differ in:\n  " + "\n  ".join(lines))
    campaign = reduce(union, (source.campaign for source in sources))
    labels = {axis: v if v.dtype == object else np.sort(v) for axis, v in campaign.grid.labels.items()}
    return replace(campaign, grid=Grid(labels))


def merge_into(site: Path, campaign: Campaign, sources: list[Store]) -> None:
    """Build the union at `site`. Of cells that agree the first source's is kept; done beats failed."""
    target = lay_out(site, campaign, [run for source in sources for run in source.runs])
    conflicts: list[str] = []
    for source in sources:
        findings = check_chunks(source)
        if findings.chunks or findings.affected.any():
            raise damage(source.path, findings.messages[0])
        for shape, seed, variant in source.blocks(findings.status != Status.PENDING):
            conflicts += _copy_block(source, target, shape, seed, variant)
    if conflicts:
        more = (
            f"\n  and {len(conflicts) - _NAMED_CONFLICTS} more" if len(conflicts) > _NAMED_CONFLICTS else ""
        )
        listed = "\n  ".join(conflicts[:_NAMED_CONFLICTS])
        raise InputError(f"the stores conflict in {len(conflicts)} cells:\n  {listed}{more}")


def _copy_block(
    source: Store, target: Store, shape: Shape, seed: np.ndarray, variant: np.ndarray
) -> list[str]:
    """Copy what the target lacks; returns the conflicts with what it has."""
    moved = target.grid.positions_of(source.grid)
    by_axis = zip(source.grid.variant_axes, np.unravel_index(variant, source.grid.variant_sizes), strict=True)
    new_seed = moved["seed"][seed]
    new_variant = np.ravel_multi_index([moved[axis][i] for axis, i in by_axis], target.grid.variant_sizes)
    incoming, present = (
        source.read_cells(shape, seed, variant).values,
        target.read_cells(shape, new_seed, new_variant).values,
    )
    channels, kept = (
        source.read_channels(shape, seed, variant),
        target.read_channels(shape, new_seed, new_variant),
    )

    conflicts = {}
    differ = abs(incoming["rate"] - present["rate"]) > RATE_TOLERANCE * present["rate"]
    for row in np.flatnonzero(differ).tolist():
        conflicts[row] = f"rate {present['rate'][row]:.8g}, but {incoming['rate'][row]:.8g} in {source.path}"
    for row, (one, other) in enumerate(zip(channels, kept, strict=True)):
        if one and other and not _agree(one, other):
            conflicts[row] = f"other channels in {source.path}"

    fresh = [row for row, one in enumerate(channels) if one and not kept[row]]
    if fresh:
        write_channels(
            target,
            shape,
            new_seed[fresh],
            new_variant[fresh],
            list(filter(None, (channels[row] for row in fresh))),
        )
    wanted = (present["status"] == Status.PENDING) | (
        (present["status"] == Status.FAILED) & (incoming["status"] == Status.DONE)
    )
    values = {name: array[wanted] for name, array in incoming.items()}
    write_cells(target, Cells(shape, new_seed[wanted], new_variant[wanted], values))
    return [
        f"{describe(source.labels_of(shape, seed[row], variant[row]))}: {why}"
        for row, why in conflicts.items()
    ]


def _agree(one: Channels, other: Channels) -> bool:
    pairs = ((one.h_d, other.h_d), (one.h_s, other.h_s), (one.G, other.G))
    is_close = all(abs(x - y).max() <= _CHANNEL_TOLERANCE * abs(x).max() for x, y in pairs)
    return is_close and np.array_equal(one.transmit_side, other.transmit_side)
