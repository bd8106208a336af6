"""Checks that take several keys of a campaign together."""

import itertools

from starmec.campaign.campaign import Campaign
from starmec.campaign.grid import SHAPE_AXES, describe
from starmec.errors import InputError
from starmec.model.scenario import CHANNEL_KEYS, SCENARIO_KEYS, PerUser
from starmec.solvers.limits import refusal

_MOST_ENTRIES = 10_000_000
_DECISIVE_AXES = ("scheme", "solver", "phase_model", "amplitude_model", "phase_bits")


def check_coherence(campaign: Campaign) -> None:
    """Refuse a campaign with cells that could not be solved as asked."""
    grid, scenario = campaign.grid, campaign.scenario
    grid.check_limits()
    M, N, K = (int(grid.labels[axis].max()) for axis in SHAPE_AXES)
    if M * (N + K) > _MOST_ENTRIES:
        raise InputError(f"M (N + K) is {M * (N + K):,} at the largest shape; the limit is {_MOST_ENTRIES:,}")
    for key, field in SCENARIO_KEYS.items():
        value = getattr(scenario, key)
        if field.type == PerUser and isinstance(value, tuple) and len(value) < K and key not in grid.axes:
            raise InputError(f"[scenario] {key} has {len(value)} values, but K is {K}")
        if campaign.channels and key in CHANNEL_KEYS and (key in grid.axes or value != field.default):
            raise InputError(f"{key} shapes drawn channels, and has no effect on those from [channels]")
    if scenario.ap_position_m == scenario.surface_position_m:
        raise InputError("[scenario] ap_position_m and surface_position_m are the same point")
    axes = [axis for axis in _DECISIVE_AXES if axis in grid.axes]
    for values in itertools.product(*(grid.labels[axis].tolist() for axis in axes)):
        labels = dict(zip(axes, values, strict=True))
        solver = None if labels["scheme"] in campaign.schemes else labels.get("solver", campaign.solver)
        if reason := refusal(solver, campaign.rules_of(labels["scheme"]), campaign.scenario_at(labels)):
            raise InputError(f"cannot solve {describe(labels)}: {reason}")
