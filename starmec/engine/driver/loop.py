"""The driver's loop: keep a bounded window of batches in flight, and save what comes back."""

import concurrent.futures as futures
import pickle
from dataclasses import replace

import numpy as np
from distributed import KilledWorker

from starmec.engine.clusters.cluster import Answer, Cluster
from starmec.engine.driver.buffer import ResultBuffer
from starmec.engine.driver.planner import Piece, Planner
from starmec.engine.driver.progress import Progress
from starmec.engine.driver.signals import StopRequest
from starmec.engine.messages import Outcome
from starmec.errors import InputError, StarmecError
from starmec.store.variables import Status

# Enough queued behind each running batch to keep a worker busy while the driver writes.
_BATCHES_PER_CORE = 3
# Each loss is itself several deaths, since Dask tries a task again before giving it up.
_MOST_LOSSES = 3


class Driver:
    """Runs all the cells of one plan."""

    def __init__(self, planner: Planner, buffer: ResultBuffer, cluster: Cluster, progress: Progress) -> None:
        self._planner, self._buffer, self._cluster, self._progress = planner, buffer, cluster, progress
        self._flying: dict[futures.Future[Answer], Piece] = {}
        self._suspects: list[Piece] = []

    def run(self, stop: StopRequest) -> None:
        """Return when every cell is done or failed. However this ends, finished cells are written."""
        planner, flying = self._planner, self._flying
        try:
            while flying or planner.waiting or self._suspects:
                stop.raise_if_requested()
                self._progress.show(self._cluster.tend(demand=max(len(flying) + planner.waiting, 1)))
                while planner.waiting and len(flying) < _BATCHES_PER_CORE * max(self._cluster.cores, 1):
                    self._send(planner.next_piece())
                if not flying:
                    self._send(self._suspects.pop())
                for future in futures.wait(flying, timeout=0.25, return_when=futures.FIRST_COMPLETED).done:
                    self._collect(future)
                if self._buffer.is_due:
                    self._buffer.flush()
        finally:
            for future in flying:
                future.cancel()
            self._buffer.flush()

    def _send(self, piece: Piece) -> None:
        self._flying[self._cluster.submit(self._planner.batch_of(piece))] = piece

    def _collect(self, future: futures.Future[Answer]) -> None:
        piece = self._flying.pop(future)
        try:
            worker, answer = future.result()
        except KilledWorker:
            self._lost(piece)
            return
        except ImportError as error:
            raise InputError(f"{error}; install the same on both") from error
        except futures.CancelledError as error:
            raise StarmecError("lost the Dask scheduler; finished cells are saved") from error
        except Exception as error:
            raise StarmecError(f"the cluster dropped a task: {type(error).__name__}: {error}") from error
        outcome = pickle.loads(answer)
        if not isinstance(outcome, StarmecError):
            self._accept(piece, outcome, len(answer))
            return
        # One bad node, say with a full disk, must not end a campaign that others can go on with.
        self._cluster.shun(worker)
        if not self._cluster.cores:
            raise outcome
        self._planner.put_back(piece)

    def _lost(self, piece: Piece) -> None:
        """A worker's death also hits the healthy cells in its batch and in its queue.

        So a lost cell is sent on its own, and has its last try when nothing else is in flight.
        """
        piece = replace(piece, losses=piece.losses + 1)
        if piece.losses < _MOST_LOSSES:
            self._planner.put_back(piece)
        elif piece.losses == _MOST_LOSSES:
            self._suspects.append(piece)
        else:
            reason = "its workers kept dying: it may need more memory or walltime than a job has"
            self._accept(piece, Outcome.failure(self._planner.batch_of(piece), 0, reason, 0), 0)

    def _accept(self, piece: Piece, outcome: Outcome, size: int) -> None:
        start, end = outcome.first, outcome.first + len(outcome.cost_s)
        self._planner.put_back(piece[end:])
        self._planner.put_back(piece[:start])
        self._planner.learn(piece[start:end], outcome.cost_s)
        self._buffer.add(piece[start:end], outcome, size)
        self._progress.advance(end - start, failed=int(np.sum(outcome.values["status"] == Status.FAILED)))
