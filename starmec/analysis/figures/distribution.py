"""The empirical distribution over seeds."""

import numpy as np

from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.scene import Scene

_MOST_STEPS = 400


def distribution_figure(scene: Scene) -> Drawing:
    """One cumulative curve a series. One with infinite values ends below 1."""
    figure, stacks = scene.panels(2.1)
    scene.title_y(stacks, 0, f"Share of {'feasible ' * (scene.feasible is not None)}seeds at or below")
    for (axes,), facet in zip(stacks, scene.facets(scene.values), strict=True):
        axes.set(xlabel=scene.words.quantity_title(scene.quantity), ylim=(0, 1.02))
        if axes is not stacks[0][0] and scene.options["share_y"]:
            axes.sharex(stacks[0][0])
        curves = list(scene.curves(facet))
        for index, (style, curve) in enumerate(curves):
            values = scene.quantity.shown(np.sort(curve.dropna("seed").values))
            if len(values):
                ranks = np.unique(np.linspace(0, len(values) - 1, _MOST_STEPS).round().astype(int))
                # Staggered markers keep coinciding curves apart.
                marked = ((np.arange(4) + (index + 0.5) / len(curves)) / 4 * len(ranks)).astype(int) + 1
                x, y = np.append(values[0], values[ranks]), np.append(0, ranks + 1) / len(values)
                axes.step(x, y, where="post", markevery=marked.tolist(), **style)
    scene.add_legend(figure)
    return figure
