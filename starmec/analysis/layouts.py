"""Columns laid out as a table: one grid point a row, or compactly, with one scheme a column."""

import itertools
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from starmec.analysis.columns import Column
from starmec.analysis.wording import Wording


@dataclass(frozen=True)
class Table:
    """Finished text. The first columns say what a row is: `keys` has for each whether it holds words."""

    header: list[str]
    rows: list[list[str]]
    keys: list[bool]
    notes: list[str] = field(default_factory=list)
    title: str = ""

    def holds_words(self) -> list[bool]:
        """For every column, whether it is to be aligned left."""
        return self.keys + [False] * (len(self.header) - len(self.keys))


def axes_of(statistics: xr.Dataset) -> list[str]:
    """The axes, in the order of the points: those that were fixed at a label, then the others."""
    fixed = [name for name in statistics.coords if name not in statistics.dims]
    return list(map(str, (*fixed, *statistics[next(iter(statistics.data_vars))].dims)))


def long_table(statistics: xr.Dataset, columns: list[Column], wording: Wording, axes: list[str]) -> Table:
    """One grid point a row. `axes` may leave out those that have one label."""
    points = itertools.product(*(wording.labels(statistics[axis]) for axis in axes))
    cells = zip(*(column.cells for column in columns), strict=True)
    return Table(
        [*map(wording.name, axes), *(wording.escape(column.heading) for column in columns)],
        [[*point, *map(wording.escape, row)] for point, row in zip(points, cells, strict=True)],
        _hold_words(statistics, axes),
        _notes(columns, wording),
    )


def compact_table(statistics: xr.Dataset, columns: list[Column], wording: Wording, axes: list[str]) -> Table:
    """One scheme a column, and a row for each of `columns` at each point of the other `axes`."""
    every, axes = axes_of(statistics), [axis for axis in axes if axis != "scheme"]
    has_schemes = "scheme" in every
    schemes = wording.labels(statistics["scheme"], short=True) if has_schemes else [""]
    order = np.arange(len(columns[0].cells)).reshape([statistics[axis].size for axis in every])
    order = np.moveaxis(order, every.index("scheme"), -1) if has_schemes else order
    points = itertools.product(*(wording.labels(statistics[axis]) for axis in axes))
    # A lone statistic is named once, above the table.
    named = len(columns) > 1
    rows = [
        [
            *(label if column is columns[0] else "" for label in point),
            *[wording.escape(column.heading)] * named,
            *(wording.escape(column.cells[i]) for i in places),
        ]
        for point, places in zip(points, order.reshape(-1, len(schemes)), strict=True)
        for column in columns
    ]
    return Table(
        [*map(wording.name, axes), *[""] * named, *schemes],
        rows,
        _hold_words(statistics, axes) + [True] * named,
        _notes(columns, wording),
        "" if named else wording.escape(columns[0].heading),
    )


def varying_axes(statistics: xr.Dataset) -> list[str]:
    """The axes with more than one label."""
    return [axis for axis in axes_of(statistics) if statistics[axis].size > 1]


def _hold_words(statistics: xr.Dataset, axes: list[str]) -> list[bool]:
    return [statistics[axis].dtype.kind not in "iuf" for axis in axes]


def _notes(columns: list[Column], wording: Wording) -> list[str]:
    return list(dict.fromkeys(wording.escape(note) for column in columns for note in column.notes))
