"""The hashes that a store records of a function. They must stay as the releases made them."""

import importlib
import sys
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from starmec.own_code.hashing.fingerprint import Fingerprint, home_of
from starmec.own_code.hashing.helpers import Helpers
from starmec.own_code.hashing.meaning import Meaning
from starmec.own_code.hashing.usage import Usage
from starmec.own_code.sources import Source, is_installed, module_digest, text_digest, usual_spec


class Hashes(NamedTuple):
    """Today's hash, and that of format 1. `installed` has the hash of each installed module that counts."""

    digest: str
    former_digest: str
    installed: tuple[tuple[str, str], ...] = ()


def of_file(path: str, text: str, name: str) -> Hashes:
    """The hashes of "file.py:name"."""
    helpers = Helpers(Path(path).parent)
    # The file's name is no part of the hash.
    helpers.found["<file>"] = Source("<file>", path, text)
    return Hashes(_digest(helpers, "<file>", name), text_digest(f"{text_digest(text)}:{name}"))


def of_module(module: str, name: str) -> Hashes:
    """The hashes of "module:name"."""
    helpers = _around(module)
    if helpers is None or (source := helpers.find(module)) is None:
        # A compiled module counts as a whole.
        whole = module_digest(module)
        return Hashes(digest := text_digest(f"{whole}:{name}"), digest, ((module, whole),))
    digest = _digest(helpers, module, name)
    installed = (one for one in helpers.found.values() if one and one.text and is_installed(source.path))
    former = text_digest(f"{text_digest(source.text)}:{name}")
    return Hashes(digest, former, tuple((one.name, text_digest(one.text)) for one in installed))


def of_function(function: Any) -> Hashes:
    """The hashes of a function from Python."""
    return Hashes(Meaning(function, Helpers(_folder_of(function))).digest(), Fingerprint(function).digest())


def _around(module: str) -> Helpers | None:
    """The folder that a module's top package is imported from."""
    importlib.invalidate_caches()
    top = module.partition(".")[0]
    if (spec := usual_spec(top)) is None:
        return None
    places = spec.submodule_search_locations or [spec.origin or ""]
    candidates = (Helpers(Path(place).absolute().parent, top) for place in places)
    return next((helpers for helpers in candidates if helpers.find(module)), None)


def _digest(helpers: Helpers, module: str, name: str) -> str:
    usage = Usage(helpers)
    usage.use(module, (name,))
    lines = usage.lines()
    return text_digest(ascii([name, lines.pop(module, []), lines]))


def _folder_of(function: Any) -> Path:
    """Where its module's top package lies; for a notebook, the working directory."""
    module = sys.modules.get(home_of(function) or "")
    inner = function.func if isinstance(function, partial) else function
    namespace = vars(module) if module else getattr(inner, "__globals__", {})
    if not namespace.get("__file__"):
        return Path.cwd()
    folder = Path(namespace["__file__"]).absolute().parent
    for package in reversed((namespace.get("__package__") or "").split(".")):
        folder = folder.parent if folder.name == package else folder
    return folder
