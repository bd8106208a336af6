"""The records that kernels take."""

from typing import NamedTuple

from starmec.model.arrays import Complex, Index, Mask, Real


class Links(NamedTuple):
    """Users who offload at the same time, with channels scaled to unit noise and unit largest power."""

    direct: Complex  # (K, N): h_d
    incident: Complex  # (K, M): h_s
    forward: Real  # (2M, 2N): conj(G) acting on interleaved real and imaginary parts
    backward: Real  # (2N, 2M): its transpose
    side: Index  # (K,): the row of phi that serves the user
    power: Real  # (K,): transmit power at a_k = 1, relative to the largest
    local: Real  # (K,): local rate at a_k = 0
    zero_forcing: bool
    fixed_energy: bool


class Limits(NamedTuple):
    """The surface's feasible set; see `SurfaceSet`."""

    sides: Mask  # (2, M)
    splits: bool
    exponent: int
    offsets: Complex
    levels: int


class Scratch(NamedTuple):
    """Arrays that evaluations reuse, so that the loops allocate nothing."""

    scattered: Complex  # (K, M)
    g: Complex  # (K, N)
    g_gradient: Complex  # (K, N)
    amplitude: Real  # (K,): sqrt(p_k)
    amplitude_gradient: Real  # (K,)
    sinr_share: Real  # (K,): SINR / (1 + SINR)
    on: Index  # (K,)
    wide: Complex  # (2, K, N)
    square: Complex  # (3, K, K)
    small: Complex  # (3, min(K, N), min(K, N))
