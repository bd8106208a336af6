"""Estimating a run's solving time from a few of its cells."""

import pickle
import uuid

import numpy as np

from starmec.engine.driver.planner import recipe_for, variant_kinds
from starmec.engine.driver.reconcile import Plan
from starmec.engine.messages import Batch
from starmec.engine.worker.supervisor import end_run, run_batch
from starmec.errors import StarmecError
from starmec.model.channels import Shape

_SAMPLES = 24
_SAMPLING_S = 1.0
_LONGEST_CELL_S = 15.0


def core_seconds(plan: Plan) -> float:
    """Time random missing cells of each scheme and solver, and scale up. A cell counts for 15 s at most."""
    campaign, grid = plan.campaign, plan.campaign.grid
    kinds, rng, run = variant_kinds(campaign), np.random.default_rng(0), uuid.uuid4().hex
    by_variant = plan.missing.reshape(-1, len(kinds))
    total = 0.0
    try:
        for kind in np.unique(kinds):
            variants = np.flatnonzero(kinds == kind)
            cells = np.flatnonzero(by_variant[:, variants])
            costs: list[float] = []
            for cell in rng.choice(cells, min(_SAMPLES, len(cells)), replace=False):
                point, variant = divmod(int(cell), len(variants))
                where = grid.named(grid.axes[:4], np.unravel_index(point, plan.missing.shape[:4]))
                costs.append(_timed(plan, run, where, int(variants[variant])))
                if sum(costs) > _SAMPLING_S:
                    break
            total += len(cells) * float(np.mean(costs or 0))
    finally:
        end_run(run)
    return total


def _timed(plan: Plan, run: str, where: dict[str, int], variant: int) -> float:
    shape, seed = Shape(where["M"], where["N"], where["K"]), where["seed"]
    channels = plan.inputs.channel_set().realisation(seed, shape) if plan.campaign.channels else None
    recipes = {variant: recipe_for(plan.campaign, plan.inputs, variant)}
    batch = Batch(shape, [seed], [variant], [channels], recipes, False, _LONGEST_CELL_S)
    outcome = pickle.loads(run_batch(run, pickle.dumps(batch), batch.time_limit_s))
    if isinstance(outcome, StarmecError):
        raise outcome
    return float(outcome.cost_s[0])
