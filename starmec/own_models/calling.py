"""One call of a model's function, with its mistakes turned into clear errors."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from traceback import walk_stack, walk_tb
from typing import Any, NamedTuple

import numpy as np

from starmec.errors import InputError, suggest
from starmec.model.constraints import InfeasibleDesignError
from starmec.model.problem import Problem
from starmec.model.seeding import seeded
from starmec.own_models.mistakes import ModelError, place
from starmec.own_models.variables import Variables, check_name

Function = Callable[[Problem, Variables], Any]


class Goal(NamedTuple):
    """The measure that a model optimises, and in which direction."""

    name: str
    minimise: bool


class Returned(NamedTuple):
    """A model's measures as arrays, and the line to blame if one of them is NaN."""

    measures: dict[str, Any]
    nan_place: str


def called(
    function: Function,
    goal: Goal,
    problem: Problem,
    x: Variables,
    explain: Callable[[Exception], str | None] = lambda error: None,
) -> Returned:
    """Call a model on a copy of the problem, with the same draws each time. `explain` may reword errors."""
    invalid: list[str] = []

    def note_invalid(*_: Any) -> None:
        invalid.append(place(walk_stack(inspect.currentframe())))

    outside = {frame for frame, _ in walk_stack(inspect.currentframe())}
    try:
        with seeded(problem.seed, "model"), np.errstate(all="ignore", invalid="call", call=note_invalid):
            returned = function(deepcopy(replace(problem)), x)
    except (InfeasibleDesignError, MemoryError):
        raise
    except Exception as error:
        where = place(reversed(list(walk_tb(error.__traceback__))))
        words = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise ModelError(f"{where}: {explain(error) or words}") from error
    end = place((frame, frame.f_lineno) for frame in reversed(x.callers) if frame not in outside)
    x.callers = []
    try:
        return Returned(_measures(returned, goal, x.np), invalid[0] if invalid else end)
    except InputError as error:
        raise ModelError(f"{end}: {error}") from None


def _measures(returned: Any, goal: Goal, xp: Any) -> dict[str, Any]:
    if not isinstance(returned, Mapping):
        found = "nothing" if returned is None else "a value without a name"
        raise InputError(f'the model must return a dict, such as {{"{goal.name}": ...}}, but returns {found}')
    measures = {}
    for name, value in returned.items():
        check_name(name, "measure")
        try:
            measures[name] = xp.asarray(value)
        except (TypeError, ValueError):
            measures[name] = np.array(None)
        if measures[name].dtype.kind not in "biufc":
            raise InputError(f"the measure {name!r} must be a number or an array of numbers")
    if goal.name not in measures:
        hint = f"; {suggest(goal.name, measures)}" if measures else ""
        raise InputError(f"the model does not return its goal {goal.name!r}{hint}")
    if shape := measures[goal.name].shape:
        raise InputError(
            f"the goal {goal.name!r} must be one number, but has shape {shape}; take a sum or a min"
        )
    if measures[goal.name].dtype.kind == "c":
        raise InputError(f"the goal {goal.name!r} is complex; return its abs or its real part")
    return measures
