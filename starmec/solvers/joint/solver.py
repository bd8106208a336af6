"""Each kind of scheme, reduced to groups of simultaneous users on a feasible set."""

from dataclasses import replace

import numpy as np

from starmec.model.channels import Channels, Shape, draw_channels
from starmec.model.problem import Design, Problem
from starmec.model.rules import SCHEME_RULES, Rules
from starmec.model.scenario import Scenario
from starmec.model.surface import Elements, SurfaceSet
from starmec.solvers.fixed_surface import fixed_surface
from starmec.solvers.joint.kernels.compiler import compile_once
from starmec.solvers.joint.landscape import bits_per_nat, links_of
from starmec.solvers.joint.relaxation import GroupSolver
from starmec.solvers.joint.turns import solve_in_turns
from starmec.solvers.settings import JointSettings
from starmec.solvers.solution import Solution

_BOTH_SIDES = np.array([True, True])


def solve_joint(problem: Problem, settings: JointSettings) -> Solution:
    """Maximise the computation rate under the problem's rules. Equal problems give equal bits."""
    if problem.rules.takes_turns:
        return solve_in_turns(problem, settings.effort)
    phi = fixed_surface(problem)
    if phi is None:
        return _solve_at_once(problem, problem.surface, settings.effort)
    # A surface that cannot change is part of the direct link.
    links = problem.channels
    folded = Channels(links.effective(*phi), links.h_s[:0], links.G[:0], links.transmit_side)
    solution = _solve_at_once(replace(problem, channels=folded), SurfaceSet(Elements.OFF), settings.effort)
    return replace(solution, design=Design(phi[0], phi[1], solution.design.energy_fraction))


def _solve_at_once(problem: Problem, surface: SurfaceSet, effort: float) -> Solution:
    group = GroupSolver(links_of(problem), effort, problem.rules.energy_fraction, _BOTH_SIDES)
    best = group.solve(surface)
    design = Design(best.phi[0], best.phi[1], best.a)
    return Solution(design, best.converged, group.steps, best.trace() * bits_per_nat(problem))


def prepare_joint(rules: Rules | None = None, scenario: Scenario | None = None) -> None:
    """Compile or load the kernels for such problems, so that no cell is timed with that."""
    compile_once(_use_every_kernel)


def _use_every_kernel() -> None:
    scenario = Scenario()
    problem = Problem(draw_channels(scenario, 0, Shape(3, 2, 3)), scenario, rules=SCHEME_RULES["ms"])
    solve_joint(problem, JointSettings())
