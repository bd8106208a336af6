"""The hash of a function in memory by what it does: no comments or layout, but its helper modules too."""

import ast
import dataclasses
import inspect
import sys
from collections.abc import Iterator
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from starmec.own_code.hashing.definitions import definition_of, imported_by, instructions
from starmec.own_code.hashing.fingerprint import DEEPEST, Fingerprint, globals_read, home_of
from starmec.own_code.hashing.helpers import Helpers
from starmec.own_code.hashing.syntax import absolute, canonical, chains
from starmec.own_code.hashing.usage import Usage
from starmec.own_code.sources import text_digest


class Meaning(Fingerprint):
    """The function's own module counts as it is in memory, and its helper modules as they are on disk."""

    def __init__(self, function: Any, helpers: Helpers) -> None:
        super().__init__(function)
        self._helpers, self._usage = helpers, Usage(helpers)
        self._expanded: dict[int, Any] = {}

    def digest(self) -> str:
        """The hash."""
        return text_digest(ascii([super().digest(), self._usage.lines()]))

    def reference(self, value: Any) -> str | None:
        """Where a helper module keeps this module, function or class: "module:name". None for all else."""
        if isinstance(value, ModuleType):
            return f"{value.__name__}:" if self._is_helper(value.__name__) else None
        if not callable(value) or not self._is_helper(module := home_of(value)):
            return None
        try:
            is_there = attrgetter(value.__qualname__)(sys.modules[str(module)]) is value
        except AttributeError:
            return None
        return f"{module}:{value.__qualname__}" if is_there else None

    def _is_helper(self, name: str | None) -> bool:
        if not isinstance(name, str) or name in (self._home, "__main__") or name not in sys.modules:
            return False
        source, file = self._helpers.find(name), getattr(sys.modules[name], "__file__", None)
        return source is not None and (file is None or Path(file).resolve() == Path(source.path).resolve())

    def _is_own(self, module: str | None) -> bool:
        return module in (self._home, "__main__") or self._is_helper(module)

    def _parts(self, value: Any, seen: set[int], depth: int) -> Iterator[str]:
        if reference := self.reference(value):
            module, _, name = reference.partition(":")
            self._usage.use(module, tuple(name.split(".")) if name else ())
            yield reference
        elif not isinstance(value, FunctionType | type):
            yield from super()._parts(value, seen, depth)
        elif id(value) in self._expanded:
            yield value.__qualname__
        else:
            # Code is followed once, however long the chain of calls that leads to it.
            self._expanded[id(value)] = value
            yield from super()._parts(value, seen, DEEPEST)

    def _members(self, value: Any) -> list[Any]:
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, np.vectorize):
            return [value.pyfunc]
        if isinstance(value, np.ufunc):
            return [value.__name__]
        return super()._members(value)

    def _of_function(self, function: FunctionType) -> list[Any]:
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        if not self._is_own(function.__globals__.get("__name__")):
            # A library's wrapper, whose text changes with its version.
            return [getattr(function, "__wrapped__", None), enclosed]
        code, read = function.__code__, globals_read(function)
        package = function.__globals__.get("__package__") or ""
        if definition := definition_of(code):
            self._usage.use_imports(definition, package)
            read |= self._used_modules(definition, read)
        else:
            for module in imported_by(code):
                self._usage.use(absolute(module, package), ())
        text = canonical(definition) if definition else instructions(code)
        return [text, function.__defaults__, function.__kwdefaults__, enclosed, read]

    def _used_modules(self, definition: ast.AST, read: dict[str, Any]) -> dict[str, str]:
        """Count only the named members of the modules that a function reads; gives the modules' names."""
        modules = {name: value.__name__ for name, value in read.items() if isinstance(value, ModuleType)}
        for first, *members in chains(definition):
            if first in modules and self._is_helper(modules[first]):
                self._usage.use(modules[first], tuple(members))
        return modules

    def _of_class(self, kind: type) -> list[Any]:
        written = {name: member for name, member in vars(kind).items() if _is_written(kind, name, member)}
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        return [kind.__bases__, written, [(field.name, field.default_factory) for field in fields]]


def _is_written(kind: type, name: str, member: Any) -> bool:
    """Whether the user wrote a member. Those that Python adds differ between its versions."""
    if not (name.startswith("_") and name.endswith("_")):
        return True
    code = getattr(inspect.unwrap(member), "__code__", None)
    return code is not None and code.co_qualname.startswith(f"{kind.__qualname__}.")
