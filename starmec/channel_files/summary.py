"""One pass over every value, a block at a time: the hash, the checks, and what the links are like."""

import hashlib
import zlib
from typing import NamedTuple

import numpy as np

from starmec.campaign.channel_table import AXIS_SYMBOLS, GAINS
from starmec.channel_files.links import LinkReader, LinkReaders, in_blocks
from starmec.errors import InputError


class LinkSummary(NamedTuple):
    """What one link is like. The arrays have an entry for each realisation, in the order of the seeds."""

    power: np.ndarray  # the mean squared entry
    checksums: list[int]  # of each block
    first: np.ndarray  # the first realisation
    varies: bool


class FileSummary(NamedTuple):
    """`rows` has the position in the file of each of the ascending `seeds`."""

    seeds: np.ndarray
    rows: np.ndarray
    digest: str
    links: dict[str, LinkSummary]


def summarise(links: LinkReaders, count: int) -> FileSummary:
    """Read all of `count` realisations. Raises `InputError` for values that cannot be channels."""
    labels = _seed_labels(links, count)
    rows = np.argsort(labels)
    # Stores hold this hash, so its recipe is fixed: each array's shape, then its bytes.
    digest = hashlib.sha256(str(labels.shape).encode() + labels[rows].tobytes())
    findings = {}
    for name, link in links.items():
        if name in link.spec.extra:  # the names of its axes decide how it is cut
            digest.update(
                f"{name} {link.dtype.kind} {[axis in AXIS_SYMBOLS and axis for axis in link.inner]}".encode()
            )
        digest.update(str((count, *link.shape)).encode())
        first, varies, powers, checksums = link.read(rows[:1])[0], False, [], []
        for block in in_blocks(rows, links):
            values = np.ascontiguousarray(link.read(block))
            digest.update(values.data)
            checksums.append(checksum(values))
            varies = varies or bool((values != first).any())
            with np.errstate(over="ignore"):
                powers.append(np.mean(abs(values.reshape(len(block), -1)) ** 2, axis=1))
        findings[name] = LinkSummary(np.concatenate(powers), checksums, first, varies)
    _refuse_gaps(links, {name: findings[name].power[np.argsort(rows)] == 0 for name in GAINS})
    return FileSummary(labels[rows], rows, digest.hexdigest(), findings)


def checksum(values: np.ndarray) -> int:
    """A quick one, to tell whether a block is still what was summarised."""
    return zlib.crc32(np.ascontiguousarray(values).data)


def _seed_labels(links: LinkReaders, count: int) -> np.ndarray:
    """The files' seed coordinate, or else 0, 1, 2..."""
    stated = [
        (link, link.variable.seeds)
        for link in links.values()
        if link.variable.seeds is not None and (count == 1 or not link.is_shared)
    ]
    if not stated:
        return np.arange(count, dtype=np.int64)
    link, labels = stated[0]
    with np.errstate(invalid="ignore"):
        is_whole = labels.dtype.kind in "iuf" and (labels % 1 == 0) & (labels >= 0) & (labels < 2**63)
    is_first = np.isin(np.arange(len(labels)), np.unique(labels, return_index=True)[1])
    if len(labels) != count or not (is_whole & is_first).all():
        raise InputError(
            f"{link.spec.file_of(link.name)}: its seed coordinate must hold a different whole number, "
            f"0 or more, for each realisation; see realisation {min(np.argmin(is_whole & is_first), count)}"
        )
    for other, theirs in stated:
        if not np.array_equal(theirs, labels):
            raise InputError(f"{link.spec.source}: {link.label} and {other.label} have different seeds")
    return labels.astype(np.int64)


def _refuse_gaps(links: LinkReaders, is_zero: dict[str, np.ndarray]) -> None:
    """Refuse the zeros of an array that was allotted and never filled, but not those of a blocked link."""
    has_no_link = np.logical_and.reduce(list(is_zero.values()))
    for name, zero in is_zero.items():
        if not zero.all() and (gaps := has_no_link | _gaps_in_storage(links[name], zero)).any():
            raise InputError(
                f"{links[name].spec.file_of(name)}: {links[name].label} is all zeros in realisation "
                f"{gaps.argmax()} (counting from 0), so it seems never to have been written there; "
                "save only the realisations that are complete"
            )


def _gaps_in_storage(link: LinkReader, is_zero: np.ndarray) -> np.ndarray:
    """A direct link is often blocked, so it counts only if it stays zero to the end."""
    suspect = np.logical_and.accumulate(is_zero[::-1])[::-1] if link.name == "h_d" else is_zero
    return suspect & link.variable.gaps_are_zero
