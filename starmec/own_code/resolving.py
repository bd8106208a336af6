"""Finding, trying and hashing a user's function. Readers of a store never come here."""

import inspect
import shutil
import weakref
from dataclasses import dataclass

from starmec.errors import InputError
from starmec.own_code.forms import IS_LOADING, Code, Function, described, loaded
from starmec.own_code.hashing.recorded import of_function
from starmec.own_code.references import completed, named_code
from starmec.own_code.session import session_code, warn_of_unused_state


@dataclass(frozen=True)
class Resolved:
    """A user's function, ready to travel. `former_digest` is the hash that a store of format 1 has of it."""

    code: Code
    digest: str
    former_digest: str
    signature: inspect.Signature | None


def resolve_code(what: str, reference: str, function: Function | None) -> Resolved:
    """The present code of "file.py:name" or "module:name". A `function` from Python comes first."""
    if IS_LOADING.get():
        raise InputError('importing the file starts a run; put that call under `if __name__ == "__main__":`')
    loaded.cache_clear()  # so that earlier runs' modules can be freed
    try:
        if function is None:
            code, hashes = named_code(reference)
        else:
            hashes, code = of_function(function), session_code(function)
        if not callable(tried := code.function_in(workspace := code.workspace())):
            raise TypeError("it is not a function")
        if function is None:
            code = completed(code, workspace)
            warn_of_unused_state(workspace)
    except (Exception, SystemExit) as error:
        source = reference if function is None else "its function"
        raise InputError(f"{what}: cannot load {source}: {described(error)}") from error
    weakref.finalize(code, shutil.rmtree, code.surroundings.scratch, ignore_errors=True)
    return Resolved(code, hashes.digest, hashes.former_digest, _signature(tried))


def _signature(function: Function) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None
