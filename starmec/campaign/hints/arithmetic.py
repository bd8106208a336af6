"""The value of a MATLAB or NumPy expression in plain numbers."""

import ast
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

_MOST_VALUES = 50
_RESPELLINGS: tuple[tuple[str, Any], ...] = (
    (r"\b(np|numpy|math)\.", ""),
    (r"(?<=[\d.])d(?=[-+]?\d)", "e"),  # 1d-3
    (r"\.(?=[*/^])", ""),  # 10.^x
    (r"\^", "**"),
    (r"(?<![\w.])0+(?=\d)", ""),  # 007
    (r"\[([^][:]+)\]", lambda found: f"[{','.join(found[1].replace(',', ' ').split())}]"),  # [1 2]
    (r"\[([^][]+:[^][]+)\]", r"(\1)"),
    (r"\(([^():]+):([^():]+):([^():]+)\)", r"(colon(\1,\3,\2))"),
    (r"\(([^():]+):([^():]+)\)", r"(colon(\1,\2))"),
)


def _count(size: float) -> int:
    if not 0 < size <= _MOST_VALUES:
        raise ValueError("not a list that fits in a message")
    return int(size)


def _colon(start: float, stop: float, step: float = 1.0) -> np.ndarray:
    return start + step * np.arange(_count(np.floor((stop - start) / step + 1e-9) + 1))


def _arange(*limits: float) -> np.ndarray:
    start, stop, step = {1: (0.0, *limits, 1.0), 2: (*limits, 1.0)}.get(len(limits), limits)
    return start + step * np.arange(_count(np.ceil((stop - start) / step)))


_CONSTANTS = {"pi": np.pi, "inf": np.inf, "infinity": np.inf, "nan": np.nan}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "colon": _colon,
    "range": _arange,
    "arange": _arange,
    "linspace": lambda start, stop, count: np.linspace(start, stop, _count(count)),
    "logspace": lambda start, stop, count: np.logspace(start, stop, _count(count)),
    "ones": lambda *shape: np.ones(_count(np.prod(shape))),
    "zeros": lambda *shape: np.zeros(_count(np.prod(shape))),
    "db2pow": lambda decibels: np.power(10, decibels / 10),
    "list": np.asarray,
    "array": np.asarray,
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log2", "log10")},
}


def evaluated(text: str) -> Any:
    """A float or a list of them; None if the text is anything else. Nothing in it is run."""
    text = f"({text.lower()})"
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    try:
        with np.errstate(all="raise"), warnings.catch_warnings(action="ignore"):
            return np.asarray(_value(ast.parse(text, mode="eval").body), float).tolist()
    except (SyntaxError, ValueError, TypeError, LookupError, ArithmeticError, RecursionError):
        return None


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(int(number) | float(number)) if not isinstance(number, bool):
            return float(number)
        case ast.Name(name):
            return _CONSTANTS[name]
        case ast.List(items):
            return np.hstack([_value(item) for item in items])
        case ast.UnaryOp(operator, operand):
            return _OPERATORS[type(operator)](_value(operand))
        case ast.BinOp(left, operator, right):
            return _OPERATORS[type(operator)](_value(left), _value(right))
        case ast.Call(ast.Name(name), arguments, []):
            return _FUNCTIONS[name](*map(_value, arguments))
    raise ValueError("not arithmetic")
