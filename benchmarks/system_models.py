"""Own models of many kinds, to judge the general solver. Each follows the kind of the work that it names."""

from collections.abc import Callable
from typing import NamedTuple

import starmec
from starmec import Scenario


class Case(NamedTuple):
    model: starmec.Model
    scenario: Scenario


CASES: dict[str, Case] = {}


def case(minimise: str | None = None, maximise: str | None = None, **keys: float) -> Callable:
    def register(function: Callable) -> Callable:
        CASES[function.__name__] = Case(starmec.Model(function, minimise, maximise), Scenario(**keys))
        return function

    return register


def uplink_rates(problem, x, g, power, noise=None):
    noise = problem.scenario.noise_w if noise is None else noise
    return problem.scenario.bandwidth_hz * x.np.log2(1 + starmec.mmse_sinr(g, power, noise))


def computation_rate(problem, x, g, a, noise=None):
    scenario, K = problem.scenario, len(a)
    offloaded = uplink_rates(problem, x, g, a * scenario.full_power_w(K), noise)
    return offloaded + scenario.full_local_rate(K) * x.np.cbrt(1 - a)


def through_surface(problem, variances):
    """The covariance at the access point of independent noise that leaves each element."""
    G = problem.channels.G
    return G.conj().T @ (variances[:, None] * G)


def downlink_sinr(problem, x, g, beams):
    heard = abs(g.conj().T @ beams) ** 2
    own = x.np.eye(len(heard))
    return heard.diagonal() / ((heard * (1 - own)).sum(axis=1) + problem.scenario.noise_w)


@case(maximise="rate")
def paper(problem, x):
    """The built-in sum rate."""
    a = x.real("a", problem.channels.shape.K, 1e-9, 1 - 1e-9)
    return {"rate": computation_rate(problem, x, problem.channels.effective(*x.surface()), a).sum()}


@case(maximise="rate", direct_loss_db=20)
def active(problem, x, budget_w=0.01, element_noise_w=1e-12):
    """A surface that amplifies, with noise and a power budget of its own (arXiv 2103.15154)."""
    channels, scenario, (M, N, K) = problem.channels, problem.scenario, problem.channels.shape
    gain, a = x.real("gain", M, 0.01, 1000, log=True), x.real("a", K, 1e-9, 1 - 1e-9)
    arriving = abs(channels.h_s) ** 2 @ (a * scenario.full_power_w(K)) + element_noise_w
    x.require("surface power", gain**2 @ arriving, at_most=budget_w)
    noise = scenario.noise_w * x.np.eye(N) + through_surface(problem, element_noise_w * gain**2)
    g = channels.effective(*(gain * phi for phi in x.surface()))
    return {"rate": computation_rate(problem, x, g, a, noise).sum()}


@case(minimise="total_power", direct_loss_db=10)
def least_power(problem, x, least_bit_s=3e6):
    """The least power that gives each user a rate (arXiv 2104.01421)."""
    power = x.real("power", problem.channels.shape.K, 1e-8, 10, log=True)
    rates = uplink_rates(problem, x, problem.channels.effective(*x.surface()), power)
    x.require("rate", rates, at_least=least_bit_s)
    return {"total_power": power.sum(), "user_rate": rates}


@case(minimise="delay", direct_loss_db=10)
def edge_delay(problem, x, power_w=1e-3, local_hz=5e8, edge_hz=5e10, bits=3e5, cycles=750):
    """Users share the edge's CPU, and both parts of each task end together (arXiv 1910.07990)."""
    computed = x.shares("cpu", problem.channels.shape.K) * edge_hz / cycles
    sent = uplink_rates(problem, x, problem.channels.effective(*x.surface()), power_w)
    return {"delay": x.np.mean(bits / (local_hz / cycles + sent * computed / (sent + computed)))}


def harvested_rates(x, gain, bandwidth_hz, noise_w, capacitance, cycles):
    """Users harvest 70% of a 3 W beacon, and then each computes or offloads in turn (arXiv 1708.08810)."""
    offloads, time = x.binary("offloads", len(gain)), x.shares("time", len(gain) + 1)
    turns, energy = time[:-1], 0.7 * 3 * gain * time[-1]
    offloaded = bandwidth_hz * turns * x.np.log2(1 + energy / turns * gain / noise_w)
    return offloads * offloaded + (1 - offloads) * x.np.cbrt(energy / capacitance) / cycles


@case(maximise="rate", reference_gain_db=-5)
def wireless_power(problem, x):
    s, gain = problem.scenario, (abs(problem.channels.effective(*x.surface())) ** 2).sum(axis=0)
    rates = harvested_rates(x, gain, s.bandwidth_hz, s.noise_w, s.capacitance_js2, s.cycles_per_bit)
    return {"rate": rates.sum()}


