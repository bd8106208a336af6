"""Importing a user's modules from their text, so that every process runs what the driver hashed."""

import builtins
import importlib
import importlib.util
import linecache
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any


@dataclass(frozen=True)
class Source:
    """A module's text. For a package without `__init__.py`, `path` is where that would be."""

    name: str
    path: str
    text: str

    @property
    def is_package(self) -> bool:
        """Whether it may have modules below it."""
        return Path(self.path).name == "__init__.py"

    @property
    def package(self) -> str:
        """What its relative imports start from."""
        return self.name if self.is_package else self.name.rpartition(".")[0]


_ran: set[Source] = set()


class Importer:
    """A fresh copy of some modules, whose `import` statements reach each other and not `sys.modules`.

    So an edited helper is never stale, and two folders may each have a `helpers.py`. Any other module is
    imported as usual, with `folder` at the end of the path.
    """

    def __init__(self, folder: str, sources: Iterable[Source]) -> None:
        self._sources = {source.name: source for source in sources}
        self._modules: dict[str, ModuleType] = {}
        self.builtins = vars(builtins) | {"__import__": self._import}
        if folder not in sys.path:
            sys.path.append(folder)

    def module(self, name: str) -> ModuleType:
        """Like `importlib.import_module`."""
        if name not in self._modules:
            parent, _, child = name.rpartition(".")
            package = self.module(parent) if parent else None
            if name not in self._modules:  # the package may have imported it
                module = self._run(self._sources[name]) if name in self._sources else None
                self._modules[name] = module or importlib.import_module(name)
                if package:
                    setattr(package, child, self._modules[name])
        return self._modules[name]

    def _run(self, source: Source) -> ModuleType:
        spec = importlib.util.spec_from_file_location(source.name, source.path)
        assert spec is not None
        spec.loader_state = Importer
        module = importlib.util.module_from_spec(spec)
        vars(module)["__builtins__"] = self.builtins
        _ran.add(source)
        _show(source)
        # Dataclasses and pickle look for a module by its name.
        before, top = sys.modules.get(source.name), source.name.partition(".")[0]
        # A session keeps the modules and packages that it has imported itself.
        stays = all(_is_copy(sys.modules.get(name, module)) for name in (source.name, top))
        sys.modules[source.name] = self._modules[source.name] = module
        try:
            exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del self._modules[source.name]
            stays = False
            raise
        finally:
            if not stays:
                sys.modules.pop(source.name, None)
                sys.modules.update({source.name: before} if before else {})
        return module

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        full = importlib.util.resolve_name("." * level + name, (globals or {}).get("__package__"))
        top = full.partition(".")[0]
        if top not in self._sources:
            return builtins.__import__(name, globals, locals, fromlist or (), level)
        module = self.module(full)
        if not fromlist:
            return self.module(top)
        for member in getattr(module, "__all__", ()) if "*" in fromlist else fromlist:
            if hasattr(module, "__path__") and not hasattr(module, member):
                self._attach(module, member)
        return module

    def _attach(self, package: ModuleType, member: str) -> None:
        name = f"{package.__name__}.{member}"
        try:
            setattr(package, member, self.module(name))
        except ModuleNotFoundError as error:
            if error.name != name:  # otherwise the statement itself says "cannot import name"
                raise


def _show(source: Source) -> None:
    """Make tracebacks and pdb show the text that runs, whatever the disk holds."""
    linecache.cache[source.path] = (len(source.text), None, _lines(source.text), source.path)


def _lines(text: str) -> list[str]:
    # Not `splitlines`, which also breaks at form feeds and so would shift the line numbers.
    return [f"{line}\n" for line in text.removesuffix("\n").split("\n")]


def _is_copy(module: ModuleType | None) -> bool:
    return getattr(getattr(module, "__spec__", None), "loader_state", None) is Importer


def forget_copies() -> None:
    """Let `import`, tracebacks and `inspect` find the users' files on the disk again."""
    while _ran:
        source = _ran.pop()
        linecache.cache.pop(source.path, None)
        if _is_copy(sys.modules.get(source.name)):
            del sys.modules[source.name]
