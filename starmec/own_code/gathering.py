"""Gathering what a function may need once it is called: late imports, small files, and the environment."""

import importlib.metadata
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import CodeType

import psutil

from starmec.own_code.hashing.definitions import imported_by, nested
from starmec.own_code.hashing.syntax import absolute
from starmec.own_code.workspace import Surroundings, Workspace

# They travel with every batch.
_MOST_DATA_BYTES = 4 * 2**20


def present_surroundings(first: Iterable[Path] = (), last: Iterable[Path] = ()) -> Surroundings:
    """Those of this process, with more folders to import from, and the variables set since it started."""
    path = tuple(str(entry.absolute()) for entry in (*first, *map(Path, sys.path), *last))
    at_start = psutil.Process().environ()
    changed = {name: value for name, value in os.environ.items() if value != at_start.get(name)}
    # A cell has one thread, whatever the session has chosen for itself.
    variables = {name: value for name, value in changed.items() if not name.endswith("_THREADS")}
    return Surroundings(path, str(Path.cwd()), tuple(sys.argv), variables=variables)


class Mentions:
    """The `modules` that some code imports anywhere, and the `names` and `texts` in that code."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._read: set[object] = set()
        self.modules: set[str] = set()
        self.names: set[str] = set()
        self.texts: set[str] = set()

    def follow(self, codes: Iterable[tuple[CodeType, str]] = ()) -> None:
        """Read these codes, each with its package, and the workspace's sources, to which that may add."""
        sources = self._workspace.sources
        with self._workspace.entered():
            for code, package in codes:
                self._read_code(code, package)
            while unread := [source for source in sources.values() if source not in self._read]:
                for source in unread:
                    self._read.add(source)
                    with suppress(SyntaxError):  # it matters only if the import is ever reached
                        self._read_code(compile(source.text, source.path, "exec"), source.package)

    def _read_code(self, code: CodeType, package: str) -> None:
        names = {name for part in nested(code) for name in part.co_names}
        texts = {text for part in nested(code) for text in _texts(part.co_consts)}
        imported = {*imported_by(code), *(texts if names & {"import_module", "__import__"} else ())}
        modules = {absolute(name, package) for name in imported} - self.modules
        self.names, self.texts, self.modules = self.names | names, self.texts | texts, self.modules | modules
        for module in modules:
            with suppress(ImportError, KeyError, ValueError):
                self._find(module)

    def _find(self, module: str) -> list[str] | None:
        """Let the workspace keep a module's text, without running it. Gives a package's folders."""
        parent, workspace = module.rpartition(".")[0], self._workspace
        folders = self._find(parent) if parent else None
        if (parent and not folders) or (module in sys.modules and module not in workspace.sources):
            return list(getattr(sys.modules.get(module), "__path__", ())) or None
        spec = workspace.find_spec(module, folders)
        return list(spec.submodule_search_locations or ()) if spec else None

    def completed(self, start: Surroundings) -> Surroundings:
        """The surroundings, with all that was found."""
        sources = tuple(self._workspace.sources.values())
        folders = {Path(start.folder), *(Path(source.path).parent for source in sources)}
        added = (str(Path(entry).absolute()) for entry in self._workspace.path)
        return replace(
            start,
            path=tuple(dict.fromkeys((*start.path, *added))),
            sources=sources,
            defaults={name: value for name, value in os.environ.items() if name in self.texts},
            data=self._data(folders),
        )

    def _data(self, folders: set[Path]) -> dict[str, bytes]:
        """The smallest files that the texts name: in these folders, or in a subfolder that they name too."""
        names = [text for text in self.texts if 0 < len(text) < 200 and not Path(text).is_absolute()]

        def named(places: set[Path]) -> set[Path]:
            paths = (os.path.normpath(place / name) for place in places for name in names)
            return {Path(path) for path in paths if os.access(path, os.R_OK)}

        files = filter(Path.is_file, named(folders | set(filter(Path.is_dir, named(folders)))))
        data, room = {}, _MOST_DATA_BYTES
        for size, file in sorted((file.stat().st_size, file) for file in files):
            if (room := room - size) >= 0:
                data[str(file)] = file.read_bytes()
        return data

    def libraries(self, modules: Iterable[str] = ()) -> tuple[tuple[str, str], ...]:
        """The version of each library that is imported, or that holds one of these modules."""
        tops = {name.partition(".")[0] for name in (*self.modules, *modules)}
        others = tops - sys.stdlib_module_names - self._workspace.sources.keys() - {"", "starmec", "__main__"}
        return tuple((top, version) for top in sorted(others) if (version := _version(top)))


def _texts(constants: Iterable[object]) -> Iterator[str]:
    for constant in constants:
        if isinstance(constant, str) and constant.isprintable():
            yield constant
        elif isinstance(constant, tuple | frozenset):
            yield from _texts(constant)


def _version(top: str) -> str:
    try:
        return importlib.metadata.version(top)
    except importlib.metadata.PackageNotFoundError:  # its distribution has another name, as sklearn's has
        return str(getattr(sys.modules.get(top), "__version__", ""))
