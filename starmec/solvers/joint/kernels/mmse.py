"""The offloaded rate with MMSE receivers substituted."""

import numpy as np

from starmec.solvers.joint.kernels.algebra import gram, invert_shifted, product, scaled
from starmec.solvers.joint.kernels.compiler import kernel
from starmec.solvers.joint.kernels.types import Scratch


@kernel
def mmse_rate(work: Scratch) -> float:
    """f = -sum_k log W_kk with W = (I + H H^H)^-1 and H = diag(amplitude) g. Fills in the gradients.

    The gradient in H is 2 W diag(1 / W_kk) W H.
    """
    K, N = work.g.shape
    H, WH, W = work.wide[0], work.wide[1], work.square[0]
    for k in range(K):
        for n in range(N):
            H[k, n] = scaled(work.g[k, n], work.amplitude[k])
    gram(H, W)
    invert_shifted(W, K, 1.0, work.square[1])
    product(W, H, WH)
    rate = 0.0
    for k in range(K):
        error = W[k, k].real
        rate -= np.log(error)
        work.sinr_share[k] = 1 - error
        for n in range(N):
            WH[k, n] = scaled(WH[k, n], 2 / error)
    product(W, WH, work.g_gradient)
    for k in range(K):
        slope = 0.0
        for n in range(N):
            slope += (work.g_gradient[k, n] * work.g[k, n].conjugate()).real
            work.g_gradient[k, n] = scaled(work.g_gradient[k, n], work.amplitude[k])
        work.amplitude_gradient[k] = slope
    return rate
