"""Users' own functions, in forms that can travel to a worker.

Each form has `load()`, and `files`: the user's own files, named as in tracebacks.
"""

import hashlib
import importlib
import importlib.util
import io
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from starmec.errors import suggest
from starmec.own_code.importer import Importer, Source

Function = Callable[..., Any]


def text_digest(source: str) -> str:
    """The hash of a text."""
    return hashlib.sha256(source.encode()).hexdigest()


def read_source(path: str | Path) -> str:
    """A Python file's text, decoded as the interpreter would and with line ends made uniform."""
    return importlib.util.decode_source(Path(path).read_bytes())


@dataclass(frozen=True)
class FileCode:
    """A function in a user's file. Its text and its helpers' travel, so workers need not see the files."""

    module: str
    name: str
    folder: str
    sources: tuple[Source, ...]

    @property
    def files(self) -> tuple[str, ...]:
        """The file and its helpers."""
        return tuple(source.path for source in self.sources)

    def load(self) -> Function:
        """Run the file as a module."""
        return _member(Importer(self.folder, self.sources).module(self.module), self.name)


@dataclass(frozen=True)
class ModuleCode:
    """A function in an installed module, which each worker imports for itself."""

    module: str
    name: str
    digests: tuple[tuple[str, str], ...]  # of the module and its helpers, by name

    @property
    def files(self) -> tuple[str, ...]:
        """Where the module and its helpers are on this machine."""
        return tuple(module_file(name) for name, _ in self.digests)

    def load(self) -> Function:
        """Import the function, unless this machine has another version of it."""
        for name, digest in self.digests:
            if module_digest(name) != digest:
                raise ImportError(f"module {name} here differs from the one the run was started with")
        return _member(importlib.import_module(self.module), self.name)


@dataclass(frozen=True)
class PickledCode:
    """A function handed over from Python. The bytes come from the driver's memory, never from a store."""

    pickled: bytes
    folder: str
    sources: tuple[Source, ...]
    files: tuple[str, ...]

    def load(self) -> Function:
        """The function, with its helper modules run from their text."""
        return Unpickler(self).function()


Code = FileCode | ModuleCode | PickledCode


def code_from_file(file: str, make: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """A pickled code object, with the name of the file that it came from."""
    return make(*arguments).replace(co_filename=file)


class Unpickler(pickle.Unpickler):
    """Reads a `PickledCode`, whose persistent ids are "module:name" in a helper, or "" for this reader."""

    def __init__(self, code: PickledCode) -> None:
        super().__init__(io.BytesIO(code.pickled))
        self._importer = Importer(code.folder, code.sources)
        self._namespaces: list[dict[str, Any]] = []

    def function(self) -> Function:
        """What was pickled."""
        function = self.load()
        for namespace in self._namespaces:  # cloudpickle has put the usual builtins back
            namespace["__builtins__"] = self._importer.builtins
        return function

    def persistent_load(self, reference: str) -> Any:
        """The object that an id stands for."""
        module, _, name = reference.partition(":")
        if not module:
            return self
        found = self._importer.module(module)
        return attrgetter(name)(found) if name else found

    def adopt(self, make: Callable[..., FunctionType], *arguments: Any) -> FunctionType:
        """Make a function whose own `import` statements reach the helpers that travelled with it."""
        made = make(*arguments)
        made.__globals__["__builtins__"] = self._importer.builtins
        self._namespaces.append(made.__globals__)
        return FunctionType(made.__code__, made.__globals__, closure=made.__closure__)


def _member(module: ModuleType, name: str) -> Function:
    if not hasattr(module, name):
        functions = [name for name, value in vars(module).items() if callable(value)]
        raise AttributeError(f"the file has no {name!r}; {suggest(name, functions)}")
    return getattr(module, name)


def module_file(name: str) -> str:
    """The file that a module is loaded from."""
    spec = importlib.util.find_spec(name)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"No module named {name!r}")
    return spec.origin


def module_digest(name: str) -> str:
    """The hash of that file."""
    file = module_file(name)
    if file.endswith(".py"):
        return text_digest(read_source(file))
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


@cache
def loaded(code: Code) -> Function:
    """The function, loaded once in each process."""
    return code.load()
