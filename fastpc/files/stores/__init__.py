"""Binary files of named arrays. The format is told by the content, not by the name."""

from typing import BinaryIO

from .base import Store, damage

__all__ = ["Store", "damage", "open_store"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    b"\x80": "it is a pickle, which could run code; save the array with numpy.save",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "it is a spreadsheet workbook; save the sheet as CSV",
    b"# Created by Octave": "it is in Octave's text format; save it with -v7",
    b"Octave-1-": "it is in Octave's own binary format; save it with -v7",
    b"PAR1": "it is a Parquet file; save the table as CSV",
}
_BINARY_SUFFIXES = {
    ".mat": "MATLAB v5 to v7.3",
    ".npy": "NumPy",
    ".npz": "NumPy",
    ".h5": "HDF5",
    ".hdf5": "HDF5",
    ".hdf": "HDF5",
}


def open_store(file: BinaryIO, suffix: str, max_bytes: int) -> Store | None:
    """Return the arrays of a seekable file, still unread, or None if it may be a table."""
    head = file.read(4104)
    file.seek(0)
    if not head:
        raise ValueError("the file is empty")
    with damage():
        if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
            from .numpy_files import NumpyStore

            return NumpyStore(file, max_bytes)
        if any(head.startswith(_HDF5, at) for at in (0, 512, 1024, 2048, 4096)):
            from .hdf5 import Hdf5Store

            return Hdf5Store(file, max_bytes, matlab=head.startswith(b"MATLAB"))
        if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
            from .mat5 import Mat5Store

            return Mat5Store(file, max_bytes)
    for start, cause in _FOREIGN.items():
        if head.startswith(start):
            raise ValueError(cause)
    if suffix in _BINARY_SUFFIXES:
        raise ValueError(f"it is damaged, or is not a {_BINARY_SUFFIXES[suffix]} file")
    return None
