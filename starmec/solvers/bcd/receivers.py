"""Block 1: the receivers, and the scalar channels that they leave to the other blocks."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from starmec.model.arrays import Complex, Real
from starmec.model.problem import Design, Problem
from starmec.model.rates import turns
from starmec.model.receivers import mmse_receivers, zero_forcing_receivers


class Group(NamedTuple):
    """Users who offload at once, as heard through fixed unit receivers, in units of the noise."""

    users: np.ndarray  # (K,): their indices
    share: float  # of the slot
    full_snr: Real  # (K,): p_k / sigma^2 at a_k = 1
    receiver: Complex  # (N, K)
    heard: Complex  # (K, K): v_k^H g_j


def listen(problem: Problem, design: Design) -> list[Group]:
    """The best receivers for a design's surface and energy, for each group of simultaneous users."""
    K = len(design.energy_fraction)
    channels = problem.channels.effective(design.phi_t, design.phi_r)
    groups = []
    for members, share in turns(problem.channels.transmit_side, design.time_split):
        users = np.arange(K)[members]
        g = channels[:, users]
        full_snr = problem.scenario.full_power_w(K)[users] / (share * problem.scenario.noise_w)
        if problem.rules.zero_forcing:
            v = zero_forcing_receivers(g)
        else:
            v = eigenvector_receivers(g, full_snr * design.energy_fraction[users])
        groups.append(Group(users, share, full_snr, v, v.conj().T @ g))
    return groups


def eigenvector_receivers(g: Complex, snr: Real) -> Complex:
    """v_k: the top generalised eigenvector of A_k = g_k g_k^H and B_k = I + sum_{i != k} snr_i g_i g_i^H.

    A_k leaves out p_k, which does not turn the eigenvector, so that a silent user has one too.
    """
    N, K = g.shape
    v = np.empty_like(g)
    for k in range(K):
        others = np.delete(g * np.sqrt(snr), k, axis=1)
        A, B = np.outer(g[:, k], g[:, k].conj()), np.eye(N) + others @ others.conj().T
        try:
            v[:, k] = scipy.linalg.eigh(A, B)[1][:, -1]
        except np.linalg.LinAlgError:
            # At extreme SNR, rounding leaves B indefinite; this is the same vector in closed form.
            return mmse_receivers(g, snr)
    return v / np.linalg.norm(v, axis=0)
