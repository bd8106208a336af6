"""The design that one cell reached."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from starmec.analysis.figures.callouts import add_callouts
from starmec.analysis.figures.drawing import Drawing
from starmec.analysis.figures.scene import Scene
from starmec.analysis.figures.style import wrapped
from starmec.analysis.quantity import Quantity
from starmec.analysis.results import archived, computed
from starmec.errors import InputError
from starmec.model.rates import is_offloading
from starmec.model.scenario import Scenario
from starmec.store.datasets import Snapshot

_SIDES = (("transmit", "phi_t", "#0072b2", "o"), ("reflect", "phi_r", "#e69f00", "s"))
_MOST_ARRAYS = 4
_SOLVER_RECORDS = ("trace", "trace_step")


class NothingToDrawError(InputError):
    """A cell has no positions, no surface and no list of real numbers."""


def realisation_figure(snapshot: Snapshot, scene: Scene, has_offloading: bool) -> Drawing:
    """Where the users stand, what they do, and each element's power split and phases.

    With `has_offloading` the design is the built-in model's. Of any other, the first lists are drawn as bars.
    """
    cell = scene.values
    design, channels = (computed(archived(snapshot, kind, cell)) for kind in ("solutions", "channels"))
    has_map = "user_position" in channels and bool(channels.user_position.notnull().all())
    lists = [
        array
        for name, array in design.data_vars.items()
        if array.ndim == 1 and array.dtype.kind in "fb" and name not in _SOLVER_RECORDS and not has_offloading
    ][:_MOST_ARRAYS]
    heights = [2.2] * (has_map or has_offloading) + [1.1] * (len(lists) + 2 * ("phi_t" in design))
    if not heights:
        raise NothingToDrawError(
            "this cell has no user positions, no surface and no list of real numbers to draw"
        )
    figure = scene.blank(sum(heights) + 0.6)
    panels = list(figure.subplots(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0])
    if "phi_t" in design:
        _draw_surface(panels[-2], panels[-1], design)
    for axes, array in zip(panels[has_map:], lists, strict=False):
        _draw_list(axes, array, scene)
    if has_map:
        scenario = snapshot.store.campaign.scenario_at(
            {str(axis): label.item() for axis, label in cell.coords.items()}
        )
        offloads = (
            is_offloading(design.user_offload_rate.values, design.user_local_rate.values)
            if has_offloading
            else True
        )
        sites = _draw_map(panels[0], channels, offloads, scenario)
    elif has_offloading:
        _draw_user_rates(panels[0], channels, design)
    if has_map or "phi_t" in design:
        figure.legend(loc="outside lower center", ncols=4, frameon=False, columnspacing=1, handletextpad=0.4)
    if has_map:
        panels[0].set_title(
            "Share of energy offloaded; hollow users compute locally"
            if has_offloading
            else "Users, by number"
        )
        texts = (
            [f"{a:.2f}" for a in design.energy_fraction.values]
            if has_offloading
            else list(map(str, range(channels.sizes["user"])))
        )
        figure.draw_without_rendering()
        add_callouts(panels[0], channels.user_position.values[:, :2], texts, sites)
    return figure


def _draw_list(axes: Axes, array: xr.DataArray, scene: Scene) -> None:
    quantity, along = Quantity.of(array), str(array.dims[0])
    axes.bar(np.arange(len(array)), quantity.shown(array.values), color="0.55")
    is_named = along in ("user", "element", "antenna")
    axes.set(
        xlabel=along.capitalize() if is_named else "Entry",
        ylabel=wrapped(scene.words.quantity_title(quantity).split(" "), 1),
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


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


def _draw_map(axes: Axes, channels: xr.Dataset, offloading: Any, scenario: Scenario) -> np.ndarray:
    """Returns where the access point and the surface are."""
    sides = channels.transmit_side.values
    users = zip(channels.user_position.values, sides, np.broadcast_to(offloading, sides.shape), strict=True)
    for position, transmits, offloads in users:
        _, _, colour, marker = _SIDES[0 if transmits else 1]
        axes.plot(
            *position[:2], marker, color=colour, markerfacecolor=colour if offloads else "none", markersize=5
        )
    axes.plot(*scenario.ap_position_m[:2], "k^", label="access point")
    axes.plot(*scenario.surface_position_m[:2], "k|", markersize=10, markeredgewidth=2.5, label="surface")
    axes.set(xlabel="x (m)", ylabel="y (m)")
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
