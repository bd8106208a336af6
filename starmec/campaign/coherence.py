"""Checks that take several keys of a campaign together."""

from collections.abc import Iterator
from typing import Any

from starmec.campaign.axes import CHANNEL_AXES, SHAPE_AXES, check_own_name
from starmec.campaign.campaign import BOUND, Campaign
from starmec.campaign.grid import describe
from starmec.errors import InputError
from starmec.model.channels import Shape
from starmec.model.correlation import correlation_refusal
from starmec.model.rules import Rules
from starmec.model.scenario import SCENARIO_KEYS, PerUser, Scenario
from starmec.own_models.outline import scheme_refusal
from starmec.solvers.bound.coverage import bound_refusal
from starmec.solvers.limits import refusal, size_refusal

_MOST_ENTRIES = 10_000_000


def check_coherence(campaign: Campaign) -> None:
    """Refuse a campaign with cells that could not be solved as asked."""
    grid = campaign.grid
    grid.check_limits()
    for name in campaign.parameters:
        check_own_name(name, "[parameters]", tuple(campaign.metrics))
    for key in CHANNEL_AXES if campaign.channels else ():
        if key in grid.axes or getattr(campaign.scenario, key, None) != getattr(Scenario, key, None):
            raise InputError(
                f"{key} belongs to the built-in channel model, and has no effect on a channel file"
            )
    shape = largest_shape(campaign)
    for labels, scenario, rules in variants(campaign):
        check_scenario(scenario, shape)
        solver = campaign.solver_at(labels)
        settings = campaign.settings.get(solver or "")
        if reason := (
            (scheme_refusal(rules) if campaign.model else None)
            or refusal(solver, rules, scenario)
            or size_refusal(solver, shape, rules, settings)
            or (correlation_refusal(scenario, shape.M) if campaign.draws_channels else None)
        ):
            raise InputError(f"cannot solve {describe(labels)}: {reason}")
    if campaign.upper_bound:
        reasons = [bound_refusal(rules, scenario) for _, scenario, rules in variants(campaign)]
        if all(reasons):
            raise InputError(f"{BOUND} covers no cell of this campaign: {reasons[0]}")


def check_scenario(scenario: Scenario, shape: Shape) -> None:
    """Refuse a scenario that cannot be drawn at this shape."""
    M, N, K = shape
    if M * (N + K) > _MOST_ENTRIES:
        raise InputError(f"M (N + K) is {M * (N + K):,} at the largest shape; the limit is {_MOST_ENTRIES:,}")
    for key, field in SCENARIO_KEYS.items():
        value = getattr(scenario, key)
        if isinstance(value, tuple) and field.type == PerUser and len(value) < K:
            raise InputError(f"[scenario] {key} has {len(value)} values, but K is {K}")
    if scenario.ap_position_m == scenario.surface_position_m:
        raise InputError("[scenario] ap_position_m and surface_position_m are the same point")


def largest_shape(campaign: Campaign) -> Shape:
    """The grid is a full product, so one shape is the largest in every size."""
    return Shape(*(int(campaign.grid.labels[axis].max()) for axis in SHAPE_AXES))


def variants(campaign: Campaign) -> Iterator[tuple[dict[str, Any], Scenario, Rules]]:
    """The labels, scenario and rules of each variant, in order."""
    for variant in range(campaign.grid.variants):
        labels = campaign.grid.variant(variant)
        yield labels, campaign.scenario_at(labels), campaign.rules_of(labels["scheme"])
