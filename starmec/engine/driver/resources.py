"""The memory that a campaign's workers need."""

from starmec.campaign.campaign import Campaign
from starmec.campaign.coherence import largest_shape, variants
from starmec.campaign.model_table import GENERAL_SOLVER
from starmec.engine.driver.planner import MOST_BLOCK_BYTES
from starmec.own_models import memory
from starmec.solvers.limits import worker_bytes
from starmec.store.layout import estimated_bytes


def needed_bytes(campaign: Campaign) -> int:
    """A worker's peak: the largest cell, and a batch of results with its copy. Users' code may need more."""
    shape, needs = largest_shape(campaign), []
    for labels, scenario, rules in variants(campaign):
        solver = campaign.solver_at(labels)
        settings = campaign.settings.get(solver or "")
        is_general = solver == GENERAL_SOLVER
        needs.append(
            memory.worker_bytes(shape)
            if is_general
            else worker_bytes(solver, shape, rules, settings, scenario)
        )
    return max(needs) + 2 * min(estimated_bytes(campaign), MOST_BLOCK_BYTES)
