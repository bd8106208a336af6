"""The check that a design is one the scheme allows."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np

from starmec.model.arrays import Real
from starmec.model.problem import Design, Problem
from starmec.model.receivers import zero_forcing_receivers

TOLERANCE = 1e-6


class InfeasibleDesignError(ValueError):
    """A `ValueError` for a design that has the wrong shape, is not finite, or breaks a constraint.

    Examples
    --------
    >>> starmec.evaluate(starmec.draw(1, 1, 1), starmec.Design(phi_t=[1], phi_r=[1], energy_fraction=[0.5]))
    Traceback (most recent call last):
    starmec.model.constraints.InfeasibleDesignError: ... (off by 1 at index 0)
    """


def checked(problem: Problem, design: Design) -> Design:
    """The design as well-formed arrays, with the time split that its rules imply. Raises if infeasible."""
    if not isinstance(design, Design):
        raise InfeasibleDesignError(f"a design must be a starmec.Design, not {type(design).__name__}")
    M, N, K = problem.channels.shape
    design = Design(
        finite_array("phi_t", design.phi_t, (M,), complex),
        finite_array("phi_r", design.phi_r, (M,), complex),
        finite_array("energy_fraction", design.energy_fraction, (K,), float),
        None if design.receiver is None else finite_array("receiver", design.receiver, (N, K), complex),
        _time_split(problem, design.time_split),
        *_progress(design),
    )
    for rule, excess in _breaches(problem, design):
        worst = excess.argmax()
        if excess[worst] > TOLERANCE:
            raise InfeasibleDesignError(f"{rule} (off by {excess[worst]:.3g} at index {worst})")
    a = design.energy_fraction
    np.minimum(np.maximum(a, 0.0), 1.0, out=a)
    if problem.rules.binary_energy or problem.rules.energy_fraction in (0, 1):
        # Otherwise the tolerance would be worth a hundredth of the local rate: (1e-6)^(1/3).
        a.round(out=a)
    return design


def finite_array(name: str, value: Any, shape: tuple[int, ...], kind: type) -> Any:
    """A copy of a design's variable, as finite floats or complex numbers of this shape."""
    array = _numbers(name, value, kind)
    if array.shape != shape:
        raise InfeasibleDesignError(f"{name} has shape {array.shape}, not {shape}")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise InfeasibleDesignError(f"{name} holds NaN or infinity")
    return array


def _numbers(name: str, value: Any, kind: type) -> Any:
    """A copy as an array of floats or of complex numbers."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InfeasibleDesignError(f"{name} has rows of different lengths") from error
    if array.dtype.kind not in ("biufc" if kind is complex else "biuf"):
        raise InfeasibleDesignError(f"{name} must hold {'' if kind is complex else 'real '}numbers")
    return array.astype(kind, order="C")


def _progress(design: Design) -> tuple[Real | None, int | None, bool | None]:
    """The trace, iterations and flag, each None if not reported. A latency in the trace may be infinite."""
    trace, iterations, converged = design.trace, design.iterations, design.converged
    if trace is not None:
        trace = _numbers("trace", trace, float)
        if trace.ndim != 1:
            raise InfeasibleDesignError(
                f"trace must list one number for each step, not have shape {trace.shape}"
            )
        if np.isnan(trace).any():
            raise InfeasibleDesignError(f"trace holds NaN at step {np.isnan(trace).argmax()}")
    if iterations is not None:
        is_count = isinstance(iterations, Integral) and not isinstance(iterations, bool)
        if not is_count or not 0 <= iterations < 2**31:
            raise InfeasibleDesignError(
                f"iterations must be an integer from 0 to 2^31 - 1, not {iterations!r}"
            )
    if converged is not None and not isinstance(converged, bool | np.bool_):
        raise InfeasibleDesignError(f"converged must be True or False, not {converged!r}")
    return (
        trace if trace is not None and len(trace) else None,
        None if iterations is None else int(iterations),
        None if converged is None else bool(converged),
    )


def _time_split(problem: Problem, given: float | None) -> float | None:
    rules = problem.rules
    if not rules.takes_turns:
        if given is not None:
            raise InfeasibleDesignError("time_split is only for schemes whose sides take turns")
        return None
    if given is None and rules.time_split is None:
        raise InfeasibleDesignError("time_split is missing")
    split = float(finite_array("time_split", rules.time_split if given is None else given, (), float))
    if not 0 <= split <= 1:
        raise InfeasibleDesignError(f"time_split must lie in [0, 1], not {split:g}")
    if rules.time_split not in (None, split):
        raise InfeasibleDesignError(f"time_split must be {rules.time_split}, not {split:g}")
    return split


def _breaches(problem: Problem, design: Design) -> Iterator[tuple[str, Real]]:
    rules = problem.rules
    yield from rules.breaches(problem.scenario, design.phi_t, design.phi_r, design.energy_fraction)
    if rules.zero_forcing and design.receiver is not None:
        g = problem.channels.effective(design.phi_t, design.phi_r)
        overlap = abs(np.sum(zero_forcing_receivers(g).conj() * design.receiver, axis=0))
        length = np.linalg.norm(design.receiver, axis=0)
        matters = (length > 0) & g.any(axis=0)
        yield "receivers must be zero-forcing", matters * (1 - overlap / np.where(matters, length, 1))
