"""Working through a batch, cell by cell."""

import time
from bdb import BdbQuit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from starmec.engine.messages import Batch, Outcome, Setup
from starmec.engine.worker.child.failures import reason_of, traceback_of
from starmec.engine.worker.child.steps import digest_of, draw, prepare, score_of
from starmec.errors import holding_warnings
from starmec.model.channels import Channels
from starmec.model.problem import Problem
from starmec.store.designs import row_at
from starmec.store.variables import Status
from starmec.system.files import exists

# A batch that was sized too large hands back what it has, so that a kill loses little.
_LONGEST_BATCH_S = 3.0
_OVERRUN = 2.0


def solve_batch(batch: Batch, announce: Callable[[int], None] = lambda cell: None) -> Outcome:
    """Work out the batch's cells in order, calling `announce` with each one's index before it starts."""
    for setup in batch.setups.values():
        prepare(setup)
    outcome = Outcome.blank(batch, len(batch.seeds))
    drawn: dict[tuple[int, tuple[int, ...]], Channels] = {}
    deadline = time.perf_counter() + max(_LONGEST_BATCH_S, _OVERRUN * batch.expected_s)
    cells = zip(batch.seeds.tolist(), batch.variants.tolist(), batch.channels, strict=True)
    for row, (seed, variant, channels) in enumerate(cells):
        announce(row)
        start, setup = time.perf_counter(), batch.setups[variant]
        if row and seed != batch.seeds[row - 1]:
            drawn.clear()
        with _blaming(outcome, row, batch.score, setup), holding_warnings(outcome.warnings):
            channels = channels or drawn.get((seed, setup.realisation))
            if channels is None:
                channels = drawn[seed, setup.realisation] = draw(setup, seed, batch.shape)
                if batch.archives_channels:
                    outcome.drawn[row] = channels
                if setup.channel_model:
                    outcome.channel_digests.append((digest_of(channels), seed))
            problem = Problem(channels, setup.scenario, seed, setup.rules)
            if batch.score:
                outcome.values[batch.score][row] = score_of(
                    batch.score, setup, problem, row_at(batch.designs, row)
                )
            elif setup.method is not None:
                _solve_cell(outcome, row, setup, problem)
        now = time.perf_counter()
        outcome.cost_s[row] = now - start
        if now > deadline and row + 1 < len(batch.seeds):
            finished = {name: array[: row + 1] for name, array in outcome.values.items()}
            return replace(outcome, values=finished, cost_s=outcome.cost_s[: row + 1])
    announce(-1)
    return staged(batch, outcome)


def _solve_cell(outcome: Outcome, row: int, setup: Setup, problem: Problem) -> None:
    values = {**setup.model.solve(problem, setup.method)[1], "status": Status.DONE}
    for name in values.keys() & outcome.values.keys():
        outcome.values[name][row] = values[name]
    for metric in setup.metrics:
        with _blaming(outcome, row, metric, setup):
            outcome.values[metric][row] = score_of(metric, setup, problem, values)


@contextmanager
def _blaming(outcome: Outcome, row: int, score: str | None, setup: Setup) -> Iterator[None]:
    """An error in the body costs this cell, or just this score of it."""
    try:
        yield
    except BdbQuit:
        raise
    except (Exception, SystemExit) as error:
        outcome.fail(row, score, reason_of(error, setup.calls), traceback_of(error))


def staged(batch: Batch, outcome: Outcome) -> Outcome:
    """The outcome with its chunks written, if that is asked and possible; else the driver writes them."""
    if batch.staging is None:
        return outcome
    try:
        if batch.stage is None:
            return replace(outcome, can_stage=exists(batch.staging))
        chunks = batch.stage.write(batch.staging, outcome.values, outcome.drawn)
    except OSError:
        return replace(outcome, can_stage=False)
    return replace(outcome, values={}, drawn={}, staged=chunks, can_stage=True)
