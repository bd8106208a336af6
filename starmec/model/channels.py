"""One realisation of all links, and how the paper draws it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from starmec.model.arrays import Complex, Mask, Real
from starmec.model.geometry import alternating_sides, draw_positions, path_gain, steering
from starmec.model.scenario import Scenario
from starmec.model.streams import Stream, nested_gaussian


class Shape(NamedTuple):
    """Surface elements, access point antennas and users."""

    M: int
    N: int
    K: int


@dataclass(frozen=True)
class Channels:
    """Amplitude gains in physical units.

    h_d (N, K): user to access point. h_s (M, K): user to surface. G (M, N): access point to surface.
    transmit_side (K,): True for users the surface serves by transmission.
    user_position (K, 3): in metres; None for channels from a file.
    """

    h_d: Complex
    h_s: Complex
    G: Complex
    transmit_side: Mask
    user_position: Real | None = None

    def __post_init__(self) -> None:
        # Sides given as 0 and 1 would index users rather than mask them.
        object.__setattr__(self, "transmit_side", np.asarray(self.transmit_side, bool))

    @property
    def shape(self) -> Shape:
        """(M, N, K)."""
        return Shape(len(self.h_s), len(self.h_d), len(self.transmit_side))

    def effective(self, phi_t: Complex, phi_r: Complex) -> Complex:
        """g_k = h_d,k + G^H diag(phi) h_s,k with the phi of user k's side, as columns (N, K)."""
        phi = np.where(self.transmit_side, phi_t[:, None], phi_r[:, None])
        return self.h_d + self.G.conj().T @ (phi * self.h_s)


def draw_channels(scenario: Scenario, seed: int, shape: Shape) -> Channels:
    """The realisation of `seed`. A larger shape keeps the positions and fading of a smaller one."""
    M, N, K = shape
    positions = draw_positions(scenario, seed, K)
    from_ap = positions - scenario.ap_position_m
    from_surface = positions - scenario.surface_position_m
    ap_to_surface = np.subtract([scenario.surface_position_m], scenario.ap_position_m)
    h_d = _rician(
        path_gain(scenario, from_ap, scenario.exponent_ap_user) * 10 ** (-scenario.direct_loss_db / 10),
        scenario.rician_ap_user_linear,
        steering(scenario, from_ap, N),
        nested_gaussian(seed, Stream.DIRECT, N, K),
    )
    h_s = _rician(
        path_gain(scenario, from_surface, scenario.exponent_surface_user),
        scenario.rician_surface_user_linear,
        steering(scenario, from_surface, M),
        nested_gaussian(seed, Stream.SURFACE_USER, M, K),
    )
    G = _rician(
        path_gain(scenario, ap_to_surface, scenario.exponent_ap_surface),
        10 ** (scenario.rician_ap_surface_db / 10),
        # Conjugated because the uplink is G^H.
        (steering(scenario, -ap_to_surface, M) * steering(scenario, ap_to_surface, N).T).conj(),
        nested_gaussian(seed, Stream.AP_SURFACE, M, N),
    )
    return Channels(h_d, h_s, G, alternating_sides(K), positions)


def _rician(gain: Real, factor: float, line_of_sight: Complex, scattered: Complex) -> Complex:
    """sqrt(gain) (sqrt(kappa / (1 + kappa)) LoS + sqrt(1 / (1 + kappa)) NLoS)."""
    return np.sqrt(gain / (1 + factor)) * (np.sqrt(factor) * line_of_sight + scattered)
