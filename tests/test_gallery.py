"""Each example of the gallery, in small, against a result that starmec's general solver had no part in."""

import tomllib

import numpy as np
import pytest

import starmec
from tests.commands import ROOT, read

pytestmark = pytest.mark.slow

GALLERY = ROOT / "sweeps" / "gallery"

# The optimum in bit/s that trying every set of offloaders gave, and the users' power gains times 1e6.
# From data_10.mat of L. Huang, S. Bi and Y. J. Zhang, github.com/revenol/DROO (MIT licence).
PUBLISHED = {
    1510817: [0.850383, 3.05795, 2.24055, 0.543856, 0.612909, 1.25372, 3.16007, 2.19846, 0.15545, 3.88086],
    3278982: [6.0602, 11.0332, 0.100214, 1.21611, 1.96139, 1.71456, 5.24564, 0.589531, 4.07769, 2.88333],
    3875044: [
        5.52691,
        14.4442,
        0.933369,
        0.723292,
        0.921245,
        4.32341,
        0.774095,
        1.01133,
        0.0353552,
        0.472396,
    ],
}


def run(name, grid, **tables):
    """An example on a smaller grid. Its tables are updated with `tables`."""
    campaign = tomllib.loads((GALLERY / f"{name}.toml").read_text(encoding="utf-8"))
    campaign["model"]["function"] = str(GALLERY / campaign["model"]["function"])
    for scheme, entry in campaign.get("schemes", {}).items():
        campaign["schemes"][scheme] = str(GALLERY / entry) if isinstance(entry, str) else entry
    for table, keys in (tables | {"grid": grid}).items():
        campaign[table] = campaign.get(table, {}) | keys
    summary = starmec.run(campaign, "a.zarr", workers=0, progress=False)
    assert summary.done == summary.total
    return read("a.zarr").squeeze(drop=True)


def decibels(ratio):
    return 10 * np.log10(ratio)


def best_gain(paths, bits):
    """Some common direction gives the optimum, when each path is turned as near to it as the phases allow."""
    if not bits:
        return abs(paths).sum() ** 2
    step = 2 * np.pi / 2**bits
    turns = np.round((np.linspace(0, step, 4000)[:, None] - np.angle(paths)) / step)
    return (abs((paths * np.exp(1j * step * turns)).sum(axis=1)) ** 2).max()


def test_an_ordinary_surface_has_the_square_law_and_the_known_losses_of_few_bits():
    power = run("ordinary_surface", {"seeds": 2, "M": [64, 128]}).power
    for seed in (0, 1):
        problem, _ = starmec.load_cell("a.zarr", seed=seed, M=128, phase_bits=0)
        paths = problem.channels.G[:, 0].conj() * problem.channels.h_s[:, 0]
        for M, bits in np.ndindex(2, 4):
            least = 100 * problem.scenario.noise_w / best_gain(paths[: 64 * (M + 1)], bits)
            assert decibels(power[seed, M, bits] / least) == pytest.approx(0, abs=0.05)
    # A finite surface loses less than the limit, since the common direction is free.
    for bits, limit in ((1, 3.92), (2, 0.91), (3, 0.22)):
        loss = decibels(power.sel(M=128, phase_bits=bits) / power.sel(M=128, phase_bits=0))
        assert 0.6 * limit < loss.mean() < limit
    assert decibels(power.sel(M=64) / power.sel(M=128)).mean() == pytest.approx(6.02, abs=1)


def test_wireless_power_meets_the_published_optima():
    np.savez("gains.npz", h_d=1e-3 * np.sqrt(list(PUBLISHED.values())))
    campaign = tomllib.loads((GALLERY / "wireless_power.toml").read_text(encoding="utf-8"))
    keys = ("bandwidth_hz", "noise_dbm", "capacitance_js2", "cycles_per_bit", "weight")
    campaign = {
        "model": campaign["model"] | {"function": str(GALLERY / campaign["model"]["function"])},
        "scenario": {key: campaign["scenario"][key] for key in keys},
        "channels": {"file": "gains.npz", "surface_link": False, "axes": {"h_d": ["seed", "user"]}},
        "grid": {"scheme": "no_ris"},
    }
    starmec.run(campaign, "a.zarr", workers=0, progress=False)
    assert read("a.zarr").rate.values.ravel() == pytest.approx(list(PUBLISHED), rel=1e-3)


def test_one_users_delay_is_the_closed_form():
    delay = run(
        "edge_delay", {"seeds": 1, "N": 1, "K": 1, "scheme": "reflect_only", "edge_ghz": [2, 50]}
    ).delay
    channels = starmec.load_cell("a.zarr", edge_ghz=2)[0].channels
    gain = (abs(channels.h_d).sum() + abs(channels.G * channels.h_s).sum()) ** 2
    rate = 1e6 * np.log2(1 + 1e-3 * gain / 1e-12)
    # Both parts end together, so the two speeds in bit/s add.
    speed = 0.5e9 / 750 + 1 / (1 / rate + 750 / np.array([2e9, 50e9]))
    assert delay.values == pytest.approx(3e5 / speed, rel=1e-4)


def test_an_active_surface_without_gain_or_noise_is_the_built_in_passive_one():
    silent = {"most_gain": 1.0, "amplifier_noise_w": 0.0}
    rate = run("active_surface", {"seeds": 2, "total_dbm": 20}, parameters=silent).rate
    scenario = starmec.Scenario(direct_loss_db=20, energy_j=0.1 / 4)
    built_in = [starmec.solve(starmec.draw(16, 4, 4, seed, scenario), "full_offload") for seed in (0, 1)]
    for surface in ("active", "passive"):
        assert rate.sel(surface=surface).values == pytest.approx([r.offload_rate for r in built_in], rel=1e-3)


def test_the_least_powers_are_the_fixed_point_for_the_surface_found():
    total = run("least_power", {"seeds": 1, "M": 10}).total_power
    for scheme in ("es", "ms", "conventional"):
        problem, design = starmec.load_cell("a.zarr", scheme=scheme)
        g, power = problem.channels.effective(design["phi_t"], design["phi_r"]), np.zeros(2)
        for k in [0, 1] * 500:
            others = power[1 - k] * np.outer(g[:, 1 - k], g[:, 1 - k].conj()) + 1e-12 * np.eye(2)
            power[k] = (2**3 - 1) / (g[:, k].conj() @ np.linalg.solve(others, g[:, k])).real
        assert design["power"] == pytest.approx(power, rel=1e-4)
    assert total.sel(scheme="es") <= total.sel(scheme="ms") <= total.sel(scheme="conventional")


def test_allowing_for_the_error_beats_the_built_in_design_on_the_true_channels():
    rate = run("estimation_error", {"seeds": 2, "csi_error": [0.01, 0.1]}).rate
    for error, least_gain in ((0.01, 1.12), (0.1, 1.27)):
        problems = [starmec.draw(30, 10, 8, seed, starmec.Scenario(csi_error=error)) for seed in (0, 1)]
        built_in = np.array([starmec.solve(problem, "es").rate for problem in problems])
        assert rate.sel(scheme="trusting", csi_error=error).values == pytest.approx(built_in, rel=1e-3)
        assert rate.sel(scheme="es", csi_error=error).mean() > least_gain * built_in.mean()
