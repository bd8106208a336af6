"""Climbs from several starts."""

import numpy as np

from starmec.model.constraints import TOLERANCE
from starmec.own_models.solver.climbing import Climb
from starmec.own_models.solver.coordinates import Coordinates
from starmec.own_models.solver.merit import Merit


def searched(
    merit: Merit, coordinates: Coordinates, rng: np.random.Generator, effort: float
) -> tuple[Climb, list[float]]:
    """The best climb, and the lowest feasible cost so far after each."""
    climbs, costs = [], []
    for _ in range(1 + round(2 * effort)):
        climb = Climb(merit, coordinates, coordinates.random(rng), coordinates.step >= 0, rng)
        if coordinates.step.any():
            climb.advance(100, 1e-7)
            climb = Climb(merit, coordinates, coordinates.rounded(climb.point), coordinates.step == 0, rng)
        climb.finish(1e-8)
        climbs.append(climb)
        best = min(climbs, key=lambda climb: (max(climb.reading.violation, TOLERANCE), climb.reading.cost))
        if best.reading.violation <= TOLERANCE:
            costs.append(best.reading.cost)
    return best, costs
