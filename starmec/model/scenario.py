"""Every physical parameter, with the paper's value as its default.

A field's metadata is all that campaigns and stores know of it: the unit, the description, the bounds
(ge, gt, le), and whether it changes the channels.
"""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from starmec.model.arrays import Real

Point = tuple[float, float, float]
PerUser = float | tuple[float, ...]
PhaseModel = Literal["independent", "shared", "coupled"]
AmplitudeModel = Literal["power", "linear"]


def _key(default: Any, units: str, long_name: str, channel: bool = False, **bounds: float) -> Any:
    return field(
        default=default,
        metadata={"units": units, "long_name": long_name, "channel": channel, "bounds": bounds},
    )


def _exponent(default: float, link: str) -> Any:
    return _key(default, "1", f"path-loss exponent, {link}", True, ge=0, le=10)


@dataclass(frozen=True)
class Scenario:
    """The parameters of one cell. `PerUser` keys take one value for all users, or one for each."""

    bandwidth_hz: float = _key(1e6, "Hz", "bandwidth", gt=0, le=1e15)
    noise_dbm: float = _key(-90.0, "dBm", "noise power", ge=-300, le=100)
    slot_s: float = _key(1.0, "s", "slot length", ge=1e-12, le=1e12)
    energy_j: PerUser = _key(10.0, "J", "energy budget", gt=0, le=1e12)
    cycles_per_bit: PerUser = _key(200.0, "cycle/bit", "computing load", ge=1e-6, le=1e30)
    capacitance_js2: PerUser = _key(1e-25, "J s2", "effective capacitance", ge=1e-60, le=1e30)

    ap_position_m: Point = _key((0.0, 0.0, 15.0), "m", "access point position", True)
    surface_position_m: Point = _key((75.0, 0.0, 15.0), "m", "surface position", True)
    transmit_centre_m: Point = _key((45.0, 0.0, 0.0), "m", "centre of the transmission users", True)
    reflect_centre_m: Point = _key((95.0, 0.0, 0.0), "m", "centre of the reflection users", True)
    region_side_m: float = _key(50.0, "m", "side of a user region", True, ge=0, le=1e7)
    spacing_wavelengths: float = _key(0.5, "wavelength", "array spacing", True, gt=0, le=1e3)

    reference_gain_db: float = _key(-30.0, "dB", "path gain at the reference distance", True, ge=-300, le=100)
    reference_distance_m: float = _key(1.0, "m", "reference distance", True, ge=1e-6, le=1e6)
    exponent_ap_surface: float = _exponent(2.0, "access point to surface")
    exponent_ap_user: float = _exponent(3.67, "access point to user")
    exponent_surface_user: float = _exponent(2.5, "surface to user")
    direct_loss_db: float = _key(0.0, "dB", "extra loss on the direct link", True, ge=0, le=1000)
    rician_ap_surface_db: float = _key(
        30.0, "dB", "Rician factor, access point to surface", True, ge=-300, le=300
    )
    rician_ap_user_linear: float = _key(0.0, "1", "Rician factor, access point to user", True, ge=0)
    rician_surface_user_linear: float = _key(3.0, "1", "Rician factor, surface to user", True, ge=0)

    phase_model: PhaseModel = _key("independent", "1", "phase model")
    amplitude_model: AmplitudeModel = _key("power", "1", "amplitude model")
    phase_bits: int = _key(0, "bit", "phase resolution", ge=0, le=8)

    @property
    def noise_w(self) -> float:
        """sigma^2 in watts."""
        return 10 ** (self.noise_dbm / 10 - 3)

    def full_power_w(self, K: int) -> Real:
        """E_k / L: each user's transmit power when it offloads with all its energy, all the slot."""
        return _for_users(self.energy_j, K) / self.slot_s

    def full_local_rate(self, K: int) -> Real:
        """(E_k / (L kappa_k))^(1/3) / C_k: each user's local rate in bit/s when it offloads nothing."""
        frequency = np.cbrt(self.full_power_w(K) / _for_users(self.capacitance_js2, K))
        return frequency / _for_users(self.cycles_per_bit, K)


def _for_users(value: PerUser, K: int) -> Real:
    if np.isscalar(value):
        return np.full(K, value, dtype=float)
    values = np.asarray(value, dtype=float)
    if len(values) < K:
        raise ValueError(f"{len(values)} per-user values for {K} users")
    return values[:K]


SCENARIO_KEYS = {key.name: key for key in fields(Scenario)}
CHANNEL_KEYS = tuple(name for name, key in SCENARIO_KEYS.items() if key.metadata["channel"])
