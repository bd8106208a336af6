"""The least total power that gives every user its rate."""

import starmec


def least_power(problem, x, least_bit_s=3e6):
    np, scenario = x.np, problem.scenario
    power = x.real("power", problem.channels.shape.K, 1e-8, 100, log=True)
    g = problem.channels.effective(*x.surface())
    rates = scenario.bandwidth_hz * np.log2(1 + starmec.mmse_sinr(g, power, scenario.noise_w))
    x.require("rate", rates, at_least=least_bit_s)
    return {"total_power": power.sum(), "user_rate": rates}
