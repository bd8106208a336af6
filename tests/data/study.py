"""A user's functions with parameters, for the tests. Each call is logged where TEST_CALL_LOG says."""

import ctypes
import os
from pathlib import Path

import numpy as np

from starmec import Channels, Design


def log(*words):
    if path := os.environ.get("TEST_CALL_LOG"):
        with Path(path).open("a") as file:
            print(*words, file=file)


def tuned(problem, share=0.6, rounds=2):
    log("tuned", problem.seed, share, repr(rounds))
    M, _, K = problem.channels.shape
    phi = np.sqrt(0.5) * np.exp(2j * np.pi * problem.rng.random((2, M)))
    return Design(phi[0], phi[1], np.full(K, share))


def plain(problem):
    log("plain", problem.seed)
    M, _, K = problem.channels.shape
    return Design(np.ones(M), np.zeros(M), np.full(K, 0.5))


def traced(problem):
    M, _, K = problem.channels.shape
    trace = np.linspace(1e6, 2e6, 301)
    return Design(np.ones(M), np.zeros(M), np.full(K, 0.5), trace=trace, iterations=300, converged=False)


def singular(problem):
    if problem.seed == 1:
        np.linalg.inv(np.zeros((2, 2)))  # the user's line
    return plain(problem)


def spies(problem):
    log("spies", problem.seed, abs(problem.channels.h_d).sum())
    return plain(problem)


def weakest(problem, evaluation):
    log("weakest", problem.seed)
    return (evaluation.user_offload_rate + evaluation.user_local_rate).min()


def scaled(problem, evaluation, share):
    return share * evaluation.rate


def fragile(problem, evaluation):
    if problem.seed == 1 and os.environ.get("TEST_FLAKY"):
        raise ValueError("no such luck")
    return problem.seed


def crashing(problem, evaluation):
    if problem.seed == 1:
        ctypes.string_at(0)
    return 1


def one_for_each_user(problem, evaluation):
    return evaluation.user_local_rate


def rayleigh(rng, M, N, K, scenario, spread=1.0):
    log("rayleigh", os.getpid())

    def link(*shape):
        return 1e-4 * spread * (rng.normal(size=shape) + 1j * rng.normal(size=shape))

    return Channels(link(N, K), link(M, K), link(M, N), np.arange(K) % 2)


def transposed(rng, M, N, K, scenario):
    good = rayleigh(rng, M, N, K, scenario)
    return Channels(good.h_d, good.h_s, good.G.T, good.transmit_side)


def too_small(rng, M, N, K, scenario):
    return rayleigh(rng, M - 1, N, K, scenario)


def unseeded(rng, M, N, K, scenario):
    return rayleigh(np.random.default_rng(), M, N, K, scenario)


def shadowing(problem, noise_dbm=-60, solver="SCS"):
    return plain(problem)


def also_tuned(problem, share=0.6):
    return tuned(problem, share)


def result(problem, evaluation):
    return 7


def signed_sides(rng, M, N, K, scenario):
    good = rayleigh(rng, M, N, K, scenario)
    return Channels(good.h_d, good.h_s, good.G, [1, -1])
