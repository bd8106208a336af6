"""A channel file's realisations, checked and with their axes in order."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from starmec.campaign.channel_table import LINK_AXES, ChannelFile
from starmec.campaign.grid import SHAPE_AXES, Grid
from starmec.errors import InputError, naming
from starmec.inputs.channel_formats import RawChannels, read_raw
from starmec.model.channels import Channels, Shape

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class ChannelSet:
    """h_d (S, N, K), h_s (S, M, K), G (S, M, N) and transmit_side (S, K), for ascending `seeds` (S,)."""

    seeds: np.ndarray
    h_d: np.ndarray
    h_s: np.ndarray
    G: np.ndarray
    transmit_side: np.ndarray

    @cached_property
    def digest(self) -> str:
        """A hash of the values."""
        digest = hashlib.sha256()
        for array in (self.seeds, self.h_d, self.h_s, self.G, self.transmit_side):
            digest.update(str(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def axes(self) -> dict[str, Any]:
        """The labels of the whole file."""
        return {"seed": self.seeds, "M": [self.G.shape[1]], "N": [self.G.shape[2]], "K": [self.h_d.shape[2]]}

    def check_covers(self, grid: Grid) -> None:
        """Refuse a grid that asks for more than there is."""
        for axis in SHAPE_AXES:
            if (wanted := grid.labels[axis].max()) > (size := self.axes()[axis][0]):
                raise InputError(f"[grid] {axis} = {wanted}, but the channel file has {axis} = {size}")
        if len(missing := np.setdiff1d(grid.labels["seed"], self.seeds)):
            raise InputError(
                f"the channel file has no seed {missing[0]}: it has {len(self.seeds)} realisations, "
                f"seeds {self.seeds[0]} to {self.seeds[-1]}"
            )

    def realisation(self, seed: int, shape: Shape) -> Channels:
        """The leading part of one realisation."""
        i, (M, N, K) = np.searchsorted(self.seeds, seed), shape
        parts = self.h_d[i, :N, :K], self.h_s[i, :M, :K], self.G[i, :M, :N], self.transmit_side[i, :K]
        h_d, h_s, G, transmit_side = map(np.ascontiguousarray, parts)
        return Channels(h_d, h_s, G, transmit_side)


def load_channel_set(spec: ChannelFile) -> ChannelSet:
    """Read a channel file whole. Raises `InputError`, naming the file, if it is unusable or ambiguous."""
    with naming(spec.file):
        raw = read_raw(spec)
        for name, array in raw.arrays.items():
            _check_values(spec.names.get(name, name), array, is_side=name == "transmit_side")
        arrays = _only_reading(raw, spec)
        seeds = _seeds(raw.seeds, len(arrays["G"]))
        order = np.argsort(seeds)
        h_d, h_s, G = (arrays[name][order].astype(complex) for name in ("h_d", "h_s", "G"))
        return ChannelSet(seeds[order], h_d, h_s, G, arrays["transmit_side"][order].astype(bool))


def _check_values(name: str, array: np.ndarray, is_side: bool) -> None:
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} is not a plain numeric array")
    if array.size == 0:
        raise InputError(f"{name} is empty")
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} holds NaN or infinity, first at index {np.argwhere(~np.isfinite(array))[0].tolist()}"
        )
    if is_side and not np.isin(array, (0, 1)).all():
        raise InputError(f"{name} must hold only 1 (transmission side) and 0 (reflection side)")


def _seeds(labels: np.ndarray | None, count: int) -> np.ndarray:
    if labels is None:
        return np.arange(count)
    is_whole = labels.dtype.kind in "iuf" and (labels % 1 == 0).all() and (labels >= 0).all()
    if not is_whole or labels.shape != (count,) or len(np.unique(labels)) < count:
        raise InputError(
            "its seed coordinate must hold a different whole number, 0 or more, for each realisation"
        )
    return labels.astype(np.int64)


def _only_reading(raw: RawChannels, spec: ChannelFile) -> Arrays:
    """The one order of axes under which all the sizes agree."""
    stated = (raw.axes or {}) | (spec.axes if isinstance(spec.axes, dict) else {})
    readings = []
    for order in [spec.axes] if isinstance(spec.axes, str) else raw.orders:
        usual = {
            name: ["seed", *dims] if order == "seed_first" else [*dims, "seed"]
            for name, dims in LINK_AXES.items()
        }
        if reading := _arranged(raw, usual | stated):
            readings.append(reading)
    shapes = ", ".join(f"{spec.names.get(name, name)} {array.shape}" for name, array in raw.arrays.items())
    if not readings:
        where = "first" if spec.axes == "seed_first" or raw.orders == ("seed_first",) else "first or last"
        raise InputError(
            f"the shapes do not fit together: {shapes}. Expected h_d (N, K), h_s (M, K), G (M, N) and "
            f"transmit_side (K), with realisations {where}. For another order set axes in [channels], "
            'such as axes = "seed_last" or axes.G = ["antenna", "element", "seed"]'
        )
    if not all(np.array_equal(readings[0][name], readings[-1][name]) for name in LINK_AXES):
        raise InputError(
            f"the order of axes is ambiguous: {shapes} fit with realisations first or last. "
            'Set axes = "seed_first" or axes = "seed_last" in [channels]'
        )
    return readings[0]


def _arranged(raw: RawChannels, axes: dict[str, list[str]]) -> Arrays | None:
    """The arrays with seed first, if they have the given axes and agree on every size."""
    sizes: dict[str, int] = {}
    result = {}
    for name, inner in LINK_AXES.items():
        array, order = raw.arrays[name], axes[name]
        if name == "transmit_side":
            array, order = _without_row_axes(array, order, sizes["user"])
        elif array.ndim == len(inner) and (order[-1] == "seed" or not raw.drops_trailing_axes):
            order = [axis for axis in order if axis != "seed"]
        if raw.drops_trailing_axes:
            array = array.reshape(array.shape + (1,) * (len(order) - array.ndim))
        if array.ndim != len(order):
            return None
        if any(sizes.setdefault(axis, size) != size for axis, size in zip(order, array.shape, strict=True)):
            return None
        result[name] = array.transpose([order.index(axis) for axis in ("seed", *inner) if axis in order])
    # An array without a seed axis is the same for every realisation.
    count = sizes.get("seed", 1)
    return {
        name: np.broadcast_to(array, (count, *array.shape[-len(LINK_AXES[name]) :]))
        for name, array in result.items()
    }


def _without_row_axes(side: np.ndarray, order: list[str], K: int) -> tuple[np.ndarray, list[str]]:
    """MATLAB has no vectors: the side comes as a row or a column, or as a stack of them."""
    if side.size == K == max(side.shape, default=1):
        return side.ravel(), ["user"]
    if side.ndim == 3 and 1 in side.shape:
        return side.squeeze(side.shape.index(1)), order
    return side, order
