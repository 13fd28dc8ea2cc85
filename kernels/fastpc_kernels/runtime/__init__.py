"""How kernels are compiled, cached and run. Only this folder uses numba.core and llvmlite."""

from .jit import (
    Array,
    allocator,
    by_type,
    in_order,
    inline,
    kernel,
    not_inlined,
    shared,
    step,
    wide_loops,
)
from .lanes.tables import empty, empty_of
from .queue import cancelled, claim

__all__ = [
    "Array",
    "allocator",
    "by_type",
    "cancelled",
    "claim",
    "empty",
    "empty_of",
    "in_order",
    "inline",
    "kernel",
    "not_inlined",
    "shared",
    "step",
    "wide_loops",
]
