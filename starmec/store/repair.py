"""Setting the cells that damage touches back to pending."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from starmec.store.arrays import Positions, StoredArray
from starmec.store.audit import Findings
from starmec.store.reader import Store
from starmec.store.set_aside import set_aside
from starmec.store.template import commit, write_node
from starmec.store.variables import Status
from starmec.store.writer import reset_cells


def repair_store(store: Store, findings: Findings) -> Path | None:
    """Returns the folder with copies of the chunks as they were, if any cell is set back."""
    cells = findings.affected
    copies = set_aside(store, _keys_to_change(store, findings), cells) if cells.any() else None
    _reset(store, findings)
    return copies


def _keys_to_change(store: Store, findings: Findings) -> set[str]:
    keys = {array.key(chunk) for array, chunk in findings.chunks}
    for block in store.blocks(findings.affected):
        for name in store.columns:
            array, where = store.locate(name, *block)
            keys |= array.keys_of(where)
    for flags, where, _ in _withdrawn_flags(store, findings):
        keys |= flags.keys_of(where)
    return keys


def _withdrawn_flags(store: Store, findings: Findings) -> Iterator[tuple[StoredArray, Positions, int]]:
    """Each shape's `archived` flags, with the positions and the number of those that are wrong."""
    for shape, lost in findings.realisations.items():
        flags = store.column("archived", shape)
        yield flags, dict(zip(flags.dims, np.nonzero(lost), strict=True)), int(lost.sum())


def _reset(store: Store, findings: Findings) -> None:
    """Withdraw the flags first and blank the data after, so that a kill in between leaves no false claim."""
    for name in findings.nodes:
        write_node(store, name)
    _rewrite(
        store.array("status"), np.where(findings.affected, Status.PENDING, findings.status), findings.affected
    )
    for array, chunk in findings.chunks:
        if array.path.endswith("/archived"):
            array.write(chunk, array.blank(chunk))
    for flags, where, count in _withdrawn_flags(store, findings):
        flags.scatter(where, np.zeros(count, bool))
    for array, chunk in findings.chunks:
        array.write(chunk, array.blank(chunk))
        array.sync()
    reset_cells(store, findings.affected)
    commit(store)


def _rewrite(array: StoredArray, values: np.ndarray, changed: np.ndarray) -> None:
    for chunk in array.chunks():
        if changed[array.region(chunk)].any():
            array.write(chunk, values[array.region(chunk)].astype(array.dtype))
    array.sync()
