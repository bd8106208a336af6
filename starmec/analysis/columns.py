"""Statistics as rounded columns for people, with the notes that their marks need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from starmec.analysis.quantity import Quantity
from starmec.analysis.statistics import GAIN, MEAN, MEDIAN_GAIN
from starmec.campaign.campaign import BOUND
from starmec.campaign.values import as_list, choice
from starmec.errors import InputError

RANGES = {"interval": MEAN[1:], "gain_interval": GAIN[1:], "gain_median_interval": MEDIAN_GAIN[1:]}
SKEWED_NOTE = "* Skewed: a few seeds may decide this mean gain, so its interval may be too narrow."
OUTSIDE_NOTE = "outside: no bound is stored. It omits turns and cancellation; a resume fills in the rest."

GAIN_COLUMNS = ("gain", "gain_interval", "n_paired", "gain_median", "gain_median_interval", "win_share")
_USUAL = (
    *("n", "mean", "interval", *GAIN_COLUMNS, "optimality_gap", "q05", "q50", "q95"),
    *("offload_share", "offloading_users", "fairness", "pending", "failed", "missing", "unconverged"),
)
_ONLY_IF_ANY = ("pending", "failed", "missing", "unconverged")

_HEADINGS = {
    "interval": "95% interval",
    "gain": "gain (%)",
    "gain_interval": "gain interval",
    "n_paired": "pairs",
    "gain_median": "median gain (%)",
    "gain_median_interval": "median interval",
    "win_share": "won (%)",
    "optimality_gap": "from optimum (%)",
    "offload_share": "offloaded (%)",
    "offloading_users": "users on",
}
# The factor and format of the columns that are neither counts nor in the quantity's unit.
_FORMATS = dict.fromkeys((*GAIN, *MEDIAN_GAIN), (1, "+.3f")) | {
    "win_share": (100, ".0f"),
    "optimality_gap": (1, ".2f"),
    "offload_share": (100, ".1f"),
    "offloading_users": (1, ".2f"),
    "fairness": (1, ".3f"),
}


@dataclass(frozen=True)
class Column:
    """One statistic's text at each grid point, in the order of the points."""

    heading: str
    cells: list[str]
    notes: list[str] = field(default_factory=list)


def quantity_of(statistics: xr.Dataset) -> Quantity:
    """The quantity that the result of `stats` is about. The result of `gain` has none but its gain."""
    values = statistics["mean" if "mean" in statistics else next(iter(statistics.data_vars))]
    return Quantity.of(values.rename(statistics.attrs.get("metric", "rate")).assign_attrs(statistics.attrs))


def usual_columns(statistics: xr.Dataset) -> list[str]:
    """The main columns. Counts of what went wrong appear if there is any."""
    names = [name for name in _USUAL if name in _available(statistics)]
    idle = [name for name in _ONLY_IF_ANY if name in names and not statistics[name].any()]
    if "n_paired" in names and "n" in names and (statistics["n_paired"] == statistics["n"]).all():
        idle.append("n_paired")
    return [name for name in names if name not in idle]


def chosen_columns(statistics: xr.Dataset, names: Sequence[str]) -> list[str]:
    """The columns that a user asked for."""
    if not as_list(names):
        raise InputError("--columns: name at least one")
    for name in as_list(names):
        if name in GAIN_COLUMNS and name not in _available(statistics):
            raise InputError(f"--columns: {name} needs --baseline")
    return [choice(name, _available(statistics), "--columns") for name in as_list(names)]


def _available(statistics: xr.Dataset) -> list[str]:
    ranges = [name for name, (low, _) in RANGES.items() if low in statistics]
    return [*map(str, statistics.data_vars), *ranges]


def column(statistics: xr.Dataset, name: str, decimals: int = 3) -> Column:
    """A statistic or a range of two. The quantity gets `decimals`, and its quantiles two."""
    quantity = quantity_of(statistics)
    heading = quantity.with_units(name) if name in ("mean", BOUND) else _HEADINGS.get(name, name)
    limits = [_numbers(statistics[part], quantity, decimals) for part in RANGES.get(name, [name])]
    cells = ["-" if None in texts else " to ".join(map(str, texts)) for texts in zip(*limits, strict=True)]
    if name in ("gain", "gain_interval") and "skewed" in statistics and statistics["skewed"].any():
        flags = statistics["skewed"].values.ravel()
        return Column(
            heading, [cell + "*" * int(flag) for cell, flag in zip(cells, flags, strict=True)], [SKEWED_NOTE]
        )
    if name in ("optimality_gap", BOUND):
        outside = (statistics[name].isnull() & (statistics["n"] > 0)).values.ravel()
        cells = ["outside" if flag else cell for cell, flag in zip(cells, outside, strict=True)]
        return Column(heading, cells, [OUTSIDE_NOTE] * bool(outside.any()))
    return Column(heading, cells)


def _numbers(values: xr.DataArray, quantity: Quantity, decimals: int) -> list[str | None]:
    numbers = np.ravel(values.values).tolist()
    if values.dtype.kind != "f":
        return list(map(str, numbers))
    digits = decimals if values.name in (*MEAN, BOUND) else 2
    factor, spec = _FORMATS.get(str(values.name), (1 / quantity.scale, quantity.number_format(digits)))
    return [None if math.isnan(number) else format(factor * number, spec) for number in numbers]
