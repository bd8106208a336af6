"""Pickling a function from Python, for workers that may not see the user's files."""

import io
import sys
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

from starmec.own_code.forms import PickledCode, Unpickler, code_from_file
from starmec.own_code.hashing.fingerprint import home_of
from starmec.own_code.hashing.helpers import Helpers, is_installed
from starmec.own_code.hashing.meaning import Meaning


def pickled(function: Any, meaning: Meaning, helpers: Helpers) -> PickledCode:
    """Its own module goes by value, unless that is installed, and its helper modules go as text."""
    module = sys.modules.get(home_of(function) or "")
    file = getattr(module, "__file__", None)
    is_registered = home_of(function) in cloudpickle.list_registry_pickle_by_value()
    registers = bool(file) and not is_installed(str(file)) and not is_registered
    if registers:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickler = _Pickler(stream := io.BytesIO(), meaning)
        pickler.dump(function)
    finally:
        if registers:
            cloudpickle.unregister_pickle_by_value(module)
    # "<string>" is where dataclasses' methods come from, unless the function itself does.
    files = (pickler.files - {"<string>"} or pickler.files) | {source.path for source in helpers.sources}
    return PickledCode(stream.getvalue(), str(helpers.folder), helpers.sources, tuple(sorted(files)))


class _Pickler(cloudpickle.Pickler):
    """The counterpart of `Unpickler`."""

    def __init__(self, stream: io.BytesIO, meaning: Meaning) -> None:
        super().__init__(stream)
        self._meaning = meaning
        self._reader = object()
        self.files: set[str] = set()

    def persistent_id(self, value: Any) -> str | None:
        return "" if value is self._reader else self._meaning.reference(value)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            # cloudpickle drops the file's name, which tracebacks need.
            return code_from_file, (value.co_filename, *self.dispatch_table[CodeType](value))
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not isinstance(value, FunctionType | type):
            return reduced
        make, arguments, *rest = reduced
        if isinstance(value, type):
            # Given its id for the class, cloudpickle would load it by overwriting the user's own methods.
            return (make, (*arguments[:-2], None, arguments[-1]), *rest) if rest else reduced
        if is_installed(file := value.__code__.co_filename):
            return reduced
        self.files.add(file)
        return (Unpickler.adopt, (self._reader, make, *arguments), *rest)
