"""The global search: races between starts, run only where the landscape shows several peaks."""

import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

import numpy as np

from starmec.solvers.joint.kernels.types import Stage
from starmec.solvers.joint.landscape import Candidate, Landscape
from starmec.solvers.joint.starts import Starts

# Counts at effort 1.
_BEAMS = 4
_SWAPS = 8
_WAVE = 8
_FRUITLESS_WAVES = 2
_RIDGE_FINALISTS = 3

# Along a ridge, progress needs a memory of every stiff direction, and comes in many small steps.
_RIDGE_HEAT = Stage(150, 1e-7, 30, 0)
_RIDGE_FINAL = Stage(1500, 1e-10, 30, 3)

# Two values are the same peak within the first fraction, and about level within the second.
_SAME = 1e-4
_LEVEL = 2e-3
# Where the middle of a race is this far behind its winner, waves go on three times as long.
_ROUGH = 1e-2

# What makes more search worth its time, at effort 1.
_DOUBTFUL_USER = 2.5  # nats lost by silencing the user
_WEAK_USER = 1.5
_DECISIVE_SURFACE = 0.2  # share of the value lost without the surface
_STRONG_BEAM = 8.0  # the factor by which it can raise one user's received power

_value = attrgetter("value")


class Search:
    """One search of one landscape, which goes only as far as the first climb gives it reason to.

    A doubtful user is tried silent. The surface is aimed at the few users whom it can help most, or at
    each user if it can help one greatly or one is weak. If users are silent or outnumber the antennas, the
    surface is decisive or its phases are on a grid, waves of random starts and swaps of users follow until
    several in a row bring nothing.
    """

    def __init__(self, landscape: Landscape, effort: float) -> None:
        self._landscape, self._effort, group = landscape, effort, landscape.group
        self._starts = Starts(landscape)
        self._best = self._starts.shared_beam()
        self._spread = 0.0
        # Where the worst user counts, nobody can be given up for the others' sake.
        self._trades_users = group.switches_users and not group.objective.worst_user
        # Starts take longer to show their worth on a large surface, and where it must null interference.
        self._must_null = landscape.K > landscape.N and (
            not group.switches_users or group.receiver.heeds_silent
        )
        # Few elements with few phases make many peaks, far apart in height.
        self._coarse = landscape.limits.levels in (2, 4) and landscape.M <= 16
        steps, *rest = landscape.stages.heat
        self._heat = Stage(steps * (4 if self._must_null else 1) + min(landscape.M // 20, 30), *rest)

    def run(self, given: Sequence[Candidate] = ()) -> Candidate:
        """The best candidate found, which is no worse than any of those `given`."""
        landscape, group, starts = self._landscape, self._landscape.group, [*given, self._best]
        if group.objective.worst_user and group.switches_users and not group.climbs_energy:
            starts += self._starts.neediest()
        self._best = max(
            (landscape.settle(start, landscape.stages.semifinal) for start in starts), key=_value
        )
        if self._effort > 0:
            self._explore(is_informed=bool(given))
        return landscape.settle(self._best, landscape.stages.final)

    def _explore(self, is_informed: bool) -> None:
        landscape, effort, boost = self._landscape, self._effort, self._landscape.group.boost
        survey = landscape.survey(self._best)
        weakest = survey.losses[:-1].min() / effort
        if self._trades_users and weakest < _DOUBTFUL_USER and self._best.point.a.all():
            self._race(self._swaps(within=_DOUBTFUL_USER * effort))
            survey = landscape.survey(self._best)
        contested = self._trades_users and (weakest < _WEAK_USER or not self._best.point.a.all())
        rugged = contested or landscape.K > landscape.N or survey.surface_share * effort > _DECISIVE_SURFACE
        if rugged or (landscape.M and (weakest < _WEAK_USER or boost.max() * effort > _STRONG_BEAM)):
            self._race(map(self._starts.around if contested else self._starts.beam, range(landscape.K)))
        elif landscape.M and not is_informed:
            users = (-boost).argsort(kind="stable")[: self._scaled(_BEAMS)]
            self._race(map(self._starts.beam, users.tolist()), self._heat._replace(rounds=0))
        if rugged or landscape.limits.levels:
            self._send_waves(contested)
        if contested and landscape.group.receiver.heeds_silent and landscape.K <= landscape.N:
            self._follow_ridges()

    def _send_waves(self, contested: bool) -> None:
        stubborn = self._must_null or self._coarse
        improved, fruitless = True, 0
        while fruitless < self._scaled(_FRUITLESS_WAVES * (3 if stubborn or self._spread > _ROUGH else 1)):
            while contested and improved:
                improved = self._race(self._swaps())
            improved = self._race(self._wave(contested))
            fruitless = 0 if improved else fruitless + 1

    def _follow_ridges(self) -> None:
        landscape = self._landscape
        starts = (self._starts.alone(user, _RIDGE_HEAT) for user in range(landscape.K))
        field = sorted((landscape.settle(start, _RIDGE_HEAT) for start in starts), key=_value, reverse=True)
        finalists = [self._best, *field[: self._scaled(_RIDGE_FINALISTS)]]
        self._best = max((landscape.settle(start, _RIDGE_FINAL) for start in finalists), key=_value)

    def _race(self, entrants: Iterable[Candidate], heat: Stage | None = None) -> bool:
        """Give all a short climb and the leaders a longer one; returns whether a higher peak was found."""
        landscape, before = self._landscape, self._best.value
        field = [landscape.settle(entrant, heat or self._heat) for entrant in entrants]
        field.sort(key=_value, reverse=True)
        previous = before
        for leader in field[: math.ceil(len(field) / 3)]:
            behind = self._behind(leader.value)
            hopeless = leader.converged and behind > _LEVEL
            repeated = behind >= 0 and abs(leader.value - previous) <= _SAME * abs(previous)
            if not hopeless and not repeated:
                previous = leader.value
                self._best = max(self._best, landscape.settle(leader, landscape.stages.semifinal), key=_value)
        if field:
            self._spread = max(self._spread, self._behind(field[len(field) // 2].value))
        return self._behind(before) > _SAME

    def _behind(self, value: float) -> float:
        return (self._best.value - value) / (abs(self._best.value) + 1e-100)

    def _swaps(self, within: float = np.inf) -> Iterator[Candidate]:
        """The best candidate after each of its least harmful user moves; the surface may yet repay them."""
        K = self._landscape.K
        losses, levels, _ = self._landscape.survey(self._best)
        losses[K, K] = np.inf
        for move in losses.argsort(axis=None, kind="stable")[: self._scaled(_SWAPS)].tolist():
            silenced, woken = divmod(move, K + 1)
            if losses[silenced, woken] >= within:
                return
            swapped = self._best.moved()
            # Index K means nobody, and gives an empty slice.
            swapped.point.a[silenced : silenced + 1] = 0
            swapped.point.a[woken : woken + 1] = levels[silenced, woken]
            yield swapped

    def _wave(self, contested: bool) -> Iterator[Candidate]:
        """Random starts of four kinds: the best one shaken, and new beams with the best one's users,
        with random users, and with the users that suit them."""
        starts, best = self._starts, self._best
        for index in range(_WAVE):
            kind = index % 4
            start = starts.shaken(best) if kind == 0 else starts.random_beams()
            a = start.point.a
            if contested and kind == 1:
                a[:] = best.point.a
            elif contested and kind == 2:
                a[starts.rng.random(len(a)) > np.count_nonzero(best.point.a) / len(a)] = 0
            elif contested and kind == 3:
                self._landscape.choose_users(start)
            yield start
        for _ in range(_WAVE if self._must_null else 0):
            yield starts.for_a_few()
        for _ in range(_WAVE if self._coarse else 0):
            yield starts.shaken(best, share=1)

    def _scaled(self, count: int) -> int:
        return math.ceil(count * self._effort)
