"""Solving a batch, cell by cell."""

import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from starmec.engine.messages import Batch, Outcome, Recipe
from starmec.model.channels import Channels, draw_channels
from starmec.model.constraints import InfeasibleDesignError
from starmec.model.problem import Problem
from starmec.model.rates import evaluate
from starmec.solvers.dispatch import prepared
from starmec.store.variables import TRACE_LENGTH, Status

# A batch that was sized too large hands back what it has, so that a kill loses little.
_LONGEST_BATCH_S = 3.0


def solve_batch(batch: Batch, announce: Callable[[int], None] = lambda cell: None) -> Outcome:
    """Solve the batch's cells in order, calling `announce` with each one's index before it starts."""
    for recipe in batch.recipes.values():
        prepared(recipe.method)
    outcome = Outcome.blank(batch, len(batch.seeds))
    drawn: dict[tuple[int, tuple[int, ...]], Channels] = {}
    begun = time.perf_counter()
    for row, (seed, variant, channels) in enumerate(
        zip(batch.seeds, batch.variants, batch.channels, strict=True)
    ):
        announce(row)
        start, recipe = time.perf_counter(), batch.recipes[variant]
        try:
            channels = channels or drawn.get((seed, recipe.realisation))
            if channels is None:
                channels = drawn[seed, recipe.realisation] = draw_channels(recipe.scenario, seed, batch.shape)
                if batch.archives_designs:
                    outcome.drawn[row] = channels
            values = _solve_cell(recipe, seed, channels)
        except (Exception, SystemExit) as error:
            outcome.fail(row, _reason(error))
        else:
            for name in values.keys() & outcome.values.keys():
                outcome.values[name][row] = values[name]
        now = time.perf_counter()
        outcome.cost_s[row] = now - start
        if now - begun > _LONGEST_BATCH_S:
            finished = {name: array[: row + 1] for name, array in outcome.values.items()}
            return replace(outcome, values=finished, cost_s=outcome.cost_s[: row + 1])
    return outcome


def _solve_cell(recipe: Recipe, seed: int, channels: Channels) -> dict[str, Any]:
    problem, solve = Problem(channels, recipe.scenario, seed, recipe.rules), prepared(recipe.method)
    start = time.perf_counter()
    solution = solve(problem)
    seconds = time.perf_counter() - start
    result = evaluate(problem, solution.design)
    design, rate = result.design, result.rate
    trace = solution.trace if len(solution.trace) else np.array([rate])
    if not np.isfinite(rate) or not np.isfinite(trace).all():
        raise FloatingPointError("the rate is not finite")
    steps = _sampled_steps(len(trace))
    return {
        "status": Status.DONE,
        "rate": rate,
        "offload_rate": result.offload_rate,
        "local_rate": result.local_rate,
        "offloading_users": result.offloading_users,
        "fairness": result.fairness,
        "converged": solution.converged,
        "iterations": solution.iterations,
        "seconds": seconds,
        "phi_t": design.phi_t,
        "phi_r": design.phi_r,
        "energy_fraction": design.energy_fraction,
        "receiver": design.receiver,
        "time_split": 1.0 if design.time_split is None else design.time_split,
        "user_offload_rate": result.user_offload_rate,
        "user_local_rate": result.user_local_rate,
        "trace": trace[steps],
        "trace_step": steps,
        "inaccurate_solves": solution.inaccurate_solves,
        "failed_solves": solution.failed_solves,
    }


@lru_cache(maxsize=4096)
def _sampled_steps(length: int) -> np.ndarray:
    """Every early step and ever fewer later ones, up to the last; a short trace repeats its last."""
    every = np.arange(TRACE_LENGTH)
    spread = np.rint(np.geomspace(1, length, TRACE_LENGTH)).astype(int) - 1
    return np.minimum(np.maximum(every, spread), length - 1)


def _reason(error: BaseException) -> str:
    if isinstance(error, InfeasibleDesignError):
        return f"infeasible design: {error}"
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
