"""Figures of a single realisation: the solver's progress, and the design it reached."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from starmec.analysis.figures.callouts import add_callouts
from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.scene import Scene
from starmec.analysis.figures.style import line_style
from starmec.analysis.figures.ticks import percent_scale
from starmec.analysis.results import computed
from starmec.model.channels import Shape
from starmec.model.rates import is_offloading
from starmec.model.scenario import Scenario
from starmec.store.datasets import Snapshot

_SIDES = (("transmit", "phi_t", "#0072b2", "o"), ("reflect", "phi_r", "#e69f00", "s"))


def _labels(cell: xr.DataArray) -> dict[str, Any]:
    return {str(axis): label.item() for axis, label in cell.coords.items()}


def _archived(snapshot: Snapshot, kind: str, cell: xr.DataArray) -> xr.Dataset:
    """The "solutions" or "channels" of a cell, lazily."""
    labels = _labels(cell)
    shape = Shape(*(labels[axis] for axis in Shape._fields))
    group = snapshot.solutions(shape) if kind == "solutions" else snapshot.channels(shape)
    return group.sel({axis: labels[str(axis)] for axis in group.indexes})


def convergence_figure(snapshot: Snapshot, scene: Scene) -> Drawing:
    """The trace of each solver or own scheme against its steps, and how far it still is from its end."""
    has_second = scene.look.second_panel is not False
    figure, stacks = scene.panels(1.7, 1.3) if has_second else scene.panels(2.1)
    scene.title_y(stacks, 0, scene.words.quantity_title(scene.quantity))
    if has_second:
        percent_scale(stacks[0][1], 1e-3)
        scene.title_y(stacks, 1, "From the end (%, log scale)")
    for stack, facet in zip(stacks, scene.facets(scene.values), strict=True):
        stack[-1].set_xlabel("Step")
        stack[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        for name, cell in scene.curves(facet):
            solution = computed(_archived(snapshot, "solutions", cell)[["trace", "trace_step"]])
            is_known = np.isfinite(solution.trace.values)
            steps, first = np.unique(solution.trace_step.values[is_known], return_index=True)
            trace = solution.trace.values[is_known][first]
            style = line_style(name, scene.series, markevery=0.2 if len(steps) > 2 else 1)
            if len(trace):
                stack[0].plot(steps, trace / scene.quantity.scale, **style)
            if len(trace) and trace[-1] and has_second:
                stack[1].plot(steps, 100 * abs(1 - trace / trace[-1]), **style)
    if has_second:
        stacks[0][1].set_ylim(bottom=0)
    scene.add_legend(figure)
    return figure


def realisation_figure(snapshot: Snapshot, scene: Scene) -> Drawing:
    """Where the users stand and who offloads, then each element's power split and phases."""
    cell = scene.values
    design, channels = (computed(_archived(snapshot, kind, cell)) for kind in ("solutions", "channels"))
    figure = scene.blank(5)
    users, power, phase = figure.subplots(3, 1, height_ratios=(2, 1, 1))
    _draw_surface(power, phase, design)
    has_map = "user_position" in channels and bool(channels.user_position.notnull().all())
    if has_map:
        sites = _draw_map(users, channels, design, snapshot.store.campaign.scenario_at(_labels(cell)))
    else:
        _draw_user_rates(users, channels, design)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, columnspacing=1, handletextpad=0.4)
    if has_map:
        figure.draw_without_rendering()
        shares = [f"{a:.2f}" for a in design.energy_fraction.values]
        add_callouts(users, channels.user_position.values[:, :2], shares, sites)
    return figure


def _draw_surface(power: Axes, phase: Axes, design: xr.Dataset) -> None:
    edges, below = np.arange(design.sizes["element"] + 1) - 0.5, np.zeros(design.sizes["element"])
    for side, name, colour, marker in _SIDES:
        phi = design[name].values
        power.stairs(below + abs(phi) ** 2, edges, baseline=below, fill=True, color=colour, label=side)
        below = below + abs(phi) ** 2
        used = np.flatnonzero(abs(phi) > 1e-3)
        phase.plot(used, np.degrees(np.angle(phi[used])), marker, color=colour, markersize=2.5)
    for axes in (power, phase):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    power.set(ylabel="Power |φ|²", xlim=edges[[0, -1]])
    power.tick_params(labelbottom=False)
    phase.set(
        xlabel="Element",
        ylabel="Phase (degrees)",
        xlim=edges[[0, -1]],
        ylim=(-195, 195),
        yticks=(-180, 0, 180),
    )


def _draw_map(axes: Axes, channels: xr.Dataset, design: xr.Dataset, scenario: Scenario) -> np.ndarray:
    """Returns where the access point and the surface are."""
    users = zip(
        channels.user_position.values,
        channels.transmit_side.values,
        is_offloading(design.user_offload_rate.values, design.user_local_rate.values),
        strict=True,
    )
    for position, transmits, offloads in users:
        _, _, colour, marker = _SIDES[0 if transmits else 1]
        axes.plot(
            *position[:2], marker, color=colour, markerfacecolor=colour if offloads else "none", markersize=5
        )
    axes.plot(*scenario.ap_position_m[:2], "k^", label="access point")
    axes.plot(*scenario.surface_position_m[:2], "k|", markersize=10, markeredgewidth=2.5, label="surface")
    axes.set(xlabel="x (m)", ylabel="y (m)", title="Share of energy offloaded; hollow users compute locally")
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    return np.array([scenario.ap_position_m[:2], scenario.surface_position_m[:2]])


def _draw_user_rates(axes: Axes, channels: xr.Dataset, design: xr.Dataset) -> None:
    """Channels from a file or a function may come without positions."""
    colours: Any = np.where(channels.transmit_side.values, _SIDES[0][2], _SIDES[1][2])
    local, users = design.user_local_rate.values / 1e6, np.arange(design.sizes["user"])
    axes.bar(users, local, color="0.7", label="local")
    axes.bar(users, design.user_offload_rate.values / 1e6, bottom=local, color=colours)
    axes.set(xlabel="User", ylabel="Computation rate (Mbit/s)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
