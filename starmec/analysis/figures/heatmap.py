"""The mean rate, or a gain, over two axes."""

import numpy as np
import xarray as xr
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from starmec.analysis.figures.roles import Roles, label_texts, title_of
from starmec.analysis.figures.style import axis_title, panels

_MOST_TICKS = 10
_MOST_NUMBERS = 7


def heatmap_figure(
    results: xr.Dataset, values: xr.DataArray, title: str, centred: bool, roles: Roles
) -> Figure:
    """`values` with `roles.series` as the vertical axis; on one colour scale, `centred` on zero for gains."""
    facets = list(roles.facets(values))
    figure, stacks = panels(len(facets), (2.0,), title_of(results))
    norm = (
        CenteredNorm(halfrange=float(abs(values).max()) or 1)
        if centred
        else Normalize(float(values.min()), float(values.max()))
    )
    for (axes,), (heading, facet) in zip(stacks, facets, strict=True):
        cells = facet.transpose(roles.series, roles.x).values
        image = axes.imshow(
            cells, origin="lower", aspect="auto", norm=norm, cmap="RdBu" if centred else "viridis"
        )
        axes.set(title=heading, xlabel=axis_title(results[roles.x]), ylabel=axis_title(results[roles.series]))
        axes.grid(False)
        axes.tick_params(length=0)
        for axis, name in ((axes.xaxis, roles.x), (axes.yaxis, roles.series)):
            texts = label_texts(results[name])
            step = -(-len(texts) // _MOST_TICKS)
            axis.set_ticks(range(0, len(texts), step), texts[::step])
        for row, column in np.argwhere(np.isfinite(cells)) if max(cells.shape) <= _MOST_NUMBERS else ():
            is_dark = np.dot(image.to_rgba(cells[row, column])[:3], (0.3, 0.59, 0.11)) < 0.5
            text = f"{cells[row, column]:{'+.2f' if centred else '.2f'}}"
            axes.text(
                column, row, text, ha="center", va="center", fontsize=6, color="white" if is_dark else "black"
            )
    figure.colorbar(image, ax=[stack[0] for stack in stacks], label=title, aspect=30)
    return figure
