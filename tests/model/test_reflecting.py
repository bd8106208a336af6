"""An ordinary surface, which only reflects."""

from dataclasses import replace

import numpy as np
import pytest

import starmec
from tests.problems import drawn


def test_reflect_changes_the_sides_and_nothing_else():
    usual, reflecting = drawn((6, 3, 4)).channels, drawn((6, 3, 4), sides="reflect").channels
    assert not reflecting.transmit_side.any()
    for link in ("h_d", "h_s", "G"):
        assert np.array_equal(getattr(usual, link), getattr(reflecting, link))


def test_an_element_that_transmits_is_refused():
    design = starmec.Design(np.array([0, 0.6]), np.array([1, 0.8]), np.full(2, 0.5))
    with pytest.raises(starmec.InfeasibleDesignError, match=r"must wholly reflect .* index 1"):
        starmec.evaluate(drawn((2, 2, 2), "reflect_only"), design)


@pytest.mark.parametrize("solver", ["joint", pytest.param("bcd", marks=pytest.mark.slow)])
def test_one_user_gets_the_sum_of_all_paths_in_phase(solver):
    problem = drawn((6, 1, 1), sides="reflect", direct_loss_db=20.0)
    design, c = starmec.solve(problem, "reflect_only", solver=solver).design, problem.channels
    in_phase = abs(c.h_d[0, 0]) + abs(c.G * c.h_s).sum()
    assert abs(c.effective(design.phi_t, design.phi_r)[0, 0]) == pytest.approx(in_phase, rel=1e-4)


@pytest.mark.parametrize("scheme", ["reflect_only", "reflect_random"])
def test_users_behind_the_surface_have_only_their_direct_link(scheme):
    problem = drawn((6, 3, 2))
    problem = replace(problem, channels=replace(problem.channels, transmit_side=np.ones(2, bool)))
    assert starmec.solve(problem, scheme).rate == pytest.approx(starmec.solve(problem, "no_ris").rate)


def test_random_phases_lie_on_the_grid_and_a_larger_surface_keeps_them():
    small, large = (starmec.solve(drawn((M, 2, 2), phase_bits=2), "reflect_random").design for M in (8, 40))
    assert np.array_equal(small.phi_r, large.phi_r[:8])
    assert set(np.round(large.phi_r, 9)) == {1, 1j, -1, -1j}
    assert not large.phi_t.any()


def test_the_bound_covers_it():
    problem = drawn((6, 3, 2), "reflect_only", sides="reflect")
    assert starmec.solve(problem, "reflect_only").rate <= starmec.upper_bound(problem)
