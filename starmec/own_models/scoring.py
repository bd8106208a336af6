"""The one function that turns the values of a model's variables into the measures that are stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from starmec.errors import suggest
from starmec.model.arrays import Complex, Real
from starmec.model.constraints import TOLERANCE, InfeasibleDesignError
from starmec.model.problem import Problem
from starmec.model.surface import SurfaceSet
from starmec.own_models.calling import Function, Goal, called
from starmec.own_models.declarations import SURFACE, Declaration, entry
from starmec.own_models.mistakes import MalformedDesignError, ModelError
from starmec.own_models.variables import Requirement, Variables


@dataclass(frozen=True)
class ModelResult:
    """A design of an own model, and its score.

    measures: what the model returned, as Python numbers and NumPy arrays.
    values: an array for each variable, with "phi_t" and "phi_r" if the model has a surface.
    feasible, violation: whether every `require` holds, and the worst one in words ("" if all hold).
    trace, iterations, converged: how the solver went; None if nothing was solved.
    """

    measures: dict[str, Any]
    values: dict[str, np.ndarray]
    feasible: bool
    violation: str = ""
    trace: Real | None = field(default=None, repr=False)
    iterations: int | None = None
    converged: bool | None = None


def score(function: Function, goal: Goal, problem: Problem, values: Mapping[str, Any]) -> ModelResult:
    """Run a model in NumPy on the channels of `problem`.

    Raises `InfeasibleDesignError` for values that the variables cannot have. A broken `require` is a result.
    """
    if not isinstance(values, Mapping):
        raise MalformedDesignError(f"a design must be a dict of the variables, not {type(values).__name__}")
    checked: dict[str, np.ndarray] = {}

    def supply(name: str, declared: Declaration) -> Any:
        if name not in values:
            raise MalformedDesignError(f"the design has no value for {name!r}")
        checked[name] = declared.checked(name, values[name])
        return checked[name].copy()[()]

    x = Variables(problem.channels.shape.M, supply)
    measures, nan_place = called(function, goal, problem, x)
    for name in values:
        if name not in checked and name not in SURFACE:
            raise MalformedDesignError(f"the model has no variable {name!r}; {suggest(str(name), checked)}")
    if SURFACE[0] in checked:
        check_surface(problem.surface, *(checked[name] for name in SURFACE))
    violation = _violation(x.requirements)
    if not violation and np.isnan(measures[goal.name]):
        raise ModelError(f"{nan_place}: the goal {goal.name!r} is NaN for this design")
    plain = {name: value if value.ndim else value.item() for name, value in measures.items()}
    return ModelResult(plain, checked, not violation, violation)


def check_surface(surface: SurfaceSet, phi_t: Complex, phi_r: Complex) -> None:
    """Raise `InfeasibleDesignError` for coefficients outside the set."""
    for rule, distance in surface.breaches(phi_t, phi_r):
        if distance.max() > TOLERANCE:
            raise InfeasibleDesignError(f"{rule} (off by {distance.max():.3g} at index {distance.argmax()})")


def excess(value: Real, limit: Real) -> Real:
    """How far each value is above its limit, as a share of the limit unless that is 0. NaN is far off."""
    with np.errstate(all="ignore"):
        share = np.where(value <= limit, 0, (value - limit) / np.where(limit, abs(limit), 1))
    return np.where(np.isnan(share), np.inf, share)


def _violation(requirements: list[Requirement]) -> str:
    worst, words = TOLERANCE, ""
    for name, sign, value, limit, _ in requirements:
        over = excess(sign * value, sign * limit)
        if over.max(initial=0) > worst:
            worst, at = over.max(), over.argmax()
            rule = f"at {'most' if sign > 0 else 'least'} {limit.flat[at]:.7g}"
            words = f"{entry(name, value.shape, at)} is {value.flat[at]:.7g}, but must be {rule}"
    return words
