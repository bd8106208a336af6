"""Finished cells on their way to the store."""

import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from starmec.engine.driver.planner import CellList
from starmec.engine.driver.worker_warnings import WorkerWarnings
from starmec.engine.messages import Outcome
from starmec.model.channels import Shape
from starmec.store.lease import Lease
from starmec.store.reader import Store
from starmec.store.staging import StagedChunk, commit_staged
from starmec.store.variables import Cells
from starmec.store.writer import write_cells, write_channels

_FLUSH_S, _COMMIT_S = 3.0, 1.0
_FLUSH_BYTES = 48 * 2**20


class ResultBuffer:
    """Writing every few seconds costs far less than writing each batch."""

    def __init__(self, store: Store, lease: Lease, staging: Path) -> None:
        self._store, self._lease, self._staging = store, lease, staging
        self._held: dict[Shape, list[tuple[CellList, Outcome]]] = defaultdict(list)
        self._staged: list[StagedChunk] = []
        self._warnings = WorkerWarnings()
        self._bytes = 0
        self._flushed = time.monotonic()

    def add(self, part: CellList, outcome: Outcome, size: int) -> None:
        """Hold the outcome of exactly the cells in `part`, which takes `size` bytes."""
        if outcome.staged:
            self._staged += outcome.staged
        else:
            self._held[part.shape].append((part, outcome))
            self._bytes += size
        self._warnings.show(outcome)

    def is_due(self, batch_s: float) -> bool:
        """Whether enough has gathered, or enough time has passed beside batches of this length."""
        # Staged blocks have been long in the making, and cost little to commit.
        longest_s = max(_COMMIT_S if self._staged and not self._held else _FLUSH_S, batch_s / 2)
        return self._bytes > _FLUSH_BYTES or time.monotonic() - self._flushed > longest_s

    def flush(self) -> None:
        """Commit what workers have staged, and write the rest: channels, then the cells that rest on them."""
        self._bytes, self._flushed = 0, time.monotonic()
        self._lease.confirm()
        staged, self._staged = self._staged, []
        commit_staged(self._store.path, self._staging, staged)
        while self._held:
            self._lease.confirm()
            shape, entries = self._held.popitem()
            drawn = [(part, row, one) for part, outcome in entries for row, one in outcome.drawn.items()]
            if drawn:
                seed, variant = np.array([(part.seed[row], part.variant[row]) for part, row, _ in drawn]).T
                write_channels(self._store, shape, seed, variant, [one for _, _, one in drawn])
            parts, outcomes = zip(*entries, strict=True)
            values = {name: np.concatenate([o.values[name] for o in outcomes]) for name in outcomes[0].values}
            seed, variant = np.concatenate([(part.seed, part.variant) for part in parts], axis=1)
            write_cells(self._store, Cells(shape, seed, variant, values))
