"""The default solver: receivers substituted, then surface and energy optimised together."""

from starmec.solvers.joint.solver import prepare_joint, solve_joint

__all__ = ["prepare_joint", "solve_joint"]
