"""Which kernels a problem needs, in pieces that compile side by side."""

import importlib

from starmec.model.rules import Rules
from starmec.model.scenario import Scenario
from starmec.solvers.joint.group import receiver_of
from starmec.solvers.joint.kernels.ascent import climb
from starmec.solvers.joint.kernels.cache import compile_once
from starmec.solvers.joint.kernels.elements import move_elements
from starmec.solvers.joint.kernels.linking import address, bound
from starmec.solvers.joint.kernels.lone_users import lone_optima
from starmec.solvers.joint.kernels.objectives import OBJECTIVES
from starmec.solvers.joint.kernels.options import project
from starmec.solvers.joint.kernels.settling import move, settle
from starmec.solvers.joint.kernels.types import Climb, Move, Term
from starmec.solvers.joint.kernels.users import move_users, survey
from starmec.solvers.joint.landscape import has_pieces


def prepare_joint(rules: Rules | None = None, scenario: Scenario | None = None) -> None:
    """Compile or load the kernels for such problems, or for all, so that no cell is timed with that."""
    if rules is None:
        compile_once(_climbs, _user_moves, _starts, _element_moves, _zero_forcing, _mmse)
    elif rules.energy_fraction != 0:
        elements = [_element_moves] if has_pieces(rules.surface(scenario or Scenario())) else []
        compile_once(_climbs, _user_moves, _starts, *elements, _zero_forcing if rules.zero_forcing else _mmse)
    if rules and rules.takes_turns and rules.time_split is None:
        importlib.import_module("scipy.optimize")


def _climbs() -> None:
    address(climb, Climb)


def _user_moves() -> None:
    address(move_users, Move)
    for entry in (survey, settle, move):
        bound(entry)


def _starts() -> None:
    for objective in OBJECTIVES.values():
        address(objective.term, Term)
    bound(lone_optima)
    bound(project)


def _element_moves() -> None:
    address(move_elements, Move)


def _mmse() -> None:
    receiver_of(zero_forcing=False, cancels=False)


def _zero_forcing() -> None:
    receiver_of(zero_forcing=True, cancels=False)
