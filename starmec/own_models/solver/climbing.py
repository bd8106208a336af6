"""The way from one start to a local optimum, in stages that a search can compare and abandon."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from starmec.model.arrays import Mask, Real
from starmec.model.constraints import TOLERANCE
from starmec.own_models.solver.coordinates import Coordinates
from starmec.own_models.solver.merit import Merit

_FIRST_PENALTY = 3.0
_FIRST_SOFTNESS = 0.05


class Climb:
    """A point, with the multipliers, penalty and softness that it has reached. Only `free` entries move."""

    def __init__(self, merit: Merit, coordinates: Coordinates, point: Real, free: Mask, rng: Any) -> None:
        self.merit, self.coordinates, self.point, self.rng = merit, coordinates, point, rng
        self.free = free & (coordinates.low < coordinates.high)
        self.multipliers, self.penalty, self.softness = np.zeros(merit.count), _FIRST_PENALTY, _FIRST_SOFTNESS
        self.estimate, self.converged, self._gap = np.inf, False, np.inf

    def advance(self, steps: int, tolerance: float) -> None:
        """One stage: descend on the merit, then tighten the constraints and the corners."""
        weights = self.merit.weights(self.multipliers, self.penalty, self.softness)
        before = self.merit(self.point, weights)[0]
        self.estimate = self._descend(weights, steps, tolerance)
        soft, self.reading = self.merit.read(self.point, weights), self.merit.read(self.point)
        gap = abs(np.maximum(soft.gaps, -self.multipliers / self.penalty)).max(initial=0)
        blur = np.max(
            [abs(soft.level - self.reading.level), *abs(soft.gaps - self.reading.gaps)[soft.gaps > -0.1]]
        )
        self.converged = bool(before - self.estimate < 10 * tolerance and gap < TOLERANCE and blur < 1e-5)
        self.multipliers = np.maximum(self.multipliers + self.penalty * soft.gaps, 0)
        if gap > max(self._gap / 4, TOLERANCE):
            self.penalty *= 4
        self._gap, self.softness = gap, self.softness / 3

    def finish(self, tolerance: float) -> None:
        for _ in range(25):
            self.advance(150, tolerance)
            if self.converged:
                break
        if self.reading.violation > TOLERANCE / 10:
            self._descend(self.merit.weights(np.full(self.merit.count, 1e4), 1e12, 0, cost=0), 200, 1e-15)
            self.reading = self.merit.read(self.point)

    def _descend(self, weights: Any, steps: int, tolerance: float) -> float:
        start, free = self.point, self.free
        first, _ = self.merit(start, weights)
        if not (free.any() and np.isfinite(first)):
            return first if np.isfinite(first) else np.inf
        low, high = self.coordinates.low[free], self.coordinates.high[free]

        def moved(step: Real) -> Real:
            point = start.copy()
            point[free] = step
            return point

        def merit(step: Real) -> tuple[float, Real]:
            value, gradient = self.merit(moved(step), weights)
            if not np.isfinite(value + gradient.sum()):
                return 1.0, np.zeros(len(step))
            return value - first, gradient[free]

        options = {"maxiter": steps, "maxcor": 20, "ftol": tolerance, "gtol": 0}
        found = minimize(
            merit, start[free], jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options
        )
        self.point = moved(found.x)
        return first + found.fun
