"""What a model declares and returns, from a trial call, and the checks that need nothing more."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from starmec.errors import InputError, suggest
from starmec.model.constraints import InfeasibleDesignError
from starmec.model.problem import Problem
from starmec.model.rules import Rules
from starmec.model.surface import SurfaceSet
from starmec.own_models.calling import Function, Goal, called
from starmec.own_models.declarations import SURFACE, Declaration
from starmec.own_models.mistakes import ModelError
from starmec.own_models.scoring import check_surface
from starmec.own_models.variables import Variables

# A sound model may be NaN in places, such as the logarithm of a margin that a constraint keeps positive.
_TRIAL_POINTS = 20


@dataclass(frozen=True)
class Outline:
    """A model's variables, its measures at a trial point, and the names of its constraints."""

    variables: dict[str, Declaration]
    measures: dict[str, np.ndarray]
    constraints: tuple[str, ...]


def outline(function: Function, goal: Goal, problem: Problem) -> Outline:
    """Call a model in NumPy at a trial point, and at further points only while it gives NaN."""
    supply = partial(_trial_value, np.random.default_rng(0))
    for _ in range(_TRIAL_POINTS):
        x = Variables(problem.channels.shape.M, supply)
        measures, nan_place = called(function, goal, problem, x)
        faults = [f"{nan_place}: the measure {name!r}" for name in measures if np.isnan(measures[name]).any()]
        faults += [
            f"{side.place}: the constraint {side.name!r}"
            for side in x.requirements
            if np.isnan([side.value, side.limit]).any()
        ]
        if not faults:
            return Outline(x.declarations, measures, tuple({side.name: 0 for side in x.requirements}))
    raise ModelError(f"{faults[0]} is NaN; look for 0 / 0, or for a root or logarithm of a negative number")


def _trial_value(rng: np.random.Generator, name: str, declared: Declaration) -> Any:
    share = rng.random(declared.shape)
    if declared.is_complex:
        return np.exp(2j * np.pi * share) * (0.5**0.5 if name in SURFACE else declared.scale)
    if declared.kind == "real":
        return declared.between(share)
    return np.round(share) if declared.kind == "binary" else share / np.sum(share)


def check_fix(
    outline: Outline, fix: Mapping[str, Any], surface: SurfaceSet | None = None
) -> dict[str, np.ndarray]:
    """The fixed values as whole arrays. Raises `InputError` for what the model or `surface` forbids."""
    if not isinstance(fix, Mapping):
        raise InputError(f"fix must give names and values, such as fix = {{ power = 0.1 }}, not {fix!r}")
    fixed = {}
    try:
        for name, value in fix.items():
            if name not in outline.variables:
                raise InputError(f"fix: unknown variable {name!r}; {suggest(str(name), outline.variables)}")
            with suppress(ValueError):
                value = np.broadcast_to(value, outline.variables[name].shape)
            fixed[name] = outline.variables[name].checked(name, value)
        if surface and (sides := [name for name in SURFACE if name in fixed]):
            # If only one side is fixed, the other side takes the power that is left.
            phi, q = fixed[sides[0]], surface.exponent
            rest = np.maximum(1 - abs(phi) ** q, 0) ** (1 / q) * np.exp(1j * np.angle(phi))
            rest *= (*surface.offsets, 1)[0] * surface.sides(len(phi)).any(axis=0)
            check_surface(surface, *(fixed.get(name, rest) for name in SURFACE))
    except InfeasibleDesignError as error:
        raise InputError(f"fix: {error}") from None
    return fixed


def scheme_refusal(rules: Rules) -> str | None:
    """Why a built-in scheme has no meaning for an own model, or None if it only limits the surface."""
    if rules.energy_fraction is not None or rules.binary_energy:
        subject = "energy"
    elif rules.takes_turns or rules.zero_forcing:
        subject = "time" if rules.takes_turns else "receivers"
    else:
        return None
    return (
        f"this scheme has a rule on the built-in model's {subject}, which an own model does not have; "
        "to hold a variable of your model at a value, use fix, such as fix = { power = 0.1 }"
    )
