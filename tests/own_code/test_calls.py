"""What a call of a user's function is given, and what is said of its result."""

import random
from dataclasses import dataclass, replace
from random import uniform

import numpy as np
import pytest

import starmec
from starmec import Channels, Design, Problem, Scenario, StarmecWarning
from tests.commands import assert_same_bits, read, tiny
from tests.study import run_here

pytestmark = pytest.mark.slow


def drawing(problem):
    return Design(np.ones(3), np.zeros(3), [np.random.rand(), uniform(0, 1)])


def global_links(rng, M, N, K, scenario):
    return Channels(*(1e-4 * np.random.randn(*size) for size in ((N, K), (M, K), (M, N))), np.arange(K) % 2)


DRAWN = {"channels": {"function": global_links}, "metrics": {"luck": lambda p, result: random.random()}}


@pytest.mark.filterwarnings("error::starmec.StarmecWarning")
@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_global_generators_depend_on_the_seed_alone_and_the_callers_are_left(workers):
    np.random.seed(5), random.seed(5)
    run_here(tiny(scheme="m") | DRAWN, "once.zarr", schemes={"m": drawing})
    solved = starmec.solve(starmec.draw(3, 2, 2, seed=2, channels=global_links), drawing)
    for seeds in (1, 3):
        campaign = tiny(scheme="m", seeds=seeds) | DRAWN
        starmec.run(campaign, "a.zarr", schemes={"m": drawing}, workers=workers, progress=False)
    assert (np.random.rand(), random.random()) == (np.random.RandomState(5).rand(), random.Random(5).random())
    assert_same_bits("a.zarr", "once.zarr")
    assert read("a.zarr").rate.sel(seed=2).item() == solved.rate
    drawn = [
        *read("a.zarr", "solutions/M3_N2_K2").energy_fraction.values.flat,
        *read("a.zarr").luck.values.flat,
    ]
    assert len(set(drawn)) == 9


def test_random_restarts_inside_a_scheme_differ():
    rates = set()

    def restarts(problem):
        rates.update(starmec.solve(problem, drawing).rate for _ in range(3))
        return drawing(problem)

    starmec.solve(starmec.draw(3, 2, 2), restarts)
    assert len(rates) == 3


def test_identical_channels_for_different_seeds_get_a_warning():
    def stuck(*arguments):
        np.random.seed(0)
        return global_links(*arguments)

    with pytest.warns(StarmecWarning, match="different seeds identical channels"):
        run_here(tiny(scheme="m") | {"channels": {"function": stuck}}, schemes={"m": drawing})


def test_a_problem_that_a_scheme_rebuilds_gets_no_second_error():
    def rebuilds(problem):
        links = problem.channels
        rebuilt = Problem(Channels(links.h_d, links.h_s, links.G, links.transmit_side), problem.scenario)
        assert np.array_equal(rebuilt.as_seen().channels.h_d, links.h_d)
        for truth in (replace(rebuilt, is_estimate=False), starmec.draw(3, 2, 2, 1, problem.scenario)):
            assert not np.array_equal(truth.as_seen().channels.h_d, truth.channels.h_d)
        return drawing(problem)

    assert starmec.solve(starmec.draw(3, 2, 2, scenario=Scenario(csi_error=0.1)), rebuilds).rate > 0


def test_constraints_beside_a_built_in_scheme_get_a_warning():
    with pytest.warns(StarmecWarning, match="ignores constraints='ms'"):
        starmec.solve(starmec.draw(3, 2, 2), "es", constraints="ms")


@pytest.mark.parametrize("workers", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_the_further_fields_of_a_design_get_one_warning(workers):
    @dataclass(frozen=True)
    class Richer(Design):
        power: float = 1.0

    def scheme(problem):
        return Richer(**vars(drawing(problem)))

    with pytest.warns(StarmecWarning, match="power will be lost") as caught:
        starmec.run(tiny(scheme="m"), "a.zarr", schemes={"m": scheme}, workers=workers, progress=False)
    assert sum("power" in str(warning.message) for warning in caught) == 1


def test_a_model_draws_the_same_in_every_call_of_a_cell():
    def noisy(problem, x):
        return {"cost": x.real("p", (), 0, 1) + np.random.rand(), "other": random.random()}

    model = starmec.Model(noisy, minimise="cost")
    first, again, other = (model.evaluate(starmec.draw(1, 1, 1, s), {"p": 0}).measures for s in (0, 0, 1))
    assert first == again
    assert all(first[name] != other[name] for name in first)
