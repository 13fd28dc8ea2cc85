"""Inner products and updates of flat arrays. BLAS would need SciPy, and could start threads."""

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
