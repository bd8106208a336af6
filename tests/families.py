"""Numbered problems on which a search can go wrong. The benchmarks take many, and the tests a few."""

import numpy as np

import starmec

MEASURES = {"sum_rate": "rate", "min_rate": "min_rate", "latency": "latency", "energy": "energy"}


def _scattered(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _problem(h_d, h_s, G, noise_dbm, number):
    channels = starmec.Channels(h_d, h_s, G, np.arange(h_d.shape[1]) % 2 == 0)
    return starmec.Problem(channels, starmec.Scenario(noise_dbm=noise_dbm), number)


def line_of_sight(number, M=100, N=4, K=4):
    """A low SNR, and users whom the surface can serve one at a time."""
    rng = np.random.default_rng(number)

    def rays(size, count):
        return np.exp(1j * np.pi * np.outer(np.arange(size), rng.uniform(0, 0.8, count)))

    h_d = _scattered(rng, N, K) * rng.uniform(0.7, 1.3, K)
    h_s = rng.uniform(0.005, 0.025, K) * (0.95 * rays(M, K) + 0.3 * _scattered(rng, M, K))
    G = 0.95 * rays(M, 1) @ rays(N, 1).conj().T + 0.3 * _scattered(rng, M, N)
    return _problem(h_d, h_s, G, 30, number)


def crowded(number, M=24, N=3, K=6):
    """Rich scattering, a weak direct link, and more users than antennas."""
    rng = np.random.default_rng(number)
    level = 10 ** rng.uniform(-0.5, 0.5, K)
    h_d, h_s = 0.3 * level * _scattered(rng, N, K), 0.1 * level * _scattered(rng, M, K)
    return _problem(h_d, h_s, _scattered(rng, M, N), 20, number)


def any_scenario(number):
    """A problem and a scheme from across the ranges that papers use."""
    rng = np.random.default_rng(number)

    def decades(low, high):
        return float(10 ** rng.uniform(low, high))

    bandwidth, slot = decades(5.5, 7.5), decades(-2, 0)
    scenario = starmec.Scenario(
        bandwidth_hz=bandwidth,
        slot_s=slot,
        noise_dbm=rng.uniform(-110, -70),
        energy_j=slot * decades(-2, 1),
        cycles_per_bit=decades(2, 3),
        capacitance_js2=_pick(rng, 1e-28, 1e-27, 1e-26, 1e-25, 1e-18),
        task_bits=bandwidth * slot * decades(-1, 0.7),
        direct_loss_db=_pick(rng, 0, 10, 20, 40, np.inf),
        rician_ap_surface_db=_pick(rng, -np.inf, 3, 10, 30),
        objective=_pick(rng, *MEASURES),
        detection=_pick(rng, "linear", "linear", "sic"),
    )
    shape = _pick(rng, 8, 16, 32, 64), _pick(rng, 1, 2, 4, 8), _pick(rng, 1, 2, 4, 6, 8)
    return starmec.draw(*shape, number, scenario), _pick(rng, "es", "es", "ms", "conventional")


def shortfall_percent(problem, result, other):
    """How far one evaluation is behind another, in the problem's objective. Negative if it is ahead."""
    objective = problem.scenario.objective
    ratio = getattr(result, MEASURES[objective]) / getattr(other, MEASURES[objective])
    return 100 * (ratio - 1 if objective in ("latency", "energy") else 1 - ratio)
