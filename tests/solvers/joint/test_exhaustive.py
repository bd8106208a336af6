"""Two users and a few elements: every setting on a grid is tried, and the solver must do as well."""

import itertools

import numpy as np
import pytest

from starmec.model.rates import evaluate
from starmec.solvers.joint import solve_joint
from starmec.solvers.settings import JointSettings
from tests.problems import RICH, drawn

FRACTIONS = np.array([0, 0.2, 0.45, 0.6, 0.72])


def element_settings(scheme, phase_model="independent", amplitude_model="power", phase_bits=0):
    count = 2**phase_bits if phase_bits else 6 if (scheme, phase_model) == ("es", "independent") else 12
    phases = np.exp(2j * np.pi * np.arange(count) / count)
    if scheme in ("equal_time", "time_switching"):
        return list(itertools.product(phases, phases))
    settings = [(u, 0) for u in phases] + [(0, u) for u in phases]
    if scheme == "es":
        offsets = {"independent": phases, "shared": [1], "coupled": [1j, -1j]}[phase_model]
        root = 0.5 if amplitude_model == "power" else 1
        for u, offset, share in itertools.product(phases, offsets, (0.2, 0.5, 0.8)):
            settings.append((u * share**root, u * offset * (1 - share) ** root))
    return settings


def best_on_the_grid(channels, settings, splits):
    phi = np.array(list(itertools.product(settings, repeat=len(channels.G))))
    g = [channels.h_d[:, k] + (phi[:, :, k] * channels.h_s[:, k]) @ channels.G.conj() for k in (0, 1)]
    own = [np.sum(abs(g_k) ** 2, axis=1) * 1e13 for g_k in g]
    cross = abs(np.sum(g[0].conj() * g[1], axis=1) * 1e13) ** 2
    best = 0
    for a, split in itertools.product(itertools.product(FRACTIONS, repeat=2), splits):
        rate = sum(np.cbrt((1 - a_k) * 1e26) / 200 for a_k in a)
        for k, j in ((0, 1), (1, 0)):
            if split is None:
                rate = rate + 1e6 * np.log2(1 + a[k] * (own[k] - a[j] * cross / (1 + a[j] * own[j])))
            else:
                share = 1 - split if k else split
                rate = rate + share * 1e6 * np.log2(1 + a[k] * own[k] / share)
        best = max(best, rate.max())
    return best


@pytest.mark.parametrize(
    ("scheme", "M", "hardware"),
    [
        ("es", 2, {}),
        ("es", 2, {"phase_model": "shared"}),
        ("es", 2, {"phase_model": "coupled"}),
        ("es", 2, {"amplitude_model": "linear"}),
        ("es", 2, {"amplitude_model": "linear", "phase_model": "shared"}),
        ("es", 3, {"phase_bits": 1}),
        ("es", 3, {"phase_bits": 2, "phase_model": "coupled"}),
        ("es", 3, {"phase_bits": 2, "phase_model": "shared", "amplitude_model": "linear"}),
        ("ms", 3, {}),
        ("ms", 7, {"phase_bits": 1}),
        ("ms", 5, {"phase_bits": 2}),
        ("equal_time", 3, {"phase_bits": 2}),
        ("time_switching", 2, {"phase_bits": 3}),
    ],
)
@pytest.mark.parametrize("N", [1, 2])
def test_no_setting_on_the_grid_is_better(scheme, M, hardware, N):
    splits = {"equal_time": [0.5], "time_switching": np.linspace(0.05, 0.95, 7)}.get(scheme, [None])
    for seed in range(4):
        problem = drawn((M, N, 2), scheme, seed, **RICH, **hardware)
        grid = best_on_the_grid(problem.channels, element_settings(scheme, **hardware), splits)
        rate = evaluate(problem, solve_joint(problem, JointSettings()).design).rate
        assert grid * (1 - 1e-6) <= rate <= grid * 1.06
