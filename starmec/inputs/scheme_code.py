"""Finding, trying and hashing the code of a user's scheme. Only `run` and `resume` come here."""

import sys
import sysconfig
from contextlib import redirect_stdout
from typing import Any

import cloudpickle

from starmec.campaign.campaign import OwnScheme
from starmec.errors import InputError
from starmec.inputs.fingerprint import function_digest
from starmec.solvers.custom import (
    Code,
    FileCode,
    ModuleCode,
    PickledCode,
    SchemeFunction,
    module_digest,
    read_source,
    text_digest,
)


def resolve_scheme(name: str, scheme: OwnScheme, function: SchemeFunction | None) -> tuple[OwnScheme, Code]:
    """The scheme with the hash of its present code, and that code. A `function` from Python comes first."""
    if function is None and not scheme.function:
        raise InputError(
            f"scheme {name!r} has no function: name one in [schemes], or pass it in `schemes` from Python"
        )
    try:
        # Standard output is for results, and a module may print as it loads.
        with redirect_stdout(sys.stderr):
            code, digest = _named(scheme.function) if function is None else _given(function)
            if not callable(code.load()):
                raise TypeError("it is not a function")
    except (Exception, SystemExit) as error:
        source = scheme.function if function is None else "its function"
        raise InputError(f"scheme {name!r}: cannot load {source}: {type(error).__name__}: {error}") from error
    return OwnScheme(scheme.function if function is None else "", scheme.constraints, digest), code


def _named(reference: str) -> tuple[Code, str]:
    where, _, name = reference.rpartition(":")
    code: Code
    if where.endswith(".py"):
        code = FileCode(where, read_source(where), name)
        source_digest = text_digest(code.source)
    else:
        source_digest = module_digest(where)
        code = ModuleCode(where, name, source_digest)
    return code, text_digest(f"{source_digest}:{name}")


def _given(function: Any) -> tuple[Code, str]:
    """Pickled by value unless it is installed, since workers may not be able to import the user's module."""
    module = sys.modules.get(getattr(getattr(function, "func", function), "__module__", ""))
    file = getattr(module, "__file__", None) or ""
    is_installed = file.startswith((sysconfig.get_path("purelib"), sysconfig.get_path("stdlib")))
    by_value = bool(file) and not is_installed
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return PickledCode(cloudpickle.dumps(function)), function_digest(function)
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)
