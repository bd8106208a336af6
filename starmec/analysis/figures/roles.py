"""Giving every axis a role in a figure, so that none is hidden."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from starmec.analysis.results import Labelled
from starmec.analysis.tables import label_text
from starmec.campaign.values import choice
from starmec.errors import InputError
from starmec.store.variables import Status

MOST_FACETS = 12


@dataclass(frozen=True)
class Roles:
    """The axes that a figure shows; every other one but the seed is fixed at one label."""

    x: str | None
    series: str | None
    facet: str | None

    def facets(self, data: Labelled) -> Iterator[tuple[str, Labelled]]:
        """Each panel's title and data."""
        for text, part in _along(data, self.facet):
            yield (text if self.facet in (None, "scheme") else f"{self.facet} = {text}"), part

    def curves(self, data: Labelled) -> Iterator[tuple[str, Labelled]]:
        """Each curve's name and data."""
        for text, part in _along(data, self.series):
            yield (text if self.series in (None, "scheme") else f"{self.series} = {text}"), part


def _along(data: Labelled, axis: str | None) -> Iterator[tuple[str, Labelled]]:
    if axis is None:
        yield "", data
    else:
        for i, text in enumerate(label_texts(data[axis])):
            yield text, data.isel({axis: i})


def label_texts(axis: xr.DataArray) -> list[str]:
    """An axis's labels as a figure shows them."""
    return [
        "continuous" if (axis.name, label) == ("phase_bits", 0) else label_text(label)
        for label in axis.values.tolist()
    ]


def is_scale(axis: xr.DataArray) -> bool:
    """Whether an axis's labels are points of a scale, which curves may join. Zero bits is not."""
    return axis.dtype.kind in "if" and len(axis) > 1 and "continuous" not in label_texts(axis)


def assign_roles(
    results: xr.Dataset,
    x: str | None,
    facet: str | None,
    has_x: bool = True,
    series: str = "scheme",
    fix_rest: bool = False,
) -> tuple[xr.Dataset, Roles]:
    """The results with only the seed and the shown axes left, and those axes' roles.

    By default x is the first numeric axis that varies, and the facets are the next. Axes beyond those
    are an error, or with `fix_rest` are fixed at a finished cell's labels, which the title then states.
    """
    axes = [str(axis) for axis in results.rate.dims if axis != "seed"]
    x, facet = (name and choice(name, axes, f"--{role}") for role, name in (("x", x), ("facet", facet)))
    if x and x == facet:
        raise InputError(f"{x} cannot be both x and the facets")
    free = [axis for axis in axes if results.sizes[axis] > 1 and axis not in (x, facet, series)]
    if has_x and not x:
        x = next(iter(sorted(free, key=lambda axis: results[axis].dtype.kind not in "if")), series)
        x = x if x != facet and x in axes else next((axis for axis in axes if axis != facet), None)
        if x is None:
            raise InputError("the results have no axis to put on x")
    free = [axis for axis in free if axis != x]
    if free and not facet and results.sizes[free[0]] <= MOST_FACETS:
        facet = free.pop(0)
    if free and not fix_rest:
        example = " ".join(f"--select {axis}={label_text(results[axis].values.tolist()[0])}" for axis in free)
        raise InputError(
            f"the figure has no room for {' and '.join(free)}, and will not average; add {example}"
        )
    if facet and results.sizes[facet] > MOST_FACETS:
        raise InputError(
            f"{facet} has {results.sizes[facet]} labels; --select at most {MOST_FACETS} for facets"
        )
    roles = Roles(x, series if series in axes and series not in (x, facet) else None, facet)
    return fixed_at_a_finished_cell(results, [axis for axis in axes if axis not in (x, series, facet)]), roles


def fixed_at_a_finished_cell(results: xr.Dataset, axes: list[str]) -> xr.Dataset:
    """The results at the first finished cell's labels on `axes`."""
    done = (results.status == Status.DONE).values
    if not done.any():
        raise InputError("there is no finished cell to show")
    first = dict(zip(results.status.dims, np.unravel_index(done.argmax(), done.shape), strict=True))
    return results.isel({axis: first[axis] for axis in axes})


def title_of(results: xr.Dataset) -> str:
    """The fixed labels, and how many seeds each point has."""
    fixed = (axis for axis in results.coords if axis not in results.dims)
    parts = [f"{axis} = {label_text(results[axis].item())}" for axis in fixed]
    if "seed" in results.dims:
        counts = (results.status == Status.DONE).sum("seed").values
        fewest, most = counts.min(), counts.max()
        parts.append(
            f"{most} seed{'s' * int(most != 1)}" if fewest == most else f"{fewest} to {most} seeds finished"
        )
    return ", ".join(parts)
