"""Kernels compiled once for each CPU and version of their sources.

Numba's own cache is unsafe on shared file systems, misses edits to a callee in another file, and has an index
that processes overwrite for each other. So its dispatchers are served from pieces; see `solvers.compiler`.
"""

import inspect
import itertools
import pickle
import pkgutil
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import bytecode, caching, compiler, registry, serialize

from starmec.solvers.compiler.building import obtain
from starmec.solvers.compiler.pieces import local_cache, read_piece, short_hash, write_piece

Exercise = Callable[[], object]

_CODE_SETTINGS = ("OPT", "BOUNDSCHECK", "DISABLE_JIT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")

_kernels: dict[str, bytes] = {}
_loaded: set[Exercise] = set()
_is_compiling_piece = False


def compile_once(*exercises: Exercise) -> None:
    """Load kernels by calling `exercises`: functions of a module, each of which uses some.

    Those not yet cached are compiled side by side, each into a piece by a process of its own: in the process
    that compiled them, kernels round otherwise than when they are loaded. An entry that two exercises use is
    compiled twice and served by the piece loaded first, so give each its own entries.
    """
    if _loaded.issuperset(exercises) or _is_compiling_piece:
        return
    pieces = {exercise: _piece_of(exercise) for exercise in exercises if exercise not in _loaded}
    obtain({piece: _program(exercise, piece) for exercise, piece in pieces.items()})
    for piece in pieces.values():
        _kernels.update((read_piece(piece) or {}) | _kernels)
    _loaded.update(pieces)
    for exercise in pieces:
        exercise()


def _piece_of(exercise: Exercise) -> Path:
    version = short_hash([exercise.__module__, inspect.getsource(exercise)])
    return _folder() / f"{exercise.__name__}-{version}.zip"


def _from_any_piece(name: str) -> bytes | None:
    pieces = (read_piece(path) or {} for path in sorted(_folder().glob("*.zip")))
    return next((kernels[name] for kernels in pieces if name in kernels), None)


def _folder() -> Path:
    return local_cache() / _machine_hash()


@cache
def _machine_hash() -> str:
    """Of what decides the machine code, beside the sources."""
    cpu = registry.cpu_target.target_context.codegen().magic_tuple()  # its platform, name and features
    settings = [getattr(numba.config, name) for name in _CODE_SETTINGS]
    return short_hash([cpu, settings, sys.version, numba.__version__, llvmlite.__version__])


def _program(exercise: Exercise, piece: Path) -> str:
    reference = f"{exercise.__module__}:{exercise.__name__}"
    return f"from {__name__} import _compile_piece; _compile_piece({reference!r}, {str(piece)!r})"


def _compile_piece(exercise: str, piece: str) -> None:
    global _is_compiling_piece
    _is_compiling_piece = True
    # Numba numbers its symbols from 1 in each process, and of two that are named alike the first loaded
    # serves both. Numbers of its own keep a piece's rounding independent of what was loaded before it.
    bytecode.FunctionIdentity._unique_ids = itertools.count(int(short_hash(Path(piece).name)[:12], 16))
    pkgutil.resolve_name(exercise)()
    write_piece(Path(piece), _kernels)


class EntryCache(caching.NullCache):
    """What Numba asks before it compiles an entry, and tells afterwards.

    A call that no exercise foresaw is compiled where it is made, and kept as a piece of its own.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled entry for these argument types, or None."""
        name = self._name(sig)
        code = _kernels.get(name) or (None if _is_compiling_piece else _from_any_piece(name))
        if code is None:
            return None
        target_context.refresh()
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep a newly compiled entry."""
        if cres.library.has_dynamic_globals:
            raise TypeError(f"{self._function} holds addresses of this process, and so cannot be cached")
        name = self._name(sig)
        _kernels[name] = serialize.dumps(cres._reduce())
        if not _is_compiling_piece:
            write_piece(_folder() / f"{name}.zip", {name: _kernels[name]})

    def _name(self, signature: Any) -> str:
        return f"{self._function}-{short_hash(str(signature))}"
