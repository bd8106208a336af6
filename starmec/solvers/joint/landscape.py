"""One group of simultaneous users and a feasible set, as the search sees them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from starmec.model.arrays import Complex, Mask, Real
from starmec.model.problem import Problem
from starmec.model.surface import SurfaceSet
from starmec.solvers.joint.kernels.ascent import ascend
from starmec.solvers.joint.kernels.elements import sweep_elements
from starmec.solvers.joint.kernels.types import Limits, Links
from starmec.solvers.joint.kernels.users import choose_users


class Stage(NamedTuple):
    """How far a candidate is taken: the limits of one climb, and the most rounds of discrete moves."""

    steps: int
    tolerance: float
    depth: int
    rounds: int


HEAT = Stage(12, 1e-4, 6, 1)
SEMIFINAL = Stage(60, 1e-5, 6, 3)
FINAL = Stage(3000, 2e-9, 6, 30)
# Along a ridge, progress needs a memory of every stiff direction, and comes in many small steps.
RIDGE_HEAT = Stage(150, 1e-7, 30, 0)
RIDGE_FINAL = Stage(1500, 1e-10, 30, 3)

_ELEMENT_TRIES = 4


@dataclass(slots=True)
class Candidate:
    """A feasible (phi (2, M), a (K,)), its rate in nats, and the rates along the way to it."""

    phi: Complex
    a: Real
    value: float = -np.inf
    converged: bool = False
    path: list[Real] = field(default_factory=list)

    def moved(self) -> "Candidate":
        """A copy to climb on from."""
        return Candidate(self.phi.copy(), self.a.copy(), path=self.path.copy())

    def trace(self) -> Real:
        """The best rate so far, along the path."""
        return np.maximum.accumulate(np.concatenate(self.path))


def links_of(problem: Problem, users: Mask | slice = slice(None), share: float = 1.0) -> Links:
    """The links of `users`, who offload together during a `share` of the slot."""
    channels, scenario = problem.channels, problem.scenario
    M, N, K = channels.shape
    power = scenario.full_power_w(K)[users] / share
    scale = np.sqrt(power.max() / scenario.noise_w)
    # (x_re, x_im) times these two rows is x conj(G[m]), in interleaved parts.
    rows = np.empty((M, 2, N), complex)
    rows[:, 0] = channels.G.conj()
    rows[:, 1] = 1j * rows[:, 0]
    forward = rows.view(float).reshape(2 * M, 2 * N)
    return Links(
        np.multiply(channels.h_d.T[users], scale, order="C", dtype=complex),
        np.multiply(channels.h_s.T[users], scale, order="C", dtype=complex),
        forward,
        forward.T.copy(),
        np.where(channels.transmit_side[users], 0, 1),
        power / power.max(),
        scenario.full_local_rate(K)[users] / bits_per_nat(problem, share),
        problem.rules.zero_forcing,
        problem.rules.energy_fraction is not None,
    )


def bits_per_nat(problem: Problem, share: float = 1.0) -> float:
    """What turns the kernels' rates into bit/s."""
    return share * problem.scenario.bandwidth_hz / np.log(2)


def limits_of(surface: SurfaceSet, sides: Mask) -> Limits:
    """A feasible set in the kernels' terms, with `sides` (2, M) open to its elements."""
    return Limits(sides, surface.splits, surface.exponent, np.array(surface.offsets, complex), surface.levels)


class Landscape:
    """Local optimisation of these users on this set, with a count of the steps spent."""

    def __init__(self, links: Links, limits: Limits, energy_fraction: float | None = None) -> None:
        self.links, self.limits = links, limits
        (self.K, self.M), self.N = links.incident.shape, links.direct.shape[1]
        self.steps = 0
        self.usual = (
            _usual_fraction(links.local) if energy_fraction is None else np.full(self.K, energy_fraction)
        )
        has_choice = len(limits.offsets) > 0 or limits.exponent == 1 if limits.splits else limits.sides.all()
        self._has_pieces = self.M > 0 and bool(limits.levels or has_choice)

    def settle(self, candidate: Candidate, stage: Stage) -> Candidate:
        """Alternate climbs with moves of elements and users until none helps. Changes the candidate."""
        self._climb(candidate, stage)
        # On a phase grid, moves of elements must also do the work of the climb.
        for _ in range(stage.rounds * (3 if self.limits.levels else 1)):
            gain = 0.0
            if self._has_pieces:
                gain = sweep_elements(self.links, self.limits, candidate.phi, candidate.a, _ELEMENT_TRIES)
            moves = self.choose_users(candidate)
            if not gain and not moves:
                break
            before = candidate.value
            self._climb(candidate, stage)
            if candidate.value - before <= stage.tolerance * before:
                break
        return candidate

    def _climb(self, candidate: Candidate, stage: Stage) -> None:
        trace, candidate.converged = ascend(self.links, self.limits, candidate.phi, candidate.a, *stage[:3])
        candidate.value = trace[-1]
        candidate.path.append(trace)
        self.steps += len(trace) - 1

    def climb_surface(self, candidate: Candidate, stage: Stage) -> None:
        """Climb at fixed energy, so that users are not silenced before the surface can serve them."""
        links = self.links._replace(fixed_energy=True)
        trace, _ = ascend(links, self.limits, candidate.phi, candidate.a, *stage[:3])
        self.steps += len(trace) - 1

    def choose_users(self, candidate: Candidate) -> int:
        """Switch users on and off while that helps at the present surface; returns the number of moves."""
        if self.links.fixed_energy:
            return 0
        return choose_users(self.links, candidate.phi, candidate.a, self.usual, 2 * self.K)[2]

    def surface_gain(self, candidate: Candidate) -> float:
        """What a candidate would lose without the surface."""
        bare = Candidate(np.zeros_like(candidate.phi), candidate.a)
        return float(candidate.value - self.user_moves(bare)[0][-1, -1]) if self.M else 0.0

    def user_moves(self, candidate: Candidate) -> tuple[Real, Real]:
        """The rate after each move of users, and the woken user's energy fraction; see `kernels.users`."""
        return choose_users(self.links, candidate.phi, candidate.a, self.usual, 0)[:2]


def _usual_fraction(local: Real) -> Real:
    """About the a that maximises log(a) + local (1 - a)^(1/3): a lone user's best at high SNR."""
    return np.minimum(1 / (1 + (local / 3) ** 1.5), 1 - 1e-12)
