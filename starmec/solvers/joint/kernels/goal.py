"""From the users' offloaded rates to the value of any objective, and to a smooth merit to climb.

The value is the least of some smooth pieces f_i: the sum of the users' terms, or each term if the worst user
counts. A term never falls with its rate, so an edge limit only adds the same pieces again, at the rates
scaled to fill the server. The merit is their power mean, (sum_i price_i f_i^-s)^(-1/s) for the sharpness s.
Repricing between climbs, the exponential method of multipliers, brings its peak to that of the value.
"""

from typing import NamedTuple

import numpy as np

from starmec.solvers.joint.kernels.compiler import allocating, kernel
from starmec.solvers.joint.kernels.linking import caller
from starmec.solvers.joint.kernels.types import Goal, Point, Table, Term, Vector

call_term = caller(Term)

_TINY = 1e-100
_FIRST_SHARPNESS, _LAST_SHARPNESS = 15.0, 1000.0
# A price that one rough climb has wrongly cut must be able to come back.
_DEEPEST_CUT = 0.03
_LEAST_PRICE = 1e-4


class Verdict(NamedTuple):
    """What `judge` is given and finds, and what `weigh_users` makes of that."""

    offloaded: Vector  # (K,): R
    scales: Vector  # what multiplies R in each row of pieces
    terms: Table  # (rows K, 3): each term's two slopes and its curvature
    pieces: Table
    sharpness: Vector  # (1,)
    weights: Table  # each piece's share in the merit's slope
    rate_slope: Vector  # (K,)
    energy_slope: Vector  # (K,)
    bend: Vector  # (K,): about minus the merit's curvature in R


@allocating
def new_verdict(point: Point) -> Verdict:
    """Space for judging points like this one."""
    K, (rows, columns) = len(point.a), point.prices.shape
    vectors, pieces, weights = np.empty((4, K)), np.empty((rows, columns)), np.empty((rows, columns))
    for k in range(K):
        vectors[0, k] = 0
    terms, sharpness = np.empty((rows * K, 3)), np.empty(1)
    sharpness[0] = _FIRST_SHARPNESS
    return Verdict(
        vectors[0], np.empty(rows), terms, pieces, sharpness, weights, vectors[1], vectors[2], vectors[3]
    )


@kernel
def judge(goal: Goal, point: Point, verdict: Verdict) -> float:
    """The merit at the rates `verdict.offloaded`."""
    R, pieces, terms = verdict.offloaded, verdict.pieces, verdict.terms
    K, (rows, columns) = len(R), pieces.shape
    demand = 1e-12
    for k in range(K):
        demand += goal.load[k] * R[k]
    for row in range(rows):
        scale = verdict.scales[row] = 1 / demand if row else 1.0
        total = 0.0
        for k in range(K):
            value, in_rate, in_energy, bend = call_term(
                goal.term, scale * R[k], point.a[k], goal.constants[k]
            )
            terms[row * K + k, 0], terms[row * K + k, 1], terms[row * K + k, 2] = in_rate, in_energy, bend
            total = pieces[row, min(k, columns - 1)] = value if columns > 1 else total + value
    return _power_mean(pieces, point.prices, verdict.sharpness[0], verdict.weights)


@kernel
def least(pieces: Table) -> float:
    """The value."""
    value = pieces[0, 0]
    for row in range(pieces.shape[0]):
        for column in range(pieces.shape[1]):
            value = min(value, pieces[row, column])
    return value


@kernel
def _power_mean(pieces: Table, prices: Table, sharpness: float, weights: Table) -> float:
    value, total = least(pieces), 0.0
    if pieces.size == 1:
        weights[0, 0] = 1
        return value
    exponent = sharpness if value < 0 else -sharpness
    for row in range(pieces.shape[0]):
        for column in range(pieces.shape[1]):
            ratio = (abs(pieces[row, column]) + _TINY) / (abs(value) + _TINY)
            weights[row, column] = prices[row, column] * ratio**exponent
            total += weights[row, column]
    for row in range(pieces.shape[0]):
        for column in range(pieces.shape[1]):
            weights[row, column] /= total
    return value * total ** (1 / exponent)


@kernel
def weigh_users(goal: Goal, merit: float, verdict: Verdict) -> None:
    """The merit's slopes in each R_k and a_k, where d merit / d f_i = weight_i merit / f_i."""
    R, terms = verdict.offloaded, verdict.terms
    K, (rows, columns) = len(R), verdict.pieces.shape
    for k in range(K):
        verdict.rate_slope[k] = verdict.energy_slope[k] = verdict.bend[k] = 0
    for row in range(rows):
        scale, in_scale = verdict.scales[row], 0.0
        for k in range(K):
            column, term = min(k, columns - 1), terms[row * K + k]
            weight, size = verdict.weights[row, column], abs(verdict.pieces[row, column]) + _TINY
            factor = weight * (abs(merit) + _TINY) / size
            in_scale += factor * term[0] * R[k]
            verdict.rate_slope[k] += factor * term[0] * scale
            verdict.energy_slope[k] += factor * term[1]
            kink = verdict.sharpness[0] * (1 - weight) * term[0] ** 2 / size
            verdict.bend[k] += factor * (term[2] + kink) * scale**2
        for k in range(K if row else 0):
            verdict.rate_slope[k] -= in_scale * scale**2 * goal.load[k]


@kernel
def price_gap(verdict: Verdict) -> float:
    """sum_i weight_i (f_i - value) / |value|: at a peak of the merit, the most that repricing can bring."""
    value, gap = least(verdict.pieces), 0.0
    for row in range(verdict.pieces.shape[0]):
        for column in range(verdict.pieces.shape[1]):
            gap += verdict.weights[row, column] * (verdict.pieces[row, column] - value)
    return gap / (abs(value) + _TINY)


@kernel
def reprice(prices: Table, verdict: Verdict, sharpen: bool) -> None:
    """Move the prices to the weights, in place. A sharper merit needs fewer repricings, but longer climbs."""
    if sharpen:
        verdict.sharpness[0] = min(2 * verdict.sharpness[0], _LAST_SHARPNESS)
    weights, total = verdict.weights, 0.0
    for row in range(prices.shape[0]):
        for column in range(prices.shape[1]):
            prices[row, column] = max(weights[row, column], _DEEPEST_CUT * prices[row, column], _LEAST_PRICE)
            total += prices[row, column]
    for row in range(prices.shape[0]):
        for column in range(prices.shape[1]):
            prices[row, column] /= total
