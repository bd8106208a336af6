"""The driver's loop: keep a bounded window of batches in flight, and save what comes back."""

import concurrent.futures as futures
import pickle
import queue
from contextlib import suppress
from dataclasses import replace

from starmec.engine.clusters.base import Answer, BatchLostError, Cluster
from starmec.engine.driver.buffer import ResultBuffer
from starmec.engine.driver.pacing import usual_seconds
from starmec.engine.driver.planner import CellList, Planner
from starmec.engine.driver.progress import Progress
from starmec.engine.driver.signals import StopRequest
from starmec.engine.messages import Outcome
from starmec.errors import StarmecError

# Each loss is itself several deaths, since Dask tries a task again before giving it up.
_MOST_LOSSES = 3


class Driver:
    """Runs all the cells of one plan."""

    def __init__(self, planner: Planner, buffer: ResultBuffer, cluster: Cluster, progress: Progress) -> None:
        self._planner, self._buffer, self._cluster, self._progress = planner, buffer, cluster, progress
        self._sent: dict[futures.Future[Answer], CellList] = {}
        self._answered: queue.SimpleQueue[futures.Future[Answer]] = queue.SimpleQueue()
        self._suspects: list[CellList] = []

    def run(self, stop: StopRequest) -> None:
        """Return when every cell is done or failed. However this ends, finished cells are written."""
        planner, sent = self._planner, self._sent
        try:
            while sent or planner.waiting or self._suspects:
                stop.raise_if_requested()
                while planner.waiting and len(sent) < planner.pacing.window(self._cluster.cores):
                    self._send(planner.next_cells(self._cluster.cores))
                if not sent:
                    self._send(self._suspects.pop())
                self._progress.show(self._cluster.poll(demand=len(sent) + planner.waiting))
                self._collect_answered()
                if self._buffer.is_due(usual_seconds(self._cluster.cores)):
                    self._buffer.flush()
        finally:
            for future in sent:
                future.cancel()
            self._buffer.flush()

    def _send(self, part: CellList) -> None:
        future = self._cluster.submit(self._planner.batch_of(part))
        self._sent[future] = part
        future.add_done_callback(self._answered.put)

    def _collect_answered(self) -> None:
        """Wait a moment for an answer, and take those that have come by then."""
        with suppress(queue.Empty):
            self._collect(self._answered.get(timeout=0.25))
        for _ in range(self._answered.qsize()):
            self._collect(self._answered.get())

    def _collect(self, future: futures.Future[Answer]) -> None:
        part = self._sent.pop(future)
        try:
            worker, machine, answer = future.result()
        except BatchLostError:
            self._lost(part)
            return
        outcome = pickle.loads(answer)
        if machine and not isinstance(outcome, StarmecError):
            self._cluster.note_result(worker, machine)
            self._accept(part, outcome, len(answer))
        else:
            # One bad node, say with a full disk, must not end a campaign that others can go on with.
            self._cluster.ban(worker, outcome)
            self._planner.put_back(part)

    def _lost(self, part: CellList) -> None:
        """A worker's death also hits the healthy cells in its batch and in its queue.

        So a lost cell is sent on its own, and has its last try when nothing else is in flight.
        """
        # A whole block first goes again as ordinary batches, which its size would otherwise multiply.
        part = replace(part[:], losses=part.losses + (not part.is_whole))
        if part.losses < _MOST_LOSSES:
            self._planner.put_back(part)
        elif part.losses == _MOST_LOSSES:
            self._suspects.append(part)
        else:
            reason = "its workers kept dying: it may need more memory or walltime than a job has"
            self._accept(part, Outcome.failure(self._planner.batch_of(part), 0, reason, 0), 0)

    def _accept(self, part: CellList, outcome: Outcome, size: int) -> None:
        start, end = outcome.first, outcome.first + len(outcome.cost_s)
        self._planner.put_back(part[end:])
        self._planner.put_back(part[:start])
        if outcome.has_died and (bare := self._planner.without_metrics(part[start:end])):
            self._planner.put_back(bare)
            return
        self._planner.learn(part[start:end], outcome)
        self._buffer.add(part[start:end], outcome, size)
        self._progress.advance(end - start, failed=outcome.failed)
