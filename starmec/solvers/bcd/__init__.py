"""The paper's algorithm: block coordinate descent over receivers, surface and energy, in CVXPY."""

from starmec.solvers.bcd.descent import solve_bcd

__all__ = ["solve_bcd"]
