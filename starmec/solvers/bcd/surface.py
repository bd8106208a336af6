"""Block 2: the surface, by semidefinite relaxation and DC programming."""

from dataclasses import dataclass

import numpy as np

from starmec.model.arrays import Complex, Mask, Real
from starmec.model.channels import Channels
from starmec.solvers.bcd.conic import ConicSolver
from starmec.solvers.bcd.receivers import Group
from starmec.solvers.bcd.relaxation import flatten, surface_program
from starmec.solvers.settings import BcdSettings

_RANK_ONE = 1e-5
_PENALTY_GROWTH = 4.0
_TYPICAL_STEP = 0.1


@dataclass
class Penalties:
    """The weights, in nats, of Tr(Psi) - ||Psi||_s and of sum_m rho_m (1 - rho_m)."""

    rank: float = 0.0
    binary: float = 0.0


class Side:
    """One side's elements, lifted around their present coefficients."""

    def __init__(self, row: int, elements: Mask, phi: Complex, scale: float) -> None:
        self.row, self.elements, self.centre = row, elements, phi[row, elements]
        size = len(self.centre)
        self.lift = np.diag(np.append(np.full(size, scale), 1)).astype(complex)
        self.lift[:size, size] = self.centre
        self.X = np.zeros((size + 1, size + 1), complex)
        self.X[size, size] = 1

    @property
    def Psi(self) -> Complex:
        """The paper's matrix."""
        return self.lift @ self.X @ self.lift.conj().T

    def rank_gap(self) -> Complex:
        """C with Tr(C X) = Tr(Psi) - z^H Psi z, z being the top eigenvector of the present Psi."""
        z = np.linalg.eigh(self.Psi)[1][:, -1]
        return self.lift.conj().T @ (np.eye(len(z)) - np.outer(z, z.conj())) @ self.lift

    def binary_gap(self) -> Complex:
        """C with Tr(C X) = sum_m rho_m - Omega(rho_m; the present rho_m), up to a constant."""
        slope = np.append(1 - 2 * self.Psi.diagonal().real[:-1], 0)
        return (self.lift.conj().T * slope) @ self.lift

    def coefficients(self) -> Complex:
        """phi from the top eigenvector of Psi, scaled so that its last entry is 1."""
        z = np.linalg.eigh(self.Psi)[1][:, -1]
        return z[:-1] / z[-1] if z[-1] else self.centre


def improve_surface(
    channels: Channels,
    group: Group,
    phi: Complex,
    a: Real,
    usable: Mask,
    penalties: Penalties,
    conic: ConicSolver,
    settings: BcdSettings,
) -> Complex:
    """New coefficients (2, M) for a group's fixed receivers; only those marked in `usable` (2, M) change.

    Each step linearises F_2, the spectral norm and rho^2 at the last solution. Steps go on, with a growing
    rank penalty, until the solution has rank one. The result is feasible to the solver's accuracy only.
    """
    literal = settings.constraints == "literal"
    shared = bool((usable[0] & usable[1]).any())
    scale = np.sqrt(settings.epsilon) if literal else _TYPICAL_STEP
    sides = [Side(row, usable[row], phi, scale) for row in (0, 1) if usable[row].any()]
    sizes = tuple(len(side.centre) for side in sides)
    binary_constraint = literal and penalties.binary > 0
    program = surface_program(sizes, len(a), shared, literal, binary_constraint)
    power = a * group.full_snr
    signal, interference, outside = _received_powers(channels, group, power, sides)
    for _ in range(settings.max_dc_steps):
        rest = outside[1] + sum(_trace(Q, side.X) for Q, side in zip(interference, sides, strict=True))
        total = rest + outside[0] + sum(_trace(Q, side.X) for Q, side in zip(signal, sides, strict=True))
        # Each log's argument is divided by its present value, so that the solver sees numbers near 1.
        program.constant.value = outside.sum(axis=0) / total
        for cone, side, Q_own, Q_rest in zip(program.cones, sides, signal, interference, strict=True):
            linear = -np.tensordot(1 / rest, Q_rest, 1)
            if not literal:
                linear -= penalties.rank * side.rank_gap() + penalties.binary * side.binary_gap()
            cone.received.value = flatten(Q_own + Q_rest) / total[:, None]
            cone.linear.value, cone.rank_gap.value = (
                flatten(linear),
                flatten(side.rank_gap() / settings.epsilon),
            )
            cone.scale.value, cone.centre.value = scale, np.stack([side.centre.real, side.centre.imag])
        if binary_constraint:
            rho, start = sides[0].Psi.diagonal().real[:-1], abs(sides[0].centre) ** 2
            program.binary_slope.value = (1 - 2 * rho) * scale
            program.binary_slack.value = settings.epsilon - rho**2 - (1 - 2 * rho) * start
        if not conic.solve(program.problem):
            break
        for cone, side in zip(program.cones, sides, strict=True):
            side.X = np.asarray(cone.X.value)
        if literal:
            continue
        if all(_trace(side.rank_gap(), side.X) < _RANK_ONE * len(side.X) for side in sides):
            break
        penalties.rank *= _PENALTY_GROWTH
    improved = phi.copy()
    for side in sides:
        improved[side.row, side.elements] = side.coefficients()
    return improved


def _received_powers(
    channels: Channels, group: Group, power: Real, sides: list[Side]
) -> tuple[list[Complex], list[Complex], Real]:
    """For each side, matrices (K, n, n) whose traces with X are user k's signal, and its interference.

    Q_k,j goes with the side of user j. The third result (2, K) is the signal, and the interference with
    noise, that no X changes.
    """
    own = np.eye(len(power))
    row_of_user = np.where(channels.transmit_side[group.users], 0, 1)
    towards_receiver = (channels.G @ group.receiver).conj().T
    signal, interference = [], []
    for side in sides:
        # v_k^H g_j = q_kj . [(phi - phi_now) / scale; 1]
        through = towards_receiver[:, None, side.elements] * channels.h_s[side.elements][:, group.users].T
        q = np.concatenate([through * side.lift[0, 0], group.heard[..., None]], axis=-1)
        weight = power * (row_of_user == side.row)
        signal.append(np.einsum("kj,kjm,kjn->kmn", own * weight, q.conj(), q))
        interference.append(np.einsum("kj,kjm,kjn->kmn", (1 - own) * weight, q.conj(), q))
    fixed = abs(group.heard) ** 2 * power * ~np.isin(row_of_user, [side.row for side in sides])
    return signal, interference, np.stack([fixed.diagonal(), 1 + (fixed * (1 - own)).sum(axis=1)])


def _trace(matrices: Complex, X: Complex) -> Real:
    # Solvers return slightly negative eigenvalues.
    return np.maximum(np.einsum("...mn,nm->...", matrices, X).real, 0)
