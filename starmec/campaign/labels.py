"""Labels of an axis: when two are the same, how one is printed, and how one is found."""

from typing import Any

import numpy as np

from starmec.campaign.values import choice, scalar
from starmec.errors import InputError

_DIGITS = 12
# Half a unit of the last printed digit is at most 5e-12 of the number.
_ROUNDING = 6e-12
# Beside labels of size 1, a remainder such as 0.1 + 0.2 - 0.3 is zero.
_CANCELLATION = 1e-15


def label_text(label: Any) -> str:
    """A label as it is printed, without a needless ".0"."""
    return f"{label:.{_DIGITS}g}" if isinstance(label, float) else str(label)


def positions_among(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of `wanted` is in `labels`, or -1. Numbers that differ only by rounding match.

    The nearest wins, so each of two such labels in an old store still finds itself.
    """
    order = np.argsort(labels, kind="stable")
    above = np.searchsorted(labels[order], wanted)
    found = order[np.minimum(above, len(labels) - 1)]
    is_same = labels[found] == wanted
    if labels.dtype.kind == "f":
        below = order[np.maximum(above - 1, 0)]
        with np.errstate(invalid="ignore"):
            found = np.where(abs(labels[below] - wanted) < abs(labels[found] - wanted), below, found)
            is_same |= np.isfinite(wanted) & (abs(labels[found] - wanted) <= _ROUNDING * abs(wanted))
        if not is_same.all():
            zero = np.flatnonzero(_is_zero(labels, labels))
            takes_zero = ~is_same & _is_zero(wanted, labels) & bool(len(zero))
            found, is_same = np.where(takes_zero, zero[0] if len(zero) else -1, found), is_same | takes_zero
    return np.where(is_same, found, -1)


def _is_zero(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Only an axis that reaches zero can cancel: 1e-25 beside 1e-5 is a label of its own."""
    finite = labels[np.isfinite(labels)]
    scale = abs(finite).max(initial=0) if (finite <= 0).any() else 0
    return abs(values) <= _CANCELLATION * scale


def find_label(labels: np.ndarray, label: Any, axis: str) -> int:
    """The position of a label that a user gave, perhaps as text."""
    if labels.dtype.kind not in "iuf":
        texts = list(map(str, labels.tolist()))
        return texts.index(choice(str(label), texts, axis))
    is_float = labels.dtype.kind == "f"
    number = scalar(label, float, axis, allow_inf_nan=True) if is_float else scalar(label, int, axis)
    position = int(positions_among(labels, np.array([number]))[0])
    if position < 0:
        listed = ", ".join(map(label_text, labels[:20].tolist())) + (", ..." if len(labels) > 20 else "")
        raise InputError(f"there is no {axis} = {label}; there are {listed}")
    return position
