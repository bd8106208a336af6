"""Discrete moves of users, at a fixed surface: switch one off, switch one on, or both.

A table of moves is (K + 1, K + 1): row i silences user i, column j wakes user j, and index K means nobody.
"""

import numpy as np

from starmec.model.arrays import Complex, Real
from starmec.solvers.joint.kernels.algebra import gram, invert_shifted, scaled, squared
from starmec.solvers.joint.kernels.compiler import entry, kernel
from starmec.solvers.joint.kernels.objective import new_scratch, propagate
from starmec.solvers.joint.kernels.types import Links, Scratch
from starmec.solvers.joint.kernels.zero_forcing import zero_forcing_rate

# A woken user is tried at these multiples of its usual energy fraction, since a weak one wants less.
_WAKE_LEVELS = (1.0, 0.25, 0.03)


@kernel
def _mmse_row(links: Links, work: Scratch, a: Real, usual: Real, rates: Real, levels: Real) -> None:
    """The rate at `a` in rates[K], and with each silent user j woken in rates[j].

    With W the inverse for the users who are on, q their correlations with j, b = W q and
    gamma = |g_j|^2 - q^H b, waking j at power p gives it the rate log(1 + p gamma) and raises each
    other W_ii by p |b_i|^2 / (1 + p gamma).
    """
    correlation, W, harm = work.square[2], work.square[0], work.amplitude_gradient
    amplitude, count = work.amplitude, 0
    for k in range(len(a)):
        amplitude[k], work.on[count] = np.sqrt(a[k] * links.power[k]), k
        count += a[k] > 0
    on = work.on[:count]
    for i in range(len(on)):
        for n in range(i + 1):
            W[i, n] = scaled(correlation[on[i], on[n]], amplitude[on[i]] * amplitude[on[n]])
    invert_shifted(W, len(on), 1.0, work.square[1])
    base = _local_rate(links, a)
    for i in range(len(on)):
        base -= np.log(W[i, i].real)
    rates[-1] = base
    for j in range(len(a)):
        if a[j] > 0:
            continue
        gamma = correlation[j, j].real
        for i in range(len(on)):
            b = 0j
            for n in range(len(on)):
                b += W[i, n] * scaled(correlation[on[n], j], amplitude[on[n]])
            gamma -= (b * correlation[j, on[i]]).real * amplitude[on[i]]
            harm[i] = squared(b) / W[i, i].real
        for multiple in _WAKE_LEVELS:
            level = usual[j] * multiple
            power = level * links.power[j]
            own = 1 + power * max(gamma, 0.0)
            loss = 1.0
            for i in range(len(on)):
                loss *= 1 + power * harm[i] / own
            rate = base + np.log(own / loss) + links.local[j] * (np.cbrt(1 - level) - 1)
            if rate > rates[j]:
                rates[j], levels[j] = rate, level


@kernel
def _zero_forcing_row(links: Links, work: Scratch, a: Real, usual: Real, rates: Real, levels: Real) -> None:
    """As `_mmse_row`. These receivers do not depend on the powers, so only the SINRs are recomputed."""
    rates[-1] = _fixed_receiver_rate(links, work, a)
    for j in range(len(a)):
        if a[j] > 0:
            continue
        for multiple in _WAKE_LEVELS:
            a[j] = usual[j] * multiple
            rate = _fixed_receiver_rate(links, work, a)
            if rate > rates[j]:
                rates[j], levels[j] = rate, a[j]
        a[j] = 0


@kernel
def _fixed_receiver_rate(links: Links, work: Scratch, a: Real) -> float:
    T, V = work.square[0], work.wide[0]
    rate = _local_rate(links, a)
    for k in range(len(a)):
        if a[k] > 0:
            rest = 1e-200
            for n in range(V.shape[1]):
                rest += squared(V[k, n])
            for j in range(len(a)):
                if j != k:
                    rest += a[j] * links.power[j] * squared(T[k, j])
            rate += np.log1p(a[k] * links.power[k] * squared(T[k, k]) / rest)
    return rate


@kernel
def _local_rate(links: Links, a: Real) -> float:
    rate = 0.0
    for k in range(len(a)):
        rate += links.local[k] * (np.cbrt(1 - a[k]) if a[k] > 0 else 1.0)
    return rate


@kernel
def _fill_moves(links: Links, work: Scratch, a: Real, usual: Real, rates: Real, levels: Real) -> None:
    K = len(a)
    for i in range(K + 1):
        for j in range(K + 1):
            rates[i, j] = -np.inf
        before = a[i] if i < K else 1.0
        if before == 0:
            continue
        if i < K:
            a[i] = 0
        if links.zero_forcing:
            _zero_forcing_row(links, work, a, usual, rates[i], levels[i])
        else:
            _mmse_row(links, work, a, usual, rates[i], levels[i])
        if i < K:
            a[i], rates[i, i] = before, -np.inf


@entry
def choose_users(links: Links, phi: Complex, a: Real, usual: Real, most_moves: int) -> tuple[Real, Real, int]:
    """Make the best move while one helps, at most `most_moves` times, changing `a` in place.

    Returns, for the final `a`, the table of the rate after each move (-inf where there is no such move)
    and the table of the woken user's energy fraction; then the number of moves made.
    """
    K = len(a)
    work = new_scratch(links, a)
    propagate(links, phi, work)
    if links.zero_forcing:
        zero_forcing_rate(work)
    else:
        gram(work.g, work.square[2])
    rates, levels = np.empty((K + 1, K + 1)), np.zeros((K + 1, K + 1))
    for moves in range(most_moves + 1):
        _fill_moves(links, work, a, usual, rates, levels)
        silenced = woken = K
        for i in range(K + 1):
            for j in range(K + 1):
                if rates[i, j] > rates[silenced, woken]:
                    silenced, woken = i, j
        if moves == most_moves or not rates[silenced, woken] > rates[K, K] * (1 + 1e-13):
            break
        if silenced < K:
            a[silenced] = 0
        if woken < K:
            a[woken] = levels[silenced, woken]
    return rates, levels, moves
