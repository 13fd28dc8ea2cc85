"""Correlation matrices of a uniform linear array under local scattering.

The matrix is Hermitian Toeplitz, with the first row t(m) = E exp(i w sin(angle + delta)) at
w = 2 pi spacing m. By the Jacobi-Anger expansion that is the sum over all whole n of

    J_n(w) exp(i n angle) E exp(i n delta)

whose even terms are real and whose odd terms are imaginary. The sum needs no quadrature, and is
exact to rounding at any spread. A row is kept as (2, M): its real parts, then its imaginary ones.
"""

import math
from typing import NamedTuple

from ..runtime import Array, claim, inline, kernel, step

GAUSSIAN, LAPLACE, UNIFORM, SMALL_ANGLE = range(4)
_FAR = 9.0  # Past it, exp(-x^2 / 2) is lost in rounding.
_ROOT3 = math.sqrt(3.0)


class Scattering(NamedTuple):
    """An array, and the law of the deviation delta."""

    model: int
    phase: float  # 2 pi spacing
    bessel: Array  # (n, M): J_n(w), up to the order past which it is negligible


@kernel
def scattering_rows(
    queue: Array, scattering: Scattering, angle: Array, spread: Array, rows: Array
) -> None:
    """Write the first row, (D, 2, M), for each angle and spread, (D,), in radians."""
    for d in claim(queue, 16):
        first_row(scattering, angle[d], spread[d], rows[d])


@step
def first_row(scattering: Scattering, angle: float, spread: float, row: Array) -> None:
    """Write the first row for this nominal angle and standard deviation."""
    M, bessel = row.shape[1], scattering.bessel
    if scattering.model == SMALL_ANGLE or spread == 0.0:
        turn, width = scattering.phase * math.sin(angle), scattering.phase * math.cos(angle)
        for m in range(M):
            reach, row[0, m], row[1, m] = abs(m * width * spread), 0.0, 0.0
            if reach < _FAR:
                size = math.exp(-0.5 * reach * reach)
                row[0, m], row[1, m] = size * math.cos(m * turn), size * math.sin(m * turn)
        return
    for m in range(M):
        row[0, m], row[1, m] = bessel[0, m], 0.0
    cos, sin, real, imag = math.cos(angle), math.sin(angle), 1.0, 0.0
    for n in range(1, len(bessel)):
        if scattering.model == GAUSSIAN and n * spread > _FAR:
            break
        real, imag = real * cos - imag * sin, real * sin + imag * cos
        odd = n & 1
        weight = 2.0 * _characteristic(scattering.model, n * spread) * (imag if odd else real)
        for m in range(M):
            row[odd, m] += weight * bessel[n, m]


@inline
def _characteristic(model: int, x: float) -> float:
    """Return E exp(i x delta), for a deviation of unit variance."""
    if model == GAUSSIAN:
        return math.exp(-0.5 * x * x)
    if model == LAPLACE:
        return 1.0 / (1.0 + 0.5 * x * x)
    return math.sin(_ROOT3 * x) / (_ROOT3 * x)


@step
def real_matrix(row: Array, gain: float, lags: Array, out: Array) -> None:
    """Write gain U^H R U, for the Toeplitz R of this row. `lags` is scratch, (2, 2M - 1).

    With J the exchange matrix, the unitary U = (I - iJ) / sqrt(2) makes every such R real:
    entry (a, b) becomes Re t(b - a) + Im t(a + b - M + 1). No term of the SINR changes under it.
    """
    last = row.shape[1] - 1
    for m in range(last + 1):
        lags[0, last - m] = lags[0, last + m] = gain * row[0, m]
        lags[1, last - m], lags[1, last + m] = -gain * row[1, m], gain * row[1, m]
    for a in range(last + 1):
        for b in range(last + 1):
            out[a, b] = lags[0, last - a + b] + lags[1, a + b]
