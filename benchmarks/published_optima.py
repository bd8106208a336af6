"""Optima of wireless-powered offloading that others found, by trying every set of offloading users.

The numbers are the first rows of data/data_10.mat in github.com/revenol/DROO (Huang, Bi and Zhang,
arXiv 1808.01977; MIT licence, copyright 2018 REVENOL).
"""

from dataclasses import replace

import numpy as np

import starmec
from benchmarks.system_models import harvested_rates

# Ten users' power gains in millionths, and the best weighted rate in bit/s.
_ROWS = [
    ("0.850383 3.05795 2.24055 0.543856 0.612909 1.25372 3.16007 2.19846 0.15545 3.88086", 1510817),
    ("6.0602 11.0332 0.100214 1.21611 1.96139 1.71456 5.24564 0.589531 4.07769 2.88333", 3278982),
    ("5.52691 14.4442 0.933369 0.723292 0.921245 4.32341 0.774095 1.01133 0.0353552 0.472396", 3875044),
    ("1.89165 4.8858 3.89893 0.689343 7.03644 4.59243 3.25965 1.44655 0.238308 0.239234", 2281788),
    ("23.8279 5.67759 2.97987 3.14221 1.19089 1.05979 2.29013 1.29396 5.37832 0.0175532", 4140851),
    ("15.1919 13.8657 4.59339 5.8126 2.02311 2.46077 0.0922307 0.127867 3.79857 0.332172", 4400801),
]
PUBLISHED = [(1e-6 * np.array(gains.split(), float), optimum) for gains, optimum in _ROWS]


def offloading_problem(gains: np.ndarray) -> starmec.Problem:
    problem = starmec.draw(1, 1, len(gains))
    return replace(problem, channels=replace(problem.channels, extra={"gain": gains}))


def offloading_rate(problem, x):
    rates = harvested_rates(x, problem.channels.extra["gain"], 2e6 / 1.1, 1e-10, 1e-26, 100)
    return {"rate": rates @ np.resize([1, 1.5], len(rates))}
