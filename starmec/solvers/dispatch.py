"""From a cell's method to the solver that carries it out. Numba and CVXPY load only when needed."""

from collections.abc import Callable
from functools import cache, partial

from starmec.model.problem import Problem
from starmec.model.rules import Rules
from starmec.model.scenario import Scenario
from starmec.model.surface import Elements, SurfaceSet
from starmec.solvers.custom import Code, loaded, solve_custom
from starmec.solvers.settings import BcdSettings, JointSettings
from starmec.solvers.solution import Solution

Method = JointSettings | BcdSettings | Code


@cache
def prepared(method: Method) -> Callable[[Problem], Solution]:
    """The solver for a method, with imports and compilation already paid for."""
    if isinstance(method, JointSettings):
        from starmec.solvers.joint import prepare_joint, solve_joint

        prepare_joint()
        return partial(solve_joint, settings=method)
    if isinstance(method, BcdSettings):
        from starmec.solvers.bcd import solve_bcd

        return partial(solve_bcd, settings=method)
    loaded(method)
    return partial(solve_custom, code=method)


def refusal(solver: str | None, rules: Rules, scenario: Scenario) -> str | None:
    """Why a solver (None for a user's own) cannot honour these rules on this hardware, or None if it can."""
    surface = rules.surface(scenario)
    if contradiction := surface.contradiction():
        return contradiction
    if solver != "bcd":
        return None
    if rules.takes_turns and rules.time_split is None:
        return 'solver "bcd" has no block for the time split; use "joint"'
    ideal = SurfaceSet(rules.elements)
    is_limited = surface.levels or (surface.splits and surface != ideal)
    if is_limited and rules.elements not in (Elements.OFF, Elements.EVEN):
        return (
            'solver "bcd" handles only phase_model = "independent", amplitude_model = "power" '
            'and phase_bits = 0; use "joint"'
        )
    return None
