"""Setting the cells that damage touches back to pending."""

from pathlib import Path

import numpy as np

from starmec.store.arrays import StoredArray
from starmec.store.audit import Findings
from starmec.store.reader import Store
from starmec.store.set_aside import set_aside
from starmec.store.template import commit, write_node
from starmec.store.writer import reset_cells


def repair_store(store: Store, findings: Findings) -> Path | None:
    """Returns the folder with copies of the chunks as they were, if any cell is set back.

    The flags are withdrawn first and the data blanked after, so that a kill in between leaves no false claim.
    """
    cells = findings.affected
    wrong_flags = {store.array("status"): cells}
    wrong_flags |= {store.column("archived", shape): lost for shape, lost in findings.realisations.items()}
    copies = set_aside(store, _keys_to_change(store, findings, wrong_flags), cells) if cells.any() else None
    for name in findings.nodes:
        write_node(store, name)
    for flags, wrong in wrong_flags.items():
        for array, chunk in findings.chunks:
            if array is flags:
                flags.write(chunk, flags.blank(chunk))
        flags.scatter(flags.positions_of(wrong), np.zeros(wrong.sum(), flags.dtype))
    for array, chunk in findings.chunks:
        array.write(chunk, array.blank(chunk))
        array.sync()
    reset_cells(store, cells)
    commit(store)
    return copies


def _keys_to_change(store: Store, findings: Findings, wrong_flags: dict[StoredArray, np.ndarray]) -> set[str]:
    keys = {array.key(chunk) for array, chunk in findings.chunks}
    for flags, wrong in wrong_flags.items():
        keys |= flags.keys_of(flags.positions_of(wrong))
    for block in store.blocks(findings.affected):
        for name in store.columns:
            array, where = store.locate(name, *block)
            keys |= array.keys_of(where)
    return keys
