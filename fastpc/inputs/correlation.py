"""Checking the caller's own correlation matrices."""

import math
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from . import checks
from .checks import Shape
from .memory import require_memory
from .tensors import values_of

# As shares of a mean diagonal entry, or for eigenvalues of the trace. A flaw up to `_ROUNDING` is
# left alone, and one up to `_TOLERANCE`, as a file with four decimals leaves, is mended.
_ROUNDING, _TOLERANCE = 1e-14, 1e-3
_CHUNK = 2**17  # Entries checked at once.


def complex_array(name: str, value: Any) -> Array:
    """Return `value` as an array of real or complex numbers, without copying if it is one."""
    if getattr(getattr(value, "dtype", None), "names", None) == ("real", "imag"):
        return value["real"] + 1j * value["imag"]  # As HDF5 readers return MATLAB's.
    value = values_of(name, value)
    try:
        if np.iscomplexobj(value) and not np.ma.is_masked(value):
            return np.asarray(value)
    except ValueError:  # It is ragged, which the next line says.
        pass
    return checks.as_array(name, value)


def check_correlation(value: Any, links: Shape, M: int, active: Array) -> tuple[Array, Array]:
    """Return the distinct matrices, (n, M, M), and indices into them that broadcast to `links`.

    A matrix that only empty places use may hold anything.
    """
    given = complex_array("correlation", value)
    if given.shape[-2:] != (M, M):
        raise ValueError(
            f"correlation has shape {given.shape}, but with {M} antennas it must end in {(M, M)}"
        )
    checks.require_broadcast("correlation", given, (*links, M, M))
    given = given[(*(slice(None if stride else 1) for stride in given.strides[:-2]), ...)]
    shape, dtype = given.shape[:-2], np.complex128 if given.dtype.kind == "c" else np.float64
    if given.dtype != dtype or not given.flags.c_contiguous:
        require_memory("correlation", 16.0 * given.size)
    matrices = np.ascontiguousarray(given, dtype).reshape(-1, M, M)
    index = np.arange(math.prod(shape)).reshape(shape)
    used = np.unique(np.broadcast_to(index, links)[active])
    for chunk in np.array_split(used, 1 + len(used) * M * M // _CHUNK):
        if _are_sound(matrices[chunk]):
            continue
        for n in chunk:
            if not _are_sound(matrices[n : n + 1]):
                place = f"[{', '.join(map(str, np.unravel_index(n, shape)))}]" if shape else ""
                mended = _mend(f"correlation{place}", matrices[n])
                if np.may_share_memory(matrices, given):
                    require_memory("correlation", matrices.nbytes)
                    matrices = matrices.copy()
                matrices[n] = mended
    return matrices, index


def _are_sound(stack: Array) -> bool:
    M = stack.shape[-1]
    with np.errstate(all="ignore"):
        skew = np.abs((stack - stack.conj().swapaxes(1, 2)).view(np.float64)).max(initial=0)
        excess = np.abs(np.trace(stack, axis1=1, axis2=2) - M).max(initial=0)
    if not (skew <= _ROUNDING * M and excess <= 1e-5 * M):
        return False
    try:
        np.linalg.cholesky(stack + _ROUNDING * M * np.eye(M))
    except np.linalg.LinAlgError:
        return False
    return True


def _mend(name: str, matrix: Array) -> Array:
    """Return the nearest positive semidefinite matrix, or raise if that is not near."""
    M = len(matrix)
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} holds NaN or infinity: its entries must be finite")
    skew = np.abs(matrix - matrix.conj().T)
    if skew.max() > _TOLERANCE * np.abs(matrix).max():
        a, b = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"{name} is not Hermitian: entry [{a}, {b}] is {matrix[a, b]:g}, and [{b}, {a}] is "
            f"{matrix[b, a]:g}. The antennas must be the last two axes"
        )
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    if values[0] < -_TOLERANCE * np.abs(values).max():
        raise ValueError(
            f"{name} is not positive semidefinite: it has eigenvalue {values[0]:g}. If it was "
            "rounded, keep more digits"
        )
    if abs(values.sum() - M) > _TOLERANCE * M:
        raise ValueError(
            f"{name} has trace {values.sum():g}, but must have trace {M}, the number of antennas: "
            "the gain belongs in the network's beta"
        )
    kept = np.maximum(values, 0.0)
    return (vectors * (kept * (M / kept.sum()))) @ vectors.conj().T
