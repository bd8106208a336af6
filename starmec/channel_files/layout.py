"""Which axis of each variable is which: the reading under which all the sizes agree."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from starmec.campaign.channel_table import (
    AXIS_SYMBOLS,
    CONVENTIONS,
    GAINS,
    LINK_AXES,
    SEED_ORDERS,
    SIDES,
    ChannelFile,
)
from starmec.channel_files.contents import FileArray
from starmec.errors import InputError

Axes = tuple[str, ...]
FileArrays = Mapping[str, FileArray]
CASCADED = (
    "A file of cascaded channels (the product of G and h_s for each user) cannot be read as it is, because "
    'starmec needs the two links apart; "Cascaded channels" in docs/import-export.md shows how to split them'
)


class Layout(NamedTuple):
    """The size of every axis, and each variable's axes that are longer than one, in the file's order."""

    sizes: dict[str, int]
    axes: dict[str, Axes]


class _Reading(NamedTuple):
    """One way to name a variable's axes. It is padded if it lacks one, other than the seed's."""

    sizes: dict[str, int]
    is_unusual: bool = False  # for its format
    is_padded: bool = False


class _Penalty(NamedTuple):
    """What speaks against a layout, weightiest first."""

    is_unusual: bool
    is_all_padded: bool
    files_differ: bool


def fitting_layouts(variables: FileArrays, spec: ChannelFile) -> list[Layout]:
    """The layouts that fit with the least penalty; there are several if the sizes leave the order open."""
    _refuse_lone_matrix(variables, spec)
    is_usual, layouts = _best_fits(variables, spec)
    is_open_to_doubt = not (is_usual or spec.axes or CONVENTIONS[spec.convention])
    for convention in CONVENTIONS if is_open_to_doubt or not layouts else ():
        is_usual, rivals = _best_fits(variables, replace(spec, convention=convention))
        # A downlink file of one realisation can pass for several realisations of one user.
        if rivals and (not layouts or (is_usual and rivals[0].sizes["seed"] == 1)):
            raise InputError(_misfit(variables, spec, convention))
    if not layouts:
        raise InputError(_misfit(variables, spec, None))
    return layouts


def stated_axes(name: str, variable: FileArray, spec: ChannelFile) -> Axes | None:
    """A variable's axes, if the campaign or the names of its dimensions give them."""
    if stated := spec.axes_of(name):
        return stated
    axes = tuple(dim if dim in LINK_AXES[name] else "seed" for dim in variable.dims)
    return axes if set(axes) >= set(LINK_AXES[name]) and len(set(axes)) == len(axes) else None


def shapes_in_words(variables: FileArrays, spec: ChannelFile) -> str:
    """Each variable's name and shape, as the file has them."""
    return ", ".join(f"{spec.name_of(name)} {variable.shape}" for name, variable in variables.items())


def _refuse_lone_matrix(variables: FileArrays, spec: ChannelFile) -> None:
    """Without h_s and G, no other size tells one realisation of h_d from many with one antenna or user."""
    if spec.surface_link or len((h_d := variables["h_d"]).shape) > 2:
        return
    if not (stated := stated_axes("h_d", h_d, spec)) or len(stated) > max(len(h_d.shape), 2):
        raise InputError(
            f"{spec.name_of('h_d')} {h_d.shape} can be read in several ways, so name its axes in [channels]. "
            'Write axes.h_d = ["seed", "user"] if each row is a realisation with one antenna, or axes.h_d = '
            '["antenna", "user"] if the array is a single realisation'
        )


def _best_fits(variables: FileArrays, spec: ChannelFile) -> tuple[bool, list[Layout]]:
    """Whether the best layouts are usual for their formats, and those layouts."""
    fits = list(_fits(variables, spec))
    if isinstance(spec.transmit_side, list):
        fits = [fit for fit in fits if fit[1].sizes["user"] == len(spec.transmit_side)] or fits
    least = min((penalty for penalty, _ in fits), default=None)
    layouts = [layout for penalty, layout in fits if penalty == least]
    is_usual = least is not None and not least.is_unusual
    return is_usual, [layout for i, layout in enumerate(layouts) if layout not in layouts[:i]]


