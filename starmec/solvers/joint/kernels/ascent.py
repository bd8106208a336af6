"""The local optimiser: L-BFGS on the surface's chart and the energy angles together."""

import numpy as np

from starmec.model.arrays import Complex, Real
from starmec.solvers.joint.kernels.algebra import dot
from starmec.solvers.joint.kernels.charts import Chart, chart_around, place, pull_back
from starmec.solvers.joint.kernels.compiler import entry, kernel
from starmec.solvers.joint.kernels.lbfgs import ascent_direction, new_memory, remember
from starmec.solvers.joint.kernels.objective import (
    new_scratch,
    offloaded_rate,
    propagate,
    surface_gradient,
    without_silent,
)
from starmec.solvers.joint.kernels.types import Limits, Links, Scratch

_SUFFICIENT_RISE = 1e-4
_BACKTRACKS = 20
_LONGEST_MOVE = 1.5


@kernel
def value_and_gradient(
    links: Links,
    limits: Limits,
    chart: Chart,
    work: Scratch,
    x: Real,
    phi: Complex,
    phi_gradient: Complex,
    gradient: Real,
    step: Real,
) -> float:
    """The rate at x = (chart coordinates, u) with a_k = sin^2 u_k; fills `gradient`, `step` and `phi`."""
    first = chart.size
    place(limits, chart, x, phi)
    for k in range(len(links.power)):
        work.amplitude[k] = np.sqrt(links.power[k]) * np.sin(x[first + k])
    propagate(links, phi, work)
    value = offloaded_rate(links, work)
    surface_gradient(links, work, phi_gradient)
    pull_back(limits, chart, x, phi, phi_gradient, gradient, step)
    for k in range(len(links.power)):
        scale = np.sqrt(links.power[k])
        sine, cosine = work.amplitude[k] / scale, np.cos(x[first + k])
        local = links.local[k] * np.cbrt(cosine * cosine)
        value += local
        tangent = sine / cosine
        slope = work.amplitude_gradient[k] * scale * cosine
        gradient[first + k] = 0.0 if links.fixed_energy else slope - 2 / 3 * local * tangent
        # The user's own log, the interference it causes, and the local term.
        offload = (2 * abs(work.sinr_share[k]) + max(-slope * sine, 0.0)) / (sine * sine + 1e-100)
        step[first + k] = 1 / (offload + 2 / 3 * local * (1 + tangent * tangent / 3))
    return value


@entry
def probe(
    links: Links, limits: Limits, phi: Complex, a: Real, shift: Real, repeats: int
) -> tuple[float, Real]:
    """The objective and gradient at `shift` from the coordinates of (phi, a), for checks and timings."""
    x, gradient, step = np.zeros(len(shift)), np.zeros(len(shift)), np.zeros(len(shift))
    chart = chart_around(limits, phi, x)
    for k in range(len(a)):
        x[chart.size + k] = np.arcsin(np.sqrt(a[k]))
    x += shift
    work, moved, phi_gradient, value = new_scratch(links, a), phi.copy(), phi.copy(), 0.0
    for _ in range(repeats):
        value = value_and_gradient(links, limits, chart, work, x, moved, phi_gradient, gradient, step)
    return value, gradient


@entry
def ascend(
    all_links: Links, limits: Limits, phi: Complex, a: Real, max_steps: int, tolerance: float, depth: int
) -> tuple[Real, bool]:
    """Climb from (phi, a), in place. Returns the rate before and after each step, and whether it converged.

    It has converged when two steps running gain less than `tolerance` times the rate.
    `depth` is how many past steps L-BFGS remembers.
    A user with a_k = 0 is at a stationary point and stays silent.
    """
    links, fraction, users = without_silent(all_links, a)
    work = new_scratch(links, fraction)
    vectors = np.empty((6, 4 * phi.shape[1] + len(users)))
    chart = chart_around(limits, phi, vectors[0])
    size = chart.size + len(users)
    x, gradient, step = vectors[0, :size], vectors[1, :size], vectors[2, :size]
    new_x, new_gradient, direction = vectors[3, :size], vectors[4, :size], vectors[5, :size]
    silent_rate = 0.0
    for k in range(len(a)):
        silent_rate += all_links.local[k]
    for k in range(len(users)):
        silent_rate -= links.local[k]
        x[chart.size + k] = np.arcsin(np.sqrt(fraction[k]))
    memory, phi_gradient, trace = (
        new_memory(size, depth),
        np.empty(phi.shape, np.complex128),
        np.empty(max_steps + 1),
    )

    value = value_and_gradient(links, limits, chart, work, x, phi, phi_gradient, gradient, step)
    trace[0] = value + silent_rate
    steps = pairs = small_gains = 0
    while steps < max_steps and small_gains < 2:
        ascent_direction(memory, pairs, gradient, step, direction)
        slope, length = dot(gradient, direction), _first_length(direction)
        risen, new_value = False, value
        for _ in range(_BACKTRACKS if slope > 1e-15 * abs(value) else 0):
            for i in range(size):
                new_x[i] = x[i] + length * direction[i]
            new_value = value_and_gradient(
                links, limits, chart, work, new_x, phi, phi_gradient, new_gradient, step
            )
            risen = new_value >= value + _SUFFICIENT_RISE * length * slope
            if risen:
                break
            length *= _shrinkage(length * slope, new_value - value)
        if not risen:
            small_gains = 2
            break
        pairs = remember(memory, pairs, x, new_x, gradient, new_gradient)
        small_gains = small_gains + 1 if new_value - value < tolerance * trace[steps] else 0
        x, new_x, gradient, new_gradient, value = new_x, x, new_gradient, gradient, new_value
        steps += 1
        trace[steps] = value + silent_rate

    place(limits, chart, x, phi)
    if not links.fixed_energy:
        for k in range(len(users)):
            a[users[k]] = np.sin(x[chart.size + k]) ** 2
    return trace[: steps + 1], small_gains >= 2


@kernel
def _first_length(direction: Real) -> float:
    """1, unless that would turn some coordinate by much more than a radian."""
    longest = _LONGEST_MOVE
    for i in range(len(direction)):
        longest = max(longest, abs(direction[i]))
    return _LONGEST_MOVE / longest


@kernel
def _shrinkage(expected: float, gained: float) -> float:
    """The peak of the parabola through the failed step, held within [0.1, 0.5]; 0.1 after a NaN."""
    peak = 0.5 * expected / (expected - gained)
    return min(peak, 0.5) if peak > 0.1 else 0.1
