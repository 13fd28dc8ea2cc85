"""How kernels are compiled, cached and run. Only this folder uses numba.core and llvmlite."""

from .jit import Array, allocator, by_type, in_order, inline, kernel, step
from .lanes.tables import empty
from .queue import cancelled, claim

__all__ = [
    "Array",
    "allocator",
    "by_type",
    "cancelled",
    "claim",
    "empty",
    "in_order",
    "inline",
    "kernel",
    "step",
]
