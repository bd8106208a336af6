"""Means and gains against one axis, with their 95% bands."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from starmec.analysis.figures.roles import Roles, is_scale, label_texts, title_of
from starmec.analysis.figures.style import add_legend, axis_title, line_style, panels, percent_scale
from starmec.analysis.results import computed
from starmec.analysis.statistics import gain, mean_interval

RATE_TITLE = "Computation rate (Mbit/s)"
# Curves closer than this share of the height hide each other.
_COINCIDENT = 0.02
_MOST_MARKERS = 12


def rate_figure(results: xr.Dataset, roles: Roles) -> Figure:
    """Mean rates. Where curves nearly coincide, a second panel spreads them out on a logarithmic scale."""
    summary = computed(mean_interval(results.rate))
    bands = summary[["mean", "ci_low", "ci_high"]].to_dataarray("band") / 1e6
    leader = _leader_of_a_close_field(summary, roles)
    figure, stacks = panels(
        len(list(roles.facets(bands))), (2.1,) if leader is None else (2.1, 1.5), title_of(results)
    )
    _draw(stacks, 0, bands, results, roles, RATE_TITLE)
    if leader is not None:
        others = results.rate.drop_sel(scheme=leader) if roles.series else results.rate
        gaps = -gain(others, results.rate.sel(scheme=leader, drop=True))[["gain", "gain_low", "gain_high"]]
        percent_scale(stacks[0][1], 0.01)
        _draw(stacks, 1, gaps.to_dataarray("band"), results, roles, f"Below {leader} (%, log scale)")
        stacks[0][1].set_ylim(top=max(2 * stacks[0][1].get_ylim()[1], 0.02))
    return _finished(figure, stacks, results, roles)


def gain_figure(results: xr.Dataset, baseline: xr.DataArray, name: str, roles: Roles) -> Figure:
    """Paired gains over the scheme `name`, whose rates are `baseline`."""
    bands = gain(results.rate, baseline)[["gain", "gain_low", "gain_high"]].to_dataarray("band")
    figure, stacks = panels(len(list(roles.facets(bands))), (2.3,), title_of(results))
    sizes = abs(bands.isel(band=0))
    title = f"Gain over {name} (%)"
    if sizes.max() > 10 * sizes.median() and sizes.max() > 10:
        percent_scale(stacks[0][0], 1, marks=(1, 2, 5))
        title += "\nlog scale beyond ±1"
    for stack in stacks:
        stack[0].axhline(0, color="0.4", linewidth=0.6)
    _draw(stacks, 0, bands, results, roles, title)
    return _finished(figure, stacks, results, roles)


def _leader_of_a_close_field(summary: xr.Dataset, roles: Roles) -> str | None:
    mean = summary["mean"]
    if "scheme" not in (roles.series, roles.x) or mean.sizes["scheme"] < 2:
        return None
    levels = mean.mean([axis for axis in mean.dims if axis != "scheme"])
    height = float(summary.ci_high.fillna(mean).max() - summary.ci_low.fillna(mean).min())
    if not (np.diff(np.sort(levels.values)) < _COINCIDENT * height).any():
        return None
    return str(levels.scheme.values[np.nanargmax(levels.values)])


def _draw(
    stacks: list[list[Axes]], level: int, bands: xr.DataArray, results: xr.Dataset, roles: Roles, title: str
) -> None:
    """One level of every facet. `bands` holds the value and its two limits along "band"."""
    names = [name for name, _ in roles.curves(results)]
    labels = results[roles.x].values
    # Many bands on top of each other must stay lighter than the curves.
    alpha = min(0.13, 0.5 / len(names))
    for stack, (heading, facet) in zip(stacks, roles.facets(bands), strict=True):
        stack[0].set_title(heading)
        axes = stack[level]
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(title)
        for name, curve in roles.curves(facet):
            value, one_limit, other_limit = curve.transpose("band", roles.x).values
            if is_scale(results[roles.x]):
                style = line_style(name, names)
                axes.fill_between(
                    labels, one_limit, other_limit, color=style["color"], alpha=alpha, linewidth=0
                )
                axes.plot(labels, value, markevery=-(-len(labels) // _MOST_MARKERS), **style)
            else:
                spots = np.arange(len(labels)) + 0.6 * ((names.index(name) + 0.5) / len(names) - 0.5)
                axes.errorbar(
                    spots,
                    value,
                    abs(one_limit - value),
                    capsize=2,
                    **line_style(name, names, linestyle="none"),
                )


def _finished(figure: Figure, stacks: list[list[Axes]], results: xr.Dataset, roles: Roles) -> Figure:
    for stack in stacks:
        stack[-1].set_xlabel(axis_title(results[roles.x]))
        _mark_x(stack[-1], results[roles.x])
    if roles.series:
        add_legend(figure, [name for name, _ in roles.curves(results)])
    return figure


def _mark_x(axes: Axes, axis: xr.DataArray) -> None:
    if not is_scale(axis):
        texts = label_texts(axis)
        is_crowded = sum(map(len, texts)) > 35
        axes.set_xticks(
            range(len(texts)), texts, rotation=30 * is_crowded, ha="right" if is_crowded else "center"
        )
        axes.set_xlim(-0.5, len(texts) - 0.5)
        return
    labels = axis.values
    steps = np.diff(labels)
    if labels.min() > 0 and steps.max() > 7 * steps.min():
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if len(labels) <= 10:
        axes.set_xticks(labels)
