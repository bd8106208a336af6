"""The built-in sum rate, with a design that allows for the error of its channel estimates."""

import numpy

import starmec


def allowing_for_error(problem, x):
    """While the solver works, `problem` holds estimates. When the design is scored, it holds the truth."""
    np, scenario, estimates = x.np, problem.scenario, problem.as_seen().channels
    _, N, K = estimates.shape
    a = x.real("energy_fraction", K, 1e-9, 1 - 1e-9, log=True)
    allowance = x.real("allowance", (), 0, 1)  # how much of the error the receivers allow for
    phi_t, phi_r = x.surface()
    power = a * scenario.full_power_w(K)

    # The signals that arrive through the unknown part of the channels act as noise, with this covariance.
    direct, by_surface = (power * np.mean(abs(h) ** 2, axis=0) for h in (estimates.h_d, estimates.h_s))
    at_elements = abs(np.where(estimates.transmit_side, phi_t[:, None], phi_r[:, None])) ** 2 @ by_surface
    error = scenario.csi_error * (
        direct.sum() * np.eye(N) + (estimates.G.conj().T * at_elements) @ estimates.G
    )
    noise = scenario.noise_w * np.eye(N)

    # The receivers come from the estimates alone.
    g_seen = estimates.effective(phi_t, phi_r)
    receivers = np.linalg.solve((g_seen * power) @ g_seen.conj().T + noise + allowance * error, g_seen)

    # The true channels have no error, so the score does not count it.
    heard = abs(receivers.conj().T @ problem.channels.effective(phi_t, phi_r)) ** 2 * power
    disturbance = noise + error if problem.is_estimate else noise
    rest = (
        np.sum(heard * (1 - np.eye(K)), axis=1)
        + np.sum(receivers.conj() * (disturbance @ receivers), axis=0).real
    )
    offloaded = scenario.bandwidth_hz * np.log2(1 + heard.diagonal() / rest)
    return {"rate": np.sum(offloaded + scenario.full_local_rate(K) * np.cbrt(1 - a))}


def trusting(problem):
    """The built-in `es`, which takes the estimates for the truth."""
    design = starmec.solve(problem, "es").design
    a = numpy.clip(design.energy_fraction, 1e-9, 1 - 1e-9)
    return {"phi_t": design.phi_t, "phi_r": design.phi_r, "energy_fraction": a, "allowance": 0}
