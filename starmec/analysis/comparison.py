"""How a scheme is compared with a baseline: in percent, or by the difference where percent has no meaning."""

import numpy as np
import xarray as xr

from starmec.analysis import intervals
from starmec.analysis.quantity import Quantity, decibels
from starmec.model.arrays import Real


def needs_differences(quantity: Quantity, values: xr.DataArray, base: xr.DataArray) -> bool:
    """Whether the quantity is in decibels, a value is negative, or the baseline is zero at a grid point."""
    is_zero = (base == 0).any("seed") & ~(base > 0).any("seed")
    return quantity.is_decibels or bool((values < 0).any() or (base < 0).any() or is_zero.any())


def mean_difference(x: Real, base: Real, quantity: Quantity) -> intervals.Estimates:
    """The paired mean of `x` less that of `base`, after each mean is put in the unit that was asked for."""
    if not quantity.asked_units:
        return intervals.mean_difference(x, base)
    gain = intervals.mean_gain(x, base, sign=1)
    ratio = 1 + gain["gain"] / 100
    # The delta method once more: 10 log10(R) has the slope 10 / (R ln 10).
    middle, half = decibels(ratio), 10 / np.log(10) * (gain["gain_high"] - gain["gain"]) / 100 / ratio
    return intervals.around("difference", middle, half) | {"skewed": gain["skewed"]}


def median_difference(x: Real, base: Real, quantity: Quantity) -> intervals.Estimates:
    """The median of the seeds' own differences, in the unit that was asked for."""
    return intervals.median_difference(quantity.converted(x), quantity.converted(base))
