"""What each scheme is allowed to do."""

from dataclasses import dataclass

from starmec.errors import InputError, suggest
from starmec.model.scenario import Scenario
from starmec.model.surface import Elements, SurfaceSet


@dataclass(frozen=True)
class Rules:
    """The constraints of a scheme. A value of None is left to the solver."""

    elements: Elements
    energy_fraction: float | None = None
    zero_forcing: bool = False
    time_split: float | None = None
    binary_energy: bool = False

    @property
    def takes_turns(self) -> bool:
        """Whether the two sides offload one after the other, rather than at once."""
        return self.elements is Elements.ALTERNATING

    def surface(self, scenario: Scenario) -> SurfaceSet:
        """The feasible set under these rules, on the scenario's hardware."""
        return SurfaceSet(self.elements, scenario.phase_model, scenario.amplitude_model, scenario.phase_bits)

    def contradiction(self, scenario: Scenario) -> str | None:
        """Why this scheme and scenario have no meaning together, or None."""
        surface_matters = self.energy_fraction != 0
        return scenario.contradiction() or (
            self.surface(scenario).contradiction() if surface_matters else None
        )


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
    "binary": Rules(Elements.SPLIT, binary_energy=True),
    "full_offload": Rules(Elements.SPLIT, energy_fraction=1.0),
    "local_only": Rules(Elements.SPLIT, energy_fraction=0.0),
}


def rules_named(scheme: str) -> Rules:
    """The rules of a built-in scheme, named in any letter case."""
    name = str(scheme).strip().lower()
    if name not in SCHEME_RULES:
        raise InputError(f"unknown scheme {scheme!r}; {suggest(name, SCHEME_RULES)}")
    return SCHEME_RULES[name]
