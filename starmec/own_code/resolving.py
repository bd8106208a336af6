"""Finding, trying and hashing a user's scheme, metric or channel function. Readers never come here."""

import importlib
import inspect
import sys
import traceback
from collections.abc import Iterable
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from starmec.errors import InputError
from starmec.own_code.forms import (
    Code,
    FileCode,
    Function,
    ModuleCode,
    loaded,
    module_digest,
    read_source,
    text_digest,
)
from starmec.own_code.hashing.fingerprint import Fingerprint, home_of
from starmec.own_code.hashing.helpers import Helpers, is_installed, usual_spec
from starmec.own_code.hashing.meaning import Meaning
from starmec.own_code.hashing.usage import Usage
from starmec.own_code.importer import Source, forget_copies
from starmec.own_code.pickling import pickled

# Code, digest and former digest.
_Found = tuple[Code, str, str]


@dataclass(frozen=True)
class Resolved:
    """A user's function, ready to travel. `former_digest` is the hash that a store of format 1 has of it."""

    code: Code
    digest: str
    former_digest: str
    signature: inspect.Signature | None


def resolve_code(what: str, reference: str, function: Function | None) -> Resolved:
    """The present code of "file.py:name" or "module:name". A `function` from Python comes first."""
    if function is None and not reference:
        raise InputError(f"{what} has no function: name one in the campaign, or pass it from Python")
    files: Iterable[str] = ()
    # This process starts each run as a new worker would.
    loaded.cache_clear()
    forget_copies()
    try:
        # Standard output is for results, and a module may print as it loads.
        with redirect_stdout(sys.stderr):
            code, digest, former_digest = _named(reference) if function is None else _given(function)
            files = code.files
            if not callable(tried := code.load()):
                raise TypeError("it is not a function")
    except (Exception, SystemExit) as error:
        source = reference if function is None else "its function"
        raise InputError(f"{what}: cannot load {source}: {_described(error, files)}") from error
    finally:
        forget_copies()
    return Resolved(code, digest, former_digest, _signature(tried))


def _named(reference: str) -> _Found:
    where, _, name = reference.rpartition(":")
    return _in_file(where, name) if where.endswith(".py") else _in_module(where, name)


def _in_file(path: str, name: str) -> _Found:
    text, helpers = read_source(path), Helpers(Path(path).absolute().parent)
    # A name of its own, so that a file called like a library does not stand in for it.
    module = f"starmec_scheme_{text_digest(text)[:12]}"
    helpers.add(Source(module, path, text))
    digest = _digest(helpers, module, name)
    code = FileCode(module, name, str(helpers.folder), helpers.sources)
    return code, digest, text_digest(f"{text_digest(text)}:{name}")


def _in_module(module: str, name: str) -> _Found:
    helpers = _around(module)
    if helpers is None or (source := helpers.find(module)) is None:
        # A compiled module counts as a whole.
        whole = module_digest(module)
        digest = text_digest(f"{whole}:{name}")
        return ModuleCode(module, name, ((module, whole),)), digest, digest
    digest = _digest(helpers, module, name)
    code: Code = FileCode(module, name, str(helpers.folder), helpers.sources)
    if is_installed(source.path):
        digests = ((found.name, text_digest(found.text)) for found in helpers.sources if found.text)
        code = ModuleCode(module, name, tuple(digests))
    return code, digest, text_digest(f"{text_digest(source.text)}:{name}")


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


def _given(function: Function) -> _Found:
    helpers = Helpers(_folder_of(function))
    meaning = Meaning(function, helpers)
    digest = meaning.digest()
    return pickled(function, meaning, helpers), digest, Fingerprint(function).digest()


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


def _described(error: BaseException, files: Iterable[str]) -> str:
    """The error, with the last place in the user's own files that it passed."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return f"{type(error).__name__}: {error.msg} ({Path(error.filename).name}, line {error.lineno})"
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _signature(function: Function) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None
