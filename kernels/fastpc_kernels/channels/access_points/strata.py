"""Stratified draws of the white vectors behind the estimates, and plain ones of the phases.

Over n realizations, an entry's |z|² takes each of n equally likely slices of its law once, in
random order, and its phase is uniform. Each realization has the right law, so means stay unbiased.
It helps most if one entry drives the strongest direction, which `align` sees to.
"""

import math

import numpy as np

from ...numerics.elementary import LN2, log2_each
from ...numerics.variates import point_ahead
from ...runtime import Array, inline, step

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7))


@step
def align(A: Array, users: Array) -> None:
    """Rotate z, so that the rows of these users' A are nearly orthogonal. No law changes."""
    for _ in range(2):
        for a in range(A.shape[1]):
            for b in range(a):
                gap, across = 0.0, 0.0
                for k in range(len(users)):
                    x, y = A[users[k], a], A[users[k], b]
                    for j in range(len(x)):
                        gap, across = gap + x[j] * x[j] - y[j] * y[j], across + 2.0 * x[j] * y[j]
                tan = across / (gap + math.copysign(math.sqrt(gap * gap + across * across), gap))
                if not 0.01 < abs(tan) < 2.0:
                    continue
                cos = 1.0 / math.sqrt(1.0 + tan * tan)
                for k in range(len(users)):
                    x, y = A[users[k], a], A[users[k], b]
                    for j in range(len(x)):
                        x[j], y[j] = cos * (x[j] + tan * y[j]), cos * (y[j] - tan * x[j])


@step
def draw_strata(state: np.uint64, entry: int, count: int, length: int, z: Array) -> None:
    """Write one entry's real and imaginary parts into z[0] and z[1], `count` of each.

    Zeros follow, up to `length`. z[2] and z[3] are scratch.
    """
    real, imag, share, other = z[0], z[1], z[2], z[3]
    width = 1.0 / count
    for n in range(count):
        other[n] = (n + 1) * point_ahead(state, 2 * entry * count + n)[0]
        turn, real[n] = point_ahead(state, (2 * entry + 1) * count + n)
        imag[n] = (turn - 0.5) * (0.5 * math.pi)
    for n in range(count):
        share[n] = share[int(other[n])]
        share[int(other[n])] = (n + real[n]) * width
    log2_each(share[:count])
    _to_circle(imag[:count], real)
    for n in range(count):
        size = math.sqrt(abs(LN2 * share[n]))
        real[n], imag[n] = size * real[n], size * imag[n]
    for n in range(count, length):
        real[n] = imag[n] = 0.0


@step
def draw_phases(state: np.uint64, first: int, real: Array, imag: Array) -> None:
    """Write the parts of exp(i phi) for uniform phases, from the stream's point `first` on."""
    for n in range(len(imag)):
        imag[n] = (point_ahead(state, first + n)[0] - 0.5) * (0.5 * math.pi)
    _to_circle(imag, real)


@step
def _to_circle(angles: Array, cosines: Array) -> None:
    """Replace angles of up to pi / 4 by the sines of four times them, and write the cosines."""
    for n in range(len(angles)):
        angle = angles[n]
        cos, sin = _series(_COSINE, angle * angle), angle * _series(_SINE, angle * angle)
        cos, sin = 2.0 * cos * cos - 1.0, 2.0 * cos * sin
        cosines[n], angles[n] = 2.0 * cos * cos - 1.0, 2.0 * cos * sin


@inline
def _series(c: tuple[float, ...], x: float) -> float:
    return c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * (c[5] + x * c[6])))))
