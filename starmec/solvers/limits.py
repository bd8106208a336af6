"""What each solver cannot do, and the memory that it needs. Nothing here loads a solver."""

from collections.abc import Iterator

import numpy as np

from starmec.model.channels import Shape
from starmec.model.rules import SCHEME_RULES, Rules
from starmec.model.scenario import Scenario
from starmec.model.surface import Elements, SurfaceSet
from starmec.solvers.settings import BcdSettings

_MB = 2**20
_MOST_ELEMENTS = {"scs": 500, "clarabel": 100}


def refusal(solver: str | None, rules: Rules, scenario: Scenario) -> str | None:
    """Why a solver (None for a user's own) cannot honour these rules in this scenario, or None if it can."""
    if contradiction := rules.contradiction(scenario):
        return contradiction
    if solver == "bcd" and (reason := next(_beyond_bcd(rules, scenario), None)):
        return f'solver "bcd" {reason}; use "joint"'
    return None


def _beyond_bcd(rules: Rules, scenario: Scenario) -> Iterator[str]:
    """Each way in which a problem is not the paper's."""
    if scenario.objective != "sum_rate":
        yield f'maximises the sum rate, and cannot honour objective = "{scenario.objective}"'
    if np.any(np.not_equal(scenario.weight, 1)):
        yield "maximises the plain sum rate, and cannot honour a weight other than 1"
    if scenario.detection != "linear":
        yield f'has linear receivers, and cannot honour detection = "{scenario.detection}"'
    if np.isfinite(scenario.edge_cycles_per_s):
        yield "takes the edge server as unlimited, and cannot honour edge_cycles_per_s"
    if rules.binary_energy:
        yield "splits energy continuously, and cannot honour binary offloading"
    if rules.takes_turns and rules.time_split is None:
        yield "has no block for the time split"
    surface = rules.surface(scenario)
    is_limited = surface.levels or (surface.splits and surface != SurfaceSet(rules.elements))
    if is_limited and _chooses_surface(rules):
        yield 'handles only phase_model = "independent", amplitude_model = "power" and phase_bits = 0'


def _chooses_surface(rules: Rules) -> bool:
    return rules.elements not in (Elements.OFF, Elements.EVEN) and rules.energy_fraction != 0


def size_refusal(
    solver: str | None, shape: Shape, rules: Rules = SCHEME_RULES["es"], settings: object = None
) -> str | None:
    """Why a solver with these settings (None for its defaults) cannot handle this size, or None if it can."""
    conic_solver = _conic_solver(solver, rules, settings)
    if conic_solver and (most := _MOST_ELEMENTS[conic_solver]) < shape.M:
        return (
            f'solver "bcd" with conic_solver = "{conic_solver}" handles M up to {most}, not {shape.M}; '
            'use "joint"'
        )
    return None


def worker_bytes(
    solver: str | None, shape: Shape, rules: Rules = SCHEME_RULES["es"], settings: object = None
) -> int:
    """The peak memory of a process that draws, solves and scores one cell."""
    M, N, K = shape
    need = 200 * _MB + 200 * (M * (N + K) + N * K + K * K)
    if conic_solver := _conic_solver(solver, rules, settings):
        need += 1000 * (K + 4) * M**2 + (200 * M**4 if conic_solver == "clarabel" else 0)
    return need


def _conic_solver(solver: str | None, rules: Rules, settings: object) -> str | None:
    """What solves the surface's semidefinite programs; None if there are none."""
    if solver != "bcd" or not _chooses_surface(rules):
        return None
    return (settings if isinstance(settings, BcdSettings) else BcdSettings()).conic_solver
