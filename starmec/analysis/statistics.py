"""Statistics over seeds. Only finished cells count; the others are tallied beside them."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from starmec.analysis import intervals
from starmec.analysis.axes import Selection, select
from starmec.analysis.quantity import Quantity, chosen_metric
from starmec.analysis.results import Source, computed, of_scheme, results_of, values_of
from starmec.campaign.campaign import BOUND
from starmec.campaign.values import as_list, scalar
from starmec.errors import InputError
from starmec.store.variables import Status

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
MEAN = ("mean", "ci_low", "ci_high")
GAIN = ("gain", "gain_low", "gain_high")
MEDIAN_GAIN = ("gain_median", "gain_median_low", "gain_median_high")
_PERCENTAGES = (*GAIN, *MEDIAN_GAIN, "optimality_gap")
_CELLS_AT_ONCE = 100_000

Columns = dict[str, xr.DataArray]


def stats(
    source: Source,
    baseline: str | None = None,
    where: Selection = None,
    quantiles: Sequence[float] = QUANTILES,
    metric: str | None = None,
) -> xr.Dataset:
    """Statistics for each grid point, of a store, a dataset of results, or any array with a seed axis.

    They are of the variable `metric`, by default the measure of the campaign's objective, in its unit.
    `where` maps axes to the labels to keep, as in {"M": [10, 20], "scheme": "es"}.

    n, mean, ci_low, ci_high: the finished cells, their mean, and its 95% Student-t interval.
    std, q05, ...: the sample standard deviation and the quantiles.
    offload_share: the offloaded part of the summed rate. offloading_users, fairness: their means.
    pending, failed: cells left out. unconverged: finished cells, included, whose solver hit a cap.
    missing: for a metric other than the rate, finished cells that have no value of it.
    gain, gain_median, ...: with a `baseline` scheme, all that `gain` gives.
    upper_bound, optimality_gap: for the rate of a campaign with a bound, the bound's mean, and the percent
        of it by which the mean rate falls short. The optimum is proven to be no further away.
    """
    everything = results_of(source)
    results = select(everything, where)
    values = values_of(results, chosen_metric(results, metric))
    quantity = Quantity.of(values)
    levels = [scalar(level, float, "quantiles", ge=0, le=1) for level in as_list(quantiles)]
    means, spread = mean_interval(values), over_seeds(partial(intervals.spread, levels=levels), values)
    gains = {}
    if baseline is not None:
        gains = _gains(values, values_of(of_scheme(everything, baseline), quantity.name), quantity.sign)
    # Programs read columns by position: the mean gain stands beside the mean, and the rest of it last.
    beside_mean = {name: gains[name] for name in gains if name in (*GAIN, "n_paired")}
    columns = means | beside_mean | spread | _cell_columns(results, values) | gains
    if quantity.name == "rate" and BOUND in results:
        columns |= _bound_columns(values, values_of(results, BOUND))
    return as_dataset(columns, quantity, (*MEAN, *spread, BOUND))


def gain(rate: xr.DataArray, baseline: xr.DataArray, lower_is_better: bool | None = None) -> xr.Dataset:
    """The gain of `rate` over `baseline` in percent, paired by seed. It is positive where `rate` is better.

    gain, gain_low, gain_high: over the n_paired seeds that both have, R = mean(rate) / mean(baseline) and
        gain = 100 (R - 1). The 95% interval is Student's t for rate - R baseline: the delta method.
    skewed: that interval should not be trusted, since rare seeds decide the mean.
    gain_median, gain_median_low, gain_median_high: the median of the seeds' own gains, with an interval
        of at least 95% for any distribution. It needs six seeds.
    win_share: the share of the seeds on which `rate` is strictly better.

    lower_is_better: makes the gain a saving, 100 (1 - R). By default it holds for latency and energy.
    """
    rate, baseline = computed(rate), computed(baseline)
    quantity = Quantity.of(rate)
    if lower_is_better is not None:
        quantity = replace(quantity, lower_is_better=lower_is_better)
    return as_dataset(_gains(rate, baseline, quantity.sign), quantity)


def mean_interval(values: xr.DataArray) -> Columns:
    """n, mean, ci_low and ci_high over the seeds that are not NaN."""
    return over_seeds(intervals.mean_interval, values)


def over_seeds(estimate: Callable[..., intervals.Estimates], *arrays: xr.DataArray) -> Columns:
    """Apply one of `intervals` to the labels that arrays in memory share, a block of points at a time."""
    if any("seed" not in array.dims for array in arrays):
        raise InputError("statistics need a seed axis")
    shared = xr.broadcast(*xr.align(*arrays, copy=False)) if len(arrays) > 1 else arrays
    if not shared[0].size:
        raise InputError("there are no cells to compare" if len(arrays) > 1 else "there are no cells")
    point = shared[0].isel(seed=0, drop=True)
    samples = [array.transpose(*point.dims, "seed").values.reshape(point.size, -1) for array in shared]
    step = max(_CELLS_AT_ONCE // shared[0].sizes["seed"], 1)
    # A point with no cell, or one, rightly gives NaN.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        blocks = [
            estimate(*(np.ascontiguousarray(sample[first : first + step], float) for sample in samples))
            for first in range(0, point.size, step)
        ]
    joined = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return {
        name: xr.DataArray(column.reshape(point.shape), point.coords, point.dims)
        for name, column in joined.items()
    }


def _gains(values: xr.DataArray, base: xr.DataArray, sign: int) -> Columns:
    columns = over_seeds(partial(intervals.mean_gain, sign=sign), values, base)
    skewed = columns.pop("skewed")
    return columns | over_seeds(partial(intervals.median_gain, sign=sign), values, base) | {"skewed": skewed}


def _cell_columns(results: xr.Dataset, values: xr.DataArray) -> Columns:
    """What a store says of the cells, whichever quantity is shown. A bare array says none of it."""

    def mean(name: str) -> xr.DataArray:
        return over_seeds(lambda x: {name: np.nanmean(x, -1)}, values_of(results, name))[name]

    columns = {}
    if "offload_rate" in results and "rate" in results:
        columns["offload_share"] = mean("offload_rate") / mean("rate")
    columns |= {name: mean(name) for name in ("offloading_users", "fairness") if name in results}
    if "status" in results:
        status = computed(results.status)
        columns["pending"] = (status == Status.PENDING).sum("seed")
        columns["failed"] = (status == Status.FAILED).sum("seed")
        if "converged" in results:
            columns["unconverged"] = (values_of(results, "converged") == 0).sum("seed")
        if values.name != "rate":
            columns["missing"] = ((status == Status.DONE) & values.isnull()).sum("seed")
    return columns


def _bound_columns(rate: xr.DataArray, bound: xr.DataArray) -> Columns:
    shortfall = over_seeds(partial(intervals.mean_gain, sign=-1), rate, bound)
    return {BOUND: mean_interval(bound)["mean"], "optimality_gap": shortfall["gain"]}


def as_dataset(columns: Columns, quantity: Quantity, in_its_units: Sequence[str] = MEAN) -> xr.Dataset:
    """Columns with their units. An axis named like one, such as a parameter `gain`, gets an underscore."""
    variables = {}
    for name, column in columns.items():
        units = quantity.stored_units if name in in_its_units else "%" if name in _PERCENTAGES else "1"
        column = column.rename({axis: f"{axis}_" for axis in column.coords if axis in columns})
        variables[name] = column.drop_attrs(deep=False).assign_attrs(units=units)
    return xr.Dataset(variables, attrs=quantity.attributes())
