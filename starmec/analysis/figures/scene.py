"""What a figure shows, and the frame that every kind shares: panels, title and legend."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from starmec.analysis.axes import label_texts
from starmec.analysis.figures.drawing import COLUMN_IN, PAGE_IN, Drawing, plain
from starmec.analysis.figures.roles import Roles
from starmec.analysis.figures.style import inches, line_style, wrapped
from starmec.analysis.quantity import Quantity
from starmec.analysis.wording import Labels, Wording

_LEGEND_ROW_IN, _HANDLE_IN = 0.15, 0.42
_DAGGER = "\N{DAGGER}"


@dataclass(frozen=True)
class Look:
    """The user's choices that change no number. None leaves a choice to the data."""

    labels: Labels = None
    bands: bool = True
    second_panel: bool | None = None
    title: bool = True
    log_x: bool | None = None
    log_y: bool | None = None


@dataclass(frozen=True)
class Scene:
    """`values` have the seed and the axes of `roles`. `outside` are the schemes that a bound leaves out."""

    values: xr.DataArray
    quantity: Quantity
    roles: Roles
    look: Look
    outside: frozenset[str] = frozenset()

    @property
    def words(self) -> Wording:
        """Names, ready for Matplotlib."""
        return Wording(self.look.labels, plain, as_in_papers=True)

    @property
    def series(self) -> list[str]:
        """The key of each curve's style."""
        return label_texts(self.values[self.roles.series]) if self.roles.series else [""]

    @property
    def grid(self) -> tuple[int, int]:
        """The rows and columns of facets."""
        count = self.values.sizes[self.roles.facet] if self.roles.facet else 1
        columns = min(count, 2 if count == 4 else 3)
        return math.ceil(count / columns), columns

    @property
    def width(self) -> float:
        """Of the figure, in inches."""
        return COLUMN_IN if self.grid == (1, 1) else PAGE_IN

    @property
    def panel_width(self) -> float:
        """About how long an x axis is, in inches."""
        return self.width / self.grid[1] - 0.55

    def facets(self, data: xr.DataArray) -> list[xr.DataArray]:
        """Each panel's data."""
        axis = self.roles.facet
        return [data.isel({axis: i}) for i in range(data.sizes[axis])] if axis else [data]

    def curves(self, data: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
        """Each curve's key and data."""
        axis = self.roles.series
        for i, key in enumerate(label_texts(data[axis]) if axis else [""]):
            yield key, data.isel({axis: i}) if axis else data

    def daggered(self, axis: str, texts: list[str]) -> list[str]:
        """The texts of an axis's labels, with a dagger for a scheme outside the bound."""
        keys = label_texts(self.values[axis])
        return [
            text + f" {_DAGGER}" * (axis == "scheme" and key in self.outside)
            for key, text in zip(keys, texts, strict=True)
        ]

    def blank(self, height: float) -> Drawing:
        """A figure with only its title: the fixed labels, and how many seeds each point has."""
        figure = Drawing(figsize=(self.width, height + 0.2 * self.look.title), layout="constrained")
        values = self.values
        parts = [self.words.entries(values[axis])[0] for axis in values.coords if axis not in values.dims]
        if "seed" in values.dims:
            counts = values.notnull().sum("seed").values
            fewest, most = counts.min(), counts.max()
            parts.append(
                f"{most} seed{'s' * int(most != 1)}"
                if fewest == most
                else f"{fewest} to {most} seeds finished"
            )
        if self.look.title:
            figure.suptitle(wrapped(parts, self.width - 0.2, ", "))
        return figure

    def panels(self, *heights: float) -> tuple[Drawing, list[list[Axes]]]:
        """A figure with a stack of axes of these heights in inches for each facet. A stack shares its x."""
        rows, columns = self.grid
        figure = self.blank(rows * (sum(heights) + 0.35) + 0.1)
        grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=heights * rows)
        stacks: list[list[Axes]] = []
        for facet, heading in enumerate(
            self.words.entries(self.values[self.roles.facet]) if self.roles.facet else [""]
        ):
            stack: list[Axes] = []
            for level in range(len(heights)):
                place = grid[facet // columns * len(heights) + level, facet % columns]
                same_y = stacks[0][level] if stacks else None
                stack.append(figure.add_subplot(place, sharex=stack[0] if stack else None, sharey=same_y))
                stack[-1].tick_params(labelbottom=level == len(heights) - 1)
            # A given height spares Matplotlib from measuring every tick to place the title.
            stack[0].set_title(heading, y=1)
            stacks.append(stack)
        return figure, stacks

    def title_y(self, stacks: list[list[Axes]], level: int, title: str) -> None:
        """Name the y axis at the start of each row."""
        for stack in stacks[:: self.grid[1]]:
            stack[level].set_ylabel(title)

    def add_legend(self, figure: Drawing, marks: dict[str, Line2D] | None = None) -> None:
        """A key to the series and to further `marks`, below the axes, where it can hide no data."""
        entries = []
        if axis := self.roles.series:
            texts = self.daggered(axis, self.words.entries(self.values[axis]))
            entries = [
                (text, Line2D([], [], **line_style(key, self.series)))
                for key, text in zip(self.series, texts, strict=True)
            ]
        entries += [(f"{_DAGGER} outside the bound", Line2D([], [], linestyle="none"))] * bool(self.outside)
        entries += (marks or {}).items()
        if not entries:
            return
        texts, handles = map(list, zip(*entries, strict=True))
        rows = next(
            (rows for rows in range(1, len(texts)) if _legend_width(texts, rows) <= self.width), len(texts)
        )
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_IN * rows)
        figure.legend(
            handles,
            texts,
            loc="outside lower center",
            ncols=math.ceil(len(texts) / rows),
            frameon=False,
            handlelength=2.6,
            handletextpad=0.5,
            columnspacing=0.9,
            labelspacing=0.35,
            borderpad=0,
        )


def _legend_width(texts: list[str], rows: int) -> float:
    columns = np.array_split(list(map(inches, texts)), math.ceil(len(texts) / rows))
    return sum(_HANDLE_IN + 0.92 * column.max() for column in columns)
