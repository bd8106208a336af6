"""Schemes that spend the surface on a side where no user is."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from starmec.campaign.campaign import Campaign
from starmec.campaign.coherence import variants
from starmec.model.arrays import Mask
from starmec.model.channels import Channels, Shape
from starmec.model.geometry import draw_positions, transmit_sides
from starmec.model.rules import Rules
from starmec.model.scenario import Scenario
from starmec.model.surface import Elements

Reader = Callable[[int, Shape], Channels]

# Sides may vary with the seed. A side counts as empty if it is empty in so many seeds.
_SEEDS_SEEN = 16


def empty_side_doubts(campaign: Campaign, read: Reader | None) -> Iterator[str]:
    """A doubt for each such scheme. `read` gives the realisations of the channel file, if there is one."""
    if not (read or campaign.draws_channels):
        return
    seeds, K = campaign.grid.labels["seed"][:_SEEDS_SEEN].tolist(), int(campaign.grid.labels["K"].min())

    @cache
    def transmits(scenario: Scenario, seed: int) -> Mask:
        if read:
            return read(seed, Shape(1, 1, K)).transmit_side
        return transmit_sides(scenario, draw_positions(scenario, seed, K))

    doubted, has_surface = set(), not campaign.channels or campaign.channels.surface_link
    for labels, scenario, rules in variants(campaign):
        scheme, first = labels["scheme"], transmits(scenario, seeds[0])[0]
        has_no_effect = not (has_surface or rules.takes_turns)
        waste = None if scheme in doubted or has_no_effect else _waste(rules, all_transmit=first)
        if waste and all(np.all(transmits(scenario, seed) == first) for seed in seeds):
            doubted.add(scheme)
            empty = "reflection" if first else "transmission"
            yield f'with K = {K}, no user is on the {empty} side, but scheme "{scheme}" spends {waste}'


def _waste(rules: Rules, all_transmit: bool) -> str | None:
    """What the rules spend on the empty side, and what to do instead."""
    also = " with the users on the reflection side" if all_transmit else ""
    if rules.elements is Elements.HALVES:
        return f'half the surface on that side; for an ordinary RIS, use "reflect_only"{also}'
    if rules.elements is Elements.EVEN:
        return f'half the surface\'s power on that side; for an ordinary RIS, use "reflect_random"{also}'
    if rules.time_split is not None:
        return 'half the slot on that side; "time_switching" chooses the share of the slot'
    if rules.elements is Elements.REFLECTING and all_transmit:
        return "the whole surface on that side, so the surface has no effect"
    return None
