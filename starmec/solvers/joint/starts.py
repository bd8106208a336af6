"""Starting points for the search."""

from functools import cached_property

import numpy as np

from starmec.model.arrays import Complex, Real
from starmec.solvers.joint.kernels.elements import project
from starmec.solvers.joint.landscape import RIDGE_HEAT, SEMIFINAL, Candidate, Landscape

# The other users' share of a beam, so that the side facing away from its user starts out useful too.
_BACKGROUND = 0.15


class Starts:
    """Local optima differ mostly in whom the surface serves, so most starts aim it at someone."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        links = landscape.links
        self._of_side = np.array([1 - links.side, links.side], dtype=complex)
        self._beams, beamed = _beams(links.direct, links.incident, links.forward[::2].view(complex))
        # The factor by which the surface can raise each user's received power.
        self.boost = _row_power(beamed) / (_row_power(links.direct) + 1e-100)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A fixed stream, so that a result depends on the problem alone."""
        return np.random.default_rng(0)

    def shared_beam(self) -> Candidate:
        """The surface divided evenly between all users, who all offload."""
        return self._on(self._of_side @ self._beams)

    def beam(self, user: int) -> Candidate:
        """The surface aimed mostly at one user; all users offload."""
        weights = np.full(self._landscape.K, _BACKGROUND)
        weights[user] = 1
        return self._on((self._of_side * weights) @ self._beams)

    def around(self, user: int) -> Candidate:
        """The surface aimed at one user, and others added to that user for as long as they help."""
        start = self._only(user)
        self._landscape.choose_users(start)
        return start

    def alone(self, user: int) -> Candidate:
        """One user offloads, on a surface optimised for it.

        Zero forcing needs this where the direct link is weak: only a surface that nulls the other
        users leaves this one any rate, and a joint climb silences it before finding that narrow peak.
        """
        start = self._only(user)
        self._landscape.climb_surface(start, RIDGE_HEAT)
        return start

    def for_a_few(self) -> Candidate:
        """A surface optimised for a random few users.

        Where interference must be nulled by the surface, climbs from beams rarely reach these peaks.
        """
        landscape, start = self._landscape, self.random_beams()
        others = self.rng.permutation(landscape.K)[self.rng.integers(1, landscape.N + 2) :]
        # Users who cannot be silenced are only turned down, so that their interference still counts.
        start.a[others] *= 10 ** -self.rng.uniform(1, 4) if landscape.links.fixed_energy else 0
        landscape.climb_surface(start, SEMIFINAL)
        if landscape.links.fixed_energy:
            start.a[:] = landscape.usual
        return start

    def _only(self, user: int) -> Candidate:
        start = self.beam(user)
        start.a[np.arange(len(start.a)) != user] = 0
        return start

    def random_beams(self) -> Candidate:
        """A random mix of beams, dominated by a few; all users offload."""
        weights = self._gaussian(self._landscape.K)
        return self._on((self._of_side * weights * abs(weights)) @ self._beams)

    def shaken(self, candidate: Candidate, share: float = 0.5) -> Candidate:
        """A candidate with a random `share` of its elements set afresh."""
        shaken = candidate.moved()
        fresh = self.rng.random(self._landscape.M) < share
        shaken.phi[:, fresh] = project(self._landscape.limits, self._gaussian(2, self._landscape.M))[:, fresh]
        return shaken

    def _on(self, target: Complex) -> Candidate:
        return Candidate(project(self._landscape.limits, target), self._landscape.usual.copy())

    def _gaussian(self, *shape: int) -> Complex:
        return self.rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def _beams(direct: Complex, incident: Complex, outgoing: Complex) -> tuple[Complex, Complex]:
    """Row k: the phases that about maximise |g_k|, by power iteration; and that g_k."""
    g = direct + incident[:, :1] @ outgoing[:1]
    for _ in range(2):
        aligned = (g @ outgoing.conj().T) * incident.conj()
        beams = aligned / (abs(aligned) + 1e-300)
        g = direct + (beams * incident) @ outgoing
    return beams, g


def _row_power(rows: Complex) -> Real:
    return np.square(rows.view(float)).sum(axis=1)
