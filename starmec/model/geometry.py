"""Where users stand, and what distance and direction do to a link."""

import numpy as np

from starmec.model.arrays import Complex, Mask, Real
from starmec.model.scenario import Scenario
from starmec.model.streams import Stream, generator


def alternating_sides(K: int) -> Mask:
    """True for users on the transmission side: the even indices, so that any K is balanced."""
    return np.arange(K) % 2 == 0


def draw_positions(scenario: Scenario, seed: int, K: int) -> Real:
    """Positions (K, 3), uniform in a horizontal square around the centre of each user's side."""
    positions = np.where(alternating_sides(K)[:, None], scenario.transmit_centre_m, scenario.reflect_centre_m)
    offsets = generator(seed, Stream.POSITIONS).random((K, 2)) - 0.5
    return positions + np.column_stack([offsets * scenario.region_side_m, np.zeros(K)])


def path_gain(scenario: Scenario, offsets: Real, exponent: float) -> Real:
    """T_0 (d / d_0)^-alpha for each row of `offsets` (links, 3)."""
    distance = np.linalg.norm(offsets, axis=1) / scenario.reference_distance_m
    return 10 ** (scenario.reference_gain_db / 10) * distance**-exponent


def steering(scenario: Scenario, offsets: Real, size: int) -> Complex:
    """Responses (size, links) of a uniform linear array along y to the points at `offsets` (links, 3)."""
    cosine = offsets[:, 1] / np.linalg.norm(offsets, axis=1)
    return np.exp(2j * np.pi * scenario.spacing_wavelengths * np.arange(size)[:, None] * cosine)
