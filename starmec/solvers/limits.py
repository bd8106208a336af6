"""What each solver cannot do."""

from starmec.model.rules import Rules
from starmec.model.scenario import Scenario
from starmec.model.surface import Elements, SurfaceSet


def refusal(solver: str | None, rules: Rules, scenario: Scenario) -> str | None:
    """Why a solver (None for a user's own) cannot honour these rules on this hardware, or None if it can."""
    surface = rules.surface(scenario)
    if contradiction := surface.contradiction():
        return contradiction
    if solver != "bcd":
        return None
    if rules.takes_turns and rules.time_split is None:
        return 'solver "bcd" has no block for the time split; use "joint"'
    ideal = SurfaceSet(rules.elements)
    is_limited = surface.levels or (surface.splits and surface != ideal)
    if is_limited and rules.elements not in (Elements.OFF, Elements.EVEN):
        return (
            'solver "bcd" handles only phase_model = "independent", amplitude_model = "power" '
            'and phase_bits = 0; use "joint"'
        )
    return None
