"""Finding damage, and the cells that it touches."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from starmec.campaign.grid import describe
from starmec.errors import DamagedStoreError
from starmec.model.channels import Shape
from starmec.store.arrays import Chunk, StoredArray
from starmec.store.consistency import cell_fault
from starmec.store.designs import row_at
from starmec.store.reader import Store
from starmec.store.template import stale_nodes
from starmec.store.variables import Status


@dataclass
class Findings:
    """What is wrong with a store. `affected` marks the finished cells that cannot be trusted."""

    status: np.ndarray
    affected: np.ndarray
    messages: list[str] = field(default_factory=list)
    nodes: list[str] = field(default_factory=list)
    chunks: list[tuple[StoredArray, Chunk]] = field(default_factory=list)
    # The `archived` flags that must be withdrawn, by shape.
    realisations: dict[Shape, np.ndarray] = field(default_factory=dict)


def check_chunks(store: Store) -> Findings:
    """Read every chunk: each must pass its checksum, and hold numbers wherever a flag vouches for them."""
    array = store.array("status")
    findings = Findings(np.zeros(array.shape, np.int8), np.zeros(array.shape, bool))
    for chunk in array.chunks():
        values = _read(findings, array, chunk, required=True)
        if values is None:
            findings.affected[array.region(chunk)] = True
        else:
            findings.status[array.region(chunk)] = values
    done = findings.status == Status.DONE
    for name in store.names_in(""):
        findings.affected |= _lost(findings, store, name, done)
    findings.affected |= _lost(findings, store, "failures/reason", findings.status == Status.FAILED)
    for name in set(store.names_in("failures")) - {"reason"}:
        _lost(findings, store, f"failures/{name.removeprefix('failures/')}", np.zeros_like(done))
    for at, shape in store.grid.shapes() if store.campaign.archives_designs else ():
        for name in store.names_in("solutions"):
            findings.affected[at] |= _lost(findings, store, store.column(name, shape).path, done[at])
        findings.affected[at] |= _lost_channels(findings, store, shape, done[at])
    findings.nodes = list(stale_nodes(store))
    findings.messages += [
        f"{name}: its metadata or labels are not those of the root" for name in findings.nodes
    ]
    return findings


def _read(findings: Findings, array: StoredArray, chunk: Chunk, required: bool) -> np.ndarray | None:
    # The array's own test of a missing chunk rests on flags, which may be damaged too.
    exists = array.exists(chunk)
    with suppress(DamagedStoreError):
        if exists or not required:
            return array.read(chunk) if exists else array.blank(chunk)
    findings.chunks.append((array, chunk))
    findings.messages.append(f"{array.key(chunk)}: {'corrupt' if exists else 'missing'}")
    return None


def _lost(findings: Findings, store: Store, path: str, vouched: np.ndarray) -> np.ndarray:
    """Which of the `vouched` entries an array no longer has."""
    array, lost = store.array(path), np.zeros_like(vouched)
    for chunk in array.chunks():
        region = array.region(chunk)[: vouched.ndim]
        required = bool(vouched[region].any())
        if not required and not array.exists(chunk):
            continue
        values = _read(findings, array, chunk, required)
        if values is None:
            lost[region] = vouched[region]
        elif values.dtype.kind in "fc" and not store.may_lack(path):
            is_finite = np.isfinite(values).reshape(*vouched[region].shape, -1).all(axis=-1)
            lost[region] = vouched[region] & ~is_finite
            if lost[region].any():
                findings.messages.append(
                    f"{array.key(chunk)}: {lost[region].sum()} finished entries hold NaN"
                )
    return lost


def _lost_channels(findings: Findings, store: Store, shape: Shape, done: np.ndarray) -> np.ndarray:
    """Which `done` cells of a shape no longer have their channels."""
    others = _axes_within_a_realisation(store)
    flags, needed = store.column("archived", shape), np.asarray(done.any(axis=others))
    archived = np.zeros(flags.shape, bool)
    for chunk in flags.chunks():
        values = _read(findings, flags, chunk, required=bool(needed[flags.region(chunk)].any()))
        archived[flags.region(chunk)] = False if values is None else values
    lost = needed & ~archived
    if lost.any():
        findings.messages.append(
            f"{flags.path}: {lost.sum()} realisations of finished cells are not archived"
        )
    for name in store.links:
        lost |= _lost(findings, store, store.column(name, shape).path, archived)
    findings.realisations[shape] = lost
    return done & np.expand_dims(lost, others)


def _axes_within_a_realisation(store: Store) -> tuple[int, ...]:
    """The axes of one shape's cells along which the channels stay the same."""
    return tuple(
        1 + i for i, axis in enumerate(store.grid.variant_axes) if axis not in store.campaign.channel_axes
    )


def recompute_rates(store: Store, findings: Findings) -> None:
    """Add the finished cells whose rates and measures do not follow from their channels and designs."""
    wrong = np.zeros_like(findings.affected)
    at = {shape: positions for positions, shape in store.grid.shapes()}
    for shape, seed, variant in store.blocks((findings.status == Status.DONE) & ~findings.affected):
        cells = store.read_cells(shape, seed, variant)
        for row, channels in enumerate(store.read_channels(shape, seed, variant)):
            labels = store.labels_of(shape, seed[row], variant[row])
            if fault := cell_fault(store.campaign, labels, row_at(cells.values, row), channels):
                findings.messages.append(f"{describe(labels)}: {fault}")
                wrong[at[shape]][seed[row]].flat[variant[row]] = True
    findings.affected |= wrong
    for shape, lost in findings.realisations.items():
        # If no cell of a realisation recomputes, the fault may well be in its channels.
        sound = ((findings.status == Status.DONE) & ~wrong)[at[shape]]
        others = _axes_within_a_realisation(store)
        lost |= wrong[at[shape]].any(axis=others) & ~sound.any(axis=others)
