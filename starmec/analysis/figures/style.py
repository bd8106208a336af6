"""Sizes, fonts and line styles."""

import io
import math
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, SymmetricalLogLocator

from starmec.model.rules import SCHEME_RULES

COLUMN_IN, PAGE_IN = 3.5, 7.16

RC: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "legend.fontsize": 7.5,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "text.parse_math": False,  # users' names may hold a $
    "text.usetex": False,
    "pdf.fonttype": 42,  # IEEE refuses Type 3 fonts
    "savefig.dpi": 300,
}

# Colour, dashes, marker and marker size all differ, so curves stay apart in greyscale, and hollow markers
# of different sizes stay visible when curves coincide.
_STYLES: list[tuple[str, Any, str, float]] = [
    ("#000000", "-", "o", 6.5),
    ("#d55e00", (0, (5, 2)), "s", 3.6),
    ("#0072b2", (0, (5, 1.5, 1, 1.5)), "^", 5.0),
    ("#009e73", (0, (1, 1.2)), "D", 3.8),
    ("#b8508f", (0, (2.5, 2.5)), "x", 4.5),
    ("#c98a00", (0, (4, 1.2, 1, 1.2, 1, 1.2)), "v", 5.0),
    ("#666666", (0, (8, 2)), "+", 5.5),
    ("#3a9bd1", (0, (3, 1)), "p", 5.0),
    ("#5b3a9e", (0, (1, 2.5)), "*", 6.0),
    ("#a01818", "-", "h", 5.0),
    ("#4d7000", (0, (6, 1)), "<", 5.0),
    ("#7a4a20", (0, (2, 1)), ">", 5.0),
]


class Drawing(Figure):
    """A figure that a notebook shows even before anything has imported pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with matplotlib.rc_context(RC):
            self.savefig(image, format="png", dpi=150)
        return image.getvalue()


def line_style(name: str, names: list[str], **changes: Any) -> dict[str, Any]:
    """A built-in scheme looks the same in every figure; other series take the styles left over."""
    built_in = list(SCHEME_RULES)
    if not name:
        index = 0
    elif name in built_in:
        index = built_in.index(name)
    else:
        free = [
            i
            for i in (*range(len(built_in), len(_STYLES)), *range(len(built_in)))
            if i >= len(built_in) or built_in[i] not in names
        ]
        index = free[[other for other in names if other not in built_in].index(name) % len(free)]
    colour, dashes, marker, size = _STYLES[index]
    return {
        "color": colour,
        "linestyle": dashes,
        "marker": marker,
        "markersize": size,
        "markerfacecolor": "none",
        "markeredgewidth": 0.8,
    } | changes


def panels(count: int, heights: tuple[float, ...], title: str) -> tuple[Figure, list[list[Axes]]]:
    """A figure with `count` facets, each a stack of axes of these heights in inches, sharing their x."""
    columns = min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    figure = Drawing(
        figsize=(COLUMN_IN if count == 1 else PAGE_IN, rows * (sum(heights) + 0.35) + 0.75),
        layout="constrained",
    )
    figure.suptitle(title, wrap=True)
    grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=heights * rows)
    stacks: list[list[Axes]] = []
    for facet in range(count):
        stack: list[Axes] = []
        for level in range(len(heights)):
            place = grid[facet // columns * len(heights) + level, facet % columns]
            same_y = stacks[0][level] if stacks else None
            stack.append(figure.add_subplot(place, sharex=stack[0] if stack else None, sharey=same_y))
            stack[-1].tick_params(labelbottom=level == len(heights) - 1)
        stacks.append(stack)
    return figure, stacks


def add_legend(figure: Figure, names: list[str]) -> None:
    """A key below the axes, where it can hide no data."""
    handles = [Line2D([], [], **line_style(name, names)) for name in names]
    room = figure.get_figwidth() / (0.45 + 0.052 * max(map(len, names)))
    columns = math.ceil(len(names) / math.ceil(len(names) / max(int(room), 1)))
    figure.legend(
        handles,
        names,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        handlelength=3,
        columnspacing=1,
    )


def percent_scale(axes: Axes, smallest: float, marks: tuple[int, ...] = (1,)) -> None:
    """A y axis for percentages that span decades and may be zero: linear below `smallest`."""
    axes.set_yscale("symlog", linthresh=smallest, linscale=0.6)
    axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=smallest, subs=marks))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def axis_title(coordinate: xr.DataArray) -> str:
    """An axis in words, with its symbol or unit."""
    name, units = str(coordinate.name), coordinate.attrs.get("units", "1")
    words = coordinate.attrs.get("long_name", name)
    suffix = f" {name}" if len(name) == 1 else "" if units == "1" else f" ({units})"
    return words[0].upper() + words[1:] + suffix