def _fits(variables: FileArrays, spec: ChannelFile) -> Iterator[tuple[_Penalty, Layout]]:
    """Every layout that fits, with the realisations first or last throughout each file."""
    files = list(dict.fromkeys(map(spec.file_of, variables)))
    for orders in itertools.product(
        [spec.axes] if isinstance(spec.axes, str) else SEED_ORDERS, repeat=len(files)
    ):
        choices = [
            _readings(name, variable, spec, orders[files.index(spec.file_of(name))])
            for name, variable in variables.items()
        ]
        for chosen in itertools.product(*choices):
            readings = dict(zip(variables, chosen, strict=True))
            if layout := _agreed(readings):
                stretches_one = any(r.sizes.get("seed") == 1 < layout.sizes["seed"] for r in chosen)
                is_unusual = stretches_one or any(reading.is_unusual for reading in chosen)
                is_all_padded = all(readings[name].is_padded for name in readings if name in GAINS)
                yield _Penalty(is_unusual, is_all_padded, len(set(orders)) > 1), layout


def _agreed(readings: dict[str, _Reading]) -> Layout | None:
    """A variable with one realisation, or with no axis for them, serves them all."""
    sizes: dict[str, int] = {}
    for reading in readings.values():
        for axis, size in reading.sizes.items():
            if (axis, size) != ("seed", 1) and sizes.setdefault(axis, size) != size:
                return None
    axes = {name: tuple(axis for axis, size in r.sizes.items() if size > 1) for name, r in readings.items()}
    return Layout({"seed": 1} | sizes, axes)


def _readings(name: str, variable: FileArray, spec: ChannelFile, seed_order: str) -> list[_Reading]:
    stated = stated_axes(name, variable, spec)
    inner = tuple(axis for axis in stated or spec.inner_axes(name) if axis != "seed")
    is_unusual = False
    if variable.is_list:
        axes = ("seed", *inner)
    elif stated:
        axes = stated
    elif "seed" in variable.dims:
        place = variable.dims.index("seed")
        axes = (*inner[:place], "seed", *inner[place:])
    else:
        axes = ("seed", *inner) if seed_order == "seed_first" else (*inner, "seed")
        is_unusual = seed_order not in (spec.axes, *variable.usual.seed_orders)
    readings = (
        _side_readings(variable.shape, axes) if name == SIDES else _gain_readings(name, variable, axes, inner)
    )
    return [reading._replace(is_unusual=reading.is_unusual or is_unusual) for reading in readings]


def _gain_readings(name: str, variable: FileArray, axes: Axes, inner: Axes) -> Iterator[_Reading]:
    """Any axis of length one may be left out. Usually that is the seed's, or in MATLAB the last."""
    shape = variable.shape
    usual = [axes[: len(shape)]] if variable.usual.drops_trailing_axes else [axes, inner]
    for kept in itertools.combinations(axes, len(shape)):
        if "seed" in kept or not variable.is_list:
            omitted = {axis: 1 for axis in LINK_AXES[name] if axis not in kept}
            sizes = dict(zip(kept, shape, strict=True)) | omitted
            yield _Reading(sizes, is_unusual=kept not in usual, is_padded=bool(omitted))


def _side_readings(shape: tuple[int, ...], axes: Axes) -> Iterator[_Reading]:
    """MATLAB has no vectors: the sides come as a row or a column, or as a stack of them."""
    lengths = [length for length in shape if length > 1]
    if len(lengths) <= 1:
        yield _Reading({"user": max(lengths, default=1)})
    if len(lengths) == len(axes) == 2:
        yield _Reading(dict(zip(axes, lengths, strict=True)))
    elif len(lengths) == 1 < len(shape) and "seed" in axes and (shape[-1] > 1) == (axes[-1] == "seed"):
        yield _Reading({"seed": lengths[0], "user": 1})


def _misfit(variables: FileArrays, spec: ChannelFile, fitting_convention: str | None) -> str:
    expected = ", ".join(
        f"{name} ({', '.join(AXIS_SYMBOLS[axis] for axis in spec.inner_axes(name))})" for name in variables
    )
    place = spec.axes.removeprefix("seed_") if isinstance(spec.axes, str) else "first or last"
    hint = f'They fit convention = "{fitting_convention}"; if the file is in it, set that in [channels]. '
    return (
        f"the shapes do not fit together: {shapes_in_words(variables, spec)}. Expected {expected}, with "
        f"realisations {place}. {hint if fitting_convention else ''}For another order set axes in "
        '[channels], such as axes = "seed_first" or axes.G = ["antenna", "element", "seed"]'
        + f". {CASCADED}"
        * any(len(variable.shape) > 3 for variable in variables.values())
    )
