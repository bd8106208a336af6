"""From surface coefficients to the offloaded rate, and its gradient back to them."""

import numpy as np

from starmec.model.arrays import Complex, Index, Real
from starmec.solvers.joint.kernels.algebra import interleaved_product
from starmec.solvers.joint.kernels.compiler import allocating, kernel
from starmec.solvers.joint.kernels.mmse import mmse_rate
from starmec.solvers.joint.kernels.types import Links, Scratch
from starmec.solvers.joint.kernels.zero_forcing import zero_forcing_rate


@allocating
def new_scratch(links: Links, a: Real) -> Scratch:
    """Working arrays, with the amplitudes set for the energy fractions `a`."""
    K, N = links.direct.shape
    amplitude = np.empty(K)
    for k in range(K):
        amplitude[k] = np.sqrt(a[k] * links.power[k])
    return Scratch(
        np.empty(links.incident.shape, np.complex128),
        np.empty((K, N), np.complex128),
        np.empty((K, N), np.complex128),
        amplitude,
        np.empty(K),
        np.empty(K),
        np.empty(K, np.int64),
        np.empty((2, K, N), np.complex128),
        np.empty((3, K, K), np.complex128),
        np.empty((3, min(K, N), min(K, N)), np.complex128),
    )


@allocating
def without_silent(links: Links, a: Real) -> tuple[Links, Real, Index]:
    """The links, energy fractions and indices of the users who matter.

    Silent users shape the receivers only under zero forcing; otherwise leaving them out saves their work.
    """
    users, K = np.empty(len(a), np.int64), 0
    for k in range(len(a)):
        if a[k] > 0 or links.zero_forcing:
            users[K] = k
            K += 1
    N, M = links.direct.shape[1], links.incident.shape[1]
    direct, incident = np.empty((K, N), np.complex128), np.empty((K, M), np.complex128)
    side, power, local, fraction = np.empty(K, np.int64), np.empty(K), np.empty(K), np.empty(K)
    for i in range(K):
        k = users[i]
        side[i], power[i], local[i], fraction[i] = links.side[k], links.power[k], links.local[k], a[k]
        for n in range(N):
            direct[i, n] = links.direct[k, n]
        for m in range(M):
            incident[i, m] = links.incident[k, m]
    fewer = Links(
        direct,
        incident,
        links.forward,
        links.backward,
        side,
        power,
        local,
        links.zero_forcing,
        links.fixed_energy,
    )
    return fewer, fraction, users[:K]


@kernel
def propagate(links: Links, phi: Complex, work: Scratch) -> None:
    """g_k = h_d,k + G^H (phi * h_s,k), as one real matrix product."""
    K, M = links.incident.shape
    scattered, incident, g, direct = work.scattered, links.incident, work.g, links.direct
    for k in range(K):
        side = links.side[k]
        for m in range(M):
            scattered[k, m] = phi[side, m] * incident[k, m]
    if scattered.size:
        interleaved_product(scattered, links.forward, g)
    for k in range(K):
        for n in range(g.shape[1]):
            g[k, n] = direct[k, n] + (g[k, n] if M else 0)


@kernel
def offloaded_rate(links: Links, work: Scratch) -> float:
    """The rate at `work.g` and `work.amplitude`; leaves its gradients in both."""
    if len(work.g) == 0:
        return 0.0
    return zero_forcing_rate(work) if links.zero_forcing else mmse_rate(work)


@kernel
def surface_gradient(links: Links, work: Scratch, out: Complex) -> None:
    """The gradient in phi: sum over a side's users of conj(h_s,k) * (G g_gradient_k)."""
    K, M = links.incident.shape
    scattered, incident = work.scattered, links.incident
    for m in range(M):
        out[0, m] = out[1, m] = 0
    if scattered.size:
        interleaved_product(work.g_gradient, links.backward, scattered)
    for k in range(K):
        side = links.side[k]
        for m in range(M):
            out[side, m] += scattered[k, m] * incident[k, m].conjugate()
