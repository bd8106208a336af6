"""The offloaded rate with pseudo-inverse receivers and the true SINR, for any K and N."""

import numpy as np

from starmec.model.arrays import Complex
from starmec.solvers.joint.kernels.algebra import invert_shifted, scaled, squared
from starmec.solvers.joint.kernels.compiler import kernel
from starmec.solvers.joint.kernels.types import Scratch

# A ridge this small leaves the pseudo-inverse as it is, and defines it where g loses rank.
_RIDGE = 1e-13


@kernel
def multiply(
    left: Complex, conjugate_left: bool, right: Complex, conjugate_right: bool, out: Complex
) -> None:
    """out = left right, with either factor conjugated."""
    left_sign = -1.0 if conjugate_left else 1.0
    right_sign = -1.0 if conjugate_right else 1.0
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0j
            for n in range(left.shape[1]):
                x, y = left[i, n], right[n, j]
                total += complex(x.real, left_sign * x.imag) * complex(y.real, right_sign * y.imag)
            out[i, j] = total


@kernel
def _pseudo_inverse(X: Complex, V: Complex, small: Complex) -> None:
    """V = A X with A = (X X^H + ridge I)^-1 for a wide X. Leaves A in small[0]."""
    A = small[0]
    multiply(X, False, X.T, True, A)
    trace = 0.0
    for i in range(len(A)):
        trace += A[i, i].real
    invert_shifted(A, len(A), _RIDGE * trace + 1e-100, small[1])
    multiply(A, False, X, False, V)


@kernel
def _pull_back(X: Complex, V: Complex, V_gradient: Complex, small: Complex, X_gradient: Complex) -> None:
    """Add the gradient through V = A X: with Y = A V_gradient and S = Y V^H, it is Y - (S + S^H) X."""
    A, P, S = small[0], small[1], small[2]
    multiply(V_gradient, False, V.T, True, P)
    multiply(A, False, P, False, S)
    for i in range(X.shape[0]):
        for n in range(X.shape[1]):
            total = 0j
            for j in range(X.shape[0]):
                total += A[i, j] * V_gradient[j, n] - (S[i, j] + S[j, i].conjugate()) * X[j, n]
            X_gradient[i, n] += total


@kernel
def zero_forcing_rate(work: Scratch) -> float:
    """f = sum_k log(1 + SINR_k) with T_kl = v_k^H g_l. Fills in the gradients.

    Leaves T in square[0] and the receivers in wide[0].
    """
    g, V, V_gradient = work.g, work.wide[0], work.wide[1]
    T, T_gradient = work.square[0], work.square[1]
    K, N = g.shape
    if K <= N:
        _pseudo_inverse(g, V, work.small)
    else:
        _pseudo_inverse(g.T, V.T, work.small)
    multiply(V, True, g.T, False, T)
    noise_gradient = work.square[2, 0]
    rate = 0.0
    for k in range(K):
        work.amplitude_gradient[k] = 0
    for k in range(K):
        rest = 1e-200
        for n in range(N):
            rest += squared(V[k, n])
        for j in range(K):
            if j != k:
                rest += work.amplitude[j] ** 2 * squared(T[k, j])
        signal = work.amplitude[k] ** 2 * squared(T[k, k])
        rate += np.log1p(signal / rest)
        work.sinr_share[k] = signal / (signal + rest)
        harm = -2 * work.sinr_share[k] / rest
        noise_gradient[k] = harm
        for j in range(K):
            weight = (2 / (signal + rest) if j == k else harm) * work.amplitude[j]
            work.amplitude_gradient[j] += weight * squared(T[k, j])
            T_gradient[k, j] = scaled(T[k, j], weight * work.amplitude[j])
    multiply(T_gradient.T, False, V, False, work.g_gradient)
    multiply(T_gradient, True, g, False, V_gradient)
    for k in range(K):
        for n in range(N):
            V_gradient[k, n] += scaled(V[k, n], noise_gradient[k].real)
    if K <= N:
        _pull_back(g, V, V_gradient, work.small, work.g_gradient)
    else:
        _pull_back(g.T, V.T, V_gradient.T, work.small, work.g_gradient.T)
    return rate
