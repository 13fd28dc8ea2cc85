"""Lemma 1's coefficients, from the large-scale gains.

    gamma[l,k,i] = beta[l,k,i] * share,   share = pilot[l,k] beta[l,k,i] / (1 + all such terms)
    c = G gamma        MR: G = M, z = beta        ZF: G = M - users, z = beta - gamma

ZF subtracts gamma only where BS i uses pilot k itself.
"""

from typing import NamedTuple

from ..runtime import Array, allocator, claim, empty, kernel, step
from ..runtime.lanes import (
    Index,
    Length,
    Table,
    gather,
    gather_drop,
    maximum,
    minimum,
    table,
    where,
)


class Gains(NamedTuple):
    """A batch of networks, as Python passes it."""

    beta: Array  # (D, L, K, L)
    pilot: Array  # (D or 1, L, K)
    antennas: Array  # (1, L)
    nulling: float  # 1 for ZF, 0 for MR
    over_noise: float  # The factor that takes beta over the receivers' noise.
    cells: Length  # L
    transposed: bool  # True for the uplink, whose F is the downlink's transposed.


class Structured(NamedTuple):
    """One network: (F rho)[l,k] = sum over i of c[l,k,i] rho[i,k] + z[l,k,i] S[i]."""

    signal: Table  # (L, K)
    c: Table  # (L, K, L), zero at i = l
    z: Table  # (L, K, L); all three are zero for an idle user
    scratch: Table  # (K + 5, L)


@allocator
def new_matrix(gains: Gains, packing: Index) -> Structured:
    """Allocate a matrix for `load` at indices like this one."""
    L, K = gains.cells, gains.beta.shape[2]
    return Structured(
        table(packing, L, K),
        table(packing, L, K, L),
        table(packing, L, K, L),
        table(packing, K + 5, L),
    )


@step
def load(matrix: Structured, gains: Gains, d: Index) -> None:
    """Fill the matrix with the coefficients of drop d."""
    signal, c, z, scratch = matrix
    L, K = signal.shape
    G, TOP, REST, INVERSE, NULLS = 0, 1, 2, 3, 4
    gather_drop(gains.pilot, d, signal)  # Each entry of these two is read before it is replaced.
    gather_drop(gains.beta, d, z)
    for i in range(L):
        spare = gather(gains.antennas, d, i)
        for k in range(K):
            spare -= where(signal[i, k] > 0.0, gains.nulling, 0.0)
        scratch[G, i] = spare
    for k in range(K):
        # Each BS's received pilot energy, as its largest term and the rest. Apart, they give
        # 1 - share without cancellation.
        for i in range(L):
            scratch[TOP, i], scratch[REST, i] = 0.0, 1.0
        for l in range(L):
            pilot = signal[l, k]
            scale = where(pilot > 0.0, gains.over_noise, 0.0)
            scratch[NULLS, l] = where(pilot > 0.0, gains.nulling, 0.0)
            for i in range(L):
                beta = z[l, k, i]
                energy, top = pilot * beta, scratch[TOP, i]
                c[l, k, i], z[l, k, i] = energy, beta * scale
                scratch[REST, i] += minimum(energy, top)
                scratch[TOP, i] = maximum(energy, top)
        for i in range(L):
            scratch[INVERSE, i] = 1.0 / (scratch[TOP, i] + scratch[REST, i])
        for l in range(L):
            for i in range(L):
                energy, beta, inverse = c[l, k, i], z[l, k, i], scratch[INVERSE, i]
                others = abs(scratch[TOP, i] - energy) + scratch[REST, i]  # abs fixes the order.
                c[l, k, i] = scratch[G, i] * beta * (energy * inverse)
                z[l, k, i] = beta * where(scratch[NULLS, i] > 0.0, others * inverse, 1.0)
            signal[l, k] = c[l, k, l]
            c[l, k, l] = 0.0


@kernel
def gamma_drops(queue: Array, gains: Gains, gamma: Array) -> None:
    """Write gamma, (D, L, K, L), in the unit of beta."""
    _, L, K, _ = gains.beta.shape
    total = empty(L)
    for d in claim(queue, 32):
        for k in range(K):
            total.fill(1.0)
            for l in range(L):
                for i in range(L):
                    gamma[d, l, k, i] = gather(gains.pilot, d, l, k) * gains.beta[d, l, k, i]
                    total[i] += gamma[d, l, k, i]
            for l in range(L):
                for i in range(L):
                    gamma[d, l, k, i] = gamma[d, l, k, i] / total[i] * gains.beta[d, l, k, i]
