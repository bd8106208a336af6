"""An own scheme: aim each side of the surface at that side's weakest user, then pick one energy split."""

import numpy as np

from starmec import Design, Problem, evaluate


def help_the_weakest(problem: Problem) -> Design:
    channels = problem.channels
    M, _, K = channels.shape
    strength = np.linalg.norm(channels.h_d, axis=0)

    sides = []
    for users in (channels.transmit_side, ~channels.transmit_side):
        if users.any():
            k = np.flatnonzero(users)[strength[users].argmin()]
            # Each element's path, as heard along the user's direct channel.
            paths = (channels.G @ channels.h_d[:, k]).conj() * channels.h_s[:, k]
            phases = -np.angle(paths)
        else:
            phases = problem.rng.uniform(0, 2 * np.pi, M)
        sides.append(np.sqrt(0.5) * np.exp(1j * phases))

    # Receivers are left out, so they are MMSE.
    designs = [Design(*sides, np.full(K, a)) for a in np.linspace(0.1, 0.9, 9)]
    return max(designs, key=lambda design: evaluate(problem, design).rate)
