"""Setting the cells that damage touches back to pending."""

import numpy as np

from starmec.store.arrays import StoredArray
from starmec.store.audit import Findings
from starmec.store.reader import Store
from starmec.store.template import commit, write_node
from starmec.store.variables import Status
from starmec.store.writer import reset_cells


def repair_store(store: Store, findings: Findings) -> None:
    """Withdraw the flags first and blank the data after, so that a kill in between leaves no false claim."""
    for name in findings.nodes:
        write_node(store, name)
    _rewrite(
        store.array("status"), np.where(findings.affected, Status.PENDING, findings.status), findings.affected
    )
    for array, chunk in findings.chunks:
        if array.path.endswith("/archived"):
            array.write(chunk, array.blank(chunk))
    for shape, lost in findings.realisations.items():
        flags = store.column("archived", shape)
        flags.scatter(dict(zip(flags.dims, np.nonzero(lost), strict=True)), np.zeros(lost.sum(), bool))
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
