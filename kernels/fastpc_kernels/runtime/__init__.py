"""How kernels are compiled, cached and run. Only this folder uses numba.core and llvmlite."""

from .jit import Array, allocator, by_type, inline, kernel, step

__all__ = ["Array", "allocator", "by_type", "inline", "kernel", "step"]
