"""Solving on a tight feasible set by way of the looser sets around it."""

from dataclasses import replace

from starmec.model.arrays import Mask
from starmec.model.surface import Elements, SurfaceSet
from starmec.solvers.joint.kernels.elements import project
from starmec.solvers.joint.kernels.types import Links
from starmec.solvers.joint.landscape import Candidate, Landscape, limits_of
from starmec.solvers.joint.search import Search


def relatives(surface: SurfaceSet) -> list[SurfaceSet]:
    """Simpler sets whose optima, once projected, are good starts on this one.

    Starting from the continuous optimum is also why a phase grid is never worse than plain rounding.
    """
    if surface.levels:
        return [replace(surface, phase_bits=0)]
    if surface.elements is Elements.SWITCHED:
        return [SurfaceSet(Elements.SPLIT)]
    if surface.splits and surface != SurfaceSet(Elements.SPLIT):
        return [SurfaceSet(Elements.SPLIT), SurfaceSet(Elements.SWITCHED)]
    return []


class GroupSolver:
    """Optimises one group of simultaneous users on any feasible set, solving each relative once."""

    def __init__(self, links: Links, effort: float, energy_fraction: float | None, open_sides: Mask) -> None:
        self._links, self._effort, self._energy_fraction = links, effort, energy_fraction
        self._open_sides = open_sides
        self._solved: dict[SurfaceSet, Candidate] = {}
        self.steps = 0

    def landscape(self, surface: SurfaceSet) -> Landscape:
        """These users' landscape over `surface`."""
        sides = surface.sides(self._links.incident.shape[1]) & self._open_sides[:, None]
        return Landscape(self._links, limits_of(surface, sides), self._energy_fraction)

    def solve(self, surface: SurfaceSet, *given: Candidate) -> Candidate:
        """The best candidate found on `surface`, at least as good as any that is `given`."""
        if surface not in self._solved:
            landscape = self.landscape(surface)
            optima = [self.solve(relative) for relative in relatives(surface)]
            projected = [Candidate(project(landscape.limits, near.phi), near.a.copy()) for near in optima]
            self._solved[surface] = Search(landscape, self._effort).run([*given, *projected])
            self.steps += landscape.steps
        return self._solved[surface]
