"""Giving every axis a role in a figure, so that none is hidden."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from starmec.analysis.axes import label_texts
from starmec.analysis.figures.style import DASHES
from starmec.campaign.values import choice
from starmec.errors import InputError

MOST_FACETS = 12


@dataclass(frozen=True)
class Roles:
    """The axes that a figure shows; every other one but the seed is fixed at one label.

    `series` gives the curves their colours and markers, and `dashes` gives each of them several variants.
    """

    x: str | None = None
    series: str | None = None
    facet: str | None = None
    dashes: str | None = None


def assign_roles(
    values: xr.DataArray, wanted: Roles, has_x: bool = True, fix_rest: bool = False
) -> tuple[xr.DataArray, Roles]:
    """The values with only the seed and the shown axes left, and those axes' roles.

    By default the series are the schemes, x is the first numeric axis that varies, and the facets are the
    next. Axes beyond those are an error, or with `fix_rest` are fixed at a finished cell's labels.
    """
    axes = [str(axis) for axis in values.dims if axis != "seed"]
    x, series, facet, dashes = (
        name and choice(name, axes, "--" + role.replace("dashes", "series"))
        for role, name in vars(wanted).items()
    )
    if dashes == "scheme":  # schemes keep their colours and markers
        series, dashes = dashes, series
    if x and x == facet:
        raise InputError(f"{x} cannot be both x and the facets")
    for axis in (series, dashes):
        if axis and (x, facet, series, dashes).count(axis) > 1:
            raise InputError(f"{axis} is the --series, so it cannot be --x, --y or --facet too")
    if dashes and values.sizes[dashes] > len(DASHES):
        raise InputError(
            f"{dashes} has {values.sizes[dashes]} labels; --select at most {len(DASHES)} for one panel"
        )
    free = [a for a in axes if values.sizes[a] > 1 and a not in (x, facet, dashes, series or "scheme")]
    if has_x and not x:
        by_kind = sorted(free, key=lambda axis: values[axis].dtype.kind not in "iuf")
        x = next(
            (axis for axis in (*by_kind, "scheme", *axes) if axis in set(axes) - {facet, series, dashes}),
            None,
        )
        if x is None:
            raise InputError("the results have no axis to put on x")
    free = [axis for axis in free if axis != x]
    if not series and "scheme" not in (x, facet):
        series = "scheme" if "scheme" in axes else free.pop() if free else None
    if free and not facet and values.sizes[free[0]] <= MOST_FACETS:
        facet = free.pop(0)
    if free and not fix_rest:
        example = " ".join(f"--select {axis}={label_texts(values[axis])[0]}" for axis in free)
        raise InputError(
            f"the figure cannot show the axis {' and '.join(free)} too; choose a label with {example}"
        )
    if facet and values.sizes[facet] > MOST_FACETS:
        raise InputError(
            f"{facet} has {values.sizes[facet]} labels; --select at most {MOST_FACETS} for facets"
        )
    hidden = [axis for axis in axes if axis not in (x, series, facet, dashes)]
    return fixed_at_a_finished_cell(values, hidden), Roles(x, series, facet, dashes)


def fixed_at_a_finished_cell(values: xr.DataArray, axes: list[str]) -> xr.DataArray:
    """The values at the labels on `axes` of the first cell that has one."""
    has_value = values.notnull().values
    if not has_value.any():
        raise InputError(
            f"there is no finished cell with a value of {values.name} to show; `starmec status` says why"
        )
    first = dict(zip(values.dims, np.unravel_index(has_value.argmax(), has_value.shape), strict=True))
    return values.isel({axis: first[axis] for axis in axes})
