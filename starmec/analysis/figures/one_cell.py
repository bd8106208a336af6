"""Figures of a single realisation: the solver's progress, and the design it reached."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from starmec.analysis.figures.curves import RATE_TITLE
from starmec.analysis.figures.roles import Roles, title_of
from starmec.analysis.figures.style import COLUMN_IN, Drawing, add_legend, line_style, panels, percent_scale
from starmec.analysis.results import computed
from starmec.model.channels import Shape
from starmec.model.rates import is_offloading
from starmec.model.scenario import Scenario
from starmec.store.datasets import Snapshot

_SIDES = (("transmit", "phi_t", "#0072b2", "o"), ("reflect", "phi_r", "#e69f00", "s"))


def _archived(snapshot: Snapshot, kind: str, cells: xr.Dataset) -> xr.Dataset:
    """The "solutions" or "channels" of some cells of one shape, lazily."""
    shape = Shape(*(cells[axis].item() for axis in Shape._fields))
    group = snapshot.solutions(shape) if kind == "solutions" else snapshot.channels(shape)
    return group.sel({axis: cells[axis].values[()] for axis in group.indexes})


def convergence_figure(snapshot: Snapshot, results: xr.Dataset, roles: Roles) -> Figure:
    """The best rate so far against the solver's steps, and how far it still is from its end."""
    names = [name for name, _ in roles.curves(results)]
    facets = list(roles.facets(results))
    figure, stacks = panels(len(facets), (1.7, 1.3), title_of(results))
    percent_scale(stacks[0][1], 1e-3)
    for (top, bottom), (heading, facet) in zip(stacks, facets, strict=True):
        top.set(title=heading, ylabel=RATE_TITLE)
        bottom.set(xlabel="Step from the winning start", ylabel="Below the end (%, log scale)")
        bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
        for name, cell in roles.curves(facet):
            solution = computed(_archived(snapshot, "solutions", cell)[["trace", "trace_step"]])
            steps, first = np.unique(solution.trace_step.values, return_index=True)
            trace = solution.trace.values[first]
            style = line_style(name, names, markevery=0.2 if len(steps) > 2 else 1)
            if np.isfinite(trace).all():
                top.plot(steps, trace / 1e6, **style)
                bottom.plot(steps, 100 * (1 - trace / trace[-1]), **style)
    stacks[0][1].set_ylim(bottom=0)
    if roles.series:
        add_legend(figure, names)
    return figure


def realisation_figure(snapshot: Snapshot, cell: xr.Dataset) -> Figure:
    """Where the users stand and who offloads, then each element's power split and phases."""
    design, channels = (computed(_archived(snapshot, kind, cell)) for kind in ("solutions", "channels"))
    figure = Drawing(figsize=(COLUMN_IN, 5.2), layout="constrained")
    figure.suptitle(title_of(cell), wrap=True)
    users, power, phase = figure.subplots(3, 1, height_ratios=(2, 1, 1))
    if "user_position" in channels:
        _draw_map(users, channels, design, snapshot.store.campaign.scenario)
    else:
        _draw_user_rates(users, channels, design)
    edges, below = np.arange(design.sizes["element"] + 1) - 0.5, np.zeros(design.sizes["element"])
    for side, name, colour, marker in _SIDES:
        phi = design[name].values
        power.stairs(below + abs(phi) ** 2, edges, baseline=below, fill=True, color=colour, label=side)
        below = below + abs(phi) ** 2
        used = np.flatnonzero(abs(phi) > 1e-3)
        phase.plot(used, np.degrees(np.angle(phi[used])), marker, color=colour, markersize=2.5)
    power.set(ylabel="Power |φ|²", xlim=edges[[0, -1]], xticklabels=[])
    phase.set(
        xlabel="Element",
        ylabel="Phase (degrees)",
        xlim=edges[[0, -1]],
        ylim=(-195, 195),
        yticks=(-180, 0, 180),
    )
    figure.legend(loc="outside lower center", ncols=4, frameon=False, columnspacing=1, handletextpad=0.4)
    return figure


def _draw_map(axes: Axes, channels: xr.Dataset, design: xr.Dataset, scenario: Scenario) -> None:
    users = zip(
        channels.user_position.values,
        channels.transmit_side.values,
        design.energy_fraction.values,
        is_offloading(design.user_offload_rate.values, design.user_local_rate.values),
        strict=True,
    )
    for position, transmits, a, offloads in users:
        _, _, colour, marker = _SIDES[0 if transmits else 1]
        axes.plot(
            *position[:2], marker, color=colour, markerfacecolor=colour if offloads else "none", markersize=5
        )
        axes.annotate(
            f"{a:.2f}", position[:2], xytext=(0, 4), textcoords="offset points", ha="center", fontsize=6
        )
    axes.plot(*scenario.ap_position_m[:2], "k^", label="access point")
    axes.plot(*scenario.surface_position_m[:2], "k|", markersize=10, markeredgewidth=2.5, label="surface")
    axes.set(xlabel="x (m)", ylabel="y (m)", title="Share of energy offloaded; hollow users compute locally")
    axes.set_aspect("equal", adjustable="datalim")


def _draw_user_rates(axes: Axes, channels: xr.Dataset, design: xr.Dataset) -> None:
    """Channels from a file come without positions."""
    colours: Any = np.where(channels.transmit_side.values, _SIDES[0][2], _SIDES[1][2])
    local, users = design.user_local_rate.values / 1e6, np.arange(design.sizes["user"])
    axes.bar(users, local, color="0.7", label="local")
    axes.bar(users, design.user_offload_rate.values / 1e6, bottom=local, color=colours)
    axes.set(xlabel="User", ylabel=RATE_TITLE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
