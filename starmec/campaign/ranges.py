"""Short ways to write many labels, and the removal of rounding from them."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from starmec.campaign.labels import positions_among
from starmec.campaign.values import as_list, known_keys, scalar
from starmec.errors import InputError, warn

_MOST_LABELS = 1_000_000
# A number this near to a short decimal is that decimal, after some arithmetic.
_ROUNDING = 2e-14


def expanded(values: Any, place: str) -> list[Any]:
    """The items of a numeric axis, with each range among them written out."""
    items = []
    for item in as_list(values):
        if isinstance(item, Mapping):
            items += _evenly_spaced(item, place)
        elif isinstance(item, str) and ":" in item:
            items += _stepped(item, place)
        else:
            items.append(item)
    return items


def _stepped(text: str, place: str) -> list[int | float]:
    """start:step:stop in decimal arithmetic, so that "0:0.1:0.3" ends at 0.3."""
    parts = text.split(":")
    if len(parts) > 3:
        raise InputError(f'{place}: write {text!r} as "start:step:stop" or "start:stop"')
    for part in parts:
        scalar(part.strip(), float, f"{place} = {text!r}")
    start, *steps, stop = (Decimal(part.strip()) for part in parts)
    step = steps[0] if steps else Decimal(1)
    if not float(step) or (stop - start) / step < 0:
        raise InputError(f'{place}: {text!r} never reaches its stop; the order is "start:step:stop"')
    count = int((stop - start) / step) + 1
    if count > _MOST_LABELS:
        raise InputError(f"{place}: {text!r} has more than {_MOST_LABELS:,} labels")
    if count == 1 and steps:
        warn(f'{place}: {text!r} gives only one label, {start}; the order is "start:step:stop"')
    labels = (start + index * step for index in range(count))
    return [int(label) if label == int(label) else float(label) for label in labels]


def _evenly_spaced(table: Mapping[str, Any], place: str) -> list[float]:
    given = known_keys(table, ("from", "to", "count", "log"), place)
    if lacking := [key for key in ("from", "to", "count") if key not in given]:
        raise InputError(f"{place} needs {' and '.join(lacking)}, as in {{ from = 1, to = 10, count = 4 }}")
    first, last = (scalar(given[key], float, f"{place}.{key}") for key in ("from", "to"))
    count = scalar(given["count"], int, f"{place}.count", ge=1 + (first != last), le=_MOST_LABELS)
    is_logarithmic = scalar(given.get("log", False), bool, f"{place}.log")
    if is_logarithmic and np.sign(first) * np.sign(last) <= 0:
        raise InputError(f"{place}: a logarithmic range can neither reach nor cross zero")
    return without_rounding((np.geomspace if is_logarithmic else np.linspace)(first, last, count).tolist())


def without_rounding(labels: list[float]) -> list[float]:
    """0.30000000000000004 becomes 0.3, and of labels that differ only by rounding the first is kept."""
    numbers = np.array(labels, float)
    short = np.array([float(f"{label:.12g}") for label in labels])
    numbers = np.where(np.isclose(numbers, short, rtol=_ROUNDING, atol=0), short, numbers)
    if (zero := positions_among(numbers, np.zeros(1))[0]) >= 0:
        numbers[zero] = 0
    _, first = np.unique([float(f"{label:.12g}") for label in numbers], return_index=True)
    return numbers[np.sort(first)].tolist()
