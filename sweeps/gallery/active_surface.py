"""An active STAR-RIS amplifies, but adds noise and takes power from the same budget as the users."""

import starmec


def sum_rate(problem, x, surface="active", total_dbm=10.0, most_gain=100.0, amplifier_noise_w=1e-12):
    np, channels, scenario = x.np, problem.channels, problem.scenario
    M, N, K = channels.shape
    if surface == "passive":
        most_gain, amplifier_noise_w = 1.0, 0.0
    total_w = 10 ** (total_dbm / 10 - 3)

    power = x.real("power", (), 1e-3 * total_w / K, total_w / K, log=True)  # of each user
    gain = x.real("gain", M, 1, most_gain, log=True)  # of each element's amplitude
    phi_t, phi_r = x.surface()

    # An amplifier pays for what leaves its element, less the signal that has arrived.
    arriving = power * np.sum(abs(channels.h_s) ** 2, axis=1)
    surface_w = np.sum((gain**2 - 1) * arriving + gain**2 * amplifier_noise_w)
    x.require("total power", K * power + surface_w, at_most=total_w)

    amplified = (channels.G.conj().T * gain**2 * amplifier_noise_w) @ channels.G
    g = channels.effective(gain * phi_t, gain * phi_r)
    sinr = starmec.mmse_sinr(g, power * np.ones(K), scenario.noise_w * np.eye(N) + amplified)
    return {"rate": scenario.bandwidth_hz * np.sum(np.log2(1 + sinr)), "surface_power": surface_w}
