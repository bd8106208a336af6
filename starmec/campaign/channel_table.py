"""The [channels] table of a campaign whose channels come from files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from starmec.campaign.values import absolute_path, as_list, choice, known_keys, scalar
from starmec.errors import InputError

LINK_AXES = {
    "h_d": ("antenna", "user"),
    "h_s": ("element", "user"),
    "G": ("element", "antenna"),
    "transmit_side": ("user",),
}
SEED_ORDERS = ("seed_first", "seed_last")


@dataclass(frozen=True)
class ChannelFile:
    """The [channels] table. `digest` is of the arrays, so it outlives a move or a change of format."""

    file: str
    names: dict[str, str] = field(default_factory=dict)
    axes: str | dict[str, list[str]] = field(default_factory=dict)
    group: str = ""
    digest: str = ""


def parse_channel_file(table: Any, folder: Path) -> ChannelFile:
    """The [channels] table, with the file made absolute."""
    given = known_keys(table, ("file", "names", "axes", "group"), "[channels]")
    if "file" not in given:
        raise InputError("[channels] needs file")
    names = known_keys(given.get("names", {}), LINK_AXES, "[channels] names")
    axes = given.get("axes", {})
    if isinstance(axes, Mapping):
        orders = known_keys(axes, LINK_AXES, "[channels] axes")
        axes = {name: _axis_order(name, order) for name, order in orders.items()}
    else:
        axes = choice(axes, SEED_ORDERS, "[channels] axes")
    return ChannelFile(
        absolute_path(scalar(given["file"], str, "[channels] file", min_length=1), folder),
        {name: scalar(value, str, f"[channels] names.{name}") for name, value in names.items()},
        axes,
        scalar(given.get("group", ""), str, "[channels] group"),
    )


def _axis_order(name: str, order: Any) -> list[str]:
    place, needed = f"[channels] axes.{name}", LINK_AXES[name]
    axes = [choice(axis, ("seed", *needed), place) for axis in as_list(order)]
    if len(set(axes)) < len(axes) or not set(needed) <= set(axes):
        raise InputError(f"{place} must list {' and '.join(needed)} once each, and may list seed")
    return axes
