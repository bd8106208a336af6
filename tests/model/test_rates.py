from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from starmec.model.channels import Channels
from starmec.model.constraints import InfeasibleDesignError
from starmec.model.problem import Design
from starmec.model.rates import evaluate
from tests.problems import drawn, textbook_rate

HALF = np.full(4, np.sqrt(0.5), complex)
ONES, ZEROS, A = np.ones(4, complex), np.zeros(4, complex), np.full(3, 0.6)


def random_design(problem):
    M, _, K = problem.channels.shape
    return Design(*problem.surface.random_even_point(M, problem.rng), problem.rng.uniform(0.1, 0.9, K))


@pytest.mark.parametrize("shape", [(5, 4, 3), (4, 2, 5), (1, 1, 1)])
@pytest.mark.parametrize("time_split", [None, 0.3, 1.0])
def test_rate_is_the_papers_formula(shape, time_split):
    problem = drawn(shape, "es" if time_split is None else "time_switching")
    design = random_design(problem)
    if time_split is not None:
        design = replace(
            design, phi_t=design.phi_t * 2**0.5, phi_r=design.phi_r * 2**0.5, time_split=time_split
        )
    v = problem.rng.normal(size=shape[1:]) + 1j * problem.rng.normal(size=shape[1:])
    expected = textbook_rate(
        problem.channels, design.phi_t, design.phi_r, design.energy_fraction, v, time_split
    )
    assert evaluate(problem, replace(design, receiver=v)).rate == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("shape", [(6, 5, 3), (6, 3, 5)])
def test_default_receivers_are_the_generalised_eigenvectors(shape):
    problem = drawn(shape)
    design = evaluate(problem, random_design(problem)).design
    H = problem.channels.effective(design.phi_t, design.phi_r) * np.sqrt(design.energy_fraction * 1e13)
    for k, h in enumerate(H.T):
        others = np.delete(H, k, axis=1)
        best = scipy.linalg.eigh(np.outer(h, h.conj()), others @ others.conj().T + np.eye(len(h)))[1][:, -1]
        assert abs(np.vdot(best, design.receiver[:, k])) == pytest.approx(np.linalg.norm(best), rel=1e-9)


def test_zero_forcing_receivers_null_the_other_users():
    problem = drawn((6, 5, 4), "zero_forcing")
    design = evaluate(problem, random_design(problem)).design
    heard = abs(design.receiver.conj().T @ problem.channels.effective(design.phi_t, design.phi_r))
    assert (heard - np.diag(heard.diagonal())).max() < 1e-10 * heard.diagonal().min()


def test_per_user_parameters_and_summaries():
    problem = drawn((4, 2, 3), energy_j=(1.0, 8.0, 27.0, 5.0), cycles_per_bit=100.0, capacitance_js2=1e-24)
    result = evaluate(problem, Design(HALF, HALF, np.zeros(3)))
    assert result.user_local_rate == pytest.approx([1e6, 2e6, 3e6])
    assert (result.offloading_users, result.fairness) == (0, pytest.approx(36 / 42))
    assert evaluate(problem, Design(HALF, HALF, np.array([0.5, 0, 0.5]))).offloading_users == 2


@pytest.mark.parametrize(
    ("scheme", "keys", "design", "reason"),
    [
        ("es", {}, Design(ONES, ONES, A), r"\^2 must be 1"),
        ("es", {}, Design(HALF, HALF, A + 0.5), r"lie in \[0, 1\]"),
        ("es", {}, Design(HALF, HALF * np.nan, A), "phi_r holds NaN"),
        ("es", {}, Design(HALF[:3], HALF, A), r"shape \(3,\), not \(4,\)"),
        ("es", {}, Design(HALF, HALF, A + 0j), "real numbers"),
        ("es", {}, Design(HALF, HALF, A, time_split=0.5), "only for schemes"),
        ("es", {"amplitude_model": "linear"}, Design(HALF, HALF, A), r"\|phi_r\| must be 1"),
        ("es", {"phase_model": "shared"}, Design(HALF, -HALF, A), "must be shared"),
        ("es", {"phase_model": "coupled"}, Design(HALF, HALF, A), "must be coupled"),
        ("es", {"phase_bits": 1}, Design(HALF, 1j * HALF, A), "multiples of 180"),
        ("ms", {}, Design(HALF, HALF, A), "wholly"),
        ("conventional", {}, Design(ONES, ZEROS, A), "the first M // 2"),
        ("equal_time", {}, Design(HALF, HALF, A), "both be 1"),
        ("equal_time", {}, Design(ONES, ONES, A, time_split=0.4), "must be 0.5"),
        ("time_switching", {}, Design(ONES, ONES, A), "missing"),
        ("equal_energy", {}, Design(HALF, HALF, A), "must be 0.5"),
        ("zero_forcing", {}, Design(HALF, HALF, A, np.ones((4, 3))), "zero-forcing"),
        ("no_ris", {}, Design(HALF, HALF, A), "must be off"),
        ("random_phase", {}, Design(ONES, ZEROS, A), "must equal"),
    ],
)
def test_infeasible_designs_are_refused_with_the_reason(scheme, keys, design, reason):
    with pytest.raises(InfeasibleDesignError, match=reason):
        evaluate(drawn((4, 4, 3), scheme, **keys), design)


def test_sides_given_as_numbers_are_a_mask():
    ones = np.ones((2, 2), complex)
    assert (~Channels(ones, ones, ones, np.array([1, 0])).transmit_side).tolist() == [False, True]
