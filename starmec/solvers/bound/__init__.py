"""A proven upper bound on the sum rate. NumPy only, and independent of the solvers that it judges."""

from starmec.solvers.bound.least import bound_refusal, upper_bound

__all__ = ["bound_refusal", "upper_bound"]
