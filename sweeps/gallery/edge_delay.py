"""Each user splits its task between itself and the edge server, whose CPU the users share."""

import starmec


def mean_delay(problem, x, edge_ghz=50.0, local_ghz=0.5, power_w=1e-3):
    np, scenario = x.np, problem.scenario
    K = problem.channels.shape.K
    bits, cycles = scenario.per_user("task_bits", K), scenario.per_user("cycles_per_bit", K)

    offloaded = x.real("offloaded", K, 0, 1)  # the share of each task
    cpu_hz = 1e9 * edge_ghz * x.shares("cpu", K)
    g = problem.channels.effective(*x.surface())
    rates = scenario.bandwidth_hz * np.log2(1 + starmec.mmse_sinr(g, np.full(K, power_w), scenario.noise_w))

    at_user = (1 - offloaded) * bits * cycles / (1e9 * local_ghz)
    at_edge = offloaded * bits * (1 / rates + cycles / cpu_hz)  # sending, then computing
    delays = np.maximum(at_user, at_edge)
    return {"delay": delays.mean(), "user_delay": delays}
