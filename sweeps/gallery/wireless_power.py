"""Users harvest energy from the access point. Each then computes locally or offloads, in its own turn."""


def harvest_then_compute(problem, x, beacon_w=3.0, efficiency=0.7, overhead=1.1):
    np, scenario = x.np, problem.scenario
    K = problem.channels.shape.K

    offloads = x.binary("offloads", K)
    time = x.shares("time", K + 1)  # first the charging, then each user's turn
    charging, turns = time[0], time[1:]
    gain = np.sum(abs(problem.channels.effective(*x.surface())) ** 2, axis=0)

    energy = efficiency * beacon_w * gain * charging
    local = np.cbrt(energy / scenario.capacitance_js2) / scenario.cycles_per_bit
    snr = energy * gain / (turns * scenario.noise_w)
    sent = scenario.bandwidth_hz / overhead * turns * np.log2(1 + snr)
    rates = offloads * sent + (1 - offloads) * local
    return {
        "rate": np.sum(scenario.per_user("weight", K) * rates),
        "offloading_users": offloads.sum(),
        "user_rate": rates,
    }
