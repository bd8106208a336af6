"""One user behind an ordinary reflecting surface: the least power for a target SNR."""


def least_power(problem, x, snr_db=20.0):
    g = problem.channels.effective(*x.surface())  # (N, 1)
    gain = x.np.sum(abs(g) ** 2)
    return {"power": 10 ** (snr_db / 10) * problem.scenario.noise_w / gain}
