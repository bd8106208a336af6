"""Some users of a problem, with their receiver and objective, in the kernels' terms."""

import hashlib
from functools import cache, lru_cache

import numpy as np

from starmec.model.arrays import Index, Real
from starmec.model.channels import Channels, decoding_rank
from starmec.model.problem import Problem
from starmec.model.scenario import Scenario
from starmec.solvers.joint.kernels import mmse as mmse_steps
from starmec.solvers.joint.kernels import zero_forcing as zero_forcing_steps
from starmec.solvers.joint.kernels.linking import address, bound
from starmec.solvers.joint.kernels.lone_users import lone_optima
from starmec.solvers.joint.kernels.objectives import OBJECTIVES
from starmec.solvers.joint.kernels.types import Goal, Links, Receiver, ReceiverStep, Term

_SHARPNESS = 30.0
# A woken user is tried at these multiples of its usual energy fraction, since a weak one wants less.
_WAKE_LEVELS = np.array([[1.0], [0.25], [0.03]])


class Group:
    """The `users` of `channels`, who offload during a `share` of the slot. The surface's set is left open.

    The edge limit counts only if `is_limited`. `usual` holds the energy fractions to start from, `beams` the
    phases that serve each user best, and `boost` the factor by which those raise its received power.
    """

    def __init__(
        self, problem: Problem, channels: Channels, users: Index, share: Real | float, is_limited: bool
    ) -> None:
        scenario, rules, K = problem.scenario, problem.rules, len(users)
        power, load, constants = _per_user(scenario, len(channels.transmit_side))
        self.users, self.objective = users, OBJECTIVES[scenario.objective]
        self.links = Links(
            np.ascontiguousarray(channels.h_d.T.take(users, 0), complex),
            np.ascontiguousarray(channels.h_s.T.take(users, 0), complex),
            np.conjugate(channels.G, dtype=complex, order="C"),
            np.array(channels.G.T, complex, order="C"),
            np.logical_not(channels.transmit_side[users]).astype(np.int64),
            power[users] / share,
            np.full(K, share * scenario.bandwidth_hz / np.log(2)),
        )
        self.receiver = receiver_of(rules.zero_forcing, scenario.detection == "sic")
        self.goal = Goal(
            address(self.objective.term, Term), constants.take(users, 0), load[users], _SHARPNESS
        )
        self.pieces = (1 + is_limited, K if self.objective.worst_user else 1)
        self.beams, self.boost, self.usual = bound(lone_optima)(self.links, self.goal)
        self.switches_users = rules.energy_fraction is None
        self.climbs_energy = self.switches_users and not rules.binary_energy
        if not self.climbs_energy:
            self.usual[:] = 1 if rules.binary_energy else rules.energy_fraction
        self.wake = _WAKE_LEVELS * self.usual if self.climbs_energy else self.usual[None]

    def digest(self) -> bytes:
        """Equal for two groups only if they pose the same problem."""
        links, goal = self.links, self.goal
        kind = (links.forward.shape, self.receiver, goal.term, self.pieces, self.switches_users)
        digest = hashlib.sha256(repr(kind).encode())
        for array in (*links[:3], *links[4:], goal.constants, goal.load, self.wake):
            digest.update(array)
        return digest.digest()


def users_in_order(problem: Problem) -> Index:
    """All users, each after those whom it still hears under cancellation."""
    if problem.scenario.detection == "sic":
        return (-decoding_rank(problem.channels)).argsort()
    return np.arange(len(problem.channels.transmit_side))


@cache
def receiver_of(zero_forcing: bool, cancels: bool) -> Receiver:
    """The receiver's kernels, compiled or loaded."""
    steps = zero_forcing_steps if zero_forcing else mmse_steps
    tune, rates, pull_back = (
        address(step, ReceiverStep) for step in (steps.tune, steps.rates, steps.pull_back)
    )
    return Receiver(tune, rates, pull_back, cancels, heeds_silent=zero_forcing)


@lru_cache(maxsize=64)
def _per_user(scenario: Scenario, K: int) -> tuple[Real, Real, Real]:
    """Full power over noise, load on the edge server, and the constants of the objective's terms."""
    return (
        scenario.full_power_w(K) / scenario.noise_w,
        scenario.per_user("cycles_per_bit", K) / scenario.edge_cycles_per_s,
        np.column_stack(OBJECTIVES[scenario.objective].constants(scenario, K)).astype(float, order="C"),
    )
