"""Users' own schemes: a function from a problem to a design, in a form that can travel to a worker."""

import hashlib
import importlib
import importlib.util
import linecache
import sys
import types
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cloudpickle

from starmec.errors import suggest
from starmec.model.constraints import InfeasibleDesignError
from starmec.model.problem import Design, Problem
from starmec.solvers.solution import Solution

SchemeFunction = Callable[[Problem], Design]


def text_digest(source: str) -> str:
    """The hash that is recorded of a scheme's source."""
    return hashlib.sha256(source.encode()).hexdigest()


def read_source(path: str | Path) -> str:
    """A Python file's text, decoded as the interpreter would and with line ends made uniform."""
    return importlib.util.decode_source(Path(path).read_bytes())


@dataclass(frozen=True)
class FileCode:
    """A function in a .py file. The text travels, so workers need not see the file."""

    path: str
    source: str
    name: str

    def load(self) -> SchemeFunction:
        """Run the file as a module, with its folder importable as a script's would be."""
        module = types.ModuleType(f"starmec_scheme_{text_digest(self.source)[:12]}")
        module.__file__ = self.path
        sys.modules[module.__name__] = module
        linecache.cache[self.path] = (len(self.source), None, self.source.splitlines(True), self.path)
        if (folder := str(Path(self.path).parent)) not in sys.path:
            sys.path.append(folder)
        exec(compile(self.source, self.path, "exec"), module.__dict__)
        if not hasattr(module, self.name):
            functions = [name for name, value in vars(module).items() if callable(value)]
            raise AttributeError(f"the file has no {self.name!r}; {suggest(self.name, functions)}")
        return getattr(module, self.name)


@dataclass(frozen=True)
class ModuleCode:
    """A function in an installed module, which each worker imports for itself."""

    module: str
    name: str
    digest: str

    def load(self) -> SchemeFunction:
        """Import the function, unless this machine has another version of it."""
        if module_digest(self.module) != self.digest:
            raise ImportError(f"module {self.module} here differs from the one the run was started with")
        return getattr(importlib.import_module(self.module), self.name)


@dataclass(frozen=True)
class PickledCode:
    """A function handed over from Python. The bytes come from the driver's memory, never from a store."""

    pickled: bytes

    def load(self) -> SchemeFunction:
        """The function."""
        return cloudpickle.loads(self.pickled)


Code = FileCode | ModuleCode | PickledCode


def module_digest(name: str) -> str:
    """The hash of the file that a module is loaded from."""
    spec = importlib.util.find_spec(name)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"No module named {name!r}")
    if spec.origin.endswith(".py"):
        return text_digest(read_source(spec.origin))
    return hashlib.sha256(Path(spec.origin).read_bytes()).hexdigest()


@cache
def loaded(code: Code) -> SchemeFunction:
    """The function, loaded once in each process."""
    return code.load()


def solve_custom(problem: Problem, code: Code) -> Solution:
    """Call a user's function. Its design is checked later, like any other."""
    # A copy, so that nothing the function does to its arrays reaches the score or the archive.
    design = loaded(code)(deepcopy(problem))
    if not isinstance(design, Design):
        raise InfeasibleDesignError(f"the scheme returned {type(design).__name__}, not a starmec.Design")
    return Solution(design)
