"""Solving on a tight feasible set by way of the looser sets around it."""

from dataclasses import replace

from starmec.model.surface import Elements, SurfaceSet
from starmec.solvers.joint.group import Group
from starmec.solvers.joint.landscape import Candidate, Landscape
from starmec.solvers.joint.search import Search

# The latest optima and their steps, by all that decides them. A relative has often just been solved as a
# cell of its own.
_recent: dict[tuple[bytes, SurfaceSet, float], tuple[Candidate, int]] = {}
_MOST_RECENT = 32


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
    """Optimises one group of users on any feasible set, solving each relative once."""

    def __init__(self, group: Group, effort: float) -> None:
        self._group, self._effort, self._digest = group, effort, group.digest()
        self._solved: dict[SurfaceSet, tuple[Candidate, int]] = {}

    @property
    def steps(self) -> int:
        """The steps behind all that is solved, wherever they were taken."""
        return sum(steps for _, steps in self._solved.values())

    def solve(self, surface: SurfaceSet, *given: Candidate) -> Candidate:
        """The best candidate found on `surface`, no worse than any that is `given`. Leave it unchanged."""
        landscape = Landscape(self._group, surface)
        optima = [self._relative(relative).point for relative in relatives(surface)]
        projected = [landscape.candidate(landscape.project(near.phi), near.a) for near in optima]
        best = Search(landscape, self._effort).run([*given, *projected])
        self._solved[surface] = best, landscape.steps
        if not given:
            if len(_recent) >= _MOST_RECENT:
                _recent.clear()
            _recent[self._digest, surface, self._effort] = self._solved[surface]
        return best

    def _relative(self, surface: SurfaceSet) -> Candidate:
        if known := self._solved.get(surface) or _recent.get((self._digest, surface, self._effort)):
            # Their steps count as if they had been taken here.
            for relative in relatives(surface):
                self._relative(relative)
            self._solved[surface] = known
            return known[0]
        return self.solve(surface)
