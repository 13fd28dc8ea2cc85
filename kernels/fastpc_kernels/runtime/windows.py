"""A view of part of an array, at the cost of a few register moves; and a hint to fetch one."""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from .codegen import emits


def window(source: Any, start: int, *shape: int) -> Any:
    """Return the entries of a C-ordered array from flat position `start` on, in this shape."""
    return source.reshape(-1)[start : start + math.prod(shape)].reshape(shape)


def _type_window(source: Any, start: Any, *shape: Any) -> Any:
    return source.copy(ndim=len(shape))(source, *[types.intp] * (1 + len(shape)))


@emits(window, _type_window)
def _emit_window(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    source = context.make_helper(builder, signature.args[0], values[0])
    view, shape = context.make_helper(builder, signature.return_type), values[2:]
    view.data = builder.gep(source.data, [values[1]], inbounds=True)
    view.itemsize, size, strides = source.itemsize, cgutils.intp_t(1), list[Any]()
    for length in shape[::-1]:
        strides.insert(0, builder.mul(size, source.itemsize))
        size = builder.mul(size, length)
    view.nitems = size
    if context.enable_boundscheck:
        end, room = builder.add(values[1], size), builder.add(source.nitems, size.type(1))
        cgutils.do_boundscheck(context, builder, end, room)
    view.shape, view.strides = (cgutils.pack_array(builder, each) for each in (shape, strides))
    return view._getvalue()


def prefetch(source: Any, at: int) -> None:
    """Start to bring a flat position into the cache. It may lie outside the array."""


@emits(prefetch, lambda source, at: types.none(source, types.intp))
def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, word = context.make_helper(builder, signature.args[0], values[0]).data, cgutils.int32_t
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [address, word(0), word(3), word(1)])  # Data, to be read and kept.
    return context.get_dummy_value()
