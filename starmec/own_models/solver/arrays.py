"""The arrays of a traced model: JAX where a variable is involved, and NumPy everywhere else."""

from dataclasses import replace
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from starmec.errors import InputError
from starmec.model.problem import Problem


class Namespace:
    """`x.np` in the solver, or one of its functions or modules."""

    def __init__(self, plain: Any = np, differentiating: Any = jnp) -> None:
        self._plain, self._differentiating = plain, differentiating

    def __getattr__(self, name: str) -> Any:
        plain = getattr(self._plain, name)
        if isinstance(plain, ModuleType) or (callable(plain) and not isinstance(plain, type)):
            return Namespace(plain, getattr(self._differentiating, name, None))
        return plain

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if not _has_variable((arguments, keywords)):
            return _constant(self._plain(*arguments, **keywords))
        if self._differentiating is None:
            raise InputError(f"the solver cannot differentiate np.{self._plain.__name__}")
        try:
            return self._differentiating(*arguments, **keywords)
        except TypeError:
            # NumPy takes a list for an array, as in np.min([a, b]), and most of JAX does not.
            arrays = (jnp.asarray(each) if isinstance(each, list | tuple) else each for each in arguments)
            return self._differentiating(*arrays, **keywords)


class _Constant(np.ndarray):
    """A NumPy array for which `a.dot(variable)` and `a[variable]` work too."""

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return Namespace().dot(self, other)

    def __getitem__(self, index: Any) -> Any:
        return jnp.asarray(self)[index] if _has_variable(index) else super().__getitem__(index)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(_Constant)


def with_constants(problem: Problem) -> Problem:
    """The same problem, with links that accept variables."""
    links = {name: _constant(getattr(problem.channels, name)) for name in ("h_d", "h_s", "G")}
    channels = replace(problem.channels, **links)
    channels.extra.update({name: _constant(array) for name, array in channels.extra.items()})
    return replace(problem, channels=channels)


def _constant(value: Any) -> Any:
    return value.view(_Constant) if isinstance(value, np.ndarray) else value


def _has_variable(nested: Any) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(nested))
