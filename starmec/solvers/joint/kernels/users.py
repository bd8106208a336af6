"""Discrete moves of users, at a fixed surface: switch one off, switch one on, or both.

A table of moves is (K + 1, K + 1): row i silences user i, column j wakes user j, and index K means nobody.
"""

import numpy as np

from starmec.solvers.joint.kernels.algebra import clear
from starmec.solvers.joint.kernels.compiler import entry, kernel, linked_allocating
from starmec.solvers.joint.kernels.goal import weigh_users
from starmec.solvers.joint.kernels.signals import Scratch, call_receiver, merit_at, new_scratch, propagate
from starmec.solvers.joint.kernels.types import Point, Table, Terrain


@kernel
def _fill_moves(terrain: Terrain, point: Point, work: Scratch, merits: Table, levels: Table) -> None:
    """The merit after each move (-inf where there is no such move), and the woken user's energy fraction.

    A user who joins the others is tried at each level of `wake`; one who replaces another, at the first.
    """
    a, K = point.a, len(point.a)
    for i in range(K + 1):
        before = a[i] if i < K else 1.0
        for j in range(K + 1):
            merits[i, j], levels[i, j] = -np.inf, 0
            if before == 0 or (j < K and a[j] > 0):
                continue
            for level in range(len(terrain.wake) if i == K and j < K else 1):
                fraction = terrain.wake[level, j] if j < K else 0.0
                _set(point, i, 0.0, j, fraction)
                merit = merit_at(terrain, point, work)
                _set(point, i, before, j, 0.0)
                if merit > merits[i, j]:
                    merits[i, j], levels[i, j] = merit, fraction


@kernel
def _set(point: Point, i: int, a_i: float, j: int, a_j: float) -> None:
    if i < len(point.a):
        point.a[i] = a_i
    if j < len(point.a):
        point.a[j] = a_j


@linked_allocating
def move_users(terrain: Terrain, point: Point) -> bool:
    """Make the best move for as long as one helps; returns whether any did."""
    K, work = len(point.a), new_scratch(terrain, point, True)
    propagate(terrain.links, point.phi, work.users, work.scattered, work.reception.g)
    call_receiver(terrain.receiver.tune, work.reception)
    merits, levels = np.empty((K + 1, K + 1)), np.empty((K + 1, K + 1))
    for moves in range(2 * K):
        _fill_moves(terrain, point, work, merits, levels)
        silenced = woken = K
        for i in range(K + 1):
            for j in range(K + 1):
                if merits[i, j] > merits[silenced, woken]:
                    silenced, woken = i, j
        if not merits[silenced, woken] - merits[K, K] > 1e-13 * abs(merits[K, K]):
            return moves > 0
        _set(point, silenced, 0.0, woken, levels[silenced, woken])
    return True


@entry
def survey(terrain: Terrain, point: Point) -> tuple[Table, Table, float]:
    """What each move would lose, in nats of a typical user's rate; the woken user's energy fraction; and
    the share of the merit that, to first order, the surface brings."""
    links, K, work = terrain.links, len(point.a), new_scratch(terrain, point, True)
    verdict, losses, levels = work.verdict, np.empty((K + 1, K + 1)), np.empty((K + 1, K + 1))
    propagate(links, point.phi, work.users, work.scattered, work.reception.g)
    call_receiver(terrain.receiver.tune, work.reception)
    _fill_moves(terrain, point, work, losses, levels)
    # The last move in the table is that of nobody, so the verdict is now the point's own.
    merit, nat, brought = losses[K, K], 1e-100, 0.0
    weigh_users(terrain.goal, merit, verdict)
    for k in range(K):
        nat += abs(verdict.rate_slope[k]) * links.bandwidth[k] / K
        brought += verdict.rate_slope[k] * verdict.offloaded[k]
    for i in range(K + 1):
        for j in range(K + 1):
            losses[i, j] = (merit - losses[i, j]) / nat

    off = np.empty(point.phi.shape, np.complex128)
    clear(off, len(off))
    propagate(links, off, work.users, work.scattered, work.reception.g)
    call_receiver(terrain.receiver.tune, work.reception)
    merit_at(terrain, point, work)
    for k in range(K):
        brought -= verdict.rate_slope[k] * verdict.offloaded[k]
    return losses, levels, brought / (abs(merit) + 1e-100)