@case(maximise="rate")
def robust(problem, x, error=0.01):
    """The sum rate when the error of the channels' estimates counts as noise."""
    np, channels, (_, N, K) = x.np, problem.channels, problem.channels.shape
    a, (phi_t, phi_r) = x.real("a", K, 1e-6, 1 - 1e-9, log=True), x.surface()
    leaked = error * a * problem.scenario.full_power_w(K)
    at_elements, side = leaked * np.mean(abs(channels.h_s) ** 2, axis=0), channels.transmit_side
    variances = abs(phi_t) ** 2 * at_elements[side].sum() + abs(phi_r) ** 2 * at_elements[~side].sum()
    white = problem.scenario.noise_w + leaked @ np.mean(abs(channels.h_d) ** 2, axis=0)
    noise = white * np.eye(N) + through_surface(problem, variances)
    return {"rate": computation_rate(problem, x, channels.effective(phi_t, phi_r), a, noise).sum()}


@case(maximise="rate", direct_loss_db=10)
def downlink(problem, x, budget_w=1.0):
    """The sum rate of beams under a power budget."""
    beams = x.complex("beams", problem.channels.h_d.shape, 0.1)
    x.require("power", (abs(beams) ** 2).sum(), at_most=budget_w)
    sinr = downlink_sinr(problem, x, problem.channels.effective(*x.surface()), beams)
    return {"rate": x.np.log2(1 + sinr).sum()}


@case(minimise="power_dbm", direct_loss_db=10)
def downlink_power(problem, x, least_db=5):
    """The least power of beams, with goal and constraints in dB, and a scale that the user left at 1."""
    beams = x.complex("beams", problem.channels.h_d.shape)
    sinr = downlink_sinr(problem, x, problem.channels.effective(*x.surface()), beams)
    x.require("sinr", 10 * x.np.log10(sinr), at_least=least_db)
    return {"power_dbm": 30 + 10 * x.np.log10((abs(beams) ** 2).sum())}


@case(maximise="min_rate", direct_loss_db=20)
def fair(problem, x):
    """The built-in objective "min_rate"."""
    a = x.real("a", problem.channels.shape.K, 0, 1)
    return {"min_rate": computation_rate(problem, x, problem.channels.effective(*x.surface()), a).min()}


@case(maximise="bit_per_j", direct_loss_db=10)
def efficiency(problem, x, circuit_w=0.1):
    """Bits for each joule, with a least rate, and powers on a linear scale that suits them badly."""
    power = x.real("power", problem.channels.shape.K, 0, 10)
    rates = uplink_rates(problem, x, problem.channels.effective(*x.surface()), power)
    x.require("rate", rates, at_least=2e5)
    return {"bit_per_j": rates.sum() / (power.sum() + circuit_w)}


@case(maximise="secrecy", direct_loss_db=20)
def secrecy(problem, x):
    """The sum of the secrecy rates against a spy with one antenna, whose links come from `rng`."""
    np, channels, (M, _, K) = x.np, problem.channels, problem.channels.shape
    power, (phi_t, phi_r) = x.real("power", K, 0, 1), x.surface()
    links = problem.rng.normal(size=(M + K, 2)) @ [1, 1j]
    spied = 1e-5 * links[M:] + 3e-3 * (links[:M] * phi_r) @ channels.h_s
    leaked = np.log2(1 + power * abs(spied) ** 2 / problem.scenario.noise_w)
    rates = uplink_rates(problem, x, channels.effective(phi_t, phi_r), power) / problem.scenario.bandwidth_hz
    return {"secrecy": np.maximum(rates - leaked, 0).sum()}


@case(maximise="rate", direct_loss_db=10)
def noma(problem, x):
    """A downlink from one antenna, decoded in the order of the gains that the surface makes."""
    np, K = x.np, problem.channels.shape.K
    gains = abs(problem.channels.effective(*x.surface())[0]) ** 2 / problem.scenario.noise_w
    order, power = np.argsort(gains), 10 * x.shares("power", K)
    stronger = np.triu(np.ones((K, K)), 1) @ power
    rates = np.log2(1 + power * gains[order] / (1 + stronger * gains[order]))
    x.require("rate", rates, at_least=0.25)
    return {"rate": rates.sum()}


@case(minimise="latency", direct_loss_db=10)
def two_servers(problem, x):
    """The slowest user's time, when exactly half of the users are assigned to each of two servers."""
    np, K = x.np, problem.channels.shape.K
    uses, sent = x.binary("uses", (K, 2)), x.real("sent", K, 0, 1)
    x.require("one server each", uses.sum(axis=1), at_least=1, at_most=1)
    x.require("places", uses.sum(axis=0), at_most=K // 2)
    bits, rates = (
        np.linspace(1e5, 1e6, K),
        uplink_rates(problem, x, problem.channels.effective(*x.surface()), 0.1),
    )
    remote = sent * bits * (1 / rates + uses @ np.array([1e-7, 1e-6]))
    return {"latency": np.max(np.maximum(remote, (1 - sent) * bits / 1e6))}
