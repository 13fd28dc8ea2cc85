"""Inner products, updates and copies. BLAS would need SciPy, and could start threads."""

from ..jit import Array, step


@step
def inner(a: Array, b: Array) -> float:
    """Return a . b."""
    total = 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    return total


@step
def add_multiple(weight: float, a: Array, out: Array) -> None:
    """Add weight * a to out."""
    for n in range(len(a)):
        out[n] += weight * a[n]


@step
def copy(x: Array, out: Array) -> None:
    """Copy an (L, K) array. Numba takes seconds to compile `out[:] = x`."""
    L, K = x.shape
    for l in range(L):
        for k in range(K):
            out[l, k] = x[l, k]
