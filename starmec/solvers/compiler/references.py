"""Records passed by reference.

Numba passes a NamedTuple as every word of every array in it, which costs more time than small kernels take,
and most of their compilation. A reference is one word, and its fields read as the record's do.
"""

from typing import Any

from numba import types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numba.extending import lower_getattr_generic, models, register_model

from starmec.solvers.compiler.decorators import primitive


class Reference(types.Type):
    """The type of a reference to a NamedTuple."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"{record.instance_class.__name__}_reference")

    @property
    def key(self) -> Any:
        return self.record


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())


@primitive
def reference(typing: Any, record: Any) -> Any:
    """A reference that holds until the kernel returns.

    It keeps no array alive, so take it only of a kernel's own argument, whose arrays the caller holds.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(record)(record), emit


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        if name not in kind.record.fields:
            return None
        field = kind.record[kind.record.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    index = kind.record.fields.index(name)
    field, place = kind.record[index], cgutils.gep_inbounds(builder, pointer, 0, index)
    if isinstance(field, types.BaseNamedTuple):
        return place
    return imputils.impl_ret_borrowed(context, builder, field, builder.load(place))
