"""Whether a finished cell's stored values agree with each other. No user code is run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from starmec.campaign.campaign import BOUND, Campaign
from starmec.model.channels import Channels
from starmec.model.constraints import TOLERANCE, InfeasibleDesignError
from starmec.model.rates import evaluate
from starmec.store.designs import EVALUATED, design_of, variables_of


def cell_fault(
    campaign: Campaign, labels: dict[str, Any], stored: Mapping[str, Any], channels: Channels | None
) -> str | None:
    """What is wrong with the cell that has these labels, or None. `channels` are None if not archived."""
    return (_of_own_model if campaign.model else _of_built_in_model)(campaign, labels, stored, channels)


def _of_built_in_model(
    campaign: Campaign, labels: dict[str, Any], stored: Mapping[str, Any], channels: Channels | None
) -> str | None:
    again = {"rate": stored["offload_rate"] + stored["local_rate"]}
    if channels is not None:
        problem = campaign.problem_at(labels, channels)
        try:
            result = evaluate(problem, design_of(stored, problem.rules))
        except InfeasibleDesignError as error:
            return f"the archived design is infeasible: {error}"
        again = {name: getattr(result, name) for name in EVALUATED if name != "offloading_users"}
    for name, value in again.items():
        # A part of the rate may be next to nothing, and is judged against the whole.
        margin = TOLERANCE * (again["rate"] if name.endswith(("offload_rate", "local_rate")) else abs(value))
        if not np.all(stored[name] == value) and not np.all(abs(stored[name] - value) <= margin):
            return f"{name} is stored as {stored[name]} but recomputes to {value}"
    if stored["rate"] > stored.get(BOUND, np.inf) * (1 + TOLERANCE):
        return f"rate {stored['rate']} is above its upper bound {stored[BOUND]}"
    return None


def _of_own_model(
    campaign: Campaign, labels: dict[str, Any], stored: Mapping[str, Any], channels: Channels | None
) -> str | None:
    """Its measures would need its function, so only the surface and the presence of the goal are checked."""
    goal, _ = campaign.goal_at(labels)
    if stored["feasible"] == np.isnan(stored[goal]):
        return f"feasible is {stored['feasible']}, but {goal} is {stored[goal]}"
    if channels is not None and "phi_t" in (design := variables_of(stored, campaign.arrays)):
        for rule, excess in campaign.problem_at(labels, channels).surface.breaches(
            design["phi_t"], design["phi_r"]
        ):
            if excess.max() > TOLERANCE:
                return f"the archived design is infeasible: {rule}"
    return None
