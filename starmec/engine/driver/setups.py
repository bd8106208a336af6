"""From a campaign's variant to what a worker needs to know of it."""

import numpy as np

from starmec.campaign.campaign import Campaign
from starmec.campaign.function_tables import CHANNEL_MODEL, Role
from starmec.engine.driver.inputs import Inputs
from starmec.engine.messages import Batch, Setup
from starmec.model.arrays import Index, Mask
from starmec.model.channels import Shape
from starmec.own_code.calls import Call

_MOST_WARMED_UP = 50


def setup_for(campaign: Campaign, inputs: Inputs, variant: int, score: str | None = None) -> Setup:
    """How to solve a variant of `campaign`, with the metrics that are loaded; or to add one `score` to it."""
    grid, labels = campaign.grid, campaign.grid.variant(variant)
    calls = {
        role: Call(code, tuple(campaign.arguments_at(role, labels).items()))
        for role, code in inputs.code.items()
    }
    solver = campaign.solver_at(labels)
    method = (
        None if score else campaign.settings[solver] if solver else calls[Role("schemes", labels["scheme"])]
    )
    positions = dict(zip(grid.variant_axes, np.unravel_index(variant, grid.variant_sizes), strict=True))
    return Setup(
        campaign.scenario_at(labels),
        campaign.rules_of(labels["scheme"]),
        tuple(int(positions[axis]) for axis in campaign.channel_axes),
        method,
        {r.name: call for r, call in calls.items() if r.table == "metrics" and score in (None, r.name)},
        calls.get(CHANNEL_MODEL),
    )


def warm_up_batch(campaign: Campaign, inputs: Inputs, cells: Mask) -> Batch:
    """A batch with no cells, which makes a worker load what the first of these `cells` will need."""
    variants = np.flatnonzero(cells.reshape(-1, campaign.grid.variants).any(axis=0))[:_MOST_WARMED_UP]
    setups = {variant: setup_for(campaign, inputs, variant) for variant in variants.tolist()}
    return Batch(Shape(0, 0, 0), np.zeros(0, int), np.zeros(0, int), [], setups, {})


def variant_kinds(campaign: Campaign) -> Index:
    """For each variant a number that stands for its scheme and solver, which decide most of its cost."""
    sizes = campaign.grid.sizes
    kinds = sizes["scheme"] * sizes.get("solver", 1)
    return np.repeat(np.arange(kinds), campaign.grid.variants // kinds)
