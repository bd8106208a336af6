"""The three kinds of kernel, and how Numba compiles them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from starmec.solvers.joint.kernels.cache import EntryCache
from starmec.solvers.joint.kernels.cache import compile_once as compile_once

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. NaN and infinity keep their meaning: the line search relies on it.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def entry(function: Function) -> Function:
    """A kernel that Python calls. It releases the GIL, and is cached with all that it calls."""
    dispatcher: Any = _compiled(function, nogil=True)
    dispatcher._cache = EntryCache(function)
    return cast(Function, dispatcher)


def allocating(function: Function) -> Function:
    """A kernel that only other kernels call, and that makes arrays or views of another type."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=True)


def kernel(function: Function) -> Function:
    """A kernel that only other kernels call. It cannot allocate, and so skips reference counting."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=False)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))
