"""How far a store has got, and why cells failed."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from starmec.campaign.grid import Grid
from starmec.model.channels import Shape
from starmec.store.reader import Store
from starmec.store.variables import Status, failure_of

_NUMBER = re.compile(r"(?<!line )(?<![\w.])-?\d[\d.e+-]*")


@dataclass(frozen=True)
class Failure:
    """The `count` cells whose reasons differ in numbers at most; the rest is of the first of them."""

    reason: str
    count: int
    first_cell: dict[str, Any]
    traceback: str = ""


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
    failures = _failures(store, "reason", within & (status == Status.FAILED))
    metric_failures = {}
    for name in store.campaign.scores:
        lacking = within & (status == Status.DONE) & np.isnan(store.array(name).load())
        if found := _failures(store, failure_of(name), lacking):
            metric_failures[name] = found
    precision = store.runs[-1].get("precision") if store.runs else None
    return Summary(
        store.path, pending + done + failed, done, failed, pending, failures, precision, metric_failures
    )


def _failures(store: Store, column: str, chosen: np.ndarray) -> tuple[Failure, ...]:
    """The reasons that a column gives for some cells, commonest first. An empty one is no failure."""
    counts: Counter[str] = Counter()
    first: dict[str, Failure] = {}
    has_tracebacks = column == "reason" and "traceback" in store.columns

    def texts(name: str, shape: Shape, seed: np.ndarray, variant: np.ndarray) -> np.ndarray:
        array, where = store.locate(name, shape, seed, variant)
        return array.gather(where)

    for shape, seed, variant in store.blocks(chosen) if chosen.any() else ():
        reasons = texts(column, shape, seed, variant)
        for row in np.flatnonzero(reasons != ""):
            kind = _NUMBER.sub("0", reasons[row])
            counts[kind] += 1
            if kind not in first:
                traceback = (
                    texts("traceback", shape, seed[[row]], variant[[row]])[0] if has_tracebacks else ""
                )
                first[kind] = Failure(
                    reasons[row], 1, store.labels_of(shape, seed[row], variant[row]), traceback
                )
    return tuple(replace(first[kind], count=count) for kind, count in counts.most_common())
