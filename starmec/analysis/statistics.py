"""Statistics over seeds. Only finished cells count; the others are tallied beside them."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from starmec.analysis.results import Selection, Source, computed, position_of, results_of, select
from starmec.campaign.values import scalar
from starmec.errors import InputError
from starmec.store.variables import Status

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_UPPER_TAIL = 0.975


def stats(
    source: Source,
    baseline: str | None = None,
    where: Selection = None,
    quantiles: Sequence[float] = QUANTILES,
) -> xr.Dataset:
    """Statistics of the rate for each grid point, from a store or a dataset of results.

    n, mean, ci_low, ci_high: the finished cells, their mean in bit/s, and its 95% Student-t interval.
    gain, gain_low, gain_high, n_paired: with a `baseline` scheme, as in `gain`.
    std, q05, ...: the sample standard deviation and the quantiles.
    offload_share: the offloaded part of the summed rate. offloading_users, fairness: their means.
    pending, failed: cells left out. unconverged: finished cells, included, whose solver hit a cap.
    `where` maps axes to the labels to keep, as in {"M": [10, 20], "scheme": "es"}.
    """
    everything = results_of(source)
    results = select(everything, where)
    done = results.status == Status.DONE
    rate = results.rate.where(done)
    parts = [mean_interval(rate)]
    if baseline is not None:
        parts.append(_paired(rate, baseline_rate(everything, baseline)))
    levels = [scalar(level, float, "quantiles", ge=0, le=1) for level in quantiles]
    names = ["std", *(f"q{100 * level:02g}" for level in levels)]
    parts.append(
        _over_seeds(lambda x: [np.nanstd(x, -1, ddof=1), *np.nanquantile(x, levels, -1)], names, rate)
    )
    summary = xr.merge(parts, compat="override", join="exact")
    count = summary.n.where(summary.n > 0)
    summary["offload_share"] = results.offload_rate.where(done).sum("seed") / (count * summary["mean"])
    for name in ("offloading_users", "fairness"):
        summary[name] = results[name].where(done).astype(float).sum("seed") / count
    summary["pending"] = (results.status == Status.PENDING).sum("seed")
    summary["failed"] = (results.status == Status.FAILED).sum("seed")
    summary["unconverged"] = (done & ~results.converged).sum("seed")
    for key, variable in summary.data_vars.items():
        is_rate = key in ("mean", "ci_low", "ci_high", *names)
        variable.attrs = {"units": "bit/s" if is_rate else "%" if str(key).startswith("gain") else "1"}
    return computed(summary)


def gain(rate: xr.DataArray, baseline: xr.DataArray) -> xr.Dataset:
    """The gain of `rate` over `baseline` in percent, paired by seed, with its 95% interval.

    Over the n_paired seeds that both have, R = mean(rate) / mean(baseline) and gain = 100 (R - 1). The
    interval is Student's t for the residuals rate - R baseline, divided by mean(baseline): the delta method.
    """
    return computed(_paired(rate, baseline))


def baseline_rate(results: xr.Dataset, scheme: str) -> xr.DataArray:
    """The finished rates of one scheme, without the scheme axis."""
    if "scheme" not in results.dims:
        raise InputError("a baseline needs results with a scheme axis")
    chosen = results.isel(scheme=position_of(results, "scheme", scheme), drop=True)
    return chosen.rate.where(chosen.status == Status.DONE)


def mean_interval(rate: xr.DataArray) -> xr.Dataset:
    """n, mean, ci_low and ci_high over the seeds that are not NaN; lazy if `rate` is."""

    def interval(x: np.ndarray) -> list[np.ndarray]:
        mean, half = np.nanmean(x, -1), _half_width(x)
        return [np.isfinite(x).sum(-1), mean, mean - half, mean + half]

    summary = _over_seeds(interval, ["n", "mean", "ci_low", "ci_high"], rate)
    return summary.assign(n=summary.n.astype(int))


def _paired(rate: xr.DataArray, baseline: xr.DataArray) -> xr.Dataset:
    def interval(x: np.ndarray, base: np.ndarray) -> list[np.ndarray]:
        both = np.isfinite(x) & np.isfinite(base)
        x, base = np.where(both, x, np.nan), np.where(both, base, np.nan)
        scale = np.nanmean(base, -1)
        ratio = np.nanmean(x, -1) / scale
        percent, half = 100 * (ratio - 1), 100 * _half_width(x - ratio[..., None] * base) / scale
        return [percent, percent - half, percent + half, both.sum(-1)]

    summary = _over_seeds(interval, ["gain", "gain_low", "gain_high", "n_paired"], *xr.align(rate, baseline))
    return summary.assign(n_paired=summary.n_paired.astype(int))


def _half_width(x: np.ndarray) -> np.ndarray:
    n = np.isfinite(x).sum(-1)
    return stdtrit(n - 1, _UPPER_TAIL) * np.nanstd(x, -1, ddof=1) / np.sqrt(n)


def _over_seeds(
    reduce: Callable[..., list[np.ndarray]], names: list[str], *arrays: xr.DataArray
) -> xr.Dataset:
    """Apply `reduce`, which gives one array for each name, to one block of grid points at a time."""
    if any("seed" not in array.dims for array in arrays):
        raise InputError("statistics need a seed axis")

    def stacked(*blocks: np.ndarray) -> np.ndarray:
        # A point with no cell, or one, rightly gives NaN.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return np.stack(reduce(*blocks), axis=-1)

    result = xr.apply_ufunc(
        stacked,
        *(array.chunk(seed=-1) if array.chunks else array for array in arrays),
        input_core_dims=[["seed"]] * len(arrays),
        output_core_dims=[["statistic"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"statistic": len(names)}},
    )
    summary = xr.Dataset({name: result.isel(statistic=i) for i, name in enumerate(names)})
    return summary.assign_coords(
        {
            axis: summary[axis].assign_attrs(arrays[0][axis].attrs)
            for axis in summary.coords
            if axis in arrays[0].coords
        }
    )
