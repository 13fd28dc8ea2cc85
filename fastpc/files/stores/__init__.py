"""Files of named arrays. The format is told by the content, not by the name."""

import io
import re
from typing import Any

from ...inputs.optional import optional
from .base import Store, damage

__all__ = ["Store", "damage", "open_store"]

_FOREIGN = {
    b"\x80": "it is a pickle, which could run code; save the array with numpy.save",
    b"\x1f\x8b": "it is compressed twice; unpack it first",
    b"\x28\xb5\x2f\xfd": "it is compressed with Zstandard; unpack it first",
    b"\xd0\xcf\x11\xe0": "it is an old or encrypted workbook; save it as plain .xlsx or CSV",
    b"Octave-1-": "it is in Octave's own binary format; save it with -v7",
}
_SUFFIXES = {".mat": "MATLAB or Octave", ".npy": "NumPy", ".npz": "NumPy"}
_SUFFIXES |= dict.fromkeys((".h5", ".hdf5", ".hdf"), "HDF5")
_OCTAVE = re.compile(rb"([#%].*\n|\s)*[#%] name: .*\n[#%] type: ")
_MAT4 = re.compile(  # Type, rows, columns, whether complex, and the name's length.
    rb"[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[^\0]\0\0\0|\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[^\0]", re.DOTALL
)


def open_store(file: Any, suffix: str, max_bytes: int) -> Store | None:
    """Return the arrays of a seekable file, still unread, or None if it may be a table."""
    size, hdf5 = file.seek(0, io.SEEK_END), False
    for at in 0, *(2**n for n in range(9, size.bit_length())):  # After any block of the user's.
        file.seek(at)
        hdf5 |= file.read(8) == b"\x89HDF\r\n\x1a\n"
    file.seek(0)
    head = file.read(4096)
    file.seek(0)
    with damage():
        if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
            from .numpy_files import NumpyStore

            store = NumpyStore(file, max_bytes)
            return None if store.is_workbook else store
        if hdf5:
            optional("h5py", "an HDF5 or MATLAB v7.3 file", "h5py", ", or save it with -v7")
            from .hdf5 import Hdf5Store

            return Hdf5Store(file, max_bytes, matlab=head.startswith(b"MATLAB"))
        if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
            from .mat5 import Mat5Store

            return Mat5Store(file, max_bytes)
        if _MAT4.match(head):
            from .mat4 import Mat4Store

            return Mat4Store(file, max_bytes)
        if _OCTAVE.match(head):
            from .octave import OctaveStore

            return OctaveStore(file, max_bytes)
    for start, cause in _FOREIGN.items():
        if head.startswith(start):
            raise ValueError(cause)
    ascii_matrix = suffix == ".mat" and re.fullmatch(rb"[-+.\deEInfNa\s]+", head)  # save -ascii
    if suffix in _SUFFIXES and not ascii_matrix:
        raise ValueError(f"it is damaged, or is not a {_SUFFIXES[suffix]} file")
    return None
