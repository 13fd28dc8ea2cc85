"""Correlation matrices of a uniform linear array under local scattering.

The matrix is Hermitian Toeplitz, with the first row t(m) = E exp(i w sin(angle + delta)) at
w = 2 pi spacing m. By the Jacobi-Anger expansion that is the sum over all whole n of

    J_n(w) exp(i n angle) E exp(i n delta)

whose even terms are real and whose odd terms are imaginary. The sum needs no quadrature, and is
exact to rounding at any spread. A row is kept as (2, M): its real parts, then its imaginary ones.

With an elevation theta, the phase is w sin(angle + delta) cos(theta + epsilon). That is the sum of
two such sines at w / 2, so with chi the deviations' characteristic functions, t is the sum of

    J_m(w / 2) J_n(w / 2) exp(i (m + n) angle) exp(i (m - n) theta) chi(m + n) chi(m - n)
"""

import math
from typing import NamedTuple

from ..numerics.sums import add_multiple, fill
from ..runtime import Array, allocator, claim, empty, inline, kernel, not_inlined, step
from ..runtime.windows import window

GAUSSIAN, LAPLACE, UNIFORM, SMALL_ANGLE = range(4)
_FAR = 9.0  # Past it, exp(-x^2 / 2) is lost in rounding.
_ROOT3 = math.sqrt(3.0)


class Scattering(NamedTuple):
    """An array, and the law of the deviation delta."""

    model: int
    phase: float  # 2 pi spacing
    bessel: Array  # (n, M): J_n(w), up to the order past which it is negligible
    halves: Array  # (2n + 1, M): J(w / 2) of the orders -n to n, or no rows with no elevations


class Direction(NamedTuple):
    """Nominal angles, and the standard deviations about them, in radians."""

    angle: float
    spread: float
    elevation: float
    elevation_spread: float


@kernel
def scattering_rows(queue: Array, scattering: Scattering, directions: Array, rows: Array) -> None:
    """Write the first row, (D, 2, M), for each direction, (D, 4)."""
    weights = new_weights(scattering)
    for d in claim(queue, 16):
        given = directions[d]
        first_row(scattering, Direction(given[0], given[1], given[2], given[3]), weights, rows[d])


@allocator
def new_weights(scattering: Scattering) -> Array:
    """Allocate the scratch of `first_row`: two rows of harmonics, two of chi, and room to sum."""
    orders, M = scattering.bessel.shape
    weights = empty(4 + (M if len(scattering.halves) else 0), orders + 1)
    weights[2, 0] = weights[3, 0] = -1.0
    return weights


@step
def first_row(scattering: Scattering, direction: Direction, weights: Array, row: Array) -> None:
    """Write the first row for this direction."""
    angle, spread, elevation, elevation_spread = direction
    M, bessel = row.shape[1], scattering.bessel
    if scattering.model == SMALL_ANGLE or spread == elevation_spread == 0.0:
        flat, tilt = scattering.phase * math.cos(elevation), scattering.phase * math.sin(elevation)
        turn = flat * math.sin(angle)
        width = math.hypot(
            flat * math.cos(angle) * spread, tilt * math.sin(angle) * elevation_spread
        )
        for m in range(M):
            reach, row[0, m], row[1, m] = m * width, 0.0, 0.0
            if reach < _FAR:
                size = math.exp(-0.5 * reach * reach)
                row[0, m], row[1, m] = size * math.cos(m * turn), size * math.sin(m * turn)
        return
    count = _harmonics(scattering, angle, spread, True, weights[2], weights[0])
    if elevation != 0.0 or elevation_spread != 0.0:
        tilts = _harmonics(scattering, elevation, elevation_spread, False, weights[3], weights[1])
        _sum_twice(
            scattering,
            weights[0, :count],
            weights[1, :tilts],
            window(weights, 4 * weights.shape[1], M * count),
            row,
        )
        return
    for m in range(M):
        row[0, m], row[1, m] = 0.0, 0.0
    for n in range(count):
        for m in range(M):
            row[n & 1, m] += weights[0, n] * bessel[n, m]


