"""Dense algebra on matrices so small that a LAPACK call would cost more than its work."""

import numpy as np

from starmec.model.arrays import Complex, Real
from starmec.solvers.joint.kernels.compiler import allocating, kernel


@kernel
def squared(z: complex) -> float:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag


@kernel
def scaled(z: complex, factor: float) -> complex:
    """factor z, in two multiplications rather than the four of a complex product."""
    return complex(z.real * factor, z.imag * factor)


@kernel
def phasor(z: complex) -> complex:
    """z / |z|, and 1 for 0."""
    length = np.sqrt(squared(z))
    return scaled(z, 1 / length) if length > 0 else 1 + 0j


@kernel
def dot(x: Real, y: Real) -> float:
    """x . y."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@allocating
def product(left: Complex, right: Complex, out: Complex) -> None:
    """out = left right, by BLAS."""
    np.dot(left, right, out)


@allocating
def interleaved_product(left: Complex, right: Real, out: Complex) -> None:
    """out = left Z, where `right` is Z acting on interleaved parts. Real BLAS is quicker at small sizes."""
    np.dot(left.view(np.float64), right, out.view(np.float64))


@kernel
def gram(rows: Complex, out: Complex) -> None:
    """out = rows rows^H."""
    for i in range(len(rows)):
        for j in range(i + 1):
            total = 0j
            for n in range(rows.shape[1]):
                total += rows[i, n] * rows[j, n].conjugate()
            out[i, j] = total
            out[j, i] = total.conjugate()


@kernel
def invert_shifted(matrix: Complex, size: int, shift: float, factor: Complex) -> None:
    """Replace the leading size x size block S >= 0 of `matrix` by (S + shift I)^-1.

    With S + shift I = L L^H, `factor` receives L^-1, a row at a time. No pivot is below `shift` in exact
    arithmetic; holding it there keeps the result finite and positive whatever the rounding.
    """
    for i in range(size):
        pivot = matrix[i, i].real + shift
        for j in range(i):
            total = matrix[i, j]
            for n in range(j):
                total -= matrix[i, n] * matrix[j, n].conjugate()
            matrix[i, j] = scaled(total, factor[j, j].real)
            pivot -= squared(matrix[i, j])
        reciprocal = 1 / np.sqrt(max(pivot, shift))
        factor[i, i] = reciprocal
        for j in range(i):
            total = 0j
            for n in range(j, i):
                total += matrix[i, n] * factor[n, j]
            factor[i, j] = scaled(total, -reciprocal)
    for i in range(size):
        for j in range(i + 1):
            total = 0j
            for n in range(i, size):
                total += factor[n, i].conjugate() * factor[n, j]
            matrix[i, j] = total
            matrix[j, i] = total.conjugate()
