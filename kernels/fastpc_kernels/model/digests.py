"""Hashes of a drop. They key its random numbers, and tell whether it is the same as before."""

import numpy as np

from ..channels.lemma_1 import Structured
from ..numerics.hashing import absorb
from ..runtime import by_type, inline, step
from .cells import Cells
from .dense import Dense


@step
def gains_digest(cells: Cells) -> np.uint64:
    F = cells.F
    return _matrix_digest(F.matrix, absorb(np.uint64(F.transposed), F.signal))


@step
def problem_digest(gains: np.uint64, cells: Cells) -> np.uint64:
    """Extend the digest of the gains by the needs and the limits."""
    return absorb(absorb(absorb(gains, cells.need), cells.limits.P), cells.limits.cap)


@inline
def _structured(matrix: Structured, digest: np.uint64) -> np.uint64:
    return absorb(absorb(digest, matrix.c), matrix.z)


@inline
def _dense(matrix: Dense, digest: np.uint64) -> np.uint64:
    return absorb(digest, matrix.F[int(matrix.drop[0])])


_matrix_digest = by_type({Structured: _structured, Dense: _dense})
