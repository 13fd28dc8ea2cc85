"""Writing named arrays as a MATLAB v7 file, in the types that MATLAB users expect."""

import struct
import zlib
from typing import BinaryIO

import numpy as np
import scipy.io

from fastpc_kernels.runtime import Array

from ..inputs.checks import Shape

# The types of element, and the classes of array, that labels need.
INT8, INT32, UINT32, MATRIX, COMPRESSED, UTF16 = 1, 5, 6, 14, 15, 17
CELL, CHAR = 1, 4


def write_mat(file: BinaryIO, arrays: dict[str, Array]) -> None:
    """Write vectors as columns, whole numbers as doubles, and arrays of text as cell arrays."""
    plain: dict[str, Array] = {}
    labels: dict[str, Array] = {}
    for name, array in arrays.items():
        # MATLAB rounds any arithmetic that has an integer in it.
        if array.dtype.kind in "iu" and np.abs(array).max(initial=0) < 2**53:
            array = array.astype(np.float64)
        if array.nbytes >= 2**31:
            raise ValueError(f"{name} is above the 2 GiB that a .mat variable can hold; use .npz")
        array = array.reshape(-1, 1) if array.ndim == 1 else array
        (labels if array.dtype.kind == "U" and array.ndim else plain)[name] = array
    scipy.io.savemat(file, plain, do_compression=True)  # Only then is there a checksum.
    for name, array in labels.items():
        texts = array.ravel("F").tolist()
        cells = {text: _characters(text) for text in set(texts)}
        content = b"".join(map(cells.__getitem__, texts))
        packed = zlib.compress(_matrix(name, CELL, array.shape, content))
        file.write(struct.pack("II", COMPRESSED, len(packed)) + packed)


def _characters(text: str) -> bytes:
    """Encode text in UTF-16, as MATLAB does. Octave cuts SciPy's UTF-8 short."""
    data = text.encode("utf-16")[2:]
    return _matrix("", CHAR, (int(bool(data)), len(data) // 2), _element(UTF16, data))


def _matrix(name: str, code: int, shape: Shape, content: bytes) -> bytes:
    flags = _element(UINT32, struct.pack("II", code, 0))
    lengths = _element(INT32, struct.pack(f"{len(shape)}i", *shape))
    return _element(MATRIX, flags + lengths + _element(INT8, name.encode()) + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("II", kind, len(data)) + data + bytes(-len(data) % 8)
