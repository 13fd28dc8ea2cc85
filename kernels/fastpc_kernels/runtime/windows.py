"""A view of part of an array in another shape, at the cost of a few register moves."""

import math
from typing import Any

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
