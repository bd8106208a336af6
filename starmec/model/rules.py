"""What each scheme is allowed to do."""

from dataclasses import dataclass

from starmec.model.scenario import Scenario
from starmec.model.surface import Elements, SurfaceSet


@dataclass(frozen=True)
class Rules:
    """The constraints of a scheme. A value of None is left to the solver."""

    elements: Elements
    energy_fraction: float | None = None
    zero_forcing: bool = False
    time_split: float | None = None

    @property
    def takes_turns(self) -> bool:
        """Whether the two sides offload one after the other, rather than at once."""
        return self.elements is Elements.ALTERNATING

    def surface(self, scenario: Scenario) -> SurfaceSet:
        """The feasible set under these rules, on the scenario's hardware."""
        return SurfaceSet(self.elements, scenario.phase_model, scenario.amplitude_model, scenario.phase_bits)


SCHEME_RULES = {
    "es": Rules(Elements.SPLIT),
    "ms": Rules(Elements.SWITCHED),
    "conventional": Rules(Elements.HALVES),
    "equal_time": Rules(Elements.ALTERNATING, time_split=0.5),
    "zero_forcing": Rules(Elements.SPLIT, zero_forcing=True),
    "equal_energy": Rules(Elements.SPLIT, energy_fraction=0.5),
    "no_ris": Rules(Elements.OFF),
    "time_switching": Rules(Elements.ALTERNATING),
    "random_phase": Rules(Elements.EVEN),
}
