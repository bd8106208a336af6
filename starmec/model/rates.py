"""The one function that turns a design into the rate that is stored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from starmec.model.arrays import Complex, Mask, Real
from starmec.model.constraints import checked
from starmec.model.problem import Design, Problem
from starmec.model.receivers import mmse_receivers, zero_forcing_receivers

# A user counts as offloading above this share of its own rate: conic solvers never return an exact zero.
_OFFLOADING_SHARE = 1e-3


@dataclass(frozen=True)
class Evaluation:
    """A feasible `design` with its receivers filled in, and each user's rates (K,) in bit/s."""

    design: Design
    user_offload_rate: Real
    user_local_rate: Real

    @property
    def offload_rate(self) -> float:
        """The users' offloaded rates, summed."""
        return float(self.user_offload_rate.sum())

    @property
    def local_rate(self) -> float:
        """The users' local rates, summed."""
        return float(self.user_local_rate.sum())

    @property
    def rate(self) -> float:
        """The computation rate."""
        return self.offload_rate + self.local_rate

    @property
    def offloading_users(self) -> int:
        """How many users offload more than 0.1% of their own rate."""
        return int(np.count_nonzero(is_offloading(self.user_offload_rate, self.user_local_rate)))

    @property
    def fairness(self) -> float:
        """Jain's index of the users' total rates: 1 if all are equal, 1 / K if one user has everything."""
        total = self.user_offload_rate + self.user_local_rate
        squares = total @ total
        return float(total.sum() ** 2 / (len(total) * squares)) if squares else 1.0


def evaluate(problem: Problem, design: Design) -> Evaluation:
    """Check a design against the problem's constraints and compute its rates.

    A user who offloads during a share s of the slot (1 unless the sides take turns) has

        p_k = a_k E_k / (s L)
        SINR_k = p_k |v_k^H g_k|^2 / (sum_{l != k} p_l |v_k^H g_l|^2 + sigma^2 |v_k|^2)
        rate_k = s B log2(1 + SINR_k) + ((1 - a_k) E_k / (L kappa_k))^(1/3) / C_k

    where l runs over the users who offload at the same time.
    Raises `InfeasibleDesignError`, naming the constraint, for a design that the scheme does not allow.
    """
    design = checked(problem, design)
    scenario, a = problem.scenario, design.energy_fraction
    g = problem.channels.effective(design.phi_t, design.phi_r)
    whole_slot_snr = a * scenario.full_power_w(len(a)) / scenario.noise_w
    receiver = np.empty_like(g)
    offloaded = np.zeros(len(a))
    for users, share in turns(problem.channels.transmit_side, design.time_split):
        snr = whole_slot_snr[users] * (1 / share if share else 0)
        if design.receiver is not None:
            v = design.receiver[:, users]
        elif problem.rules.zero_forcing:
            v = zero_forcing_receivers(g)
        else:
            v = mmse_receivers(g[:, users], snr)
        receiver[:, users] = v
        offloaded[users] = share * scenario.bandwidth_hz / np.log(2) * np.log1p(sinr(g[:, users], snr, v))
    local = scenario.full_local_rate(len(a)) * np.cbrt(1 - a)
    return Evaluation(replace(design, receiver=receiver), offloaded, local)


def is_offloading(offload_rate: Real, local_rate: Real) -> Mask:
    """For each user, whether it counts as offloading."""
    return offload_rate > _OFFLOADING_SHARE * (offload_rate + local_rate)


def turns(transmit_side: Mask, time_split: float | None) -> Iterator[tuple[Mask | slice, float]]:
    """Each group of users who offload together, with its share of the slot. Empty groups are left out."""
    if time_split is None:
        yield slice(None), 1.0
        return
    for users, share in ((transmit_side, time_split), (~transmit_side, 1 - time_split)):
        if users.any():
            yield users, share


def sinr(g: Complex, snr: Real, v: Complex) -> Real:
    """SINR_k for channels g (N, K), powers over noise snr (K,) and receivers v (N, K); 0 where v_k is 0."""
    received = abs(v.conj().T @ g) ** 2 * snr
    signal = received.diagonal().copy()
    # Summing without the diagonal, rather than subtracting it, keeps weak interference exact.
    np.fill_diagonal(received, 0)
    rest = received.sum(axis=1) + (abs(v) ** 2).sum(axis=0)
    return signal / np.where(rest > 0, rest, 1)
