"""Calls from one kernel to another by address.

A caller then knows its callee by type alone. Each is compiled once, apart from the other, and only if needed.
Records go by reference.
"""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, get_args, get_origin

from numba import types
from numba.core.typing import templates
from numba.extending import lower_builtin

from starmec.solvers.compiler.decorators import Function
from starmec.solvers.compiler.references import Reference

Address = int

_SCALARS = {bool: types.boolean, int: types.intp, float: types.float64, None: types.none}


def caller(kind: Any) -> Callable[..., Any]:
    """For kernels: `call(address, *arguments)` calls the function there, of the Callable type `kind`."""
    parameters, result = _signature(kind)

    def call(address: Address, *arguments: Any) -> Any:
        raise TypeError("only a kernel can call an address")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        callee = builder.inttoptr(arguments[0], convention.get_function_type(result, parameters).as_pointer())
        status, value = convention.call_function(builder, callee, result, parameters, arguments[1:])
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return value

    cases = [result(types.intp, *parameters)]
    templates.infer_global(call, types.Function(templates.make_concrete_template("call", call, cases)))
    lower_builtin(call, types.intp, *parameters)(emit)
    return call


@cache
def address(kernel: Any, kind: Any) -> Address:
    """Compile or load a kernel as the Callable `kind`, and say where it is."""
    parameters, result = _signature(kind)
    kernel.compile(result(*parameters))
    compiled = kernel.overloads[parameters]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@cache
def compiled(kernel: Function) -> Function:
    """Compile or load an entry for the types in its annotations, and return what calls it directly.

    Numba's look at the arguments' types would take longer than a short climb. So nothing checks them:
    arrays must be C-contiguous, and have the stated type and rank.
    """
    entry: Any = kernel
    hints = entry.py_func.__annotations__
    direct: Function = entry.compile(tuple(_numba_type(hints[name]) for name in hints if name != "return"))
    return direct


def _signature(kind: Any) -> tuple[tuple[Any, ...], Any]:
    parameters, result = get_args(kind)
    passed = (
        Reference(it) if isinstance(it, types.BaseNamedTuple) else it for it in map(_numba_type, parameters)
    )
    return tuple(passed), _numba_type(result)


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(item) for item in get_args(hint)])
    if hint in _SCALARS:
        return _SCALARS[hint]
    return types.BaseTuple.from_types([_numba_type(field) for field in hint.__annotations__.values()], hint)
