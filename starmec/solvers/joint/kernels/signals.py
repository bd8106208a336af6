"""From a point to its merit by way of the channels and the receiver, and the gradient back again."""

from typing import NamedTuple

import numpy as np

from starmec.solvers.joint.kernels.algebra import add_row, clear, multiply
from starmec.solvers.joint.kernels.compiler import allocating, kernel
from starmec.solvers.joint.kernels.goal import Verdict, judge, new_verdict, weigh_users
from starmec.solvers.joint.kernels.lanes import WIDTH, conjugate, load, store
from starmec.solvers.joint.kernels.linking import caller
from starmec.solvers.joint.kernels.reception import new_reception
from starmec.solvers.joint.kernels.types import (
    Indices,
    Links,
    Matrix,
    Point,
    ReceiverStep,
    Reception,
    Terrain,
)

call_receiver = caller(ReceiverStep)


class Scratch(NamedTuple):
    """Arrays that evaluations reuse, so that the loops allocate nothing."""

    users: Indices  # the user in each row of the next two
    scattered: Matrix  # (rows, M)
    reception: Reception
    verdict: Verdict


@allocating
def new_scratch(terrain: Terrain, point: Point, with_silent: bool) -> Scratch:
    """Working arrays. Leaving out silent users, where the receiver allows it, saves their work."""
    users, rows = np.empty(len(point.a), np.int64), 0
    for k in range(len(point.a)):
        users[rows] = k
        rows += point.a[k] > 0 or with_silent or terrain.receiver.heeds_silent
    M, N = terrain.links.forward.shape
    reception = new_reception(rows, N, terrain.receiver.cancels)
    return Scratch(users[:rows], np.empty((rows, M), np.complex128), reception, new_verdict(point))


@kernel
def propagate(links: Links, phi: Matrix, users: Indices, scattered: Matrix, g: Matrix) -> None:
    """g_k = h_d,k + G^H (phi * h_s,k)."""
    for i in range(len(users)):
        k, side, incident = users[i], links.side[users[i]], links.incident
        for m in range(0, phi.shape[1], WIDTH):
            store(scattered, i, m, load(phi, side, m) * load(incident, k, m))
    multiply(scattered, links.forward, g)
    for i in range(len(users)):
        add_row(g, i, 1 + 0j, links.direct, users[i], g.shape[1])


@kernel
def surface_gradient(
    links: Links, g_gradient: Matrix, users: Indices, scattered: Matrix, out: Matrix
) -> None:
    """The gradient in phi: sum over a side's users of conj(h_s,k) * (G g_gradient_k)."""
    multiply(g_gradient, links.backward, scattered)
    clear(out, len(out))
    for i in range(len(users)):
        k, side, incident = users[i], links.side[users[i]], links.incident
        for m in range(0, out.shape[1], WIDTH):
            share = conjugate(load(incident, k, m)) * load(scattered, i, m)
            store(out, side, m, load(out, side, m) + share)


@kernel
def merit_at(terrain: Terrain, point: Point, work: Scratch) -> float:
    """The merit at the point's energy fractions, and at the g that the receiver is tuned to."""
    links, users, reception = terrain.links, work.users, work.reception
    for i in range(len(users)):
        reception.power[i] = point.a[users[i]] * links.power[users[i]]
    call_receiver(terrain.receiver.rates, reception)
    for i in range(len(users)):
        work.verdict.offloaded[users[i]] = reception.rate[i] * links.bandwidth[users[i]]
    return judge(terrain.goal, point, work.verdict)


@kernel
def merit_with(terrain: Terrain, point: Point, work: Scratch, phi: Matrix) -> float:
    """The merit at the point's energy fractions and the surface `phi`."""
    propagate(terrain.links, phi, work.users, work.scattered, work.reception.g)
    call_receiver(terrain.receiver.tune, work.reception)
    return merit_at(terrain, point, work)


@kernel
def differentiate(terrain: Terrain, merit: float, work: Scratch) -> None:
    """Leave the gradients of the latest merit in `work.reception` and `work.verdict`."""
    users, reception = work.users, work.reception
    weigh_users(terrain.goal, merit, work.verdict)
    for i in range(len(users)):
        reception.slope[i] = work.verdict.rate_slope[users[i]] * terrain.links.bandwidth[users[i]]
    call_receiver(terrain.receiver.pull_back, reception)
