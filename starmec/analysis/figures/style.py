"""Line styles, and the room that text needs."""

import re
from typing import Any

from matplotlib.colors import to_rgb

from starmec.campaign.campaign import BOUND

Style = tuple[str, Any, str, float]

# Colour, dashes, marker and marker size all differ, so curves stay apart in greyscale, and hollow markers
# of different sizes stay visible when curves coincide.
_SCHEMES: dict[str, Style] = {
    "es": ("#000000", "-", "o", 6.5),
    "ms": ("#d55e00", (0, (5, 2)), "s", 3.6),
    "conventional": ("#0072b2", (0, (5, 1.5, 1, 1.5)), "^", 5.0),
    "equal_time": ("#009e73", (0, (1, 1.2)), "D", 3.8),
    "zero_forcing": ("#b8508f", (0, (2.5, 2.5)), "x", 4.5),
    "equal_energy": ("#c98a00", (0, (4, 1.2, 1, 1.2, 1, 1.2)), "v", 5.0),
    "no_ris": ("#666666", (0, (8, 2)), "+", 5.5),
    "time_switching": ("#3a9bd1", (0, (3, 1)), "p", 5.0),
    "random_phase": ("#5b3a9e", (0, (1, 2.5)), "*", 6.0),
    "binary": ("#00787a", (0, (6, 1.2, 2.5, 1.2)), "d", 4.6),
    "full_offload": ("#d6336c", (0, (3, 1, 1, 1)), "P", 5.0),
    "local_only": ("#8a8a2a", (0, (1, 1, 1, 3)), "1", 6.5),
    "reflect_only": ("#1f4e9e", (0, (7, 1.5, 1, 1.5)), "X", 5.0),
    "reflect_random": ("#9e6b8a", (0, (2, 1, 1, 2.5)), "2", 6.5),
}
_SPARE: list[Style] = [
    ("#a01818", "-", "h", 5.0),
    ("#4d7000", (0, (6, 1)), "<", 5.0),
    ("#7a4a20", (0, (2, 1)), ">", 5.0),
]
_BOUND: Style = ("#444444", (0, (2, 1.5)), "_", 6.0)
# For a second axis in one panel: the dashes, and how the marker is filled where there is no line.
DASHES = [
    ("-", "none"),
    ((0, (5, 2)), "full"),
    ((0, (1, 1.2)), "left"),
    ((0, (5, 1.5, 1, 1.5)), "bottom"),
    ((0, (9, 2)), "right"),
    ((0, (4, 1.2, 1, 1.2, 1, 1.2)), "top"),
]
_CHARACTER_IN = 0.052
_TINT = 0.13


def line_style(name: str, names: list[str]) -> dict[str, Any]:
    """A built-in scheme looks the same in every figure; other series take the styles left over."""
    fixed = _SCHEMES | {BOUND: _BOUND, "": _SCHEMES["es"]}
    free = _SPARE + [style for scheme, style in _SCHEMES.items() if scheme not in names]
    others = [other for other in names if other not in fixed]
    colour, dashes, marker, size = fixed.get(name) or free[others.index(name) % len(free)]
    return {
        "color": colour,
        "linestyle": dashes,
        "marker": marker,
        "markersize": size,
        "markerfacecolor": "none",
        "markeredgewidth": 0.8,
    }


def dashed(style: dict[str, Any], index: int) -> dict[str, Any]:
    """A style for the label at `index` of a second axis."""
    dashes, fill = DASHES[index]
    size = min(style["markersize"], 4.6)
    return style | {
        "linestyle": dashes,
        "fillstyle": fill,
        "markerfacecolor": style["color"],
        "markersize": size,
    }


def tint(colour: str) -> tuple[float, ...]:
    """A pale, opaque shade for a band: EPS has no transparency."""
    return tuple(1 - _TINT * (1 - part) for part in to_rgb(colour))


def inches(text: str) -> float:
    """About how wide a text is. A command in maths counts as a letter."""
    return _CHARACTER_IN * max(map(len, re.sub(r"[${}^]", "", re.sub(r"\\[a-zA-Z]+", "x", text)).split("\n")))


def wrapped(parts: list[str], width: float, separator: str = " ") -> str:
    """The parts joined, on as many lines of this width in inches as they need. No part is broken."""
    lines = parts[:1]
    for part in parts[1:]:
        if inches(lines[-1] + separator + part) <= width:
            lines[-1] += separator + part
        else:
            lines[-1:] = [lines[-1] + separator.rstrip(), part]
    return "\n".join(lines)
