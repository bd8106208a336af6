"""Four neighbouring complex numbers of a matrix row, held in vector registers.

Rows here are too short for LLVM's own vectoriser, and products too small to pay for a call of BLAS.
Kernels get `load`, `store`, `zeros` and `conjugate`, lanes + lanes, and lanes times a number or other lanes.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

from starmec.solvers.compiler.decorators import primitive

WIDTH = 4

_PARTS = range(2 * WIDTH)
_DOUBLES = ir.VectorType(ir.DoubleType(), len(_PARTS))
_ALIGNMENT = ir.IntType(32)(8)
_FUSED = ("contract",)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


_LANES = _Lanes("lanes")
_PLACE = (types.complex128[:, ::1], types.intp, types.intp)


@primitive
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + WIDTH], with zeros past the end of the row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, mask = _pointer_and_mask(context, builder, *arguments)
        return _masked(builder, "load", _DOUBLES, [pointer, _ALIGNMENT, mask, _DOUBLES(None)])

    return _LANES(*_PLACE), emit


@primitive
def store(typing: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """matrix[row, column : column + WIDTH] = lanes, as far as the row goes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, mask = _pointer_and_mask(context, builder, *arguments[:3])
        _masked(builder, "store", ir.VoidType(), [arguments[3], pointer, _ALIGNMENT, mask])
        return context.get_dummy_value()

    return types.none(*_PLACE, _LANES), emit


@primitive
def zeros(typing: Any) -> Any:
    """Lanes of zeros."""
    return _LANES(), lambda context, builder, signature, arguments: _DOUBLES(None)


@primitive
def conjugate(typing: Any, lanes: Any) -> Any:
    """The conjugate of each lane."""
    signs = _DOUBLES([1.0, -1.0] * WIDTH)
    return _LANES(_LANES), lambda context, builder, signature, arguments: builder.fmul(arguments[0], signs)


def _pointer_and_mask(context: Any, builder: Any, matrix: Any, row: Any, column: Any) -> tuple[Any, Any]:
    array = context.make_array(_PLACE[0])(context, builder, matrix)
    pointer = cgutils.get_item_pointer(context, builder, _PLACE[0], array, [row, column])
    left = _repeated(builder, builder.sub(builder.extract_value(array.shape, 1), column))
    mask = builder.icmp_signed("<", left.type([part // 2 for part in _PARTS]), left)
    return builder.bitcast(pointer, _DOUBLES.as_pointer()), mask


def _masked(builder: Any, action: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.masked.{action}.v{len(_PARTS)}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _shuffled(builder: Any, vector: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(order))(list(order)))


def _repeated(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(number.type, 1)(None), number, ir.IntType(32)(0))
    return _shuffled(builder, vector, [0] * len(_PARTS))


def _operator(operation: Any, left: Any) -> Callable[[Callable[..., Any]], None]:
    """Define `left operation lanes` by a function of LLVM's builder and the two operands."""

    def define(emit: Callable[..., Any]) -> None:
        cases = [_LANES(left, _LANES)]
        templates.infer_global(operation)(templates.make_concrete_template(emit.__name__, operation, cases))
        lower_builtin(operation, left, _LANES)(lambda context, builder, _, operands: emit(builder, *operands))

    return define


def _product(builder: Any, real: Any, imaginary: Any, lanes: Any) -> Any:
    """(real + j imaginary) lanes = real lanes + imaginary (j lanes)."""
    swapped = _shuffled(builder, lanes, [part ^ 1 for part in _PARTS])
    turned = builder.fmul(swapped, _DOUBLES([-1.0, 1.0] * WIDTH))
    terms = builder.fmul(real, lanes, flags=_FUSED), builder.fmul(imaginary, turned, flags=_FUSED)
    return builder.fadd(*terms, flags=_FUSED)


@_operator(operator.add, _LANES)
def _sum(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=_FUSED)


@_operator(operator.mul, types.complex128)
def _times_number(builder: Any, number: Any, lanes: Any) -> Any:
    real, imaginary = (_repeated(builder, builder.extract_value(number, part)) for part in (0, 1))
    return _product(builder, real, imaginary, lanes)


@_operator(operator.mul, _LANES)
def _times_lanes(builder: Any, left: Any, right: Any) -> Any:
    real, imaginary = (_shuffled(builder, left, [part & ~1 | odd for part in _PARTS]) for odd in (0, 1))
    return _product(builder, real, imaginary, right)