@step
def _harmonics(
    scattering: Scattering, angle: float, spread: float, sines: bool, chi: Array, out: Array
) -> int:
    """Write the weight of the orders n and -n together; return how many count.

    It has cos(n angle), or with `sines` and an odd n, sin(n angle). chi[n] is kept from one link
    to the next, and chi[0] is the spread that it is for.
    """
    cos, sin, real, imag = math.cos(angle), math.sin(angle), 1.0, 0.0
    known, chi[0], out[0] = chi[0] == spread, spread, 1.0
    for n in range(1, len(scattering.bessel)):
        if scattering.model == GAUSSIAN and n * spread > _FAR:
            return n
        if not known:
            chi[n] = _characteristic(scattering.model, n * spread) if spread > 0.0 else 1.0
        real, imag = real * cos - imag * sin, real * sin + imag * cos
        out[n] = 2.0 * chi[n] * (imag if sines and n & 1 else real)
    return len(scattering.bessel)


@step
def _sum_twice(scattering: Scattering, across: Array, up: Array, sums: Array, row: Array) -> None:
    """Sum over d = m - n and then over s = m + n, which are both even or both odd.

    As s goes up by 2, m and n go up by 1. So for one d, all s and lags are one run of the table.
    """
    J, zero, M = scattering.halves, len(scattering.halves) >> 1, row.shape[1]
    fill(0.0, row)
    for odd in range(2):
        count = (len(across) + 1 - odd) >> 1
        run = window(sums, 0, count * M)
        fill(0.0, run)
        for half in range((len(up) + 1 - odd) >> 1):
            first = window(J, (zero + odd + half) * M, len(run))
            _add_product(up[2 * half + odd], first, window(J, (zero - half) * M, len(run)), run)
        for s in range(count):
            add_multiple(across[2 * s + odd], window(run, s * M, M), row[odd])


@not_inlined
def _add_product(weight: float, a: Array, b: Array, out: Array) -> None:
    """Inside a loop that steps backwards through the table, LLVM would not vectorise this."""
    for n in range(len(out)):
        out[n] += weight * a[n] * b[n]


@inline
def _characteristic(model: int, x: float) -> float:
    """Return E exp(i x delta), for a deviation of unit variance."""
    if model == GAUSSIAN:
        return math.exp(-0.5 * x * x)
    if model == LAPLACE:
        return 1.0 / (1.0 + 0.5 * x * x)
    return math.sin(_ROOT3 * x) / (_ROOT3 * x)


@step
def real_matrix(row: Array, M: int, gain: float, lags: Array, out: Array) -> None:
    """Write gain U^H R U, for the Toeplitz R of this row's first M entries. `lags` is scratch.

    With J the exchange matrix, the unitary U = (I - iJ) / sqrt(2) makes every such R real:
    entry (a, b) becomes Re t(b - a) + Im t(a + b - M + 1). No term of the SINR changes under it.
    """
    last = M - 1
    for m in range(last + 1):
        lags[0, last - m] = lags[0, last + m] = gain * row[0, m]
        lags[1, last - m], lags[1, last + m] = -gain * row[1, m], gain * row[1, m]
    for a in range(last + 1):
        for b in range(last + 1):
            out[a, b] = lags[0, last - a + b] + lags[1, a + b]


@step
def real_wave(scattering: Scattering, towards: Direction, M: int, gain: float, out: Array) -> None:
    """Write the plane wave of this gain per antenna under the U of `real_matrix`, and then zeros.

    Up to a phase it is real: cos psi + sin psi, where psi is an antenna's lag from the middle.
    """
    turn = scattering.phase * math.sin(towards.angle) * math.cos(towards.elevation)
    cos, sin, first = math.cos(turn), math.sin(turn), -0.5 * (M - 1) * turn
    real, imag = math.sqrt(gain) * math.cos(first), math.sqrt(gain) * math.sin(first)
    for m in range(len(out)):
        out[m] = real + imag if m < M else 0.0
        real, imag = real * cos - imag * sin, real * sin + imag * cos
