"""The local schemes that need no draws: MR, and any scheme with one antenna and no wave.

With one antenna, v_t = a_t z_p / D for D = Z + Σ_u c_u |z_u|², over the pilots u. Write 1 / D and
1 / D² as the integrals over y of exp(-y D) and y exp(-y D). Each pilot then averages to a factor
f_u = 1 / (1 + y c_u). A weight |z_u|² adds one more, and |z_u|⁴ adds two and doubles it. Trapezoids
in ln y converge exponentially.
"""

import math
from typing import NamedTuple

from ...numerics.blas import ADJOINT, add_gram
from ...numerics.matrices import clear, trace, trace_of_product
from ...numerics.sums import fill, inner
from ...runtime import Array, allocator, empty, step
from .groups import Group, Known, Scheme, Sizes
from .sums import Terms, add_outer

_STEP, _FIRST, _LAST = 0.3, 1e-15, 40.0  # In ln y; and the ends, as y (Z + Σ c) and y Z.


class Integrals(NamedTuple):
    by_pilot: Array  # (4, tau): c, f, and the means of |z_p|² / D and of |z_p|² / D²
    by_pair: Array  # (tau, tau): the mean of |z_p|² |z_u|² / D², halved where u is p


@allocator
def new_integrals(tau: int) -> Integrals:
    return Integrals(empty(4, tau), empty(tau, tau))


@step
def maximum_ratio(
    scheme: Scheme,
    pilot: Array,
    known: Known,
    group: Group,
    sizes: Sizes,
    outer: Array,
    packed: Array,
    terms: Terms,
) -> None:
    """Write the sums of v = A^H z + exp(i phi) a.

    With S the mean of v v^H, its own mean gain is tr S, and that of another user on its pilot
    tr(A_t A_k^H). The variance is tr(S (R_k + a_k a_k^H)), less |a|⁴ for the user itself.
    """
    A, wave = known.A[0], known.wave[0]
    for place in range(sizes.first, sizes.stop):
        t, row = group.user[place], group.row[place]
        clear(outer)
        add_gram(scheme.blas, 1.0, A[t], ADJOINT, outer)
        if len(wave) > 0:
            add_gram(scheme.blas, 1.0, wave[t : t + 1], ADJOINT, outer)
            terms.variance[row, t] = -(inner(wave[t], wave[t]) ** 2)
        add_outer(outer, known.C[0], row, 0, packed, terms)
        for k in range(len(A)):
            if pilot[k] == pilot[t]:
                real, imag = (trace(outer), 0.0) if k == t else trace_of_product(A[t], A[k])
                terms.mean[row, known.mate[k], terms.mean.shape[2] - 1] = imag
                terms.mean[row, known.mate[k], 0] = real
                terms.variance[row, k] += real * real + imag * imag


@step
def one_antenna(
    pilot: Array, known: Known, group: Group, sizes: Sizes, means: Integrals, terms: Terms
) -> None:
    """Write the sums of an MMSE scheme."""
    A, C, Z = known.A[0], known.C[0], 1.0
    load, first, second = means.by_pilot[0], means.by_pilot[2], means.by_pilot[3]
    fill(0.0, load)
    for place in range(sizes.stop):
        k = group.user[place]
        load[int(pilot[k])] += A[k, 0, 0] ** 2
        Z += max(C[k, 0], 0.0)
    _integrate(Z, means)
    for place in range(sizes.first, sizes.stop):
        t, row = group.user[place], group.row[place]
        p, own = int(pilot[t]), A[t, 0, 0]
        energy = terms.energy[row, 0] = own * own * second[p]
        for k in range(len(A)):
            u, both = int(pilot[k]), own * A[k, 0, 0]
            coherent = both * both * means.by_pair[p, u] * (2.0 if u == p else 1.0)
            terms.variance[row, k] = coherent + energy * max(C[k, 0], 0.0)
            if u == p:
                terms.mean[row, known.mate[k], 0] = both * first[p]


@step
def _integrate(Z: float, means: Integrals) -> None:
    load, f, first, second = (
        means.by_pilot[0],
        means.by_pilot[1],
        means.by_pilot[2],
        means.by_pilot[3],
    )
    total = Z
    for u in range(len(load)):
        total += load[u]
        first[u] = second[u] = 0.0
    fill(0.0, means.by_pair)
    y, growth = _FIRST / total, math.exp(_STEP)
    while 0.0 < y * Z < _LAST:
        weight = _STEP * y * math.exp(-y * Z)
        for u in range(len(load)):
            f[u] = 1.0 / (1.0 + y * load[u])
            weight *= f[u]
        for p in range(len(load)):
            first[p] += weight * f[p]
            second[p] += weight * y * f[p]
            for u in range(len(load) if y * total > 1e-8 else 0):  # Below that, y² adds nothing.
                means.by_pair[p, u] += weight * y * f[p] * f[u]
        y *= growth
