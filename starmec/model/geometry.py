"""Where users stand, and what distance and direction do to a link."""

import numpy as np

from starmec.model.arrays import Complex, Index, Mask, Real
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


def element_grid(size: int, rows: int) -> tuple[Index, Index]:
    """Each element's column (along y) and row (along z). The last column may be short."""
    return np.divmod(np.arange(size), rows)


def steering(scenario: Scenario, offsets: Real, size: int, rows: int = 1) -> Complex:
    """Responses (size, links) of a uniform array in the y-z plane to the points at `offsets` (links, 3)."""
    _, along_y, along_z = offsets.T / np.linalg.norm(offsets, axis=1)
    column, row = element_grid(size, rows)
    step = 2j * np.pi * scenario.spacing_wavelengths
    return np.exp(step * column[:, None] * along_y + step * row[:, None] * along_z)


def transmit_sides(scenario: Scenario, positions: Real) -> Mask:
    """True for each of the users at `positions` (K, 3) whom the surface serves by transmission."""
    if scenario.sides == "by_index":
        return alternating_sides(len(positions))
    plane = scenario.surface_position_m[0]
    return (positions[:, 0] - plane) * (scenario.ap_position_m[0] - plane) <= 0


def misplaced_share(scenario: Scenario) -> float:
    """The expected share of users who stand on the other group's side of the surface's plane.

    The model treats the two sides alike, so either group may have either side: the share is at most 1/2.
    """
    if scenario.sides == "by_position":
        return 0.0
    transmit, reflect = (
        _share_beyond(centre[0] - scenario.surface_position_m[0], scenario.region_side_m)
        for centre in (scenario.transmit_centre_m, scenario.reflect_centre_m)
    )
    return (1 - abs(transmit - reflect)) / 2


def _share_beyond(distance: float, side: float) -> float:
    """How much of a square lies beyond a plane, when its centre is `distance` beyond it."""
    return float(np.clip(0.5 + distance / side, 0, 1) if side else distance > 0)
