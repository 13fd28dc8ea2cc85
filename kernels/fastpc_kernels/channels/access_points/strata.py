"""Stratified draws of the white vectors behind the estimates.

Over n realizations, an entry's |z|² takes each of n equally likely slices of its law once, in
random order, and its phase is uniform. Each realization has the right law, so means stay unbiased.
"""

import math

from ...numerics.elementary import LN2, log2_each
from ...numerics.variates import square_point
from ...runtime import Array, step


@step
def draw_strata(state: Array, count: int, z: Array) -> None:
    """Write one entry's real and imaginary parts into z[0] and z[1], with zeros after `count`.

    z[2] and z[3] are scratch.
    """
    real, imag, share, slices = z[0], z[1], z[2], z[3]
    for n in range(count):
        other = int((n + 1) * abs(square_point(state)[0]))
        slices[n] = slices[other]
        slices[other] = n
    n = 0
    while n < count:  # A point of the disc has a uniform phase, and a uniform squared radius.
        real[n], imag[n] = square_point(state)
        n += int(real[n] * real[n] + imag[n] * imag[n] < 1.0)
    for n in range(count):
        share[n] = (slices[n] + real[n] * real[n] + imag[n] * imag[n]) / count
    log2_each(share[:count])
    for n in range(count):
        scale = math.sqrt(abs(LN2 * share[n]) / (real[n] * real[n] + imag[n] * imag[n]))
        real[n], imag[n] = real[n] * scale, imag[n] * scale
    for n in range(count, len(real)):
        real[n] = imag[n] = 0.0
