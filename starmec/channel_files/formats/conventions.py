"""netCDF's conventions for a variable: packed values, values marked as invalid, and complex numbers."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from starmec.channel_files.contents import FileArray, Region, as_numbers

_MARKS = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
ATTRIBUTES = (*_MARKS, *_PACKING, "valid_range", "valid_min", "valid_max")


def decoded(stored: FileArray, dtype: np.dtype, attributes: Mapping[str, Any]) -> FileArray:
    """A variable with its values unpacked, and with NaN for those that are marked as invalid."""
    given = {key: as_numbers(np.ravel(value)) for key, value in attributes.items()}
    rules: dict[str, Any] = {key: value for key, value in given.items() if value.dtype.kind in "iufc"}
    if dtype.kind in "iu" and "_Unsigned" in given:
        rules["_Unsigned"] = given["_Unsigned"].astype(str)
    # Plain HDF5 names no dimensions and has no default fill. Nor has a byte, whose every value may be meant.
    if any(stored.dims) and dtype.kind in "iu" and dtype.itemsize > 1:
        rules.setdefault("_FillValue", np.array([netCDF4.default_fillvals[dtype.str[1:]]], dtype))

    def read(region: Region) -> np.ndarray:
        packed = as_numbers(stored.read(region))
        values = _unpacked(packed, rules)
        is_invalid = _is_marked(packed, rules) | _is_out_of_range(packed, values, rules)
        return np.where(is_invalid, np.nan, values) if is_invalid.any() else values

    if (
        stored.shape[-1:] == (2,)
        and stored.dims
        and stored.dims[-1].lower() in ("complex", "_pfnc_complex", "ri")
    ):
        return replace(
            stored, shape=stored.shape[:-1], dims=stored.dims[:-1], read=_joining(read), gaps_are_zero=True
        )
    return replace(stored, read=read)


def _joining(read: Callable[[Region], np.ndarray]) -> Callable[[Region], np.ndarray]:
    """For a last axis that holds the real and the imaginary part."""
    return lambda region: np.ascontiguousarray(read((*region, slice(None))), float).view(complex)[..., 0]


def _unpacked(packed: np.ndarray, rules: Mapping[str, np.ndarray]) -> np.ndarray:
    if not rules.keys() & set(_PACKING):
        return packed
    # xarray chooses the precision by all of these, and the hashes in stores depend on its choice.
    encoding = {key: rules[key][0] for key in (*_MARKS, *_PACKING) if key in rules}
    flat = xr.Dataset({"flat": ("entry", packed.ravel(), encoding)})
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):  # of two marks
        return xr.decode_cf(flat)["flat"].values.reshape(packed.shape)


def _is_marked(packed: np.ndarray, rules: Mapping[str, np.ndarray]) -> np.ndarray:
    is_marked = np.zeros(packed.shape, bool)
    for mark in (_as_stored(mark, packed) for key in _MARKS for mark in rules.get(key, ())):
        is_marked |= packed == mark
        if packed.dtype.kind == "c" and mark:  # one part is enough, but a part may well be zero
            is_marked |= (packed.real == mark) | (packed.imag == mark)
    return is_marked


def _is_out_of_range(packed: np.ndarray, values: np.ndarray, rules: Mapping[str, np.ndarray]) -> np.ndarray:
    """Limits apply to the packed values, unless they are floats and those are integers."""
    is_outside = np.zeros(packed.shape, bool)
    for key, end, is_beyond in (("valid_min", 0, np.less), ("valid_max", -1, np.greater)):
        if not len(limits := rules.get("valid_range", rules.get(key, ()))):
            continue
        limit = limits[end].real
        compared = values if packed.dtype.kind in "iu" and limit.dtype.kind == "f" else packed
        if compared.dtype.kind == "i" and "true" in rules.get("_Unsigned", ()):
            unsigned = f"u{compared.dtype.itemsize}"
            compared, limit = compared.astype(unsigned), limit.astype(unsigned)
        for part in (compared.real, compared.imag) if compared.dtype.kind == "c" else (compared,):
            is_outside |= is_beyond(part, _as_stored(limit, part))
    return is_outside


def _as_stored(number: np.generic, values: np.ndarray) -> np.generic:
    """An attribute may have more digits than the values that it is about."""
    return number.astype(values.dtype) if values.dtype.kind in "fc" else number
