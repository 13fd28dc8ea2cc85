"""Hashes of a drop. They key its random numbers, and tell whether it is the same as before."""

import numpy as np

from ..numerics.hashing import absorb
from ..runtime import step
from .cells import Cells
from .kinds import by_kind
from .operator import Operator

_matrix_digest = by_kind("digest")


@step
def operator_digest(F: Operator) -> np.uint64:
    return _matrix_digest(F.matrix, absorb(np.uint64(F.transposed), F.signal))


@step
def problem_digest(gains: np.uint64, cells: Cells) -> np.uint64:
    """Extend the digest of the gains by the needs and the limits."""
    return absorb(absorb(absorb(gains, cells.need), cells.limits.P), cells.limits.cap)
