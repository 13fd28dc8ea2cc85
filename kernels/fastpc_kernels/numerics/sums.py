"""Sums, inner products, updates and copies. BLAS would need SciPy, and could start threads."""

from ..runtime import Array, inline, step


@inline
def cell_sum(x: Array, l: int) -> float:
    """Return the sum of x, (L, K), over the users of cell l."""
    total = 0.0
    for k in range(x.shape[1]):
        total += x[l, k]
    return total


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
