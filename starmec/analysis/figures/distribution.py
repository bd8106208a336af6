"""The empirical distribution over seeds."""

import numpy as np

from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.scene import Scene
from starmec.analysis.figures.style import line_style

_MOST_STEPS = 400


def distribution_figure(scene: Scene) -> Drawing:
    """One cumulative curve a series. One with infinite values ends below 1."""
    names = scene.series
    figure, stacks = scene.panels(2.1)
    scene.title_y(stacks, 0, "Share of seeds at or below")
    for (axes,), facet in zip(stacks, scene.facets(scene.values), strict=True):
        axes.set(xlabel=scene.words.quantity_title(scene.quantity), ylim=(0, 1.02))
        if axes is not stacks[0][0]:
            axes.sharex(stacks[0][0])
        for index, (name, curve) in enumerate(scene.curves(facet)):
            values = np.sort(curve.dropna("seed").values) / scene.quantity.scale
            if len(values):
                ranks = np.unique(np.linspace(0, len(values) - 1, _MOST_STEPS).round().astype(int))
                # Staggered markers keep coinciding curves apart.
                marked = ((np.arange(4) + (index + 0.5) / len(names)) / 4 * len(ranks)).astype(int) + 1
                x, y = np.append(values[0], values[ranks]), np.append(0, ranks + 1) / len(values)
                axes.step(x, y, where="post", markevery=marked.tolist(), **line_style(name, names))
    scene.add_legend(figure)
    return figure
