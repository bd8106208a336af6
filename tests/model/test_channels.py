import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from starmec.model.channels import Shape, draw_channels
from starmec.model.scenario import CHANNEL_KEYS, SCENARIO_KEYS, Scenario

AP, SURFACE = np.array([0, 0, 15]), np.array([75, 0, 15])
sizes = st.tuples(*[st.integers(1, 9)] * 3)


@pytest.fixture(scope="module")
def draws():
    return [draw_channels(Scenario(), seed, Shape(6, 4, 4)) for seed in range(1500)]


def stacked(draws, name):
    return np.array([getattr(channels, name) for channels in draws])


def assert_standard_complex_normal(z):
    for part in (z.real, z.imag):
        assert stats.kstest(part.ravel() * np.sqrt(2), "norm").pvalue > 1e-3
    entries = z.reshape(len(z), -1)
    covariance = entries.conj().T @ entries / len(z)
    assert abs(covariance - np.eye(len(covariance))).max() < 0.12


def test_users_are_uniform_in_their_squares(draws):
    offsets = stacked(draws, "user_position") - [[45, 0, 0], [95, 0, 0]] * 2
    assert stats.kstest(offsets[..., :2].ravel(), "uniform", args=(-25, 50)).pvalue > 1e-3
    assert not offsets[..., 2].any()
    assert draws[0].transmit_side.tolist() == [True, False, True, False]


def test_direct_link_is_rayleigh_with_its_path_loss(draws):
    distance = np.linalg.norm(stacked(draws, "user_position") - AP, axis=-1)
    assert_standard_complex_normal(stacked(draws, "h_d") / np.sqrt(1e-3 * distance**-3.67)[:, None])


def test_surface_link_is_rician_around_the_steering_vector(draws):
    offset = stacked(draws, "user_position") - SURFACE
    distance = np.linalg.norm(offset, axis=-1)[:, None]
    steering = np.exp(1j * np.pi * np.arange(6)[:, None] * offset[:, None, :, 1] / distance)
    fading = stacked(draws, "h_s") / np.sqrt(1e-3 * distance**-2.5)
    assert_standard_complex_normal((fading - np.sqrt(3 / 4) * steering) * 2)


def test_backhaul_is_rician_at_30_db(draws):
    fading = stacked(draws, "G") / np.sqrt(1e-3 / 75**2)
    assert_standard_complex_normal((fading - np.sqrt(1000 / 1001)) * np.sqrt(1001))


@given(st.integers(0, 2**63 - 1), sizes, sizes)
def test_a_larger_shape_keeps_the_smaller_realisation(seed, shape, growth):
    M, N, K = shape
    small = draw_channels(Scenario(), seed, Shape(*shape))
    large = draw_channels(Scenario(), seed, Shape(*np.add(shape, growth)))
    assert np.array_equal(small.h_d, large.h_d[:N, :K])
    assert np.array_equal(small.h_s, large.h_s[:M, :K])
    assert np.array_equal(small.G, large.G[:M, :N])
    assert np.array_equal(small.user_position, large.user_position[:K])


@pytest.mark.parametrize("key", SCENARIO_KEYS)
def test_exactly_the_channel_keys_change_channels(key):
    default = SCENARIO_KEYS[key].default
    other = "other" if isinstance(default, str) else np.add(default, 1)
    before, after = (draw_channels(s, 0, Shape(3, 3, 3)) for s in (Scenario(), Scenario(**{key: other})))
    same = all(np.array_equal(getattr(before, name), getattr(after, name)) for name in ("h_d", "h_s", "G"))
    assert same == (key not in CHANNEL_KEYS)
