"""The local optimiser: L-BFGS on the surface and the energy fractions together."""

import numpy as np

from starmec.solvers.joint.kernels.algebra import copy, dot
from starmec.solvers.joint.kernels.compiler import kernel, linked_allocating
from starmec.solvers.joint.kernels.goal import least, price_gap, reprice
from starmec.solvers.joint.kernels.lbfgs import ascent_direction, new_memory, remember
from starmec.solvers.joint.kernels.slopes import frame_around, merit_and_gradient, move_to
from starmec.solvers.joint.kernels.types import Point, Stage, Terrain, Vector

_SUFFICIENT_RISE = 1e-4
_BACKTRACKS = 20
_LONGEST_MOVE = 1.5


@linked_allocating
def climb(terrain: Terrain, point: Point, stage: Stage, trace: Vector) -> tuple[int, bool]:
    """Move the point to the best one met on a climb from it, and write the best value so far to `trace`.

    Returns how much of `trace` is written, and whether the climb converged before it was full.
    Two small gains running mark a peak of the merit. That ends the climb unless repricing promises more.
    """
    frame, x = frame_around(terrain, point)
    verdict, memory, vectors = frame.work.verdict, new_memory(len(x), stage.depth), np.empty((6, len(x)))
    gradient, step, direction = vectors[0], vectors[1], vectors[2]
    new_x, new_gradient, best_x = vectors[3], vectors[4], vectors[5]
    merit = merit_and_gradient(frame, x, gradient, step)
    copy(x, best_x)
    trace[0], written, pairs, small_gains = least(verdict.pieces), 1, 0, 0
    while written < len(trace) and small_gains < 2:
        ascent_direction(memory, pairs, gradient, step, direction)
        slope, length, new_merit = dot(gradient, direction), _first_length(direction), merit
        for tries_left in range(_BACKTRACKS if slope > 1e-15 * abs(merit) else 0, -1, -1):
            for i in range(len(x)):
                new_x[i] = x[i] + length * direction[i] if tries_left else x[i]
            new_merit = merit_and_gradient(frame, new_x, new_gradient, step)
            if new_merit >= merit + _SUFFICIENT_RISE * length * slope:
                break
            length *= _shrinkage(length * slope, new_merit - merit)
        pairs = remember(memory, pairs, x, new_x, gradient, new_gradient)
        copy(new_x, x)
        copy(new_gradient, gradient)
        if least(verdict.pieces) > trace[written - 1]:
            copy(x, best_x)
        trace[written], written = max(trace[written - 1], least(verdict.pieces)), written + 1
        gap = price_gap(verdict)
        is_small = new_merit - merit <= max(stage.tolerance, stage.patience * min(gap, 0.1)) * abs(merit)
        merit, small_gains = new_merit, small_gains + 1 if is_small else 0
        # A gap of g costs the merit about sharpness g^2.
        if small_gains == 2 and terrain.goal.sharpness * gap * gap > stage.tolerance:
            reprice(point.prices, verdict.weights)
            merit, small_gains = merit_and_gradient(frame, x, gradient, step), 0
    move_to(frame, best_x)
    return written, small_gains == 2


@kernel
def _first_length(direction: Vector) -> float:
    """1, unless that would turn some coordinate by much more than a radian."""
    longest = _LONGEST_MOVE
    for i in range(len(direction)):
        longest = max(longest, abs(direction[i]))
    return _LONGEST_MOVE / longest


@kernel
def _shrinkage(expected: float, gained: float) -> float:
    """The peak of the parabola through the failed step, held within [0.1, 0.5]; 0.1 after a NaN."""
    peak = 0.5 * expected / (expected - gained)
    return min(peak, 0.5) if peak > 0.1 else 0.1
