"""Linear receivers. Each takes effective channels g (N, K) and returns unit columns v (N, K)."""

import numpy as np

from starmec.model.arrays import Complex, Index, Real


def mmse_receivers(g: Complex, snr: Real) -> Complex:
    """v_k ~ (I + H H^H)^-1 h_k with H = g sqrt(snr), which maximises every SINR; snr is p_k / sigma^2.

    The SVD form stays accurate where I + H H^H is too ill-conditioned to invert.
    A silent user has no best receiver and gets its matched filter.
    """
    left, singular, right = np.linalg.svd(g * np.sqrt(snr), full_matrices=False)
    return _unit_columns(np.where(snr > 0, (left * (singular / (1 + singular**2))) @ right, g))


def cancelling_receivers(g: Complex, snr: Real, rank: Index) -> Complex:
    """MMSE receivers against the users of higher `rank` alone: those who are decoded later.

    With the users in reverse order, column k of the Q factor of [H; I] starts with a multiple of v_k.
    """
    last_first = (-rank).argsort()
    stacked = np.vstack([(g * np.sqrt(snr))[:, last_first], np.eye(len(snr))])
    v = np.linalg.qr(stacked).Q[: len(g), last_first.argsort()]
    return _unit_columns(np.where(snr > 0, v, g))


def zero_forcing_receivers(g: Complex) -> Complex:
    """The rows of the pseudo-inverse of all K channels, silent users included."""
    return _unit_columns(np.linalg.pinv(g, rcond=1e-12).conj().T.astype(complex))


def _unit_columns(v: Complex) -> Complex:
    norms = np.linalg.norm(v, axis=0)
    vanished = norms == 0
    v[0, vanished] = 1
    return v / np.where(vanished, 1, norms)
