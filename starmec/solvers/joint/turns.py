"""Schemes whose two sides offload one after the other, each with the whole surface."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from starmec.model.arrays import Mask, Real
from starmec.model.problem import Design, Problem
from starmec.model.rates import turns
from starmec.solvers.joint.landscape import SEMIFINAL, Candidate, bits_per_nat, links_of
from starmec.solvers.joint.relaxation import GroupSolver
from starmec.solvers.solution import Solution

_SHORTEST_TURN = 1e-6


class Turn(NamedTuple):
    """One side's result, and its trace in bit/s."""

    users: Mask
    best: Candidate
    trace: Real


class Slot:
    """Given the time split, the two sides are separate problems."""

    def __init__(self, problem: Problem, effort: float) -> None:
        self._problem, self._effort = problem, effort
        self.steps = 0

    def solve(self, split: float, near: list[Turn] | None = None, quickly: bool = False) -> list[Turn]:
        """Each side's optimum at `split`, starting also, or if `quickly` only, from the turns `near`."""
        problem, results = self._problem, []
        for index, (users, share) in enumerate(turns(problem.channels.transmit_side, split)):
            transmits = problem.channels.transmit_side[users][0]
            links = links_of(problem, users, share)
            group = GroupSolver(links, self._effort, None, np.array([transmits, not transmits]))
            given = [Candidate(near[index].best.phi.copy(), near[index].best.a.copy())] if near else []
            if quickly:
                landscape = group.landscape(problem.surface)
                best = landscape.settle(given[0], SEMIFINAL)
                self.steps += landscape.steps
            else:
                best = group.solve(problem.surface, *given)
                self.steps += group.steps
            results.append(Turn(np.asarray(users), best, best.trace() * bits_per_nat(problem, share)))
        return results


def solve_in_turns(problem: Problem, effort: float) -> Solution:
    """Solve at the scheme's time split; a free one starts at 1/2 and moves only if that is better."""
    # Each side has about half the users, so twice the effort costs about the same.
    slot = Slot(problem, 2 * effort)
    split = 0.5 if problem.rules.time_split is None else problem.rules.time_split
    best = slot.solve(split)
    trace = _summed_trace(best)
    if problem.rules.time_split is None:
        better_split = _best_split(slot, best, problem.channels.transmit_side)
        better = slot.solve(better_split, near=best)
        if _rate(better) > _rate(best) * (1 + 1e-9):
            split, best, trace = better_split, better, np.append(trace, _rate(better))
    M, _, K = problem.channels.shape
    phi, a = np.zeros((2, M), complex), np.zeros(K)
    for turn in best:
        phi += turn.best.phi
        a[turn.users] = turn.best.a
    # A side without users still has unit modulus.
    phi[phi == 0] = 1
    design = Design(phi[0], phi[1], a, time_split=split)
    return Solution(design, all(turn.best.converged for turn in best), slot.steps, trace)


def _best_split(slot: Slot, halves: list[Turn], transmit_side: Mask) -> float:
    if len(halves) == 1:
        return float(transmit_side[0])
    found = minimize_scalar(
        lambda split: -_rate(slot.solve(split, near=halves, quickly=True)),
        bounds=(_SHORTEST_TURN, 1 - _SHORTEST_TURN),
        method="bounded",
        options={"xatol": 1e-4},
    )
    return float(found.x)


def _rate(results: list[Turn]) -> float:
    return sum(turn.trace[-1] for turn in results)


def _summed_trace(results: list[Turn]) -> Real:
    """The sides' traces side by side, the shorter one held at its last value."""
    steps = np.arange(max(len(turn.trace) for turn in results))
    return np.sum([turn.trace.take(steps, mode="clip") for turn in results], axis=0)
