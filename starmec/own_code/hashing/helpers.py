"""Finding the user's own modules in a folder, without running any."""

import sys
import sysconfig
from importlib.machinery import ModuleSpec
from pathlib import Path

from starmec.own_code.forms import read_source
from starmec.own_code.importer import Source


def is_installed(file: str) -> bool:
    """Whether a file belongs to Python, to an installed library or to starmec."""
    homes = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), str(Path(__file__).parents[2]))
    path = Path(file)
    return any(map(path.is_relative_to, homes)) or bool({"site-packages", "dist-packages"} & set(path.parts))


def usual_spec(top: str) -> ModuleSpec | None:
    """Where `import` would find a top-level name, were it not imported yet."""
    return next(filter(None, (finder.find_spec(top, None) for finder in sys.meta_path)), None)


class Helpers:
    """The modules below `folder`. Each is read once, so what is hashed is what travels.

    A library is not hidden by a file of the same name, unless it is `package`, the one being hashed.
    """

    def __init__(self, folder: Path, package: str = "") -> None:
        self.folder, self._package = folder, package
        self._found: dict[str, Source | None] = {}

    @property
    def sources(self) -> tuple[Source, ...]:
        """All that were asked for and found."""
        return tuple(source for _, source in sorted(self._found.items()) if source)

    def add(self, source: Source) -> None:
        """Count in a module that has no name to be found by."""
        self._found[source.name] = source

    def find(self, name: str) -> Source | None:
        """The module of this absolute name, if it is the user's."""
        if name not in self._found:
            self._found[name] = self._read(name)
        return self._found[name]

    def _read(self, name: str) -> Source | None:
        parent = name.rpartition(".")[0]
        if not name or (parent and not ((package := self.find(parent)) and package.is_package)):
            return None
        stem = self.folder.joinpath(*name.split("."))
        file = next(filter(_is_file, (stem / "__init__.py", stem.with_name(f"{stem.name}.py"))), None)
        if not (file or stem.is_dir()) or (not parent and self._is_library(name, has_file=bool(file))):
            return None
        return Source(name, str(file or stem / "__init__.py"), _text(file) if file else "")

    def _is_library(self, top: str, has_file: bool) -> bool:
        if top == self._package:
            return False
        if top in sys.stdlib_module_names or top == "starmec":
            return True
        spec = usual_spec(top)
        # A bare folder gives way to any real module, as in Python.
        return bool(spec and spec.origin and (is_installed(spec.origin) or not has_file))


def _is_file(path: Path) -> bool:
    """With the case as written, which `import` insists on even where the file system does not."""
    return path.is_file() and path in path.parent.iterdir()


def _text(file: Path) -> str:
    try:
        return read_source(file)
    except (SyntaxError, UnicodeDecodeError) as error:
        raise ImportError(f"{file} is not UTF-8, and declares no other encoding that fits") from error
