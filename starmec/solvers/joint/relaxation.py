"""Solving on a tight feasible set by way of the looser sets around it."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from starmec.model.surface import Elements, SurfaceSet
from starmec.solvers.joint.group import Group
from starmec.solvers.joint.landscape import Candidate, Landscape
from starmec.solvers.joint.search import Search


class _Optimum(NamedTuple):
    """A result, the steps taken on its own set, and all that decides them."""

    best: Candidate
    steps: int
    group: Group
    surface: SurfaceSet
    effort: float


_IDEAL = SurfaceSet(Elements.SPLIT)
# A relative has often just been solved, as a cell of its own.
_recent: deque[_Optimum] = deque(maxlen=4)


def relatives(surface: SurfaceSet, is_stiff: bool) -> list[SurfaceSet]:
    """Simpler sets whose optima, once projected, are good starts on this one.

    Starting from the continuous optimum is also why a phase grid is never worse than plain rounding. Under a
    stiff goal an element's change of side seldom pays at once, so fixed halves are a start as well.
    """
    switches = surface.elements is Elements.SWITCHED
    halves = [replace(surface, elements=Elements.HALVES)] if switches and is_stiff else []
    if surface.levels:
        return [replace(surface, phase_bits=0), *halves]
    if switches:
        return [_IDEAL, *halves]
    if surface.splits and surface != _IDEAL:
        return [_IDEAL, SurfaceSet(Elements.SWITCHED)]
    return []


class GroupSolver:
    """Optimises one group of users on any feasible set, solving each relative once."""

    def __init__(self, group: Group, effort: float) -> None:
        self._group, self._effort = group, effort
        self._solved: dict[SurfaceSet, _Optimum] = {}

    @property
    def steps(self) -> int:
        """The steps behind all that is solved, wherever they were taken."""
        return sum(optimum.steps for optimum in self._solved.values())

    def solve(self, surface: SurfaceSet, *given: Candidate) -> Candidate:
        """The best candidate found on `surface`, no worse than any that is `given`. Leave it unchanged."""
        landscape = Landscape(self._group, surface)
        optima = [self._relative(relative).point for relative in relatives(surface, self._group.is_stiff)]
        projected = [landscape.candidate(landscape.project(near.phi), near.a) for near in optima]
        best = Search(landscape, self._effort, [*given, *projected]).run()
        self._solved[surface] = _Optimum(best, landscape.steps, self._group, surface, self._effort)
        if not given:
            _recent.append(self._solved[surface])
        return best

    def _relative(self, surface: SurfaceSet) -> Candidate:
        known = self._solved.get(surface) or self._recalled(surface)
        if known is None:
            return self.solve(surface)
        # The steps on its own relatives count too, as if they had been taken here.
        for relative in relatives(surface, self._group.is_stiff):
            self._relative(relative)
        self._solved[surface] = known
        return known.best

    def _recalled(self, surface: SurfaceSet) -> _Optimum | None:
        alike = (it for it in reversed(_recent.copy()) if (it.surface, it.effort) == (surface, self._effort))
        return next((it for it in alike if it.group.content() == self._group.content()), None)
