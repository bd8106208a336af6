"""`draw`, `solve` and `load_cell`: one problem in the calling process, with the bits of a campaign's cell."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from starmec.campaign.coherence import check_scenario
from starmec.campaign.grid import LARGEST, describe
from starmec.campaign.parsing import scenario_value
from starmec.campaign.values import choice, record, scalar
from starmec.errors import InputError, warn
from starmec.model.channels import Channels, Shape, draw_channels
from starmec.model.correlation import correlation_refusal
from starmec.model.problem import Design, Problem
from starmec.model.rates import Evaluation
from starmec.model.rules import rules_named
from starmec.model.scenario import SCENARIO_KEYS, Scenario
from starmec.own_code.calls import channels_from, design_from
from starmec.solvers.dispatch import Method, prepared, solved
from starmec.solvers.limits import refusal, size_refusal
from starmec.solvers.settings import SOLVER_SETTINGS
from starmec.solvers.threads import one_thread
from starmec.store.columns import design_columns
from starmec.store.designs import design_of, row_at, variables_of
from starmec.store.reader import Store
from starmec.store.selecting import only_cell
from starmec.store.variables import Status


def draw(
    M: int,
    N: int,
    K: int,
    seed: int = 0,
    scenario: Scenario | None = None,
    channels: Callable[..., Channels] | None = None,
    **parameters: Any,
) -> Problem:
    """The problem of a campaign's cell with these labels: M elements, N antennas and K users.

    scenario: such as Scenario(objective="energy").
    channels: your own channel function, which gets the `parameters`.
    """
    if parameters and channels is None:
        name = next(iter(parameters))
        raise InputError(
            f"draw takes no {name}; a scenario key goes in scenario=starmec.Scenario({name}=...)"
        )
    sizes = zip(Shape._fields, (M, N, K), strict=True)
    shape = Shape(*(scalar(size, int, axis, ge=1, le=LARGEST[axis]) for axis, size in sizes))
    seed = scalar(seed, int, "seed", ge=0, le=2**63 - 1)
    scenario = Scenario() if scenario is None else scenario
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a starmec.Scenario, not {type(scenario).__name__}")
    _check(scenario, shape)
    if reason := scenario.contradiction() or (None if channels else correlation_refusal(scenario, shape.M)):
        raise InputError(reason)
    with one_thread():
        if channels:
            drawn = channels_from(partial(channels, **parameters), scenario, seed, shape)
        else:
            drawn = draw_channels(scenario, seed, shape)
    return Problem(drawn, scenario, seed, is_estimate=False)


def solve(
    problem: Problem,
    scheme: str | Callable[..., Design] | None = None,
    solver: str = "joint",
    constraints: str | None = None,
    **settings: Any,
) -> Evaluation:
    """Solve a problem as a campaign would, and score the design.

    scheme: the name of a built-in one; by default, whichever constraints the problem has (those of "es" after
        `draw`). Or your own function, with the `constraints` of that built-in scheme or else of the problem.
    solver, settings: such as solver="bcd", max_rounds=20; or the parameters of your function.
    """
    check_problem(problem, "solve")
    name = constraints if scheme is None or callable(scheme) else scheme
    if constraints not in (None, name):
        warn(
            f"solve ignores constraints={constraints!r}, since the built-in scheme {name!r} has its own. "
            f"For that scheme, call solve(problem, {constraints!r})"
        )
    # A copy has a fresh `rng`, whatever has been drawn from the problem's own.
    problem = replace(problem, rules=problem.rules if name is None else rules_named(name))
    own = partial(design_from, partial(scheme, **settings)) if callable(scheme) else None
    method = own or _built_in(problem, solver, settings)
    with one_thread():
        return solved(problem, method).result


def check_problem(problem: Problem, taker: str) -> None:
    """Refuse a problem that a campaign would refuse. `taker` is what it was given to."""
    if not isinstance(problem, Problem):
        raise InputError(f"{taker} takes a starmec.Problem, as from `draw`, not {type(problem).__name__}")
    _check(problem.scenario, problem.channels.shape)


@lru_cache(maxsize=256)
def _check(scenario: Scenario, shape: Shape) -> None:
    """Refuse what a campaign would."""
    for key in SCENARIO_KEYS:
        scenario_value(key, getattr(scenario, key), key)
    check_scenario(scenario, shape)


def _built_in(problem: Problem, solver: str, given: dict[str, Any]) -> Method:
    solver, rules = choice(solver, SOLVER_SETTINGS, "solver"), problem.rules
    settings: Any = record(SOLVER_SETTINGS[solver], given, f"the settings of {solver}")
    reason = refusal(solver, rules, problem.scenario) or size_refusal(
        solver, problem.channels.shape, rules, settings
    )
    if reason:
        raise InputError(reason)
    prepared(settings, rules, problem.scenario)
    return settings


def load_cell(store: str | os.PathLike[str], /, **labels: Any) -> tuple[Problem, Any]:
    """A finished cell's problem, with its scheme's constraints, and its design. No user's code is loaded.

    Give its label on each axis, as in seed=3, M=30, scheme="es". Axes of length one may be left out.
    """
    opened = Store.open(store)
    if not opened.links:
        raise InputError(f'{opened.path} has no channels or designs: it was run with archive = "rates"')
    cell = shape, seed, variant = only_cell(opened.grid, labels)
    labels = opened.labels_of(shape, seed[0], variant[0])
    values = opened.read_cells(*cell, (*design_columns(opened.campaign), "reason")).values
    (channels,) = opened.read_channels(*cell)
    if values["status"][0] == Status.FAILED:
        raise InputError(f"{describe(labels)} failed, and has no design: {values['reason'][0]}")
    if channels is None or values["status"][0] == Status.PENDING:
        raise InputError(f"{describe(labels)} is pending; `starmec resume` solves it")
    problem = opened.campaign.problem_at(labels, channels)
    row, campaign = row_at(values, 0), opened.campaign
    return problem, variables_of(row, campaign.arrays) if campaign.model else design_of(row, problem.rules)
