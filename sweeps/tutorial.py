"""The tutorial's study: give up some of the sum rate of `es` to help the weakest user."""

import numpy as np

import starmec


def weakest_share(problem, result):
    """The weakest user's rate, as a share of the users' mean."""
    rates = result.user_offload_rate + result.user_local_rate
    return rates.min() / rates.mean()


def back_off(problem, step, rounds=20):
    """Start from `es`; then, in each round, turn down the strongest user's power by `step`."""
    start = starmec.solve(problem, "es")
    phi_t, phi_r, a = start.design.phi_t, start.design.phi_r, start.design.energy_fraction
    result, trace = start, [start.rate]
    for _ in range(rounds):
        a[np.argmax(result.user_offload_rate)] *= 1 - step
        result = starmec.evaluate(problem, starmec.Design(phi_t, phi_r, a))
        trace.append(result.rate)
    return starmec.Design(phi_t, phi_r, a, trace=trace, iterations=rounds)
