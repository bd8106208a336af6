"""Finding the user's own modules in a folder, without running any."""

from pathlib import Path

from starmec.own_code.sources import Source, is_library, read_source, usual_spec


class Helpers:
    """The modules below `folder`. Each is read once, and then kept in `found`.

    A library is not hidden by a file of the same name, unless it is `package`, the one being hashed.
    """

    def __init__(self, folder: Path, package: str = "") -> None:
        self.folder, self._package = folder, package
        self.found: dict[str, Source | None] = {}

    def find(self, name: str) -> Source | None:
        """The module of this absolute name, if it is the user's."""
        if name not in self.found:
            self.found[name] = self._read(name)
        return self.found[name]

    def _read(self, name: str) -> Source | None:
        parent = name.rpartition(".")[0]
        if not name or (parent and not ((package := self.find(parent)) and package.is_package)):
            return None
        stem = self.folder.joinpath(*name.split("."))
        file = next(filter(_is_file, (stem / "__init__.py", stem.with_name(f"{stem.name}.py"))), None)
        if not (file or stem.is_dir()) or (not parent and self._is_library(name, has_file=bool(file))):
            return None
        return Source(name, str(file or stem / "__init__.py"), read_source(file) if file else "")

    def _is_library(self, top: str, has_file: bool) -> bool:
        if top == self._package:
            return False
        # A bare folder gives way to any real module, as in Python.
        return is_library(top) or bool(not has_file and (spec := usual_spec(top)) and spec.origin)


def _is_file(path: Path) -> bool:
    """With the case as written, which `import` insists on even where the file system does not."""
    return path.is_file() and path in path.parent.iterdir()
