"""The union of compatible stores."""

from dataclasses import replace
from functools import reduce
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from starmec.campaign.campaign import Campaign
from starmec.campaign.function_tables import Role
from starmec.campaign.grid import Grid, describe
from starmec.campaign.union import aligned, differences, edited, is_same, single_values, union, with_axis
from starmec.errors import InputError
from starmec.model.channels import Channels, Shape
from starmec.store.arrays import damage
from starmec.store.audit import check_chunks
from starmec.store.reader import Store
from starmec.store.template import lay_out
from starmec.store.variables import Cells, Status, score_columns
from starmec.store.writer import write_cells, write_channels

# Other CPUs round otherwise, and an iterative solver carries that up to its own stopping tolerance.
RATE_TOLERANCE = 1e-4
_CHANNEL_TOLERANCE = 1e-9
_NAMED_CONFLICTS = 10


class Merger(NamedTuple):
    """The `campaign` that holds all the cells of some stores; and each store with its grid on those axes."""

    campaign: Campaign
    sources: list[tuple[Store, Grid]]


def plan_merger(sources: list[Store]) -> Merger:
    """Numeric labels are sorted. Raises `InputError` if the stores do not belong together."""
    campaigns = _on_common_axes(sources)
    pairs = list(zip(sources, campaigns, strict=True))
    for (first, one), (second, other) in combinations(pairs, 2):
        _refuse(f"{first.path} and {second.path}", differences(one, other), edited(one, other))
    campaign = reduce(union, campaigns)
    for source, own in pairs:
        _refuse(f"{source.path} and the others", [], edited(own, campaign))
    labels = {axis: v if v.dtype == object else np.sort(v) for axis, v in campaign.grid.labels.items()}
    return Merger(replace(campaign, grid=Grid(labels)), [(source, own.grid) for source, own in pairs])


def _refuse(stores: str, settings: list[str], edits: dict[Role, str]) -> None:
    if lines := settings + [f"{role}: {why}" for role, why in edits.items()]:
        raise InputError(f"{stores} differ in:\n  " + "\n  ".join(lines))


def _on_common_axes(sources: list[Store]) -> list[Campaign]:
    """Each source's campaign with the axes of all. If they differ in just one key, that becomes an axis."""

    def all_aligned(campaigns: list[Campaign]) -> list[Campaign]:
        return [reduce(aligned, campaigns, campaign) for campaign in campaigns]

    campaigns = all_aligned([source.campaign for source in sources])
    values = list(map(single_values, campaigns))
    differing = {
        key
        for one, other in combinations(values, 2)
        for key in one.keys() & other.keys()
        if not is_same(one[key], other[key])
    }
    if len(differing) != 1:
        return campaigns
    (key,) = differing
    pairs = zip(campaigns, values, strict=True)
    return all_aligned([with_axis(campaign, key, found.get(key)) for campaign, found in pairs])


def merge_into(site: Path, merger: Merger) -> None:
    """Build the union at `site`. Of cells that agree the first source's is kept; done beats failed."""
    target = lay_out(site, merger.campaign, [run for source, _ in merger.sources for run in source.runs])
    conflicts: list[str] = []
    for source, grid in merger.sources:
        findings = check_chunks(source)
        if findings.chunks or findings.affected.any():
            raise damage(source.path, findings.messages[0])
        for shape, seed, variant in source.blocks(findings.status != Status.PENDING):
            conflicts += _copy_block(source, grid, target, shape, seed, variant)
    if conflicts:
        more = (
            f"\n  and {len(conflicts) - _NAMED_CONFLICTS} more" if len(conflicts) > _NAMED_CONFLICTS else ""
        )
        listed = "\n  ".join(conflicts[:_NAMED_CONFLICTS])
        raise InputError(f"the stores conflict in {len(conflicts)} cells:\n  {listed}{more}")


def _copy_block(
    source: Store, grid: Grid, target: Store, shape: Shape, seed: np.ndarray, variant: np.ndarray
) -> list[str]:
    """Copy what the target lacks; returns the conflicts with what it has.

    `grid` is the source's on the target's axes: axes of length one change no variant's position.
    """
    moved, where = target.grid.positions_of(grid), grid.positions(shape, seed, variant)
    new_seed = moved["seed"][seed]
    new_variant = np.ravel_multi_index(
        [moved[axis][where[axis]] for axis in grid.variant_axes], target.grid.variant_sizes
    )
    present = target.read_cells(shape, new_seed, new_variant).values
    blank = {name: column.blank(len(seed), shape) for name, column in target.columns.items()}
    incoming = blank | source.read_cells(shape, seed, variant).values
    channels = source.read_channels(shape, seed, variant)
    kept = target.read_channels(shape, new_seed, new_variant)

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
    arriving = Cells(shape, new_seed, new_variant, incoming)
    write_cells(target, arriving.only(wanted))
    for score in source.campaign.scores:
        lacking = ~wanted & np.isnan(present[score]) & ~np.isnan(incoming[score])
        columns = {name: incoming[name] for name in score_columns(score)}
        write_cells(target, arriving._replace(values=columns).only(lacking))
    return [
        f"{describe(source.labels_of(shape, seed[row], variant[row]))}: {why}"
        for row, why in conflicts.items()
    ]


def _agree(one: Channels, other: Channels) -> bool:
    pairs = ((one.h_d, other.h_d), (one.h_s, other.h_s), (one.G, other.G))
    is_close = all(abs(x - y).max() <= _CHANNEL_TOLERANCE * abs(x).max() for x, y in pairs)
    return is_close and np.array_equal(one.transmit_side, other.transmit_side)
