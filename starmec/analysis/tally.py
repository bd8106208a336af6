"""How far a store has got, and why cells failed."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from starmec.campaign.grid import Grid
from starmec.store.reader import Store
from starmec.store.variables import Status

_NUMBER = re.compile(r"(?<!line )(?<![\w.])-?\d[\d.e+-]*")


@dataclass(frozen=True)
class Failure:
    """The `count` cells whose reasons differ in numbers at most; the `reason` and labels of the first."""

    reason: str
    count: int
    first_cell: dict[str, Any]


@dataclass(frozen=True)
class Summary:
    """Counts of cells. `precision` is the outcome of the last run's `precision` target, if it had one.

    `metric_failures` has, for each own metric that raised, the reasons. Those cells count as done.
    """

    store: Path
    total: int
    done: int
    failed: int
    pending: int
    failures: tuple[Failure, ...]
    precision: dict[str, Any] | None = None
    metric_failures: dict[str, tuple[Failure, ...]] = field(default_factory=dict)


def tally(store: Store, grid: Grid | None = None) -> Summary:
    """Count the store's cells, or those of them that are in `grid`."""
    status = store.status()
    within = store.grid.mask_of(grid) if grid else np.ones(status.shape, bool)
    pending, done, failed = (int(np.count_nonzero(within & (status == value))) for value in Status)
    counts: Counter[str] = Counter()
    first: dict[str, tuple[str, dict[str, Any]]] = {}
    for shape, seed, variant in store.blocks(within & (status == Status.FAILED)) if failed else ():
        array, where = store.locate("reason", shape, seed, variant)
        for row, reason in enumerate(array.gather(where)):
            kind = _NUMBER.sub("0", reason)
            counts[kind] += 1
            if kind not in first:
                first[kind] = reason, store.labels_of(shape, seed[row], variant[row])
    failures = tuple(Failure(first[kind][0], count, first[kind][1]) for kind, count in counts.most_common())
    precision = store.runs[-1].get("precision") if store.runs else None
    return Summary(store.path, pending + done + failed, done, failed, pending, failures, precision)
