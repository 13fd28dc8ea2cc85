"""Other views of a table or a C-ordered array, which share its memory."""

from functools import reduce
from typing import Any

from numba.core import cgutils, types

from ..codegen import emits
from .tables import Table, TableType, emit_shape


def flat(source: Table) -> Table:
    """Return the view with one axis."""
    return source.reshape(-1)


def numbers(source: Table) -> Any:
    """Return a plain array of all its numbers, for a function that treats every number alike."""
    return (source.lanes if hasattr(source, "lanes") else source).reshape(-1)


def _type_flat(kind: Any) -> Any:
    if isinstance(kind, TableType):
        return TableType(kind.element, [types.intp])(kind)
    return kind.copy(ndim=1)(kind) if kind.layout == "C" else None


def _type_numbers(kind: Any) -> Any:
    number = kind.element.element if isinstance(kind, TableType) else kind.dtype
    return types.Array(number, 1, "C")(kind)


@emits(flat, _type_flat)
@emits(numbers, _type_numbers)
def _emit_view(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, wanted = signature.args[0], signature.return_type
    source, view = (
        context.make_helper(builder, kind, values[0]),
        context.make_helper(builder, wanted),
    )
    size = reduce(
        builder.mul, cgutils.unpack_tuple(builder, emit_shape(context, builder, kind, values[0]))
    )
    view.data = builder.bitcast(source.data, view.data.type)
    if isinstance(wanted, types.Array):
        if isinstance(kind, TableType):
            size = builder.mul(size, size.type(kind.element.width))
        view.nitems, view.itemsize = size, size.type(context.get_abi_sizeof(view.data.type.pointee))
        view.strides = cgutils.pack_array(builder, [view.itemsize])
    view.shape = cgutils.pack_array(builder, [size])
    return view._getvalue()
