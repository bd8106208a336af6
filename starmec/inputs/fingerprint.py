"""A hash of a function that exists only in memory, stable from one interpreter to the next."""

import argparse
import dataclasses
import dis
import enum
import hashlib
import inspect
import types
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

_DEEPEST = 12
_PLAIN = (str, bytes, int, float, complex, np.generic, Path, range, enum.Enum)


def function_digest(function: Any) -> str:
    """Covers its source, and the values and helper functions that it reads from its module or closure."""
    home = getattr(function.func if isinstance(function, partial) else function, "__module__", None)
    return hashlib.sha256("\0".join(_parts(function, home, set(), _DEEPEST)).encode()).hexdigest()


def _parts(value: Any, home: str | None, seen: set[int], depth: int) -> Iterator[str]:
    if value is None or isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted(repr(item) for item in value)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
    elif depth and id(value) not in seen:
        for member in _members(value, home):
            yield from _parts(member, home, seen | {id(value)}, depth - 1)


def _members(value: Any, home: str | None) -> list[Any]:
    """What decides a value's behaviour. Code from other modules counts by its name alone."""
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, types.FunctionType) and (value.__module__ == home or value.__closure__):
        read = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        own = read if value.__globals__.get("__name__") == home else {}
        return [_source(value), value.__defaults__, value.__kwdefaults__, enclosed, own]
    if isinstance(value, type) and value.__module__ == home:
        return [
            member for name, member in vars(value).items() if callable(member) or not name.startswith("_")
        ]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [type(value), *(getattr(value, key.name, None) for key in dataclasses.fields(value))]
    # Other libraries' objects, such as loggers, have state that changes by itself.
    if type(value).__module__ == home or isinstance(value, types.SimpleNamespace | argparse.Namespace):
        return [type(value), getattr(value, "__dict__", None)]
    return [getattr(value, "__qualname__", type(value).__qualname__)]


def _source(function: types.FunctionType) -> Any:
    """The text where there is one, since bytecode changes with the version of Python."""
    try:
        return inspect.getsource(function.__code__)
    except (OSError, SyntaxError):
        return function.__code__


def _names(code: types.CodeType) -> list[str]:
    """The globals that code reads. `co_names` has the names of attributes too."""
    own = (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    nested = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return sorted({*own, *(name for inner in nested for name in _names(inner))})
