"""Own system models whose answers are known in closed form."""

import numpy

import starmec


def gains(problem, x):
    return x.np.sum(abs(problem.channels.effective(*x.surface())) ** 2, axis=0)


def least_power(problem, x, least_snr=10.0):
    """Users take turns, so for a given surface each needs least_snr times the noise over its gain."""
    power = x.real("power", problem.channels.shape.K, 1e-9, 1.0, log=True)
    snr = power * gains(problem, x) / problem.scenario.noise_w
    x.require("snr", snr, at_least=least_snr)
    return {"total_power": power.sum(), "snr": snr, "rate": x.np.log2(1 + snr).sum(), "power": power}


def loud(problem, level=0.5):
    M, _, K = problem.channels.shape
    phi = numpy.full(M, 0.5**0.5, complex)
    return {"phi_t": phi, "phi_r": phi, "power": numpy.full(K, level)}


def quiet(problem):
    return loud(problem, 1e-9)


def misshapen(problem):
    return loud(problem) | {"power": 0.5 * numpy.ones(17)}


def weakest(problem, result):
    return result.measures["snr"].min()


def distance(problem, x):
    """No surface, one number, and a goal whose best value is -1."""
    level = x.real("level", (), -10, 10)
    return {"cost": (level - problem.channels.extra["target"].mean()) ** 2 - 1}


def with_target(rng, M, N, K, scenario):
    def link(*shape):
        return 1e-3 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))

    extra = {"target": rng.random(K), "spy": link(5), "is_urgent": rng.random() < 0.5}
    return starmec.Channels(link(N, K), link(M, K), link(M, N), numpy.arange(K) % 2, extra=extra)
