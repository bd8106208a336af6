"""The global search, which goes only as far as the first climb gives it reason to."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from starmec.solvers.joint.kernels.types import ClimbBudget
from starmec.solvers.joint.landscape import Candidate, Landscape
from starmec.solvers.joint.selection import Selection, ranked
from starmec.solvers.joint.starts import Starts

# Counts at effort 1.
_BEAMS = 4
_SWAPS = 8
_WAVE = 8
_RIDGE_FINALISTS = 3

# Along a ridge, progress needs a memory of every stiff direction, and comes in many small steps.
_RIDGE_SCREENING = ClimbBudget(150, 1e-7, 30, 0)
_RIDGE_FINAL = ClimbBudget(1500, 1e-10, 30, 3)

# Signs of several peaks at effort 1, each in rising order of alarm.
_DOUBTFUL_USER, _WEAK_USER = 2.5, 1.5  # nats lost by silencing the user
_FAINT_BEAM, _USEFUL_BEAM, _STRONG_BEAM = 3.0, 4.5, 8.0  # by which the surface can multiply a user's power
_LARGE_SHARE, _DECISIVE_SHARE = 0.15, 0.35  # of the value, lost without the surface
_ROUGH = 1e-2  # the selection's spread


class Search:
    """One search of one landscape, from the `given` candidates and starts of its own.

    A user who adds little is tried silent. The surface is aimed at the few users whom it can help most, or at
    each user if it matters greatly. If users are silent or outnumber the antennas, the surface is decisive or
    its phases are on a grid, waves of random starts and swaps follow until several in a row bring nothing.
    With nothing given, the set must be one of plain spheres: every other has relatives to start from.
    """

    def __init__(self, landscape: Landscape, effort: float, given: Sequence[Candidate] = ()) -> None:
        self._landscape, self._effort, self._is_informed = landscape, effort, bool(given)
        self._starts, group = Starts(landscape), landscape.group
        self._beam = max(group.boost.tolist()) * effort
        # Where the worst user counts, nobody can be given up for the others' sake.
        self._trades_users = group.switches_users and not group.objective.worst_user
        self._is_overloaded = landscape.K > landscape.N
        self._must_null = self._is_overloaded and (group.receiver.heeds_silent or not group.switches_users)
        # Few elements with few phases make many peaks, far apart in height.
        self._is_coarse = landscape.limits.levels in (2, 4) and landscape.M <= 16
        # Under a stiff goal an element's move may pay only once the rest has followed it.
        self._is_jagged = group.is_stiff and landscape.moves_elements
        self._selection = Selection(landscape, [*given, *self._first_starts()])

    def run(self) -> Candidate:
        """The best candidate found, which is no worse than any that was given."""
        if self._effort > 0:
            self._explore()
        best, final = self._selection.best, self._landscape.budgets.final
        is_finished = best.converged and best.tolerance <= final.tolerance
        return best if is_finished else self._landscape.settle(best, final)

    def _first_starts(self) -> Iterator[Candidate]:
        group = self._landscape.group
        if self._is_informed:
            if group.is_stiff or self._beam > _USEFUL_BEAM:
                yield self._starts.shared_beam()
        else:
            is_mild = not (group.is_stiff or self._is_overloaded or self._beam > _STRONG_BEAM)
            yield self._starts.guess() if is_mild else self._starts.shared_beam()
        if group.objective.worst_user and group.switches_users and not group.climbs_energy:
            yield from self._starts.neediest()

    def _explore(self) -> None:
        landscape, group = self._landscape, self._landscape.group
        others = landscape.alternatives(self._selection.best)
        # Where each user is a component of its own, silencing one loses as much as it would of all.
        weakest = others.weakest / group.price_shape[1] / self._effort
        share = others.surface_share * self._effort
        is_weak, is_crowded = weakest < _WEAK_USER, self._is_overloaded or share > _DECISIVE_SHARE
        if self._trades_users and weakest < _DOUBTFUL_USER and not self._is_overloaded:
            self._swap_users(within=_DOUBTFUL_USER * self._effort)
        contested = self._has_silent() or (self._trades_users and is_weak)
        if is_crowded or (landscape.M and (self._has_silent() or (is_weak and self._beam > _FAINT_BEAM))):
            start = self._starts.around if contested else self._starts.beam
            self._selection.run(map(start, range(landscape.K)), self._screening())
        elif self._beam > _STRONG_BEAM or share > _LARGE_SHARE:
            self._aim_at(landscape.K, distinct_only=False)
        elif landscape.M and not self._is_informed:
            self._aim_at(self._scaled(_BEAMS), distinct_only=not (group.is_stiff or is_weak))
        favours_the_weak = group.objective.worst_user or group.objective.is_curved
        if favours_the_weak and group.climbs_energy and (is_crowded or is_weak):
            self._turn_users_up()
        if is_crowded or self._has_silent() or landscape.limits.levels:
            is_mild = not (is_crowded or landscape.limits.levels or self._beam > _STRONG_BEAM)
            self._send_waves(contested or self._has_silent(), is_mild)
        if contested and group.receiver.heeds_silent and not self._is_overloaded:
            self._follow_ridges()

    def _has_silent(self) -> bool:
        return self._trades_users and 0 in self._selection.best.point.a.tolist()

    def _screening(self, budget: ClimbBudget | None = None) -> ClimbBudget:
        """Starts take longer to show their worth on a large surface, and where it must null interference."""
        steps, tolerance, depth, rounds = budget or self._landscape.budgets.screening
        steps = steps * (4 if self._must_null else 1) + min(self._landscape.M // 20, 30)
        return ClimbBudget(steps, tolerance, depth, rounds)

    def _aim_at(self, count: int, distinct_only: bool) -> None:
        """Try beams at so many of the users whom the surface can help most."""
        starts, users = self._starts, (-self._landscape.group.boost).argsort(kind="stable")[:count]
        if (
            candidates := starts.distinct_beams(self._selection.best, users)
            if distinct_only
            else [*map(starts.beam, users)]
        ):
            self._selection.run(candidates, self._screening(self._landscape.budgets.quick_screening))

    def _swap_users(self, within: float = math.inf) -> None:
        count, screening = self._scaled(_SWAPS), self._screening()
        while self._selection.run(self._starts.swaps(self._selection.best, count, within), screening):
            pass

    def _turn_users_up(self) -> None:
        """These starts show their worth late, so each gets a leader's climb."""
        starts, users, budget = self._starts, range(self._landscape.K), self._landscape.budgets.refinement
        self._selection.run(map(partial(starts.louder, starts.quiet()), users), budget)
        while self._selection.run(map(partial(starts.louder, self._selection.best), users), budget):
            pass

    def _send_waves(self, contested: bool, is_mild: bool) -> None:
        # Short climbs rank starts badly where the worst user counts.
        is_slow = self._landscape.group.objective.worst_user
        fruitless, screening = 0, self._landscape.budgets.refinement if is_slow else self._screening()
        while True:
            if contested and not fruitless:
                self._swap_users()
            if fruitless >= self._scaled(1 if is_mild else self._patience()):
                return
            fruitless = 0 if self._selection.run(self._wave(contested), screening) else fruitless + 1

    def _patience(self) -> int:
        """How many waves in a row must bring nothing, at effort 1."""
        if not self._landscape.M:
            return int(self._trades_users)
        if self._must_null:
            return 6 if self._trades_users else 4
        if self._is_coarse or self._is_jagged or self._selection.spread > _ROUGH:
            return 6
        return 1 if self._is_informed and not self._landscape.limits.levels else 2

    def _wave(self, contested: bool) -> Iterator[Candidate]:
        starts, best = self._starts, self._selection.best
        yield from islice(
            starts.wave(best, contested), 1 if self._must_null and not self._is_coarse else None
        )
        for _ in range(_WAVE if self._must_null else 0):
            yield starts.for_a_few()
        for _ in range(_WAVE if self._is_coarse else 0):
            yield starts.shaken(best, share=1)
        for _ in range(_WAVE if self._is_jagged else 0):
            yield starts.shaken(best, share=0.2)

    def _follow_ridges(self) -> None:
        landscape = self._landscape
        starts = (self._starts.alone(user, _RIDGE_SCREENING) for user in range(landscape.K))
        leaders = ranked(landscape, starts, _RIDGE_SCREENING)[: self._scaled(_RIDGE_FINALISTS)]
        self._selection.best = ranked(landscape, [self._selection.best, *leaders], _RIDGE_FINAL)[0]

    def _scaled(self, count: int) -> int:
        return math.ceil(count * self._effort)
