"""The kinds of kernel, and how Numba compiles them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

from starmec.solvers.compiler.cache import EntryCache
from starmec.solvers.compiler.deferring import DeferringCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. NaN and infinity keep their meaning: the line search relies on it.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def entry(function: Function) -> Function:
    """A kernel that Python calls. It releases the GIL, and is cached with all that it calls."""
    return _cached(function, nogil=True)


def linked(function: Function) -> Function:
    """A `kernel` that others call by its address; see `linking`. It is cached like an entry."""
    return _cached(function, no_cpython_wrapper=True, _nrt=False)


def linked_allocating(function: Function) -> Function:
    """A `linked` kernel that makes arrays."""
    return _cached(function, no_cpython_wrapper=True, _nrt=True)


def allocating(function: Function) -> Function:
    """A kernel that only other kernels call, and that makes arrays or views of another type."""
    return _compiled(function, pipeline_class=DeferringCompiler, no_cpython_wrapper=True, _nrt=True)


def kernel(function: Function) -> Function:
    """A kernel that only other kernels call. It cannot allocate, and so skips reference counting."""
    return _compiled(function, pipeline_class=DeferringCompiler, no_cpython_wrapper=True, _nrt=False)


def primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An operation for kernels, written in LLVM's instructions. Calls leave out its first parameter."""
    return numba.extending.intrinsic(definition)


def _cached(function: Function, **options: Any) -> Function:
    dispatcher: Any = _compiled(function, **options)
    dispatcher._cache = EntryCache(function)
    return cast(Function, dispatcher)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))
