"""Which kernels a problem needs, in pieces that compile side by side."""

import importlib

from starmec.model.rules import Rules
from starmec.model.scenario import Scenario
from starmec.solvers.compiler.cache import compile_once
from starmec.solvers.compiler.linking import address, compiled
from starmec.solvers.joint.group import receiver_of
from starmec.solvers.joint.kernels.ascent import climb
from starmec.solvers.joint.kernels.element_options import project
from starmec.solvers.joint.kernels.elements import move_elements
from starmec.solvers.joint.kernels.guesses import follow_beams, guess
from starmec.solvers.joint.kernels.lone_users import lone_optima
from starmec.solvers.joint.kernels.objectives import OBJECTIVES
from starmec.solvers.joint.kernels.settling import move, settle
from starmec.solvers.joint.kernels.types import Climb, Move, Term
from starmec.solvers.joint.kernels.users import alternatives, move_users


def prepare_joint(rules: Rules | None = None, scenario: Scenario | None = None) -> None:
    """Compile or load the kernels for such problems, or for all, so that no cell is timed with that.

    The rules alone decide: all objectives and hardware share their kernels.
    """
    if rules is None or rules.zero_forcing:
        compile_once(_climbs, _moves, _zero_forcing)
    elif rules.energy_fraction != 0:
        compile_once(_climbs, _moves)
    if rules and rules.takes_turns and rules.time_split is None:
        importlib.import_module("scipy.optimize")


# Each piece costs a process some seconds to warm up, so there are few. The first two take about equally long.
def _climbs() -> None:
    address(climb, Climb)
    receiver_of(zero_forcing=False, cancels=False)
    for objective in OBJECTIVES.values():
        address(objective.term, Term)
    for entry in (lone_optima, settle):
        compiled(entry)


def _moves() -> None:
    for kind in (move_users, move_elements):
        address(kind, Move)
    for entry in (alternatives, guess, follow_beams, project, move):
        compiled(entry)


def _zero_forcing() -> None:
    receiver_of(zero_forcing=True, cancels=False)
