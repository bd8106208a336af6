"""The rate's empirical distribution over seeds."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from starmec.analysis.figures.curves import RATE_TITLE
from starmec.analysis.figures.roles import Roles, title_of
from starmec.analysis.figures.style import add_legend, line_style, panels
from starmec.analysis.results import computed

_MOST_STEPS = 400


def distribution_figure(results: xr.Dataset, roles: Roles) -> Figure:
    """One cumulative curve a scheme."""
    names = [name for name, _ in roles.curves(results)]
    facets = list(roles.facets(results.rate))
    figure, stacks = panels(len(facets), (2.1,), title_of(results))
    for (axes,), (heading, facet) in zip(stacks, facets, strict=True):
        axes.set(title=heading, xlabel=RATE_TITLE, ylabel="Share of seeds at or below", ylim=(0, 1.02))
        if axes is not stacks[0][0]:
            axes.sharex(stacks[0][0])
        for index, (name, curve) in enumerate(roles.curves(computed(facet))):
            rates = np.sort(curve.dropna("seed").values) / 1e6
            if len(rates):
                ranks = np.unique(np.linspace(0, len(rates) - 1, _MOST_STEPS).round().astype(int))
                # Staggered markers keep coinciding curves apart.
                marked = ((np.arange(4) + (index + 0.5) / len(names)) / 4 * len(ranks)).astype(int) + 1
                x, y = np.append(rates[0], rates[ranks]), np.append(0, ranks + 1) / len(rates)
                axes.step(x, y, where="post", markevery=marked.tolist(), **line_style(name, names))
    if roles.series:
        add_legend(figure, names)
    return figure
