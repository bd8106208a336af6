"""From a cell's method to the solver that carries it out. Numba and CVXPY load only when needed."""

from collections.abc import Callable
from functools import cache, partial

from starmec.model.problem import Problem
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
