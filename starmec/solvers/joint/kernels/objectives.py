"""The objectives. Nothing else in the solver knows one from another.

An objective gives each user a term, to be maximised, in its offloaded rate R (bit/s) and energy fraction a.
A term returns its value, its slopes in R and in a, and minus its curvature in R, which only scales steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from starmec.model.arrays import Real
from starmec.model.scenario import Scenario
from starmec.solvers.compiler.decorators import linked
from starmec.solvers.joint.kernels.types import Term, Vector


class Objective(NamedTuple):
    """A term, and what to make of the users' terms."""

    term: Term
    constants: Callable[[Scenario, int], list[Real]]  # the arrays (K,) that make up each term's last argument
    worst_user: bool = False  # whether the least term counts, rather than their sum
    is_curved: bool = False  # whether the term curves in R, which calls for longer climbs
    measure: Callable[[Real], Real] = np.positive  # from the value to the model's measure


@linked
def scaled_rate(R: float, a: float, user: Vector) -> tuple[float, float, float, float]:
    """scale (R + local (1 - a)^(1/3))."""
    scale, local = user[0], user[1]
    kept = max(1 - a, 1e-100)
    computed = local * kept ** (1 / 3) if a else local
    return scale * (R + computed), scale, -scale * computed / (3 * kept), 0.0


@linked
def energy_saved(R: float, a: float, user: Vector) -> tuple[float, float, float, float]:
    """-(a E + cost max(needed - R, 0)^3), where `needed` is the rate that offloads the whole task."""
    budget, cost, needed = user[0], user[1], user[2]
    short = max(needed - R, 0.0)
    return -a * budget - cost * short**3, 3 * cost * short**2, -budget, 6 * cost * short


def _weighted(scenario: Scenario, K: int) -> list[Real]:
    return [scenario.per_user("weight", K), scenario.full_local_rate(K)]


def _alike(scenario: Scenario, K: int) -> list[Real]:
    return [np.ones(K), scenario.full_local_rate(K)]


def _tasks_a_second(scenario: Scenario, K: int) -> list[Real]:
    return [1 / scenario.per_user("task_bits", K), scenario.full_local_rate(K)]


def _seconds(tasks_a_second: Real) -> Real:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / tasks_a_second


def _costs(scenario: Scenario, K: int) -> list[Real]:
    cost = scenario.per_user("capacitance_js2", K) * scenario.per_user("cycles_per_bit", K) ** 3
    needed = scenario.per_user("task_bits", K) / scenario.slot_s
    return [scenario.per_user("energy_j", K), cost * scenario.slot_s, needed]


OBJECTIVES = {
    "sum_rate": Objective(scaled_rate, _weighted),
    "min_rate": Objective(scaled_rate, _alike, worst_user=True),
    "latency": Objective(scaled_rate, _tasks_a_second, worst_user=True, measure=_seconds),
    "energy": Objective(energy_saved, _costs, is_curved=True, measure=np.negative),
}
