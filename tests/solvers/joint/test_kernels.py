"""The compiled objective against its NumPy twin, the model; its gradient against finite differences."""

import numpy as np
import pytest

from starmec.model.problem import Design
from starmec.model.rates import evaluate
from starmec.solvers.joint.kernels.ascent import probe
from starmec.solvers.joint.kernels.elements import project
from starmec.solvers.joint.kernels.users import choose_users
from starmec.solvers.joint.landscape import bits_per_nat, limits_of, links_of
from tests.problems import RICH, drawn


def somewhere(problem):
    M, _, K = problem.channels.shape
    limits = limits_of(problem.surface, problem.surface.sides(M))
    phi = project(limits, problem.rng.normal(size=(2, M)) + 1j * problem.rng.normal(size=(2, M)))
    return links_of(problem), limits, phi, problem.rng.uniform(0.2, 0.8, K)


@pytest.mark.parametrize("shape", [(5, 4, 3), (5, 2, 4), (1, 1, 1)])
@pytest.mark.parametrize(
    ("scheme", "keys", "free"),
    [
        ("es", {}, [1, 1, 1, 1]),
        ("zero_forcing", {}, [1, 1, 1, 1]),
        ("es", {"amplitude_model": "linear"}, [1, 1, 1]),
        ("es", {"phase_model": "coupled"}, [1, 1, 1]),
        ("es", {"phase_model": "shared", "phase_bits": 2}, [0, 0, 1]),
    ],
)
def test_value_and_gradient(shape, scheme, keys, free):
    problem = drawn(shape, scheme, energy_j=(10.0, 3.0, 20.0, 7.0), **RICH, **keys)
    links, limits, phi, a = somewhere(problem)
    free = np.append(np.repeat(free, shape[0]), np.ones(shape[2])).astype(bool)

    def at(shift):
        return probe(links, limits, phi, a, shift, 1)

    rate = evaluate(problem, Design(*phi, a)).rate
    assert at(np.zeros(len(free)))[0] * bits_per_nat(problem) == pytest.approx(rate, rel=1e-9)
    centre = problem.rng.normal(size=len(free)) * 0.1
    differences = [(at(centre + h)[0] - at(centre - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(free))]
    assert at(centre)[1] == pytest.approx(np.where(free, differences, 0), abs=1e-6)


@pytest.mark.parametrize("scheme", ["es", "zero_forcing"])
def test_each_move_of_users_has_the_models_rate(scheme):
    problem = drawn((4, 3, 5), scheme, energy_j=(10.0, 3.0, 20.0, 7.0, 1.0))
    links, _, phi, a = somewhere(problem)
    a[[1, 4]] = 0
    rates, levels, _ = choose_users(links, phi, a, np.full(5, 0.7), 0)
    moves = np.argwhere(np.isfinite(rates))
    assert len(moves) == 4 * 3
    for silenced, woken in moves:
        moved = np.append(a, 0)
        moved[silenced], moved[woken] = 0, levels[silenced, woken]
        expected = evaluate(problem, Design(*phi, moved[:5])).rate
        assert rates[silenced, woken] * bits_per_nat(problem) == pytest.approx(expected, rel=1e-8)
