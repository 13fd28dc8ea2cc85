"""Work entry by entry on the matrices of `blas`. A square one is complex if it is twice as wide."""

from ..runtime import Array, inline, step


@step
def scaled(weight: float, matrix: Array, out: Array) -> None:
    """Write weight * matrix into the first rows of out, which may have another precision."""
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            out[i, j] = weight * matrix[i, j]


@step
def pack(matrix: Array, weight: float, out: Array) -> None:
    """Write the lower triangle row by row, with this weight off the diagonal."""
    parts, at = _parts(matrix), 0
    for i in range(len(matrix)):
        for j in range(parts * i):
            out[at + j] = weight * matrix[i, j]
        at += parts * (i + 1)
        out[at - 1] = 0.0
        out[at - parts] = matrix[i, parts * i]


@step
def add_lower(weight: float, matrix: Array, out: Array) -> None:
    """Add weight * matrix to out, in the lower triangle."""
    parts = _parts(matrix)
    for i in range(len(matrix)):
        for j in range(parts * (i + 1)):
            out[i, j] += weight * matrix[i, j]


@step
def trace(matrix: Array) -> float:
    """Return the trace of a Hermitian matrix."""
    total = 0.0
    for i in range(len(matrix)):
        total += matrix[i, _parts(matrix) * i]
    return total


@step
def trace_of_product(a: Array, b: Array) -> tuple[float, float]:
    """Return tr(a b^H)."""
    real, imag = 0.0, 0.0
    for i in range(len(a)):
        for j in range(a.shape[1]):
            real += a[i, j] * b[i, j]
        for j in range(a.shape[1] - len(a)):
            imag += a[i, 2 * j + 1] * b[i, 2 * j] - a[i, 2 * j] * b[i, 2 * j + 1]
    return real, imag


@step
def clear(matrix: Array) -> None:
    """Set every entry to zero."""
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@inline
def _parts(matrix: Array) -> int:
    return 1 if matrix.shape[1] == len(matrix) else 2
