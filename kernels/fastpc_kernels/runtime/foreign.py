"""Calling a Fortran routine, such as one of BLAS, at an address.

A kernel gets the address as an argument, so its machine code holds none and can be cached.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address

from .codegen import emits


def address_of(module: str, name: str) -> int:
    """Return the address of a routine that a Cython module exports."""
    return get_cython_function_address(module, name)


def fortran(address: int, args: tuple[Any, ...]) -> None:
    """Call a routine that takes every argument by reference.

    An array is passed as its first entry. Any number is passed in a wide form that starts with
    each of its narrower ones, on a little-endian machine: an integer in 64 bits, which also serves
    as 32 bits or as a letter, and a float as a complex number of the first array's precision.
    """
    real = next(x.dtype for x in args if isinstance(x, np.ndarray))
    kept = [np.array([x, 0], real) if isinstance(x, float) else np.asarray(x) for x in args]
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(args))(int(address))
    routine(*(array.ctypes.data for array in kept))


@emits(fortran, lambda address, args: types.none(types.intp, args))
def _emit_fortran(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    real = next(kind.dtype for kind in signature.args[1] if isinstance(kind, types.Array))

    def reference(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Float):
            value = context.cast(builder, value, kind, real)
            value = cgutils.pack_array(builder, [value, value.type(0.0)])
        else:
            value = context.cast(builder, value, kind, types.int64)
        slot = cgutils.alloca_once(builder, value.type)
        builder.store(value, slot)
        return slot

    given = zip(signature.args[1], cgutils.unpack_tuple(builder, values[1]), strict=True)
    pointers = [builder.bitcast(reference(*each), cgutils.voidptr_t) for each in given]
    routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
    builder.call(builder.inttoptr(values[0], routine.as_pointer()), pointers)
    return context.get_dummy_value()
