"""What a campaign may say, but probably does not mean."""

from collections.abc import Iterable, Iterator

from starmec.campaign.axes import COMPONENTS
from starmec.campaign.campaign import Campaign
from starmec.campaign.coherence import variants
from starmec.campaign.function_tables import Role
from starmec.campaign.grid import describe
from starmec.model.geometry import misplaced_share
from starmec.model.scenario import SCENARIO_KEYS

# In the paper's geometry the share is 0.05.
_MOST_MISPLACED = 0.15
_LEAST_DECIBELS = 0.01
_IN_DECIBELS = [name for name, key in SCENARIO_KEYS.items() if key.metadata["units"] in ("dB", "dBm")]


def doubts(campaign: Campaign, listed: Iterable[Role]) -> Iterator[str]:
    """Each doubt, with what would mend it. `listed` are all the functions that the file names."""
    for role in listed:
        if role not in campaign.code:
            yield f"{role} is not in the grid, and is not run; add it to [grid] scheme"
    taken = {name for code in campaign.code.values() for name in code.keywords}
    for name in campaign.parameters:
        if name not in taken:
            yield f"[parameters] {name} has no effect: none of your functions has an argument of that name"
    scenarios = [(labels, scenario) for labels, scenario, _ in variants(campaign)]
    if (error := max(scenario.csi_error for _, scenario in scenarios)) > 1:
        yield f"csi_error = {error:g} makes the error stronger than the channel. It is a share: 10% is 0.1"
    for key in _IN_DECIBELS:
        for value in {getattr(scenario, key) for _, scenario in scenarios}:
            if 0 < value < _LEAST_DECIBELS:
                yield f"{key} = {value:g} is in decibels, but looks like a plain power or ratio"
    if campaign.draws_channels:
        share, labels = max(
            ((misplaced_share(s), labels) for labels, s in scenarios), key=lambda pair: pair[0]
        )
        if share > _MOST_MISPLACED:
            moved = describe({axis: label for axis, label in labels.items() if axis in COMPONENTS})
            yield (
                f"{f'at {moved}, ' * bool(moved)}{share:.0%} of the users stand across the surface from the "
                'other users of their side. To choose the sides by position, set sides = "by_position" '
                "under [scenario]"
            )
