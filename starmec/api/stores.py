"""`status`, `verify` and `merge`. None of them loads code that a store names."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from starmec.analysis.outputs import StorePath
from starmec.analysis.tally import Summary, tally
from starmec.errors import InputError
from starmec.store import audit
from starmec.store.lease import Lease
from starmec.store.merge import merge_into, plan_merger
from starmec.store.reader import Store, holds_nothing
from starmec.store.repair import repair_store
from starmec.store.template import building, clear_remains
from starmec.store.variables import Status
from starmec.store.writer import writing


def status(store: StorePath) -> Summary:
    """Count a store's cells, and say why any failed. It is safe while a run is writing."""
    return tally(Store.open(store))


@dataclass(frozen=True)
class Verdict:
    """Of the `checked` finished cells, `damaged` cannot be trusted. `problems` is empty for a sound store.

    After a repair, `set_aside` is the folder with copies of the chunks that the repair changed.
    """

    checked: int
    damaged: int
    problems: tuple[str, ...]
    repaired: bool
    set_aside: Path | None = None


def verify(store: StorePath, repair: bool = False) -> Verdict:
    """Check every chunk, and recompute every rate and measure from the archived channels and design.

    With `repair`, set the damaged cells, and no others, back to pending. Their old values are copied to
    `NAME.zarr.set-aside`, where they stay until a run has solved those cells again.
    """
    opened, copies = Store.open(store), None
    with ExitStack() as stack:
        if repair:
            stack.enter_context(Lease(opened.path))
            stack.enter_context(writing(opened.path))
            opened = Store.open(store)
        findings = audit.check_chunks(opened)
        audit.recompute_rates(opened, findings)
        if repair and findings.messages:
            copies = repair_store(opened, findings)
            clear_remains(opened)
    checked = np.count_nonzero((findings.status == Status.DONE) | findings.affected)
    damaged = np.count_nonzero(findings.affected)
    is_repaired = repair and bool(findings.messages)
    return Verdict(int(checked), int(damaged), tuple(findings.messages), is_repaired, copies)


def merge(*stores: StorePath, out: StorePath) -> Summary:
    """Write the union of stores to the new store `out`; the cells that none of them has are pending.

    Stores that differ in one scalar key give a store with that key as an axis. Raises `InputError`, leaving
    nothing, if they differ in more, in channels, or in a cell's rate by more than rounding explains.
    """
    path = Path(out)
    if len(stores) < 2:
        raise InputError("merge needs at least two stores")
    merger = plan_merger([Store.open(store) for store in stores])
    with Lease(path), writing(path):
        if not holds_nothing(path):
            raise InputError(f"{path} exists; merge writes a new store")
        with building(path) as site:
            merge_into(site, merger)
    return status(path)
