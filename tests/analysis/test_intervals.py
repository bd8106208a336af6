"""near_tie.npz holds the rates that `joint` reached for seeds 0 to 2999 at (30, 10, 8)."""

import numpy as np
import pytest
import scipy.stats
import xarray as xr

import starmec
from tests.commands import ROOT

RATES = dict(np.load(ROOT / "tests/data/near_tie.npz"))


def gain(x, base, **options):
    dims = ("trial", "seed")[-np.ndim(x) :]
    return starmec.gain(*(xr.DataArray(np.array(v, float), dims=dims) for v in (x, base)), **options)


def resampled(scheme, baseline, seeds):
    chosen = np.random.default_rng(0).integers(3000, size=(1000, seeds))
    return RATES[scheme][chosen], RATES[baseline][chosen]


@pytest.mark.parametrize("seeds", [20, 50, 200])
def test_in_a_near_tie_the_median_is_covered_and_wrong_mean_intervals_are_flagged(seeds):
    x, base = RATES["zero_forcing"], RATES["es"]
    mean, median = 100 * (x.mean() / base.mean() - 1), 100 * np.median(x / base - 1)
    found = gain(*resampled("zero_forcing", "es", seeds))
    assert ((found.gain_median_low <= median) & (median <= found.gain_median_high)).mean() > 0.94
    is_wrong = (mean < found.gain_low) | (found.gain_high < mean)
    assert is_wrong.mean() > 0.3
    assert found.skewed[is_wrong].mean() > 0.9


def test_sound_intervals_are_seldom_flagged():
    assert gain(*resampled("es", "conventional", 200)).skewed.mean() < 0.02
    _, base = resampled("es", "es", 50)
    for noise in (1e3, 1e6):
        x = base + np.random.default_rng(1).normal(0, noise, base.shape)
        assert gain(x, base).skewed.mean() < 0.08
    assert not gain(1.1 * base, base).skewed.any()


@pytest.mark.parametrize("seeds", [6, 7, 8, 9, 17, 100, 3000])
def test_the_median_interval_is_the_sign_tests(seeds):
    x, base = RATES["es"][:seeds], RATES["conventional"][:seeds]
    gains, found = 100 * (x / base - 1), gain(x, base)
    expected = scipy.stats.quantile_test(gains).confidence_interval()
    assert [found.gain_median_low, found.gain_median_high] == pytest.approx(list(expected))
    assert (found.gain_median, found.win_share) == (pytest.approx(np.median(gains)), (x > base).mean())


def test_five_pairs_give_a_median_but_no_interval():
    found = gain([2, 3, 1, 1, 0.5, np.nan], [1] * 6)
    assert (found.n_paired, found.gain_median, found.win_share) == (5, 0, 0.4)
    assert found.gain_median_low.isnull() and found.gain_median_high.isnull()


def test_a_gain_is_positive_for_the_better_one():
    saving = gain([1, 3], [2, 6], lower_is_better=True)
    assert (saving.gain, saving.gain_median, saving.win_share) == (50, 50, 1)
    assert gain([-1, -3], [-2, -6]).gain == 50
    odd = gain([1, np.inf, 0], [np.inf, np.inf, 0], lower_is_better=True)
    assert (odd.n_paired, odd.gain_median, odd.win_share) == (3, 0, 1 / 3)
