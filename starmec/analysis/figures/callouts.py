"""Texts beside points, placed so that none covers another or a point."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.transforms import Bbox

from starmec.model.arrays import Real

# In points: half the size of a text such as "0.25" with its margin, and of a marker.
_FONT_SIZE, _TEXT, _MARKER = 6, np.array([6.5, 3.8]), np.array([3.2, 3.2])
_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_DISTANCES = (0, 5, 10, 16, 24)


def add_callouts(axes: Axes, points: Real, texts: list[str], obstacles: Real) -> None:
    """For axes that are laid out. A text that moves away gets a line; one with no room is left out."""
    pixels = axes.figure.dpi / 72
    spots = axes.transData.transform(points)
    taken = [_box(spot, _MARKER * pixels) for spot in (*spots, *axes.transData.transform(obstacles))]
    lines = []
    for point, spot, text in zip(points, spots, texts, strict=True):
        for distance, direction in itertools.product(_DISTANCES, _DIRECTIONS):
            offset = direction * (_TEXT + _MARKER + 0.1 + distance)
            box = _box(spot + offset * pixels, _TEXT * pixels)
            if all(axes.bbox.contains(*corner) for corner in box.corners()) and not box.count_overlaps(taken):
                taken.append(box)
                axes.annotate(
                    text,
                    point,
                    offset,
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontsize=_FONT_SIZE,
                    in_layout=False,
                )
                if distance:
                    edge = spot + (offset - direction * _TEXT) * pixels
                    lines.append([point, axes.transData.inverted().transform(edge)])
                break
    axes.add_collection(LineCollection(lines, colors="0.5", linewidths=0.4, zorder=1), autolim=False)


def _box(centre: Real, half: Real) -> Bbox:
    return Bbox([centre - half, centre + half])
