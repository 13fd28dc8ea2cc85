"""One BS's precoders in one realization, from its estimates.

Vectors are complex rows. With H the estimates of the users that a precoder suppresses, the BS's
own first, and Z the covariance of all else that it hears, each precoder is a column of

    (H H^H + Z)^-1 H  =  T (H^H T + I)^-1,    T = Z^-1 H

RZF takes the own users and Z = I, and ZF leaves the I out as well. S-MMSE takes the own users, and
M-MMSE all. The right side is the cheaper unless the users are nearly as many as the antennas.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.blas import ADJOINT, PLAIN, Blas, add_gram, factor, product, solve
from ..numerics.matrices import add_lower, clear, scaled
from ..runtime import Array, allocator, empty, empty_of, step

MR, ZF, RZF, S_MMSE, M_MMSE = range(5)
# ZF's ridge, as a share of each estimate's squared norm, keeps it finite if they are dependent.
_ZF_SHARE, _ZF_RIDGE = 1e-12, 1e-100


class Design(NamedTuple):
    """Workspace, in which S is the most rows of a system."""

    w: Array  # (K, 2M): the precoders
    system: Array  # (S, 2S)
    c: Array  # (S, 2S)
    mix: Array  # (K, 2S)
    faint_system: Array  # (S, 2S), in single precision
    info: Array


@allocator
def new_design(K: int, M: int, S: int) -> Design:
    """Allocate for K users, M antennas and systems of up to S rows."""
    return Design(
        empty(K, 2 * M),
        empty(S, 2 * S),
        empty(S, 2 * S),
        empty(K, 2 * S),
        empty_of(np.float32, 1, S, 2 * S)[0],
        empty_of(np.int64, 1),
    )


@step
def solve_by_users(blas: Blas, nulling: bool, H: Array, T: Array, own: int, work: Design) -> None:
    """Write the precoders from the right side."""
    system, c, mix = work.system[: len(T)], work.c[: len(T)], work.mix[:own]
    product(blas, T, PLAIN, H[: len(T)], ADJOINT, system)
    factor(blas, system, _ZF_RIDGE if nulling else 1.0, _ZF_SHARE * nulling, c, work.info)
    clear(mix)
    for k in range(own):
        mix[k, 2 * k] = 1.0
    solve(blas, c, mix)
    product(blas, mix, PLAIN, T, PLAIN, work.w)


@step
def solve_by_antennas(
    blas: Blas, fast: Blas, H: Array, faint: Array, Z: Array, noise: float, own: int, work: Design
) -> None:
    """Write the precoders from the left side. Z, real or complex, leaves the noise out."""
    M, system = len(Z), work.system
    for i in range(M):  # Rows are transposed vectors, so the system is the conjugate one.
        if Z.shape[1] == M:
            for j in range(i + 1):
                system[i, 2 * j], system[i, 2 * j + 1] = Z[i, j], 0.0
        else:
            for j in range(i + 1):
                system[i, 2 * j], system[i, 2 * j + 1] = Z[i, 2 * j], -Z[i, 2 * j + 1]
    add_gram(blas, 1.0, H, ADJOINT, system)
    clear(work.faint_system)
    add_gram(fast, 1.0, faint, ADJOINT, work.faint_system)
    add_lower(1.0, work.faint_system, system)
    factor(blas, system, noise, 0.0, work.c, work.info)
    scaled(1.0, H[:own], work.w)
    solve(blas, work.c, work.w[:own])


@step
def normalize(w: Array, out: Array, norms: Array) -> None:
    """Write each row at unit norm, unless it is zero, and the norm that it had."""
    for k in range(len(w)):
        energy = 0.0
        for j in range(w.shape[1]):
            energy += w[k, j] * w[k, j]
        norms[k] = math.sqrt(energy)
        scale = 1.0 / norms[k] if energy > 1e-290 else 0.0
        for j in range(w.shape[1]):
            out[k, j] = scale * w[k, j]
