"""The semidefinite program of block 2, compiled once for each shape.

Each side has Psi = [phi; 1] [phi; 1]^H, relaxed to Psi >= 0. The variable is X with Psi = T X T^H and
T = [[scale I, phi_now], [0, 1]]: the same cone, seen from the present point. At high SNR the terms of
Tr(Q Psi) cancel to four digits or more; those of Tr(T^H Q T X) do not.
"""

from functools import lru_cache

import cvxpy as cp
import numpy as np

from starmec.model.arrays import Complex, Real


def flatten(matrices: Complex) -> Real:
    """Rows r such that r . entries(X) = Tr(matrix X), for Hermitian matrices (..., n, n)."""
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return np.concatenate([flat.real, flat.imag], axis=-1)


class Cone:
    """One side's matrix X and its data. Each parameter is a flattened Hermitian matrix, or several."""

    def __init__(self, size: int, K: int) -> None:
        n = size + 1
        self.X = cp.Variable((n, n), hermitian=True)
        real, imag = cp.real(self.X), cp.imag(self.X)
        self.entries = cp.hstack([cp.vec(real, order="C"), cp.vec(imag, order="C")])
        self.received = cp.Parameter((K, 2 * n * n))
        self.linear, self.rank_gap = cp.Parameter(2 * n * n), cp.Parameter(2 * n * n)
        self.scale, self.centre = cp.Parameter(), cp.Parameter((2, size))
        # (rho - rho_now) / scale, where rho is the diagonal of Psi.
        self.rho_change = self.scale * cp.diag(real)[:size] + 2 * (
            cp.multiply(self.centre[0], real[:size, size]) + cp.multiply(self.centre[1], imag[:size, size])
        )
        self.constraints = [self.X >> 0, real[size, size] == 1]


class SurfaceProgram:
    """maximise sum_k log(received_k(X) + constant_k) + linear(X), over cones of the given sizes.

    With `shared`, two cones describe the same elements, whose powers sum to 1; otherwise each element is in
    one cone, at full power. `literal` adds the paper's linearised rank-one constraint, and `binary` its
    linearised binary one.
    """

    def __init__(self, sizes: tuple[int, ...], K: int, shared: bool, literal: bool, binary: bool) -> None:
        self.cones = [Cone(size, K) for size in sizes]
        self.constant = cp.Parameter(K)
        changes = [cone.rho_change for cone in self.cones]
        constraints = [constraint for cone in self.cones for constraint in cone.constraints]
        constraints += [change == 0 for change in ([changes[0] + changes[1]] if shared else changes)]
        if literal:
            constraints += [cone.rank_gap @ cone.entries <= 1 for cone in self.cones]
        # rho - Omega(rho; rho_now) <= epsilon reads the same on both sides, so it is stated on the first.
        self.binary_slope, self.binary_slack = cp.Parameter(sizes[0]), cp.Parameter(sizes[0])
        if binary:
            change = cp.Variable(sizes[0])
            constraints += [change == changes[0], cp.multiply(self.binary_slope, change) <= self.binary_slack]
        received = sum(cone.received @ cone.entries for cone in self.cones) + self.constant
        linear = sum(cone.linear @ cone.entries for cone in self.cones)
        self.problem = cp.Problem(cp.Maximize(cp.sum(cp.log(received)) + linear), constraints)


surface_program = lru_cache(maxsize=8)(SurfaceProgram)
